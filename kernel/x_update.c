/* Line 6 of Algorithm 1, with the dynamics kept exact: factor what the weights have changed, then
 * sweep back from the last row that pulls, and forward. */
#include <string.h>

#include "iteration.h"

/* gradient += amount * (the row of G) */
void add_to_gradient(Solver *s, const Row *row, double amount)
{
    double *gradient = s->gradient + (size_t)row->stage * s->width;
    const int index = row->slot - row->stage * s->stride;
    if (index < s->width) {
        gradient[index] += amount;
        return;
    }
    const double *g = s->stages[row->stage].rows + (size_t)(index - s->width) * s->width;
    for (int i = 0; i < s->width; i++)
        gradient[i] += amount * g[i];
}

static int later(int a, int b)
{
    return a > b ? a : b;
}

static void collect_weights(Solver *s)
{
    int dropped = -1;
    for (int i = 0; i < s->weighted_count; i++) {
        const int slot = s->weighted_slots[i];
        if (s->row_at[slot] < 0)
            s->weight[slot] = 0, dropped = later(dropped, slot);
    }
    if (dropped >= 0)
        s->last_stale = later(s->last_stale, dropped / s->stride);
    s->weighted_count = 0, s->last_weighted = -1;
    for (const Row *row = s->rows; row < s->rows + s->row_count; row++) {
        if (s->weight[row->slot] != row->weight)
            s->last_stale = later(s->last_stale, row->stage);
        s->weight[row->slot] = row->weight;
        if (row->weight != 0) {
            s->weighted_slots[s->weighted_count++] = row->slot;
            s->last_weighted = later(s->last_weighted, row->stage);
        }
    }
}

static bool refactor(Solver *s)
{
    collect_weights(s);
    if (s->last_stale > s->last_weighted)
        s->last_stale = s->last_weighted;
    for (; s->last_stale >= 0; s->last_stale--) {
        const int k = s->last_stale;
        const double *next = k < s->size.horizon ? factor_at(s, k + 1)->cost_to_go : NULL;
        if (!s->isa->factor(s, k, next, s->weight + (size_t)k * s->stride, &s->stages[k].weighted))
            return false;
    }
    return true;
}

/* The paper's bound b falls when rounding error is what stands in the way. False once b < 1. */
bool shrink_bound(Solver *s)
{
    double highest = 0;
    for (const Row *row = s->rows; row < s->rows + s->row_count; row++)
        if (row->weight != 0 && !row->bounds_input)
            highest = larger(highest, row->level);
    s->bound = s->settings.tau * (highest > 0 ? smaller(s->bound, highest) : s->bound);
    for (Row *row = s->rows; row < s->rows + s->row_count; row++)
        row->level = smaller(row->level, highest_level(s, row));
    return s->bound >= 1;
}

static void roll_out(Solver *s, int last)
{
    memcpy(s->value, s->initial_state, s->padded_n * sizeof(double));
    s->isa->forward(s, whole_horizon(s), last, s->free_feedforward,
                    s->has_offset ? s->offset : NULL, s->value);
    s->rolled_out = true, s->refining = false;
}

void roll_out_unconstrained(Solver *s)
{
    s->last_weighted = -1;
    roll_out(s, -1);
}

/* The first x-update of a solve: the whole plan, from the measured state. */
bool solve_afresh(Solver *s)
{
    for (Row *row = s->rows; row < s->rows + s->row_count; row++) {
        row->nu = 0;
        model_row(row, 0);
    }
    if (s->row_count && responses_are_quicker(s)) {
        roll_out_unconstrained(s);
        if (step_from_responses(s)) {
            take_step(s, 1);
            return true;
        }
    }
    if (!refactor(s))
        return false;
    const int last = last_stage_in_play(s);
    const double *offset = s->has_offset ? s->offset : NULL;
    if (last >= 0) {
        const size_t head = (size_t)(last + 1) * s->width;
        memcpy(s->gradient, s->linear_cost, head * sizeof(double));
        for (const Row *row = s->rows; row < s->rows + s->row_count; row++)
            add_to_gradient(s, row, row->force);
        s->isa->backward(s, last, last < s->size.horizon ? s->free_costate + head : NULL, offset);
    }
    roll_out(s, last);
    for (Row *row = s->rows; row < s->rows + s->row_count; row++)
        row->nu = row->force + row->weight * s->value[row->slot];
    return true;
}

/* Any later x-update: the `step` that answers the rows' forces, and the residuals that the last
 * check left in `gradient` and `defect` if it failed. */
bool solve_for_step(Solver *s)
{
    return (responses_are_quicker(s) && !s->refining && step_from_responses(s)) ||
           step_by_recursion(s);
}

bool step_by_recursion(Solver *s)
{
    if (!refactor(s))
        return false;
    const int last = s->refining ? s->size.horizon : last_stage_in_play(s);
    if (!s->refining)
        memset(s->gradient, 0, (size_t)(last + 1) * s->width * sizeof(double));
    for (const Row *row = s->rows; row < s->rows + s->row_count; row++)
        add_to_gradient(s, row, row->force);
    const double *defect = s->refining && !s->rolled_out ? s->defect : NULL;
    s->isa->backward(s, last, NULL, defect);
    memset(s->step, 0, s->padded_n * sizeof(double));
    s->isa->forward(s, whole_horizon(s), last, NULL, defect, s->step);
    for (Row *row = s->rows; row < s->rows + s->row_count; row++)
        row->change = row->force + row->weight * s->step[row->slot];
    return true;
}

void take_step(Solver *s, double length)
{
    s->isa->advance(s, length);
    for (Row *row = s->rows; row < s->rows + s->row_count; row++)
        row->nu += length * row->change;
    s->rolled_out = s->refining = false;
}
