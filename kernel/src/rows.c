/* The list of rows in play. Most rows of an MPC problem never enter it. */

#include "methods.h"

Row *smpc__admit(Solver *s, int slot, double level)
{
    const int k = stage_of(s, slot);
    const int index = slot - k * s->stride;
    const Column *column = &s->columns[index];
    Row *row = &s->rows[s->row_count];
    s->row_at[slot] = s->row_count++;
    row->slot = slot;
    row->stage = k;
    row->piece = INSIDE;
    row->relaxable = column->relaxable;
    row->bounds_input = index >= s->size.n && index < s->width;
    row->lower = s->lower[slot];
    row->upper = s->upper[slot];
    row->linear = column->linear;
    row->curvature = column->curvature;
    row->unit = column->unit;
    row->stiffness = s->stiffness[slot];
    row->precision = s->precision[slot];
    row->level = level;
    row->y = row->nu = row->weight = row->force = 0;
    row->error = INFINITY;
    return row;
}

/* Admit the rows that value + length * step violates. */
void smpc__admit_violated(Solver *s, double length, double level)
{
    s->run.overlooked = 0;
    for (int i = 0, count = s->isa->find_violations(s, length); i < count; i++) {
        const int slot = s->found[i];
        if (s->row_at[slot] >= 0)
            continue;
        const double value = s->value[slot] + (length ? length * s->step[slot] : 0);
        const double violation = larger(value - s->upper[slot], s->lower[slot] - value);
        const Row *row = smpc__admit(s, slot, level);
        if (violation <= tolerance(s, row->precision, value)) {
            s->run.overlooked = larger(s->run.overlooked, violation / row->unit);
            s->row_at[slot] = -1;
            s->row_count--;
        }
    }
}

void smpc__drop_idle_rows(Solver *s)
{
    for (int i = s->row_count - 1; i >= 0; i--) {
        Row *row = &s->rows[i];
        if (row->piece != INSIDE || row->nu != 0 || row->y != 0)
            continue;
        const int slot = row->slot;
        *row = s->rows[--s->row_count];
        s->row_at[row->slot] = i;
        s->row_at[slot] = -1;
    }
}

void smpc__drop_all_rows(Solver *s)
{
    while (s->row_count)
        s->row_at[s->rows[--s->row_count].slot] = -1;
}

int smpc__last_stage_in_play(const Solver *s)
{
    int last = -1;
    for (const Row *row = s->rows; row < s->rows + s->row_count; row++)
        last = row->stage > last ? row->stage : last;
    return last;
}

/* |value - prox(value + ν / stiffness)|, piece by piece so that nothing cancels. It is zero exactly
 * when ν is a subgradient of the row's penalty at its value. */
double smpc__row_error(const Solver *s, const Row *row)
{
    const double above = s->value[row->slot] - row->upper, below = row->lower - s->value[row->slot];
    const bool upper = row->nu != 0 ? row->nu > 0 : above > below;
    const double excess = upper ? above : below, signed_nu = fabs(row->nu),
                 slope = slope_of(s, row);
    const double trial = signed_nu + row->stiffness * excess;
    if (trial <= 0)
        return larger(signed_nu / row->stiffness, upper ? below : above);
    if (!(trial > slope))
        return fabs(excess);
    const double mismatch =
        fabs(signed_nu - slope - row->curvature * excess) - tolerance(s, 0, signed_nu);
    return larger(0, mismatch) / (row->stiffness + row->curvature);
}

/* Sets each row's error, as a multiple of its tolerance, and returns the largest. */
double smpc__worst_error(Solver *s)
{
    double worst = 0, sum = 0;
    for (Row *row = s->rows; row < s->rows + s->row_count; row++) {
        const double allowed = tolerance(s, row->precision, s->value[row->slot]);
        row->error = smpc__row_error(s, row) / larger(allowed, DBL_MIN);
        worst = larger(worst, row->error);
        sum += row->nu;
    }
    return isfinite(sum) ? worst : NAN;
}

/* The largest violation of a row that is hard in the problem as posed, in its unit. */
double smpc__hard_violation(Solver *s)
{
    double largest = 0;
    for (int i = 0, count = s->isa->find_violations(s, 0); i < count; i++) {
        const int slot = s->found[i];
        const Column *column = &s->columns[slot - stage_of(s, slot) * s->stride];
        const double violation =
            larger(s->value[slot] - s->upper[slot], s->lower[slot] - s->value[slot]);
        if (column->relaxable || isinf(column->linear))
            largest = larger(largest, violation / column->unit);
    }
    return largest;
}
