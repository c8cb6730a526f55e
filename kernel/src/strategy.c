/* Which method runs when, and what its ending means.
 *
 * The relaxable rows are first solved as soft ones with a steep penalty. That penalty is exact: if
 * no row gives way, this is the hard problem's solution.
 */
#include <string.h>

#include "methods.h"

/* What the primal-dual active-set method may spend, and both active-set methods together, in
 * factorisations of the whole horizon. The interior-point method costs about 25, so a solve that
 * ends there takes at most two thirds longer than if it had begun there. */
static const double FIRST_BUDGET = 8, ACTIVE_SET_BUDGET = 16;

/* The iterations that are kept for the interior-point method, where `max_iter` has twice as many.
 */
enum { RESERVED_ITERATIONS = 30 };

/* From this many active rows, or after a solve of more iterations than this, the dual method's
 * factor is worth keeping. Chosen by hand; 6 and 30 rows gave much the same times. */
enum { MANY_ROWS = 12, FEW_ITERATIONS = 2 };

/* After a jam the interior-point method starts this much higher. One such rise reaches the
 * multipliers of rows that give way. Two need the square-root form, and there is no fifth. */
static const double RISE = 1e5;
enum { RISES_OF_PLAIN_FORM = 1, MOST_RISES = 4 };

/* After a solution in which a hard row's multiplier is this share of its penalty's slope, the next
 * may well exceed it. Chosen by hand. */
static const double STRAIN = 0.1;

/* The largest level of a weight: near 1 / ε in the plain recursion, and in the square-root form
 * what leaves it three digits. */
static const double PLAIN_BOUND = 1e15, SQUARE_ROOT_BOUND = 1e26;

static Ending by_active_sets(Solver *s)
{
    const double factorisation = smpc__recursion_cost(s, s->size.horizon);
    smpc__set_rows_aside(s);
    const bool dual_fits = s->start.spare_count < s->working.capacity;
    Ending ending = GAVE_UP;
    if (!(dual_fits && s->start.unsettled && s->start.spare_count > 0)) {
        s->run.method = SMPC_METHOD_ACTIVE_SET;
        smpc__shift_rows(s);
        ending = smpc__active_set(s, FIRST_BUDGET * factorisation);
    }
    if (ending != GAVE_UP || !dual_fits || (s->run.iterations > 0 && smpc__out_of_time(s)))
        return ending;
    const int most = s->run.last_iteration;
    s->run.method = SMPC_METHOD_DUAL_ACTIVE_SET;
    if (4 * s->start.spare_count > s->row_count)
        smpc__shift_rows(s);
    else
        smpc__keep_promising_rows(s);
    return smpc__dual_active_set(s, ACTIVE_SET_BUDGET * factorisation,
                                 most >= 2 * RESERVED_ITERATIONS ? most - RESERVED_ITERATIONS
                                                                 : most);
}

/* RISE to that power, without pow, whose tables would take 4 kB of a microcontroller. */
static double height_after(int rises)
{
    double height = 1;
    while (rises-- > 0)
        height *= RISE;
    return height;
}

/* Each try copes with larger multipliers than the last, or keeps more digits. */
static Ending by_interior_point(Solver *s, int rises)
{
    if (smpc__out_of_time(s))
        return STOPPED;
    s->run.method = SMPC_METHOD_INTERIOR_POINT;
    if (s->compliance_outdated)
        smpc__measure_compliance(s);
    for (bool careful = false;;) {
        careful |= rises > RISES_OF_PLAIN_FORM;
        s->run.square_root = s->needs_square_root || careful;
        s->run.bound = careful ? SQUARE_ROOT_BOUND : smaller(s->settings.bound, PLAIN_BOUND);
        const Ending ending = smpc__interior_point(s, height_after(rises), rises == MOST_RISES);
        if (ending == JAMMED)
            rises++;
        else if (ending == GAVE_UP && !careful)
            careful = true;
        else if (ending == GAVE_UP && rises == MOST_RISES)
            /* The jams were not for want of height, and so high a start costs the plan its digits.
             */
            return smpc__interior_point(s, RISE, true);
        else
            return ending;
    }
}

static bool strains_penalties(const Solver *s)
{
    bool strained = false;
    for (const Row *row = s->rows; row < s->rows + s->row_count; row++)
        strained |= row->relaxable && fabs(row->nu) > STRAIN * row->linear;
    return strained;
}

/* For where the penalties are likely to prove too weak, so that a solve with them would be wasted.
 */
static Ending as_hard_problem(Solver *s)
{
    s->run.hardened = true;
    const Ending ending = by_interior_point(s, 1);
    s->run.hardened = ending == CONVERGED;
    return ending == CONVERGED || ending == STOPPED ? ending : GAVE_UP;
}

static void save_solution(Solver *s)
{
    s->start.spare_count = s->row_count;
    memcpy(s->spare_rows, s->rows, s->row_count * sizeof(Row));
    memcpy(s->saved_plan, s->value, s->slots * sizeof(double));
}

static void restore_solution(Solver *s)
{
    smpc__drop_all_rows(s);
    for (const Row *row = s->spare_rows; row < s->spare_rows + s->start.spare_count; row++)
        *smpc__admit(s, row->slot, row->level) = *row;
    memcpy(s->value, s->saved_plan, s->slots * sizeof(double));
    s->run.hardened = false;
    smpc__measure_residuals(s);
}

/* What the methods' ending means. Where rows gave way, either the hard problem is infeasible, which
 * takes a certificate, or it needs multipliers beyond the penalty's slope, and is solved as it is.
 * SMPC_FAILED is anything that is not settled. */
static smpc_outcome judge(Solver *s, Ending ending)
{
    if (ending == CERTIFIED)
        return SMPC_INFEASIBLE;
    if (ending != CONVERGED) {
        s->run.hardened = true;
        s->run.certified |= ending == GAVE_UP && smpc__certifies_infeasibility(s, true);
        return SMPC_FAILED;
    }
    if (!smpc__rows_gave_way(s))
        return SMPC_SOLVED;
    const smpc_outcome infeasible = s->settings.relax ? SMPC_RELAXED : SMPC_INFEASIBLE;
    s->run.hardened = true;
    if (smpc__certifies_infeasibility(s, true))
        return infeasible;
    save_solution(s);
    ending = by_interior_point(s, 1);
    if (ending == CONVERGED)
        return SMPC_SOLVED;
    restore_solution(s);
    smpc__record_if_usable(s);
    return ending == CERTIFIED ? infeasible : SMPC_FAILED;
}

/* Bisects the number of stages that keep their bounds, until the whole plan keeps them. A proof of
 * infeasibility for some stages holds for all. */
static smpc_outcome on_a_shorter_horizon(Solver *s)
{
    int solved = 0, failed = s->size.horizon + 1;
    while (failed - solved > 1 && !smpc__out_of_time(s)) {
        const int stages = (solved + failed) / 2;
        s->run.bounded_slots = stages * s->stride;
        s->run.hardened = false;
        const smpc_outcome outcome = judge(s, by_interior_point(s, 1));
        if (outcome == SMPC_INFEASIBLE)
            return outcome;
        if (outcome == SMPC_FAILED) {
            failed = stages;
            continue;
        }
        smpc__clip_tail(s, stages);
        smpc__write_record(s);
        s->run.recorded = true;
        if (outcome == SMPC_RELAXED)
            return outcome;
        const double violation = smpc__hard_violation(s);
        s->run.record[SMPC_PRIMAL_RESIDUAL] = larger(s->run.residuals.primal, violation);
        if (violation <= s->settings.usable_residual && !s->run.certified)
            break;
        solved = stages;
    }
    if (s->run.certified)
        return s->run.recorded && s->settings.relax ? SMPC_RELAXED : SMPC_INFEASIBLE;
    return s->run.recorded ? SMPC_INACCURATE : SMPC_FAILED;
}

/* Leaves the plan in the record. */
smpc_outcome smpc__optimise(Solver *s)
{
    s->run.hardened = s->run.certified = s->run.recorded = false;
    s->run.square_root = s->needs_square_root;
    s->run.bound = s->settings.bound;
    s->run.bounded_slots = s->slots;
    smpc__prepare_free_plan(s);
    Ending ending = by_active_sets(s);
    if (ending == GAVE_UP && s->start.strained && s->start.spare_count > 0)
        ending = as_hard_problem(s);
    if (ending == GAVE_UP)
        ending = by_interior_point(s, s->start.spare_count > 0 && s->start.gave_way);
    const smpc_outcome outcome = judge(s, ending);
    s->start.gave_way = outcome != SMPC_SOLVED || s->run.hardened;
    s->start.strained = outcome == SMPC_SOLVED && strains_penalties(s);
    s->start.unsettled = s->run.method != SMPC_METHOD_ACTIVE_SET &&
                         (s->run.iterations > FEW_ITERATIONS || s->row_count > MANY_ROWS);
    if (outcome <= SMPC_RELAXED) {
        smpc__write_record(s);
        return outcome;
    }
    s->run.hardened = false;
    smpc__measure_residuals(s);
    s->start.warm = smpc__record_if_usable(s);
    if (!s->run.recorded)
        smpc__write_record(s);
    if (outcome == SMPC_INFEASIBLE)
        return outcome;
    return s->run.recorded && !s->run.certified ? SMPC_INACCURATE : on_a_shorter_horizon(s);
}
