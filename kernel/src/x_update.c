/* The x-update, as the paper calls the minimisation with weighted rows. The dynamics stay exact:
 * factor what the weights have changed, then sweep back from the last row that pulls, and forward.
 */
#include <string.h>

#include "methods.h"

/* gradient += amount * (the row of G) */
void smpc__add_to_gradient(Solver *s, int slot, int stage, double amount)
{
    double *gradient = s->gradient + (size_t)stage * s->width;
    const int index = slot - stage * s->stride;
    if (index < s->width) {
        gradient[index] += amount;
        return;
    }
    const double *g = s->stages[stage].rows + (size_t)(index - s->width) * s->width;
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
    for (int i = 0; i < s->recursion.weighted_count; i++) {
        const int slot = s->recursion.weighted_slots[i];
        if (s->row_at[slot] < 0) {
            s->recursion.weight[slot] = 0;
            dropped = later(dropped, slot);
        }
    }
    if (dropped >= 0)
        s->recursion.last_stale = later(s->recursion.last_stale, dropped / s->stride);
    s->recursion.weighted_count = 0;
    s->recursion.last_weighted = -1;
    for (const Row *row = s->rows; row < s->rows + s->row_count; row++) {
        if (s->recursion.weight[row->slot] != row->weight)
            s->recursion.last_stale = later(s->recursion.last_stale, row->stage);
        s->recursion.weight[row->slot] = row->weight;
        if (row->weight != 0) {
            s->recursion.weighted_slots[s->recursion.weighted_count++] = row->slot;
            s->recursion.last_weighted = later(s->recursion.last_weighted, row->stage);
        }
    }
}

/* Brings the weighted factor up to date with `weight`. */
bool smpc__factor_stale_stages(Solver *s)
{
    Recursion *r = &s->recursion;
    const int horizon = s->size.horizon;
    if (r->last_stale > r->last_weighted)
        r->last_stale = r->last_weighted;
    /* The square root of a later stage's cost-to-go is not kept. */
    if (s->run.square_root && r->last_stale >= 0)
        r->last_stale = horizon;
    for (; r->last_stale >= 0; r->last_stale--) {
        const int k = r->last_stale;
        const double *weight = r->weight + (size_t)k * s->stride;
        const double *next = k < horizon ? factor_at(s, k + 1)->cost_to_go : NULL;
        const Factor *out = &s->stages[k].weighted;
        if (s->run.square_root ? !smpc__factor_by_square_root(s, k, weight, out)
                               : !s->isa->factor(s, k, next, weight, out))
            return false;
    }
    return true;
}

static bool refactor(Solver *s)
{
    collect_weights(s);
    return smpc__factor_stale_stages(s);
}

/* The paper's bound b falls when rounding error is what stands in the way. False once b < 1. */
bool smpc__shrink_bound(Solver *s)
{
    double highest = 0;
    for (const Row *row = s->rows; row < s->rows + s->row_count; row++)
        if (row->weight != 0 && !row->bounds_input)
            highest = larger(highest, row->level);
    s->run.bound = s->settings.tau * (highest > 0 ? smaller(s->run.bound, highest) : s->run.bound);
    for (Row *row = s->rows; row < s->rows + s->row_count; row++)
        row->level = smaller(row->level, highest_level(s, row));
    return s->run.bound >= 1;
}

static void roll_out(Solver *s, int last)
{
    s->run.summed = last < 0 && s->free_plan.ready;
    if (s->run.summed) {
        smpc__sum_free_plan(s);
    } else {
        memcpy(s->value, s->initial_state, s->padded_n * sizeof(double));
        s->isa->forward(s, whole_horizon(s), last, s->free_feedforward,
                        s->has_offset ? s->offset : NULL, s->value);
    }
    s->run.rolled_out = true;
    s->run.input_change = INFINITY;
    s->run.refining = false;
}

void smpc__roll_out_unconstrained(Solver *s)
{
    s->recursion.last_weighted = -1;
    roll_out(s, -1);
}

/* The first x-update of a solve: the whole plan, from the measured state. */
bool smpc__solve_afresh(Solver *s)
{
    for (Row *row = s->rows; row < s->rows + s->row_count; row++) {
        row->nu = 0;
        smpc__model_row(row, 0);
    }
    if (s->row_count && smpc__responses_are_quicker(s)) {
        smpc__roll_out_unconstrained(s);
        if (smpc__step_from_responses(s)) {
            smpc__take_step(s, 1);
            return true;
        }
    }
    if (!refactor(s))
        return false;
    const int last = smpc__last_stage_in_play(s);
    const double *offset = s->has_offset ? s->offset : NULL;
    if (last >= 0) {
        const size_t head = (size_t)(last + 1) * s->width;
        memcpy(s->gradient, s->linear_cost, head * sizeof(double));
        for (const Row *row = s->rows; row < s->rows + s->row_count; row++)
            smpc__add_to_gradient(s, row->slot, row->stage, row->force);
        s->isa->backward(s, last, last < s->size.horizon ? s->free_costate + head : NULL, offset);
    }
    roll_out(s, last);
    for (Row *row = s->rows; row < s->rows + s->row_count; row++)
        row->nu = row->force + row->weight * s->value[row->slot];
    return true;
}

/* Any later x-update: the `step` that answers the rows' forces, and the residuals that the last
 * check left in `gradient` and `defect` if it failed. */
bool smpc__solve_for_step(Solver *s)
{
    if (s->run.refining)
        s->run.effort += smpc__recursion_cost(s, s->size.horizon);
    return (!s->run.refining && smpc__responses_are_quicker(s) && smpc__step_from_responses(s)) ||
           smpc__step_by_recursion(s);
}

bool smpc__step_by_recursion(Solver *s)
{
    if (!refactor(s))
        return false;
    const int last = s->run.refining ? s->size.horizon : smpc__last_stage_in_play(s);
    if (!s->run.refining)
        memset(s->gradient, 0, (size_t)(last + 1) * s->width * sizeof(double));
    for (const Row *row = s->rows; row < s->rows + s->row_count; row++)
        smpc__add_to_gradient(s, row->slot, row->stage, row->force);
    const double *defect = s->run.refining && !s->run.rolled_out ? s->defect : NULL;
    s->isa->backward(s, last, NULL, defect);
    memset(s->step, 0, s->padded_n * sizeof(double));
    s->isa->forward(s, whole_horizon(s), last, NULL, defect, s->step);
    for (Row *row = s->rows; row < s->rows + s->row_count; row++)
        row->change = row->force + row->weight * s->step[row->slot];
    return true;
}

/* How far the step moves the first input, in tolerances. */
static double input_change(const Solver *s)
{
    const int n = s->size.n, m = s->size.m;
    const Factor *f = &s->stages[0].free;
    double state = 0, largest = 0;
    for (int i = 0; i < n; i++)
        state = larger(state, fabs(s->value[i]) * s->per_unit[i]);
    for (int i = 0; i < m; i++) {
        const double unit = sqrt(s->cost_unit * inverse_curvature(s, f, i, i));
        const double rounding = s->settings.eps_rel * state / s->per_unit[n + i];
        const double allowed = certain_residual(s) * (unit + fabs(s->value[n + i])) + rounding;
        largest = larger(largest, fabs(s->step[n + i]) / allowed);
    }
    return largest;
}

void smpc__take_step(Solver *s, double length)
{
    s->isa->advance(s, length);
    for (Row *row = s->rows; row < s->rows + s->row_count; row++)
        row->nu += length * row->change;
    s->run.input_change = s->run.refining ? input_change(s) : INFINITY;
    s->run.rolled_out = s->run.refining = false;
}
