/* What this solver shares with that of small/. */
#ifndef COMMON_H
#define COMMON_H

#include <math.h>
#include <string.h>

#include "smpc.h"

#if __FINITE_MATH_ONLY__
#error "infinite bounds and lost measurements need INFINITY and NAN: build without -ffast-math"
#endif

/* A violation of this many row units is rounding error, not infeasibility. Chosen by hand:
 * a hundred times the default tolerance. */
#define NEGLIGIBLE_VIOLATION 1e-7

/* Far beyond any measurement, and small enough that products of several stay finite. */
#define LARGEST_MEASUREMENT 1e30

/* The arguments of smpc_set_dynamics or smpc_set_constant_dynamics. */
typedef struct {
    const double *A, *B, *c;
    bool per_stage;
} Dynamics;

/* Unlike fmax and fmin, these compile to one instruction. A NaN in `b` is kept. */
static inline double larger(double a, double b)
{
    return a > b ? a : b;
}

static inline double smaller(double a, double b)
{
    return a < b ? a : b;
}

static inline double clip(double value, double lower, double upper)
{
    return smaller(larger(value, lower), upper);
}

static inline bool all_finite(const double *values, size_t count)
{
    /* Adding one to the exponent carries into the sign only for NaN and infinity. Unlike a
     * comparison of doubles, this loop is vectorised. */
    uint64_t carries = 0;
    for (size_t i = 0; i < count; i++) {
        uint64_t bits;
        memcpy(&bits, values + i, sizeof bits);
        carries |= (bits & UINT64_C(0x7ff) << 52) + (UINT64_C(1) << 52);
    }
    return carries >> 63 == 0;
}

/* s_0 from the plant's state and the last input. False if either is no measurement. */
static inline bool first_state(const smpc_sizes *size, const double *origin, const double *limits,
                               const double *x, const double *u_prev, double *state)
{
    const int nx = size->plant_states, m = size->m;
    const double *lower = limits, *upper = lower + m, *down = upper + m, *up = down + m;
    bool sane = true;
    for (int i = 0; i < nx; i++) {
        sane &= fabs(x[i]) <= LARGEST_MEASUREMENT;
        state[i] = x[i] - origin[i];
    }
    for (int i = 0; i < m; i++) {
        sane &= fabs(u_prev[i]) <= LARGEST_MEASUREMENT;
        if (size->n > nx)
            state[nx + i] = clip(u_prev[i], lower[i] - up[i], upper[i] - down[i]) - origin[nx + i];
    }
    return sane;
}

/* The input to apply, from w_0: absolute, and inside its limits. */
static inline void first_input(const smpc_sizes *size, const double *origin, const double *limits,
                               const double *plan, const double *u_prev, double *u)
{
    const int m = size->m;
    const double *lower = limits, *upper = lower + m, *down = upper + m, *up = down + m;
    for (int i = 0; i < m; i++) {
        const double planned = plan[size->n + i] + origin[size->plant_states + i];
        u[i] = clip(clip(planned, u_prev[i] + down[i], u_prev[i] + up[i]), lower[i], upper[i]);
    }
}

#endif
