/* Start-up code for a bare Cortex-M7, which talks to the emulator by semihosting. Its last two
 * lines of output are the bytes of static data, and the most bytes of stack that main used. */
#include <stdint.h>
#include <string.h>

/* From cortex_m7.ld. */
extern char data_in_flash[], data_start[], data_end[], bss_end[], stack_top[];
extern char constants_start[], constants_end[];

int main(void);

enum { WRITE_TEXT = 0x04, EXIT = 0x18, SUCCESS = 0x20026, FAILURE = 0x20023, UNUSED = 0xa5 };

static void ask_host(uintptr_t operation, uintptr_t argument)
{
    register uintptr_t r0 __asm__("r0") = operation, r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xab" : "+r"(r0) : "r"(r1) : "memory");
}

int puts(const char *line)
{
    ask_host(WRITE_TEXT, (uintptr_t)line);
    ask_host(WRITE_TEXT, (uintptr_t) "\n");
    return 0;
}

static void print_count(uintptr_t count)
{
    char digits[11] = {0};
    for (int i = 9; i >= 0; i--, count /= 10)
        digits[i] = (char)('0' + count % 10);
    puts(digits);
}

static void fault(void)
{
    puts("fault");
    ask_host(EXIT, FAILURE);
}

void reset(void)
{
    *(volatile uint32_t *)0xe000ed88 |= 0xfu << 20; /* CPACR: switch the FPU on */
    __asm__ volatile("dsb\n\tisb" ::: "memory");
    memcpy(data_start, data_in_flash, data_end - data_start);
    memset(data_end, 0, bss_end - data_end);

    char *in_use;
    __asm__ volatile("mov %0, sp" : "=r"(in_use));
    volatile char *byte;
    for (byte = bss_end; byte < in_use; byte++)
        *byte = UNUSED;

    const int code = main();

    for (byte = bss_end; *byte == UNUSED;)
        byte++;
    print_count((bss_end - data_start) + (constants_end - constants_start));
    print_count(stack_top - byte);
    ask_host(EXIT, code == 0 ? SUCCESS : FAILURE);
}

/* Every fault that has no handler switched on becomes the hard fault. */
__attribute__((section(".vectors"), used)) static const struct {
    char *stack;
    void (*reset)(void), (*interrupt)(void), (*hard_fault)(void);
} VECTORS = {stack_top, reset, fault, fault};
