/* Two lanes, which the compiler maps to SSE2 on x86-64, NEON on AArch64, and scalars elsewhere.
 * Also the run-time choice among the instruction sets. */
#include "workspace.h"

#define LANES 2
#define TILE_VECTORS 3
#define TARGET
#define OUTSIDE(v, lower, upper)                                                                   \
    ((v[0] < lower[0] || v[0] > upper[0]) | (v[1] < lower[1] || v[1] > upper[1]) << 1)
#define MAXIMUM(a, b)                                                                              \
    (Vector)                                                                                       \
    {                                                                                              \
        larger(a[0], b[0]), larger(a[1], b[1])                                                     \
    }

#include "blocks.h"
#include "barrier.h"
#include "dense.h"
#include "riccati.h"
#include "sweeps.h"

static const InstructionSet portable = {.name = "portable", .lanes = LANES, ROUTINES};

static const InstructionSet *ranked(int rank)
{
#if defined(__x86_64__) && !defined(SMPC_ONLY_PORTABLE)
    extern const InstructionSet smpc_avx512, smpc_avx2;
    if (__builtin_cpu_supports("fma")) {
        if (__builtin_cpu_supports("avx512f") && rank-- == 0)
            return &smpc_avx512;
        if (__builtin_cpu_supports("avx2") && rank-- == 0)
            return &smpc_avx2;
    }
#endif
    return rank == 0 ? &portable : NULL;
}

const char *smpc_instruction_set(int rank)
{
    return ranked(rank) ? ranked(rank)->name : NULL;
}

/* strcmp would be the only call into the C library beyond those that a compiler makes itself. */
static bool same_text(const char *a, const char *b)
{
    for (; *a && *a == *b; a++)
        b++;
    return *a == *b;
}

const InstructionSet *smpc__find_instruction_set(const char *name)
{
    int rank = 0;
    while (name && ranked(rank) && !same_text(ranked(rank)->name, name))
        rank++;
    return ranked(rank);
}
