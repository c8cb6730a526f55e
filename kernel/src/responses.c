/* The x-update when few rows have a weight: the Woodbury identity in place of a new factorisation.
 *
 * Set-up tabulates how the unconstrained plan responds to a force on each row of the first stages.
 * After the matrices have changed, each response is worked out again when it is first needed.
 * With C the responses among the weighted rows, their multipliers change by Δν, where
 * (C + 1 / weight) Δν = force / weight, and the step is the sum of their responses.
 */
#include <string.h>

#include "iteration.h"

/* A table stays within this size, unless the early stages, where most active rows are, take more.
 * Both were chosen by hand, to weigh set-up time and cache misses against quicker steps. */
static const double USUAL_BYTES = 4 << 20, EARLY_STAGES = 32;

/* An active row that keeps this share of its compliance, beside the rows before it, cannot conflict
 * with them. Its weight goes straight to the limit of its growth. Chosen by hand. */
static const double INDEPENDENT = 1e-4;

void smpc__size_responses(Solver *s)
{
    const size_t horizon = s->size.horizon, rows = s->size.stage_rows;
    const double early = EARLY_STAGES * EARLY_STAGES * rows * s->stride * sizeof(double);
    const double bytes = smaller(larger(USUAL_BYTES, early), (double)s->settings.table_bytes);
    const size_t most = (size_t)bytes / sizeof(double);
    size_t stages = horizon + 1, count = stages * rows + s->size.terminal_rows, slots = s->slots;
    if (count * slots > most) {
        for (stages = 0; stages + 1 < horizon; stages++)
            if ((stages + 1) * rows * (stages + 2) * s->stride > most)
                break;
        count = stages * rows;
        slots = (stages + 1) * s->stride;
    }
    s->table.stages = (int)stages;
    s->table.rows = (int)count;
    s->table.slots = (int)slots;
}

void smpc__forget_responses(Solver *s)
{
    if (s->table.filled)
        memset(s->table.response_at, 0, s->table.slots * sizeof *s->table.response_at);
    s->table.filled = 0;
    s->table.changing = true;
}

/* Works the response out if the table lacks it, which overwrites `gradient` and `step`. */
const double *smpc__response(Solver *s, int slot)
{
    Table *table = &s->table;
    if (table->response_at[slot])
        return table->response_at[slot];
    const int k = stage_of(s, slot);
    const int end = table->stages < s->size.horizon ? table->stages : s->size.horizon;
    double *response = table->responses + (size_t)table->filled++ * table->slots;
    s->recursion.last_weighted = -1;
    memset(s->gradient, 0, (size_t)(k + 1) * s->width * sizeof(double));
    smpc__add_to_gradient(s, &(Row){.slot = slot, .stage = k}, 1);
    s->isa->backward(s, k, NULL, NULL);
    memset(s->step, 0, s->width * sizeof(double));
    s->isa->forward(s, (Span){.first = 0, .last = end}, k, NULL, NULL, s->step);
    memcpy(response, s->step, table->slots * sizeof *response);
    table->response_at[slot] = response;
    return response;
}

void smpc__tabulate_responses(Solver *s)
{
    for (int k = 0; k < s->table.stages; k++)
        for (int j = 0; j < rows_at_stage(s, k); j++)
            smpc__response(s, slot_of(s, k, j));
    s->table.changing = false;
}

/* Of an x-update that refactors from stage `last`. Like the table's below, this cost is an estimate
 * in nanoseconds from the count of vector operations, so that a run never depends on the clock.
 * The coefficients are rough, and their measurements were not kept. They choose between two ways to
 * the same step, and set the budget of the dual method. */
double smpc__recursion_cost(const Solver *s, int last)
{
    const double n = s->size.n, m = s->size.m;
    return (last + 1) * (130 + 0.5 * s->width * (1.5 * n * n + m * (n + m)) / s->isa->lanes);
}

/* Also adds the cost of the quicker way to the solve's effort. */
bool smpc__responses_are_quicker(Solver *s)
{
    int acting = 0, last = 0;
    for (const Row *row = s->rows; row < s->rows + s->row_count; row++) {
        if (row->weight != 0 || row->force != 0) {
            acting++;
            last = row->stage > last ? row->stage : last;
        }
    }
    const bool covered = !s->table.changing && s->table.rows > 0 && last < s->table.stages &&
                         acting <= MOST_RESPONSES;
    const double a = acting, recursion = smpc__recursion_cost(s, last);
    const double vectors = (0.06 * a * a + 0.5 * s->table.slots) / s->isa->lanes;
    const double table = a * (20 + 0.6 * a + vectors);
    const bool quicker = covered && table <= recursion;
    s->run.last_effort = quicker ? table : recursion;
    s->run.effort += s->run.last_effort;
    return quicker;
}

bool smpc__step_from_responses(Solver *s)
{
    Table *table = &s->table;
    Row *acting[MOST_RESPONSES];
    const double *response[MOST_RESPONSES];
    double change[MOST_RESPONSES];
    int slot[MOST_RESPONSES], weighted = 0;
    for (Row *row = s->rows; row < s->rows + s->row_count; row++) {
        row->change = row->force;
        if (row->weight != 0)
            acting[weighted++] = row;
    }
    int count = weighted;
    for (Row *row = s->rows; row < s->rows + s->row_count; row++)
        if (row->weight == 0 && row->force != 0)
            acting[count++] = row;
    for (int i = 0; i < count; i++) {
        slot[i] = acting[i]->slot;
        change[i] = acting[i]->force;
        response[i] = smpc__response(s, slot[i]);
    }

    /* The upper triangle of C, then the right-hand side as one more column. */
    const int ld = padded(weighted + 1, s->isa->lanes);
    Pivot pivots[MOST_RESPONSES];
    for (int i = 0; i < weighted; i++) {
        const Row *row = acting[i];
        double *line = table->system + i * ld;
        for (int j = i; j < weighted; j++)
            line[j] = -response[i][slot[j]];
        const double excess = s->value[row->slot] - bound_of(row, row->piece);
        line[weighted] = excess;
        for (int j = weighted; j < count; j++)
            line[weighted] += response[i][slot[j]] * change[j];
        const bool at_bound = abs(row->piece) == AT_BOUND;
        pivots[i] = (Pivot){.inverse_weight = 1 / row->weight,
                            .multiplier_gap = anchor_of(row) - row->nu,
                            .firm_from = at_bound ? INDEPENDENT / row->stiffness : INFINITY};
    }
    if (!s->isa->solve_dense(weighted, table->system, ld, pivots, change))
        return false;
    for (int i = 0; i < weighted; i++)
        acting[i]->change = change[i];

    s->isa->superpose(table->slots, count, change, response, s->step);
    if (table->slots < s->slots) {
        s->recursion.last_weighted = -1;
        s->isa->forward(s, (Span){.first = table->stages, .last = s->size.horizon}, -1, NULL, NULL,
                        s->step);
    }
    return true;
}
