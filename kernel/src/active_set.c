/* The primal-dual active-set method. It is Algorithm 1 of the SuperADMM paper near its limit, where
 * an active row's weight is very large and an inactive row's is zero.
 *
 * The constants of this file were chosen by hand. They decide how soon another method takes over,
 * and not what the answer is. */
#include "methods.h"

static const double LONGEST_DUAL_STEP = 1e6;

/* An iteration that leaves more than this share of the error is slow, and makes the weights grow.
 */
static const double SLOW = 0.01;

/* How often the number of rows that change may fail to fall, and how many iterations in which none
 * changes may be spent on the weights and on rounding error. */
enum { MOST_SETBACKS = 2, MOST_QUIET_ITERATIONS = 8 };

/* What it may spend on another method's solution, in factorisations of the whole horizon. */
static const double FINISHING_BUDGET = 3;

/* The x-update's term for one row: y + ρ (value - z), with z on the bound. Off the bound the
 * penalty is smooth, and enters as it is; this is the limit of the paper's shrinking weight. */
void smpc__model_row(Row *row, double value)
{
    if (row->piece == INSIDE) {
        row->weight = 0;
        row->force = -row->nu;
        return;
    }
    row->weight = abs(row->piece) == AT_BOUND ? row->level * row->stiffness : row->curvature;
    row->force = (anchor_of(row) - row->nu) + row->weight * (value - bound_of(row, row->piece));
}

/* The z- and y-updates: which piece of its penalty the row's proximal map lands on, and the
 * multiplier there. A soft row stops at its bound on the way across, or it could jump for ever. */
static void project(const Solver *s, Row *row, double value)
{
    const int side = side_of(row);
    const double signed_nu = side * row->nu;
    switch (abs(row->piece)) {
    case BEYOND:
        row->y = side * row->linear;
        if (side * (value - bound_of(row, side)) < 0)
            row->piece = row->linear > 0 ? side * AT_BOUND : INSIDE;
        break;
    case AT_BOUND:
        row->y = row->nu;
        if (signed_nu > slope_of(s, row))
            row->piece = side * BEYOND;
        else if (signed_nu < 0)
            row->piece = row->lower == row->upper ? -side * AT_BOUND : INSIDE;
        break;
    default:
        row->y = 0;
        if (row->error > 1 && (value > row->upper || value < row->lower))
            row->piece = first_piece(row, value > row->upper ? 1 : -1);
    }
    if (row->piece == INSIDE)
        row->y = 0;
}

/* With the same rows active, a step is an ascent direction of the dual function. Following it to
 * the top, or until a multiplier leaves its range, saves the many steps of a slow mode. */
static double dual_step_length(const Solver *s)
{
    double slope = 0, curvature = 0, longest = LONGEST_DUAL_STEP, error = 0;
    for (const Row *row = s->rows; row < s->rows + s->row_count; row++) {
        const double change = row->change;
        if (row->piece == INSIDE || change == 0)
            continue;
        curvature -= change * s->step[row->slot];
        if (abs(row->piece) == BEYOND) {
            slope += change * row->force / row->curvature;
            curvature += change * change / row->curvature;
            continue;
        }
        const double excess = s->value[row->slot] - bound_of(row, row->piece);
        slope += change * excess;
        error = larger(error, fabs(excess) / row->precision);
        const double signed_nu = row->piece * row->nu, rise = row->piece * change;
        longest =
            smaller(longest, rise < 0 ? signed_nu / -rise : (slope_of(s, row) - signed_nu) / rise);
    }
    if (s->run.refining || error < NOISE / 10 || !(slope > 2 * curvature))
        return 1;
    return larger(1, curvature > 0 ? smaller(longest, slope / curvature) : longest);
}

/* The active rows cannot all hold, and some are about to let go. Until then the plan misleads. */
static bool rows_conflict(const Solver *s)
{
    bool strained = false, releasing = false;
    for (const Row *row = s->rows; row < s->rows + s->row_count; row++) {
        if (abs(row->piece) == AT_BOUND) {
            strained |= fabs(s->value[row->slot] - bound_of(row, row->piece)) > 1e-3 * row->unit;
            releasing |= row->piece * row->nu < 0;
        }
    }
    return strained && releasing;
}

/* More rows are about to hold than there are inputs to hold them with. */
static bool overcrowded(const Solver *s)
{
    int firm = 0;
    for (const Row *row = s->rows; row < s->rows + s->row_count; row++)
        firm += abs(row->piece) != BEYOND && row->linear > 0;
    return firm > s->size.m * (smpc__last_stage_in_play(s) + 1);
}

/* Returns how many rows changed their piece, and the last stage that has one. */
static int project_rows(Solver *s, bool conflict, int *last_changed)
{
    int changes = 0;
    for (Row *row = s->rows; row < s->rows + s->row_count; row++) {
        const int before = row->piece;
        if (before != INSIDE || !conflict)
            project(s, row, s->value[row->slot]);
        row->kept = row->piece == before;
        if (!row->kept) {
            changes++;
            *last_changed = row->stage > *last_changed ? row->stage : *last_changed;
            if (before == INSIDE)
                row->level = entry_level(s);
        }
    }
    return changes;
}

/* A new weight costs a factorisation up to its stage, so weights grow where one is due. */
static void update_weights(Solver *s, bool slow, int last_changed)
{
    for (Row *row = s->rows; row < s->rows + s->row_count; row++) {
        if (row->kept && row->piece != INSIDE && (slow || row->stage <= last_changed)) {
            const double ceiling =
                slow ? highest_level(s, row) : smaller(WORKING_LEVEL, s->run.bound);
            row->level = larger(row->level, smaller(s->settings.alpha * row->level, ceiling));
        }
        smpc__model_row(row, s->value[row->slot]);
    }
}

/* Goes on from a plan that is stationary for the rows' multipliers. It gives up where the rows do
 * not settle, or are still changing when the solve's effort has reached `budget`. */
static Ending iterate(Solver *s, int setbacks, double budget)
{
    const bool from_guess = s->run.method == SMPC_METHOD_ACTIVE_SET;
    double last_worst = INFINITY;
    int fewest_changes = s->slots, quiet = 0;
    s->run.last_solve_error = s->run.last_worst = INFINITY;
    for (;;) {
        smpc__admit_violated(s, 0, entry_level(s));
        const double worst = smpc__worst_error(s);
        const Ending ending = smpc__termination(s, worst);
        if (ending != RUNNING)
            return ending;
        if (from_guess && overcrowded(s))
            return GAVE_UP;

        int last_changed = -1;
        const bool conflict = rows_conflict(s);
        const int changes = project_rows(s, conflict, &last_changed);
        const bool slow = changes == 0 && worst > 1 && worst > SLOW * last_worst;
        if (changes == 0 ? ++quiet > MOST_QUIET_ITERATIONS : s->run.effort > budget)
            return GAVE_UP;
        /* A conflict is worth sitting out only among more rows than the dual method takes. */
        if (from_guess && conflict && (s->row_count < s->working.capacity || s->start.unsettled))
            return GAVE_UP;
        if (changes >= fewest_changes && setbacks-- == 0)
            return GAVE_UP;
        if (changes > 0 && changes < fewest_changes)
            fewest_changes = changes;
        last_worst = changes ? INFINITY : worst;

        update_weights(s, slow, last_changed);
        smpc__drop_idle_rows(s);
        s->run.iterations++;
        if (!smpc__solve_for_step(s))
            return GAVE_UP;
        smpc__take_step(s, changes ? 1 : dual_step_length(s));
    }
}

/* From the rows in play, which are a guess. */
Ending smpc__active_set(Solver *s, double budget)
{
    s->run.iterations++;
    return smpc__solve_afresh(s) ? iterate(s, MOST_SETBACKS, budget) : GAVE_UP;
}

/* From another method's solution, which leaves little or nothing to change. */
Ending smpc__finish_active_set(Solver *s)
{
    return iterate(s, 1,
                   s->run.effort + FINISHING_BUDGET * smpc__recursion_cost(s, s->size.horizon));
}

/* From a plan and rows that are near the solution, but not stationary. */
Ending smpc__polish(Solver *s)
{
    smpc__measure_residuals(s);
    s->run.refining = true;
    for (Row *row = s->rows; row < s->rows + s->row_count; row++)
        smpc__model_row(row, s->value[row->slot]);
    s->run.iterations++;
    if (!smpc__step_by_recursion(s))
        return GAVE_UP;
    smpc__take_step(s, 1);
    return smpc__finish_active_set(s);
}
