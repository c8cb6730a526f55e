/* The x-update when few rows have a weight: the Woodbury identity in place of a new factorisation.
 *
 * Set-up tabulates how the unconstrained plan responds to a force on each row of the first stages.
 * After the matrices have changed, each response is worked out again when it is first needed.
 * With C the responses among the weighted rows, their multipliers change by Δν, where
 * (C + 1 / weight) Δν = force / weight, and the step is the sum of their responses.
 */
#include <string.h>

#include "methods.h"

/* A table stays within this size, unless the early stages, where most active rows are, take more.
 * Both were chosen by hand, to weigh set-up time and cache misses against quicker steps. */
static const double USUAL_BYTES = 6 << 20;
enum { EARLY_STAGES = 32 };

/* An active row that keeps this share of its compliance, beside the rows before it, cannot conflict
 * with them. Its weight goes straight to the limit of its growth. Chosen by hand. */
static const double INDEPENDENT = 1e-4;

/* Sizes the table for so many stages, and returns its bytes. */
static double cover(Solver *s, int stages)
{
    Table *table = &s->table;
    const bool whole = stages >= s->size.horizon;
    table->stages = whole ? s->size.horizon + 1 : stages;
    table->rows = table->stages * s->size.stage_rows + (whole ? s->size.terminal_rows : 0);
    table->slots = whole ? s->slots : (stages + 1) * s->stride;
    table->length = table->slots + padded(table->rows, s->isa->lanes);
    const double system = smaller(table->rows, MOST_RESPONSES);
    return ((double)table->rows * table->length + system * system) * sizeof(double);
}

/* Returns the table's bytes. */
double smpc__size_responses(Solver *s)
{
    const double most =
        smaller(larger(USUAL_BYTES, cover(s, EARLY_STAGES)), (double)s->settings.table_bytes);
    int stages = 0;
    while (stages < s->size.horizon && cover(s, stages + 1) <= most)
        stages++;
    return cover(s, stages);
}

void smpc__index_responses(Solver *s)
{
    for (int k = 0, index = 0; k < s->table.stages; k++) {
        for (int j = 0; j < rows_at_stage(s, k); j++, index++) {
            s->table.slot_of_row[index] = slot_of(s, k, j);
            s->table.index_at[slot_of(s, k, j)] = index;
        }
    }
}

void smpc__forget_responses(Solver *s)
{
    if (s->table.filled)
        memset(s->table.response_at, 0, s->table.slots * sizeof *s->table.response_at);
    s->table.filled = 0;
    s->working.count = 0;
    s->table.changing = true;
}

static void respond_by_sweeps(Solver *s, int count, const int *slots, const double *forces,
                              Span span, double *out)
{
    int last_slot = 0;
    for (int i = 0; i < count; i++)
        last_slot = slots[i] > last_slot ? slots[i] : last_slot;
    const int last = stage_of(s, last_slot);
    s->recursion.last_weighted = -1;
    memset(s->gradient, 0, (size_t)(last + 1) * s->width * sizeof(double));
    for (int i = 0; i < count; i++)
        smpc__add_to_gradient(s, slots[i], stage_of(s, slots[i]), forces[i]);
    s->isa->backward(s, last, NULL, NULL);
    memset(out, 0, s->width * sizeof(double));
    s->isa->forward(s, span, last, NULL, NULL, out);
}

/* Works the response out if the table lacks it, which overwrites `gradient`. */
const double *smpc__response(Solver *s, int slot)
{
    Table *table = &s->table;
    if (table->response_at[slot])
        return table->response_at[slot];
    const int end = table->stages < s->size.horizon ? table->stages : s->size.horizon;
    double *response = table->responses + (size_t)table->filled++ * table->length;
    const double force = 1;
    respond_by_sweeps(s, 1, &slot, &force, (Span){.first = 0, .last = end}, response);
    for (int i = 0; i < table->rows; i++)
        response[table->slots + i] = response[table->slot_of_row[i]];
    s->run.effort += smpc__sweep_cost(s, end);
    table->response_at[slot] = response;
    return response;
}

void smpc__tabulate_responses(Solver *s)
{
    for (int i = 0; i < s->table.rows; i++)
        smpc__response(s, s->table.slot_of_row[i]);
    s->table.changing = false;
}

/* Of an x-update that refactors from stage `last`. Like the other costs, this is an estimate in
 * nanoseconds from the count of vector operations, so that a run never depends on the clock. The
 * coefficients were chosen by hand, and on an EPYC with AVX2 the estimates are within a factor of
 * about two. They choose between methods, and never change an answer beyond its tolerance. */
double smpc__recursion_cost(const Solver *s, int last)
{
    const double n = s->size.n, m = s->size.m;
    return (last + 1) * (130 + 0.5 * s->width * (1.5 * n * n + m * (n + m)) / s->isa->lanes);
}

/* Of a sweep back from stage `last` and one forward. */
double smpc__sweep_cost(const Solver *s, int last)
{
    const double length = s->size.n + s->size.m;
    return (last + 1) * (45 + 0.6 * length * s->stride / s->isa->lanes);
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
    s->run.effort += quicker ? table : recursion;
    return quicker;
}

/* step = the plan's response to these forces on these slots, which the table has. */
void smpc__sum_responses(Solver *s, int count, const int *slots, const double *forces)
{
    const Table *table = &s->table;
    const double *responses[MOST_RESPONSES];
    s->recursion.last_weighted = -1;
    if ((double)count * table->slots / s->isa->lanes > smpc__sweep_cost(s, s->size.horizon)) {
        respond_by_sweeps(s, count, slots, forces, whole_horizon(s), s->step);
        return;
    }
    for (int i = 0; i < count; i++)
        responses[i] = table->response_at[slots[i]];
    s->isa->superpose(table->slots, count, forces, responses, s->step);
    if (table->slots < s->slots)
        s->isa->forward(s, (Span){.first = table->stages, .last = s->size.horizon}, -1, NULL, NULL,
                        s->step);
}

bool smpc__step_from_responses(Solver *s)
{
    Table *table = &s->table;
    Row *acting[MOST_RESPONSES];
    const double *response[MOST_RESPONSES];
    double change[MOST_RESPONSES];
    int slot[MOST_RESPONSES], index[MOST_RESPONSES], weighted = 0;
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
        index[i] = table->index_at[slot[i]];
        response[i] = (table->response_at[slot[i]] ? table->response_at[slot[i]]
                                                   : smpc__response(s, slot[i])) +
                      table->slots;
    }

    /* The upper triangle of C, then the right-hand side as one more column. */
    const int ld = padded(weighted + 1, s->isa->lanes);
    Pivot pivots[MOST_RESPONSES];
    s->working.count = 0;
    for (int i = 0; i < weighted; i++) {
        const Row *row = acting[i];
        double *line = table->system + i * ld;
        for (int j = i; j < weighted; j++)
            line[j] = -response[i][index[j]];
        const double excess = s->value[row->slot] - bound_of(row, row->piece);
        line[weighted] = excess;
        for (int j = weighted; j < count; j++)
            line[weighted] += response[i][index[j]] * change[j];
        const bool at_bound = abs(row->piece) == AT_BOUND;
        pivots[i] = (Pivot){.inverse_weight = 1 / row->weight,
                            .multiplier_gap = anchor_of(row) - row->nu,
                            .firm_from = at_bound ? INDEPENDENT / row->stiffness : INFINITY};
    }
    if (!s->isa->solve_dense(weighted, table->system, ld, pivots, change))
        return false;
    for (int i = 0; i < weighted; i++)
        acting[i]->change = change[i];

    smpc__sum_responses(s, count, slot, change);
    return true;
}
