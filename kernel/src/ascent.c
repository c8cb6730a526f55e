/* The first safeguard, for when the active rows keep changing: damp the steps.
 *
 * A step stops where the first multiplier reaches the end of its piece, and rows come in only after
 * a whole step. Every step then raises the dual function, so no set of active rows returns.
 *
 * The constants of this file were chosen by hand.
 */
#include "iteration.h"

/* With this many rows given way, the problem is far from feasible: a case for the central path. */
enum { MOST_GIVEN_WAY = 6 };

/* What the central path costs, in x-updates over the whole horizon. The ascent spends no more. */
static const double PATH_COST = 30;

static bool on_its_piece(const Solver *s, const Row *row)
{
    const double signed_nu = side_of(row) * row->nu;
    if (row->piece == INSIDE)
        return signed_nu == 0;
    return abs(row->piece) == BEYOND ? signed_nu >= row->linear
                                     : signed_nu >= 0 && signed_nu <= slope_of(s, row);
}

/* How far along the step the row's multiplier stays on its piece. */
static double room_of(const Solver *s, const Row *row)
{
    const double signed_nu = side_of(row) * row->nu, rise = side_of(row) * row->change;
    if (row->piece == INSIDE || rise == 0)
        return INFINITY;
    if (abs(row->piece) == BEYOND)
        return rise < 0 ? larger(0, (signed_nu - row->linear) / -rise) : INFINITY;
    return larger(0, rise < 0 ? signed_nu / -rise : (slope_of(s, row) - signed_nu) / rise);
}

static void leave_piece(Row *row)
{
    const int side = side_of(row);
    if (abs(row->piece) == BEYOND)
        row->piece = row->linear > 0 ? side * AT_BOUND : INSIDE;
    else if (side * row->change > 0)
        row->piece = side * BEYOND;
    else
        row->piece = INSIDE;
}

/* Multipliers that are off their pieces go back to zero. Rows that pulled the right way stay. */
static bool restart_if_needed(Solver *s)
{
    bool fit = true;
    for (const Row *row = s->rows; row < s->rows + s->row_count; row++)
        fit &= on_its_piece(s, row);
    if (fit)
        return false;
    for (Row *row = s->rows; row < s->rows + s->row_count; row++) {
        row->piece = row->piece * row->nu > 0 ? first_piece(row, side_of(row)) : INSIDE;
        row->nu = 0;
    }
    smpc__roll_out_unconstrained(s);
    return true;
}

/* A state that is out of bounds over several steps is mostly mended by its worst step alone. */
static bool is_peak(const Solver *s, const Row *row)
{
    for (int slot = row->slot - s->stride; slot <= row->slot + s->stride; slot += 2 * s->stride) {
        if (slot >= 0 && slot < s->slots && s->row_at[slot] >= 0) {
            const Row *neighbour = &s->rows[s->row_at[slot]];
            if (neighbour->nu == 0 && neighbour->error > row->error)
                return false;
        }
    }
    return true;
}

/* With no row to take in, what is left is the active rows' own error, and their weights grow. */
static void take_rows_in(Solver *s)
{
    bool any = false;
    for (Row *row = s->rows; row < s->rows + s->row_count; row++) {
        if (row->piece == INSIDE && row->error > 1 && violation_of(s, row) > 0 &&
            (row->bounds_input || is_peak(s, row))) {
            row->piece = first_piece(row, s->value[row->slot] > row->upper ? 1 : -1);
            any = true;
        }
    }
    for (Row *row = s->rows; !any && row < s->rows + s->row_count; row++)
        row->level = smaller(s->settings.alpha * row->level, highest_level(s, row));
}

static bool many_gave_way(const Solver *s)
{
    int count = 0;
    for (const Row *row = s->rows; row < s->rows + s->row_count; row++)
        count += row->relaxable && abs(row->piece) == BEYOND;
    return count >= MOST_GIVEN_WAY;
}

static double budget(const Solver *s)
{
    return PATH_COST * smpc__recursion_cost(s, s->size.horizon);
}

/* It takes about one step for each row that is still changing. */
bool smpc__ascent_can_settle(const Solver *s, int changes)
{
    return changes * s->run.last_effort <= budget(s);
}

Ending smpc__ascend(Solver *s)
{
    const double limit = s->run.effort + budget(s);
    for (bool whole = !restart_if_needed(s); s->run.effort < limit && !many_gave_way(s);) {
        if (whole) {
            smpc__admit_violated(s, 0, entry_level(s));
            const Ending ending = smpc__termination(s, smpc__worst_error(s));
            if (ending != RUNNING)
                return ending;
            take_rows_in(s);
        } else if (smpc__out_of_time(s)) {
            return STOPPED;
        }
        for (Row *row = s->rows; row < s->rows + s->row_count; row++) {
            row->y = row->piece == INSIDE ? 0 : row->nu;
            smpc__model_row(row, s->value[row->slot]);
        }
        smpc__drop_idle_rows(s);
        s->run.iterations++;
        if (!smpc__solve_for_step(s)) {
            if (!smpc__shrink_bound(s))
                return STOPPED;
            whole = s->run.refining = false;
            continue;
        }
        double room = INFINITY;
        for (const Row *row = s->rows; row < s->rows + s->row_count; row++)
            room = smaller(room, room_of(s, row));
        const double length = room < 1 ? room : smaller(room, smpc__dual_step_length(s));
        whole = length < room;
        for (Row *row = s->rows; !whole && row < s->rows + s->row_count; row++)
            if (room_of(s, row) <= room * (1 + 1e-9))
                leave_piece(row);
        if (length > 0)
            smpc__take_step(s, length);
        s->run.refining = false;
    }
    return CYCLING;
}
