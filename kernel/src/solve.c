/* One control step, from the measured state to the record. */

#ifdef __x86_64__
#include <xmmintrin.h>
#endif

#include "methods.h"

static bool read_state(Solver *s, const double *x, const double *u_prev)
{
    for (int i = 0; i < s->size.m; i++)
        s->previous_input[i] = u_prev[i];
    return first_state(&s->size, s->origin, s->limits, x, u_prev, s->initial_state);
}

/* A loop at rest decays into subnormal numbers, which are many times slower on x86. */
static smpc_outcome optimise_without_subnormals(Solver *s)
{
#ifdef __x86_64__
    const unsigned control = _mm_getcsr();
    _mm_setcsr(control | 0x8040); /* flush to zero, and denormals are zero */
#endif
    const smpc_outcome outcome = smpc__optimise(s);
#ifdef __x86_64__
    _mm_setcsr(control);
#endif
    return outcome;
}

smpc_outcome smpc_solve(Solver *s, const double *x, const double *u_prev, double *record)
{
    const double start = seconds_now(s);
    s->run.deadline = start + s->settings.time_limit;
    s->run.iterations = 0;
    s->run.last_iteration = s->settings.max_iter;
    s->run.effort = 0;
    record[SMPC_PRIMAL_RESIDUAL] = record[SMPC_DUAL_RESIDUAL] = record[SMPC_COST] = NAN;
    record[SMPC_ACTIVE_ROWS] = 0;
    s->run.record = record;
    record[SMPC_WARM] = s->start.warm && s->settings.warm_start;

    const bool solvable = read_state(s, x, u_prev) && s->factorable;
    const smpc_outcome outcome = solvable ? optimise_without_subnormals(s) : SMPC_FAILED;
    if (outcome <= SMPC_RELAXED || (outcome == SMPC_INACCURATE && s->start.warm))
        smpc__remember_rows(s);
    else if (solvable)
        s->start.warm = false;
    if (outcome == SMPC_FAILED)
        record[SMPC_METHOD] = SMPC_METHOD_NONE;
    s->table.changing = false;
    record[SMPC_ITERATIONS] = s->run.iterations;
    record[SMPC_SOLVE_TIME] = seconds_now(s) - start;
    return outcome;
}
