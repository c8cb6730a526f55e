/* Set-up: the caller's memory divided up, and the problem copied into it in padded blocks. */
#include <math.h>
#include <string.h>

#include "workspace.h"

/* Hands out zeroed, aligned pieces. With no base, it only adds up their sizes. */
typedef struct {
    char *base;
    size_t used;
} Arena;

static void *take(Arena *arena, size_t count, size_t size)
{
    void *piece = arena->base ? arena->base + arena->used : NULL;
    arena->used += (count * size + CACHE_LINE - 1) / CACHE_LINE * CACHE_LINE;
    return piece;
}

#define TAKE(field, count) field = take(arena, count, sizeof *(field))

size_t smpc__factor_doubles(const Solver *s)
{
    const size_t n = s->size.n, m = s->size.m, mp = s->padded_m;
    return n * s->padded_n + m * (s->width + mp) + m * mp + n * mp;
}

Factor smpc__factor_in(const Solver *s, double *block)
{
    const size_t n = s->size.n, m = s->size.m, mp = s->padded_m;
    Factor f = {.gain = block};
    f.reduction = f.gain + n * mp;
    f.pivot_rows = f.reduction + m * mp;
    f.cost_to_go = f.pivot_rows + m * (s->width + mp);
    return f;
}

static Positive take_positive(Arena *arena, size_t count)
{
    Positive p;
    TAKE(p.value, count);
    TAKE(p.inverse, count);
    TAKE(p.step, count);
    return p;
}

static void lay_out_interior_point(Solver *s, Arena *arena, size_t bounds)
{
    InteriorPoint *p = &s->interior;
    const size_t sides = 2 * (bounds + s->isa->lanes);
    TAKE(p->slot, sides);
    TAKE(p->sign, sides);
    TAKE(p->bound, sides);
    TAKE(p->linear, sides);
    TAKE(p->curvature, sides);
    TAKE(p->softness, sides);
    TAKE(p->regularisation, sides);
    TAKE(p->row, sides);
    TAKE(p->row_step, sides);
    TAKE(p->weight, sides);
    TAKE(p->force, sides);
    p->slack = take_positive(arena, sides);
    p->multiplier = take_positive(arena, sides);
    p->violation = take_positive(arena, sides);
    p->headroom = take_positive(arena, sides);
    TAKE(p->plan, s->slots);
}

static void lay_out_working_set(Solver *s, Arena *arena)
{
    WorkingSet *set = &s->working;
    set->capacity = s->table.rows < MOST_RESPONSES ? s->table.rows : MOST_RESPONSES;
    /* The spare vector also keeps the rows of U from falling into the same few cache sets. */
    set->ld = padded(set->capacity + 1, s->isa->lanes) + s->isa->lanes;
    TAKE(s->table.system, (size_t)set->capacity * set->ld);
    TAKE(set->members, set->capacity);
    TAKE(set->sum, s->table.length - s->table.slots);
    TAKE(set->pivots, set->ld);
    TAKE(set->residual, set->ld);
    TAKE(set->step, set->ld);
}

static void lay_out(Solver *s, Arena *arena)
{
    Matrices *b = &s->matrices;
    const size_t n = s->size.n, m = s->size.m, stages = s->size.horizon + 1, kinds = s->size.kinds;
    const size_t width = s->width, np = s->padded_n, mp = s->padded_m, slots = s->slots;
    const size_t last_rows = s->general_rows + s->size.terminal_rows;
    const size_t last_slots = slots - (stages - 1) * s->stride;
    const size_t bounds = stages * s->size.stage_rows + s->size.terminal_rows;

    TAKE(s->stages, stages);
    TAKE(b->kind, stages);
    TAKE(b->is_diagonal, kinds);
    TAKE(s->columns, last_slots);
    TAKE(s->column_of_row, (size_t)s->size.stage_rows + s->size.terminal_rows);
    TAKE(s->origin, n + m);
    TAKE(s->limits, 4 * m);
    TAKE(s->previous_input, m);
    TAKE(s->initial_state, np);
    TAKE(s->proximal, width);
    TAKE(s->per_unit, width);
    TAKE(s->per_dual_unit, width);
    TAKE(s->per_input_dual_unit, width);
    TAKE(s->scratch, 2 * width + mp);
    TAKE(s->zeros, last_slots + mp);

    TAKE(b->dynamics, kinds * dynamics_doubles(s));
    TAKE(b->hessian, kinds * (n + m) * width);
    TAKE(b->diagonal, kinds * width);
    TAKE(b->rows, kinds * s->general_rows * width);
    TAKE(b->rows_t, kinds * (n + m) * (s->stride - width));
    TAKE(b->last_rows, last_rows * width);
    TAKE(b->last_rows_t, (n + m) * (last_slots - width));
    TAKE(s->product, (n + m) * width);
    TAKE(s->triangle, (n + m + 2) * (width + mp));
    TAKE(s->root, (n + 1) * width);
    TAKE(s->input_rows, m * (width + mp));
    TAKE(s->gathered, last_rows * width);
    TAKE(s->scaled, last_rows * width);

    TAKE(s->value, slots);
    TAKE(s->step, slots);
    TAKE(s->saved_plan, slots);
    TAKE(s->lower, slots);
    TAKE(s->upper, slots);
    TAKE(s->stiffness, slots);
    TAKE(s->precision, slots);
    TAKE(s->recursion.weight, slots);
    TAKE(s->row_at, slots);
    TAKE(s->linear_cost, stages * width);
    TAKE(s->gradient, stages * width);
    TAKE(s->costate, stages * width);
    TAKE(s->free_costate, stages * width);
    TAKE(s->feedforward, stages * mp);
    TAKE(s->free_feedforward, stages * mp);
    TAKE(s->given_offset, stages * np);
    TAKE(s->drift, stages * np);
    TAKE(s->offset, stages * np);
    TAKE(s->defect, stages * np);

    TAKE(s->found, bounds);
    TAKE(s->recursion.weighted_slots, bounds);
    TAKE(s->rows, bounds);
    TAKE(s->spare_rows, bounds);
    lay_out_interior_point(s, arena, bounds);
    TAKE(s->table.response_at, s->table.slots);
    TAKE(s->table.responses, (size_t)s->table.rows * s->table.length);
    TAKE(s->table.index_at, s->table.slots);
    TAKE(s->table.slot_of_row, s->table.rows);
    lay_out_working_set(s, arena);
    TAKE(s->free_plan.plans, s->free_plan.terms * slots);
    TAKE(s->free_plan.residuals, s->free_plan.terms);
    TAKE(s->weighted_blocks, stages * smpc__factor_doubles(s));
    TAKE(s->free_blocks, stages * (smpc__factor_doubles(s) + m * width));
}

static void set_up_stages(Solver *s, const smpc_problem *p)
{
    for (int k = 0; k <= p->size.horizon; k++) {
        s->matrices.kind[k] = p->kind[k];
        s->stages[k].moves = k < p->size.horizon && p->moves[k];
        s->stages[k].weighted =
            smpc__factor_in(s, s->weighted_blocks + k * smpc__factor_doubles(s));
    }
}

static void copy_rows(Solver *s, const smpc_problem *p)
{
    for (int j = 0, general = 0; j < p->size.stage_rows + p->size.terminal_rows; j++) {
        s->column_of_row[j] = p->variable[j] >= 0 ? p->variable[j] : s->width + general++;
        s->columns[s->column_of_row[j]] = (Column){.linear = p->linear[j],
                                                   .curvature = 2 * p->quadratic[j],
                                                   .unit = p->row_unit[j],
                                                   .relaxable = p->relaxable[j]};
    }
    for (int slot = 0; slot < s->slots; slot++) {
        s->lower[slot] = -INFINITY;
        s->upper[slot] = INFINITY;
        s->row_at[slot] = -1;
    }
    for (int k = 0; k < p->size.horizon; k++)
        for (int j = 0; !p->moves[k] && j < p->size.stage_rows; j++)
            s->columns[slot_of(s, k, j) - k * s->stride] = s->columns[s->column_of_row[j]];
}

static void copy_units(Solver *s, const smpc_problem *p)
{
    s->cost_unit = p->cost_unit;
    for (int i = 0; i < p->size.n + p->size.m; i++) {
        const double unit = p->variable_unit[i];
        s->per_unit[i] = 1 / unit;
        s->per_dual_unit[i] = unit / p->cost_unit;
        if (i >= p->size.n) {
            s->per_input_dual_unit[i] = s->per_dual_unit[i];
            s->proximal[i] = s->settings.sigma * p->cost_unit / (unit * unit);
        }
    }
    memcpy(s->origin, p->origin, (p->size.plant_states + p->size.m) * sizeof(double));
    memcpy(s->limits, p->limits, 4 * p->size.m * sizeof(double));
}

/* False if the instruction set is unknown, or a slot's index might not fit an int. */
static bool set_sizes(Solver *s, const smpc_problem *p, const smpc_settings *settings)
{
    const InstructionSet *isa = smpc__find_instruction_set(settings->instruction_set);
    if (!isa)
        return false;
    *s = (Solver){.isa = isa, .size = p->size, .settings = *settings};
    s->settings.instruction_set = isa->name;
    s->padded_n = padded(p->size.n, isa->lanes);
    s->padded_m = padded(p->size.m, isa->lanes);
    s->width = padded(p->size.n + p->size.m, isa->lanes);
    for (int j = 0; j < p->size.stage_rows; j++)
        s->general_rows += p->variable[j] < 0;
    s->stride = s->width + padded(s->general_rows, isa->lanes);
    const int64_t slots = (int64_t)p->size.horizon * s->stride + s->width +
                          padded(s->general_rows + p->size.terminal_rows, isa->lanes);
    if (slots >= INT32_MAX / 2)
        return false;
    s->slots = (int)slots;
    smpc__size_free_plan(s, (double)settings->table_bytes - smpc__size_responses(s));
    return true;
}

size_t smpc_memory_size(const smpc_problem *problem, const smpc_settings *settings)
{
    Solver sizes;
    if (!set_sizes(&sizes, problem, settings))
        return 0;

    Arena measure = {.base = NULL};
    take(&measure, 1, sizeof(Solver));
    lay_out(&sizes, &measure);
    return measure.used + CACHE_LINE;
}

Solver *smpc_init(void *memory, size_t bytes, const smpc_problem *problem,
                  const smpc_settings *settings)
{
    const size_t needed = smpc_memory_size(problem, settings);
    if (!memory || needed == 0 || bytes < needed)
        return NULL;
    /* This also maps every page now, and not in the middle of some later step. */
    memset(memory, 0, needed);
    Arena arena = {.base = aligned_to_cache_line(memory)};
    Solver *s = take(&arena, 1, sizeof *s);
    set_sizes(s, problem, settings);
    s->recursion.last_weighted = s->recursion.last_stale = -1;

    lay_out(s, &arena);

    copy_units(s, problem);
    set_up_stages(s, problem);
    copy_rows(s, problem);
    smpc__copy_matrices(s, problem);
    smpc__index_responses(s);
    if (smpc__use_dynamics(s, NULL)) {
        smpc__measure_compliance(s);
        smpc__tabulate_responses(s);
        smpc__tabulate_free_states(s);
    }
    return s;
}
