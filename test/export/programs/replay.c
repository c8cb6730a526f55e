/* Makes the calls that support/recorded_loops.py wrote down, and prints what each returns.
 *
 * A call is its number, an integer argument, and six arrays, each after its length. Numbers are
 * printed as their bits, since a microcontroller has no printf to spare.
 */
#include <stdint.h>
#include <string.h>

#include "mpc.h"

enum { END, STEP, REFERENCE, BOUNDS, DYNAMICS, RESTORE, HOLD, SKIP, RESET, ARRAYS = 6 };

extern const double recording[];
int puts(const char *line);

static void print(double value)
{
    uint64_t bits;
    char line[17] = {0};
    memcpy(&bits, &value, sizeof bits);
    for (int i = 15; i >= 0; i--, bits >>= 4)
        line[i] = "0123456789abcdef"[bits & 15];
    puts(line);
}

static mpc_controller mpc;

static void step(const double *const a[], int rows)
{
    double u[MPC_INPUTS];
    print(rows > 1 ? mpc_step_with_preview(&mpc, a[0], a[1], a[2], rows, *a[3], u)
                   : mpc_step(&mpc, a[0], a[1], a[2], *a[3], u));
    for (int i = 0; i < MPC_INPUTS; i++)
        print(u[i]);
    double x[MPC_STATES];
    for (int i = 0, known = mpc_estimate(&mpc, x); known && i < MPC_STATES; i++)
        print(x[i]);
}

int main(void)
{
    if (!mpc_init(&mpc))
        return 1;
    for (const double *next = recording; *next != END;) {
        const int call = (int)*next++, rows = (int)*next++;
        const double *a[ARRAYS];
        for (int i = 0; i < ARRAYS; i++) {
            const int length = (int)*next++;
            a[i] = length ? next : NULL;
            next += length;
        }
        if (call == STEP)
            step(a, rows);
        else if (call == REFERENCE)
            print(mpc_set_reference(&mpc, a[0], a[1], a[2], rows));
        else if (call == BOUNDS)
            print(mpc_set_bounds(&mpc, &(mpc_bounds){a[0], a[1], a[2], a[3], a[4], a[5], rows}));
        else if (call == DYNAMICS)
            print(mpc_set_dynamics(&mpc, a[0], a[1], a[2], rows));
        else if (call == RESTORE)
            mpc_restore_reference(&mpc);
        else if (call == HOLD)
            mpc_hold(&mpc);
        else if (call == SKIP)
            mpc_skip_period(&mpc);
        else
            mpc_reset(&mpc);
        puts("");
    }
    return 0;
}
