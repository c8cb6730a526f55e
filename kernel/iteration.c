/* Algorithm 1 of the paper: ADMM with a weight for each row, which grows while the row is active. */
#include "iteration.h"

#include <stdio.h>

/* The x-update's term for one row: y + ρ (value - z), with z on the bound. Off the bound the
 * penalty is smooth, and enters as it is; this is the limit of the paper's shrinking weight. */
void model_row(const Solver *s, Row *row, double value)
{
    (void)s;
    if (row->piece == INSIDE) {
        row->weight = 0, row->force = -row->nu;
        return;
    }
    const bool at_bound = abs(row->piece) == AT_BOUND;
    const double anchor = at_bound ? row->y : copysign(row->linear, row->piece);
    row->weight = at_bound ? row->level * row->stiffness : row->curvature;
    row->force = (anchor - row->nu) + row->weight * (value - bound_of(row, row->piece));
}

/* The z- and y-updates: which piece of its penalty the row's proximal map lands on, and the
 * multiplier there. A soft row stops at its bound on the way across, or it could jump for ever. */
static void project(const Solver *s, Row *row, double value)
{
    const int side = row->piece > 0 ? 1 : -1;
    const double pull = side * row->nu;
    switch (abs(row->piece)) {
    case BEYOND:
        row->y = side * row->linear;
        if (side * (value - bound_of(row, side)) < 0)
            row->piece = row->linear > 0 ? side * AT_BOUND : INSIDE;
        break;
    case AT_BOUND:
        row->y = row->nu;
        if (pull > slope_of(s, row))
            row->piece = side * BEYOND;
        else if (pull < 0)
            row->piece = row->lower == row->upper ? -side * AT_BOUND : INSIDE;
        break;
    default:
        row->y = 0;
        if (row->error > 1 && (value > row->upper || value < row->lower))
            row->piece = (value > row->upper ? 1 : -1) * (row->linear > 0 ? AT_BOUND : BEYOND);
    }
    if (row->piece == INSIDE)
        row->y = 0;
}

/* With the same rows active, a step is an ascent direction of the dual function. Following it to
 * the top, or until a multiplier leaves its range, saves the many steps of a slow mode. */
double dual_step_length(const Solver *s)
{
    double slope = 0, curvature = 0, longest = T(1);
    for (const Row *row = s->rows; row < s->rows + s->row_count; row++) {
        const double change = change_of(s, row);
        if (abs(row->piece) != AT_BOUND || change == 0)
            continue;
        slope += change * (s->value[row->slot] - bound_of(row, row->piece));
        curvature -= change * s->step[row->slot];
        const double pull = row->piece * row->nu, rise = row->piece * change;
        longest = smaller(longest, rise < 0 ? pull / -rise : (slope_of(s, row) - pull) / rise);
    }
    if (s->refining || !(slope > 2 * curvature))
        return 1;
    return larger(1, curvature > 0 ? smaller(longest, slope / curvature) : longest);
}

/* The active rows cannot all hold, and some are about to let go. The plan says little until then. */
static bool rows_conflict(const Solver *s)
{
    bool strained = false, releasing = false;
    for (const Row *row = s->rows; row < s->rows + s->row_count; row++)
        if (abs(row->piece) == AT_BOUND) {
            strained |= fabs(s->value[row->slot] - bound_of(row, row->piece)) > 1e-3 * row->unit;
            releasing |= row->piece * row->nu < 0;
        }
    return strained && releasing;
}

Ending iterate(Solver *s, int patience)
{
    const Settings *o = &s->settings;
    s->iterations++;
    if (!solve_afresh(s))
        return CYCLING;
    double last_worst = INFINITY;
    int fewest_changes = s->slots, setbacks = 0, stalls = 0;
    for (;;) {
        admit_violated(s, 0, smaller(o->rho_0, s->bound));
        const double worst = worst_error(s);
        const Ending ending = termination(s, worst);
        if (ending != RUNNING)
            return ending;

        int changes = 0, last_changed = -1;
        const bool conflict = rows_conflict(s);
        for (Row *row = s->rows; row < s->rows + s->row_count; row++) {
            const int before = row->piece;
            if (before != INSIDE || !conflict)
                project(s, row, s->value[row->slot]);
            row->kept = row->piece == before;
            if (!row->kept) {
                changes++;
                last_changed = row->stage > last_changed ? row->stage : last_changed;
                if (before == INSIDE && T(10))
                    row->level = smaller(o->rho_0, s->bound);
            }
        }
        const bool slow = changes == 0 && worst > 1 && worst > T(2) * last_worst;
        if (T(30)) printf("  admm %d rows %d changes %d last %d worst %.1e dual %.1e ref %d\n", s->iterations, s->row_count, changes, last_changed, worst, s->residuals.dual, s->refining);
        if (changes > 0 && changes < fewest_changes)
            fewest_changes = changes;
        else if (changes > 0 ? ++setbacks > patience : slow && ++stalls > T(22))
            return CYCLING;
        last_worst = changes ? INFINITY : worst;

        /* A new weight costs a factorisation up to its stage, so weights grow where one is due. */
        for (Row *row = s->rows; row < s->rows + s->row_count; row++) {
            if (row->kept && row->piece != INSIDE && (slow || row->stage <= last_changed)) {
                const double ceiling = slow ? highest_level(s, row) : smaller(T(4), s->bound);
                row->level = larger(row->level, smaller(o->alpha * row->level, ceiling));
            }
            model_row(s, row, s->value[row->slot]);
        }
        drop_idle_rows(s);
        s->iterations++;
        if (!solve_for_step(s))
            return CYCLING;
        take_step(s, changes ? 1 : dual_step_length(s));
    }
}
