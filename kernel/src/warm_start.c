/* What one solve hands to the next: the active rows, their multipliers and their weights. */
#include <string.h>

#include "methods.h"

/* The first x-update's multipliers carry a rounding error of ε times the weight, so only a row with
 * a large multiplier keeps a larger weight than the working one. */
double smpc__starting_level(const Solver *s, const Row *row, double y, double level)
{
    const double size = fabs(y) * row->unit / s->cost_unit;
    const double most = size < 1e3 ? WORKING_LEVEL : WORKING_LEVEL * size;
    return smaller(larger(WORKING_LEVEL, smaller(level, most)), highest_level(s, row));
}

static void carry(Solver *s, const Row *old, int slot)
{
    const int side = side_of(old);
    if (s->row_at[slot] >= 0 || side * old->nu < 0 ||
        isinf(side > 0 ? s->upper[slot] : s->lower[slot]))
        return;
    Row *row = smpc__admit(s, slot, smpc__starting_level(s, old, old->nu, old->level));
    row->piece = side * old->nu >= row->linear ? side * BEYOND : side;
    row->y = old->nu;
}

/* Sets the last solution's rows aside, so that each method can start from them. */
void smpc__set_rows_aside(Solver *s)
{
    s->start.spare_count = s->start.warm && s->settings.warm_start ? s->row_count : 0;
    smpc__drop_all_rows(s);
    Row *old = s->rows;
    s->rows = s->spare_rows;
    s->spare_rows = old;
}

/* Each row moves one stage earlier. It also stays, where the next stage has no such row. */
void smpc__shift_rows(Solver *s)
{
    const Row *old = s->spare_rows;
    const int count = s->start.spare_count;
    smpc__drop_all_rows(s);
    for (const Row *row = old; row < old + count; row++) {
        const int slot = row->slot, later = slot + s->stride;
        if (row->piece == INSIDE)
            continue;
        const bool terminal = slot - row->stage * s->stride >= s->width + s->general_rows;
        if (s->start.hold || row->stage == s->size.horizon ||
            (isinf(s->lower[later]) && isinf(s->upper[later])))
            carry(s, row, slot);
        if (!s->start.hold && !terminal && row->stage > 0)
            carry(s, row, slot - s->stride);
    }
}

/* With few rows from the last solve, the best guess is those whose multipliers have the right sign.
 */
void smpc__keep_promising_rows(Solver *s)
{
    for (Row *row = s->rows; row < s->rows + s->row_count; row++) {
        row->piece = row->piece * row->nu > 0 ? first_piece(row, side_of(row)) : INSIDE;
        row->y = row->nu = 0;
    }
    smpc__drop_idle_rows(s);
}

/* A loop that rests against its bounds has the same active rows at every step: they must not move,
 * and then their factorisation is reused as well. */
void smpc__remember_rows(Solver *s)
{
    uint64_t pattern = 0;
    for (const Row *row = s->rows; row < s->rows + s->row_count; row++) {
        if (row->piece != INSIDE) {
            const uint64_t key = ((uint64_t)row->slot * 5 + 2 + row->piece) * 0x9e3779b97f4a7c15u;
            pattern += key ^ key >> 29;
        }
    }
    s->start.hold = s->start.warm && pattern == s->start.pattern;
    s->start.pattern = pattern;
    s->start.warm = true;
}

bool smpc_get_start(const Solver *s, double *plan, double *multipliers)
{
    if (!s->start.warm || !s->settings.warm_start)
        return false;
    const size_t length = s->size.n + s->size.m;
    for (int k = 0; k <= s->size.horizon; k++) {
        memcpy(plan + k * length, s->value + (size_t)k * s->stride, length * sizeof *plan);
        for (int j = 0; j < rows_at_stage(s, k); j++) {
            const int index = s->row_at[slot_of(s, k, j)];
            *multipliers++ = index < 0 ? 0 : s->rows[index].nu;
        }
    }
    return true;
}

void smpc_set_start(Solver *s, const double *plan, const double *multipliers)
{
    smpc__drop_all_rows(s);
    s->start.warm = multipliers != NULL;
    s->start.hold = s->start.unsettled = s->start.gave_way = s->start.strained = false;
    s->working.count = 0;
    s->start.pattern = 0;
    const size_t length = s->size.n + s->size.m;
    for (int k = 0; s->start.warm && k <= s->size.horizon; k++) {
        memcpy(s->value + (size_t)k * s->stride, plan + k * length, length * sizeof *plan);
        for (int j = 0; j < rows_at_stage(s, k); j++) {
            const double nu = *multipliers++;
            /* Another formulation leaves traces of multipliers on inactive rows. */
            const double unit = s->columns[s->column_of_row[j]].unit;
            if (isfinite(nu) && fabs(nu) * unit > NEGLIGIBLE_VIOLATION * s->cost_unit) {
                Row *row = smpc__admit(s, slot_of(s, k, j), WORKING_LEVEL);
                row->nu = nu;
                row->piece = nu > 0 ? AT_BOUND : -AT_BOUND;
            }
        }
    }
}
