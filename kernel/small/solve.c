/* One control step, from the measured state to the record.
 *
 * As in src/, the relaxable rows are soft ones with a steep, exact penalty. Where some give way,
 * a far steeper one ends in the solution of the hard problem, or in a proof that it has none.
 */
#include "small.h"

/* After a jam the method starts this much higher. */
static const double RISE = 1e5;
enum { MOST_RISES = 4 };

/* The steeper penalty is this many times the relaxed plan's cost, which is then lost in rounding
 * beside it. It is at least so much steeper than the usual one, and at most so much. */
static const double DECISIVE = 1e14, LEAST_STEEPNESS = 1e3, MOST_STEEPNESS = 1e25;

typedef struct {
    double any, hard, relaxable; /* the largest, in row units. Relaxable rows are hard ones too */
    double penalties;            /* of the soft rows */
    double relaxation;           /* the penalties of the relaxable rows */
    int active;
} Violations;

static Violations violations(const Solver *s)
{
    const smpc_problem *p = &s->problem;
    Violations found = {0};
    for (Row row = {0}; smpc__next_row(s, &row);) {
        const int j = row.index;
        const double value = value_of(s, &row, s->plan);
        const double excess = larger(value - s->upper[row.bound], s->lower[row.bound] - value);
        const double share = excess / p->row_unit[j];
        found.active += share > -NEGLIGIBLE_VIOLATION;
        found.any = larger(found.any, share);
        const double penalty = excess > 0 ? excess * (p->linear[j] + p->quadratic[j] * excess) : 0;
        if (p->relaxable[j]) {
            found.relaxable = larger(found.relaxable, share);
            found.relaxation += penalty;
        }
        if (p->relaxable[j] || p->linear[j] == INFINITY)
            found.hard = larger(found.hard, share);
        else
            found.penalties += penalty;
    }
    return found;
}

static void write_record(Solver *s, const double *u_prev, double *record)
{
    const smpc_sizes *size = &s->problem.size;
    const Violations found = violations(s);
    smpc__clip_tail(s);
    record[SMPC_PRIMAL_RESIDUAL] = s->row_error;
    record[SMPC_DUAL_RESIDUAL] = s->last_change;
    record[SMPC_COST] = s->cost + found.penalties;
    record[SMPC_ACTIVE_ROWS] = found.active;
    record[SMPC_METHOD] = SMPC_METHOD_INTERIOR_POINT;
    first_input(size, s->problem.origin, s->problem.limits, s->plan, u_prev, record + SMPC_HEADER);
    memcpy(record + SMPC_HEADER + size->m, s->plan,
           (size->horizon + 1) * s->width * sizeof(double));
}

/* The second Newton step corrects the first one's rounding error. */
static bool plan_without_bounds(Solver *s)
{
    if (!smpc__factor_free(s))
        return false;
    memset(s->force, 0, s->bounds * sizeof(double));
    smpc__roll_out(s);
    for (int i = 0; i < 2; i++) {
        smpc__newton_step(s);
        s->last_change = smpc__move_plan(s, 1);
    }
    return s->last_change < INFINITY;
}

/* From the unconstrained plan. A steeper penalty starts with one rise. */
static Ending plan_with_bounds(Solver *s, double steepness)
{
    s->steepness = steepness;
    int rises = steepness > 1;
    for (double height = rises ? RISE * steepness : 1;; rises++, height *= RISE) {
        const Ending ending = smpc__interior_point(s, height, rises == MOST_RISES);
        if ((ending != JAMMED && ending != GAVE_UP) || rises == MOST_RISES)
            return ending;
        plan_without_bounds(s);
    }
}

/* Leaves the plan in the record. */
static smpc_outcome optimise(Solver *s, const double *u_prev, double *record)
{
    const double negligible = larger(NEGLIGIBLE_VIOLATION, s->settings.eps_abs);
    if (!plan_without_bounds(s))
        return SMPC_FAILED;
    s->row_error = violations(s).any;
    const bool is_free = s->row_error <= s->settings.eps_abs && s->last_change <= negligible;
    const Ending ending = is_free ? CONVERGED : plan_with_bounds(s, 1);
    const Violations found = violations(s);
    write_record(s, u_prev, record);
    if (ending != CONVERGED && ending != STALLED) {
        const double residual = larger(found.hard, larger(s->row_error, s->last_change));
        return residual <= s->settings.usable_residual ? SMPC_INACCURATE : SMPC_FAILED;
    }
    if (found.relaxable <= negligible)
        return ending == CONVERGED ? SMPC_SOLVED : SMPC_INACCURATE;

    const double wanted = DECISIVE * (fabs(s->cost) + s->problem.cost_unit) / found.relaxation;
    plan_without_bounds(s);
    const Ending hard = plan_with_bounds(s, clip(wanted, LEAST_STEEPNESS, MOST_STEEPNESS));
    if (hard == CONVERGED && violations(s).relaxable <= negligible) {
        write_record(s, u_prev, record);
        return SMPC_SOLVED;
    }
    if (hard == CONFLICT || (hard <= STALLED && smpc__proves_conflict(s)))
        return s->settings.relax ? SMPC_RELAXED : SMPC_INFEASIBLE;
    record[SMPC_PRIMAL_RESIDUAL] = found.hard;
    return found.hard <= s->settings.usable_residual ? SMPC_INACCURATE : SMPC_FAILED;
}

/* A plan that runs away loses its digits. Then only the first half of the stages keep their rows,
 * or the first quarter, and so on. */
static smpc_outcome optimise_some_stages(Solver *s, const double *u_prev, double *record)
{
    s->iterations = 1;
    s->bounded_stages = s->problem.size.horizon + 1;
    smpc_outcome outcome = optimise(s, u_prev, record);
    while (outcome == SMPC_FAILED && s->bounded_stages > 1 && !out_of_time(s)) {
        s->bounded_stages /= 2;
        outcome = optimise(s, u_prev, record);
        if (outcome == SMPC_SOLVED)
            outcome = SMPC_INACCURATE;
    }
    return outcome;
}

smpc_outcome smpc_solve(Solver *s, const double *x, const double *u_prev, double *record)
{
    const smpc_problem *p = &s->problem;
    const double start = seconds_now(s);
    s->deadline = start + s->settings.time_limit;
    s->iterations = 0;
    record[SMPC_PRIMAL_RESIDUAL] = record[SMPC_DUAL_RESIDUAL] = record[SMPC_COST] = NAN;
    record[SMPC_ACTIVE_ROWS] = record[SMPC_WARM] = 0;

    const bool sane = first_state(&p->size, p->origin, p->limits, x, u_prev, s->plan);
    const smpc_outcome outcome = sane ? optimise_some_stages(s, u_prev, record) : SMPC_FAILED;
    if (outcome == SMPC_FAILED)
        record[SMPC_METHOD] = SMPC_METHOD_NONE;
    record[SMPC_ITERATIONS] = s->iterations;
    record[SMPC_SOLVE_TIME] = seconds_now(s) - start;
    return outcome;
}
