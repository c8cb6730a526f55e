/* One control step, from the measured state to the record.
 *
 * The relaxable rows are always solved as soft ones with a steep penalty. That penalty is exact:
 * if no row gives way, this is the hard problem's solution, and otherwise the least violation.
 */
#include <string.h>
#ifdef __x86_64__
#include <xmmintrin.h>
#endif

#include "iteration.h"

/* How often the central path may resume, and the iterations spent on a doubt about feasibility.
 * Both were chosen by hand, as was the descent's largest weight. */
static const double DESCENT_BOUND = 1e14;
enum { MOST_ROUNDS = 5, MOST_HARD_ITERATIONS = 200 };

/* Far beyond any measurement, and small enough that products of several stay finite. */
static const double LARGEST_MEASUREMENT = 1e30;

static bool read_state(Solver *s, const double *x, const double *u_prev)
{
    const int nx = s->size.plant_states, m = s->size.m;
    const double *lower = s->limits, *upper = lower + m, *down = upper + m, *up = down + m;
    bool sane = true;
    for (int i = 0; i < nx; i++) {
        sane &= fabs(x[i]) <= LARGEST_MEASUREMENT;
        s->initial_state[i] = x[i] - s->origin[i];
    }
    for (int i = 0; i < m; i++) {
        sane &= fabs(u_prev[i]) <= LARGEST_MEASUREMENT;
        s->previous_input[i] = u_prev[i];
        if (s->size.n > nx)
            s->initial_state[nx + i] =
                clip(u_prev[i], lower[i] - up[i], upper[i] - down[i]) - s->origin[nx + i];
    }
    return sane;
}

/* STOPPED with time to spare means that rounding error was in the way. */
static bool undecided(const Solver *s, Ending ending)
{
    return ending == CYCLING || ending == MANY_CHANGES ||
           (ending == STOPPED && !smpc__out_of_time(s));
}

static Ending start_over(Solver *s)
{
    Ending ending = CYCLING;
    s->run.method = SMPC_METHOD_INTERIOR_POINT;
    if (s->compliance_outdated)
        smpc__measure_compliance(s);
    s->run.bound = s->settings.bound;
    s->run.last_solve_error = INFINITY;
    for (int round = 0; round < MOST_ROUNDS && ending == CYCLING; round++)
        if ((ending = smpc__follow_path(s, round > 0)) == RUNNING)
            ending = smpc__iterate(s, false);
    if (!undecided(s, ending))
        return ending;
    s->run.bound = smaller(s->settings.bound, DESCENT_BOUND);
    s->run.last_solve_error = INFINITY;
    s->run.method = SMPC_METHOD_AUGMENTED_LAGRANGIAN;
    return smpc__descend(s);
}

/* Rows gave way, and the record holds that plan. Either the hard problem is infeasible, or it needs
 * multipliers beyond the penalty's slope, and then its solution replaces the plan. */
static smpc_outcome settle_feasibility(Solver *s)
{
    s->run.hardened = true;
    if (!smpc__certifies_infeasibility(s, false)) {
        const int count = s->row_count;
        if (s->run.last_iteration - s->run.iterations > MOST_HARD_ITERATIONS)
            s->run.last_iteration = s->run.iterations + MOST_HARD_ITERATIONS;
        memcpy(s->spare_rows, s->rows, count * sizeof(Row));
        if (start_over(s) == CONVERGED) {
            smpc__write_record(s);
            return SMPC_SOLVED;
        }
        /* The diverging multipliers of an infeasible problem would be a poor start. */
        smpc__drop_all_rows(s);
        for (const Row *row = s->spare_rows; row < s->spare_rows + count; row++)
            *smpc__admit(s, row->slot, row->level) = *row;
    }
    return s->settings.relax ? SMPC_RELAXED : SMPC_INFEASIBLE;
}

static smpc_outcome optimise(Solver *s)
{
    s->run.hardened = s->run.recorded = false;
    s->run.square_root = s->needs_square_root;
    s->run.bound = s->settings.bound;
    s->run.last_solve_error = s->run.last_worst = INFINITY;
    s->run.method = SMPC_METHOD_ACTIVE_SET;
    smpc__shift_rows(s);
    Ending ending = smpc__iterate(s, true);
    if (ending == CYCLING) {
        s->run.method = SMPC_METHOD_DUAL_ACTIVE_SET;
        ending = smpc__ascend(s);
    }
    if (undecided(s, ending))
        ending = start_over(s);
    if (ending == CONVERGED) {
        smpc__write_record(s);
        return smpc__rows_gave_way(s) ? settle_feasibility(s) : SMPC_SOLVED;
    }
    smpc__measure_residuals(s);
    s->start.warm = smpc__record_if_usable(s);
    if (!s->run.recorded)
        smpc__write_record(s);
    return ending == CERTIFIED ? SMPC_INFEASIBLE : s->run.recorded ? SMPC_INACCURATE : SMPC_FAILED;
}

/* A loop at rest decays into subnormal numbers, which are many times slower on x86. */
static smpc_outcome optimise_without_subnormals(Solver *s)
{
#ifdef __x86_64__
    const unsigned control = _mm_getcsr();
    _mm_setcsr(control | 0x8040); /* flush to zero, and denormals are zero */
#endif
    const smpc_outcome outcome = optimise(s);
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
    s->run.effort = s->run.last_effort = 0;
    record[SMPC_PRIMAL_RESIDUAL] = record[SMPC_DUAL_RESIDUAL] = record[SMPC_COST] = NAN;
    record[SMPC_ACTIVE_ROWS] = 0;
    record[SMPC_METHOD] = SMPC_METHOD_NONE;
    s->run.record = record;
    record[SMPC_WARM] = s->start.warm && s->settings.warm_start;

    const bool solvable = read_state(s, x, u_prev) && s->factorable;
    const smpc_outcome outcome = solvable ? optimise_without_subnormals(s) : SMPC_FAILED;
    if (outcome <= SMPC_RELAXED || (outcome == SMPC_INACCURATE && s->start.warm))
        smpc__remember_rows(s);
    else if (solvable)
        s->start.warm = false;
    s->table.changing = false;
    record[SMPC_ITERATIONS] = s->run.iterations;
    record[SMPC_SOLVE_TIME] = seconds_now(s) - start;
    return outcome;
}
