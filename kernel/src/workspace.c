/* Set-up: the caller's memory divided up, and the problem copied into it in padded blocks. */
#include <math.h>
#include <string.h>

#include "workspace.h"

/* Rows that the inputs can barely move count as this compliant, in their unit. Chosen by hand: it
 * keeps the default tolerance on such a row a thousand times above rounding error. */
static const double LEAST_COMPLIANCE = 1e-8;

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

/* The padded matrices of every kind of stage, and the blocks that the stages divide up. */
typedef struct {
    double *dynamics, *hessian, *diagonal, *rows, *rows_t, *last_rows, *last_rows_t;
    double *weighted_blocks;
    int32_t *kind;
} Blocks;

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

static void lay_out(Solver *s, Blocks *b, Arena *arena)
{
    const size_t n = s->size.n, m = s->size.m, stages = s->size.horizon + 1, kinds = s->size.kinds;
    const size_t width = s->width, np = s->padded_n, mp = s->padded_m, slots = s->slots;
    const size_t last_rows = s->general_rows + s->size.terminal_rows;
    const size_t last_slots = slots - (stages - 1) * s->stride;
    const size_t bounds = stages * s->size.stage_rows + s->size.terminal_rows;

    TAKE(s->stages, stages);
    TAKE(b->kind, stages);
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
    TAKE(s->product, n * width);
    TAKE(s->input_rows, m * (width + mp));
    TAKE(s->gathered, last_rows * width);
    TAKE(s->scaled, last_rows * width);

    TAKE(s->value, slots);
    TAKE(s->step, slots);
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
    TAKE(s->path.sides, 2 * bounds);
    TAKE(s->table.response_at, s->table.slots);
    TAKE(s->table.responses, (size_t)s->table.rows * s->table.slots);
    const size_t most = s->table.rows < MOST_RESPONSES ? s->table.rows : MOST_RESPONSES;
    TAKE(s->table.system, most * padded((int)most + 1, s->isa->lanes));
    TAKE(b->weighted_blocks, stages * smpc__factor_doubles(s));
    TAKE(s->free_blocks, stages * (smpc__factor_doubles(s) + m * width));
}

/* Copy one row into a row-major block, and into the same block's transpose. */
static void place_row(const double *row, int length, size_t index, double *block, size_t ld,
                      double *transpose, size_t ldt)
{
    for (int j = 0; j < length; j++)
        block[index * ld + j] = transpose[j * ldt + index] = row[j];
}

static void place_general_rows(const Solver *s, const smpc_problem *p, size_t kind, double *rows,
                               double *rows_t, size_t ldt)
{
    const int length = p->size.n + p->size.m;
    for (int j = 0; j < p->size.stage_rows; j++)
        if (p->variable[j] < 0)
            place_row(p->rows + (kind * p->size.stage_rows + j) * length, length,
                      s->column_of_row[j] - s->width, rows, s->width, rows_t, ldt);
}

static void copy_matrices(Solver *s, const smpc_problem *p, const Blocks *b)
{
    const int n = p->size.n, length = n + p->size.m, horizon = p->size.horizon;
    const size_t width = s->width, general = s->stride - width;
    for (size_t kind = 0; kind < (size_t)p->size.kinds; kind++) {
        Stage stage = {.row_count = s->general_rows};
        double *F = b->dynamics + kind * dynamics_doubles(s);
        double *H = b->hessian + kind * length * width, *diagonal = b->diagonal + kind * width;
        double *G = b->rows + kind * s->general_rows * width;
        double *G_t = b->rows_t + kind * length * general;
        for (int i = 0; i < n; i++)
            place_row(p->dynamics + (kind * n + i) * length, length, i, F, width, F + n * width,
                      s->padded_n);
        stage.diagonal = diagonal;
        for (int i = 0; i < length; i++) {
            memcpy(H + i * width, p->hessian + (kind * length + i) * length, length * sizeof *H);
            diagonal[i] = H[i * width + i];
            for (int j = 0; j < i; j++)
                if (H[i * width + j] != 0)
                    stage.diagonal = NULL;
        }
        place_general_rows(s, p, kind, G, G_t, general);
        stage.hessian = H;
        stage.rows = G;
        stage.rows_t = G_t;
        for (int k = 0; k <= horizon; k++)
            if ((size_t)p->kind[k] == kind)
                s->stages[k] = stage;
    }
    for (int k = 0; k <= horizon; k++) {
        b->kind[k] = p->kind[k];
        s->stages[k].moves = k < horizon && p->moves[k];
        s->stages[k].weighted =
            smpc__factor_in(s, b->weighted_blocks + k * smpc__factor_doubles(s));
    }
    s->kind = b->kind;
    s->kind_dynamics = b->dynamics;

    Stage *last = &s->stages[horizon];
    const size_t ldt = s->slots - (size_t)horizon * s->stride - width;
    place_general_rows(s, p, p->kind[horizon], b->last_rows, b->last_rows_t, ldt);
    for (int j = 0; j < p->size.terminal_rows; j++)
        place_row(p->terminal_rows + (size_t)j * n, n, last->row_count++, b->last_rows, width,
                  b->last_rows_t, ldt);
    last->rows = b->last_rows;
    last->rows_t = b->last_rows_t;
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
    const double *compliance = p->compliance;
    for (int k = 0; k <= p->size.horizon; k++) {
        for (int j = 0; j < rows_at_stage(s, k); j++) {
            const int slot = slot_of(s, k, j);
            const double unit = p->row_unit[j], eps = s->settings.eps_abs;
            const double share = *compliance++ * p->cost_unit / (unit * unit);
            /* No input can mend a row with no compliance, so the last step's error must pass. */
            const double reach = share > 0 ? unit * sqrt(larger(share, LEAST_COMPLIANCE)) : unit;
            s->stiffness[slot] = p->cost_unit / (reach * reach);
            s->precision[slot] = reach * (share > 0 ? eps : larger(eps, NEGLIGIBLE_VIOLATION));
        }
    }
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
    smpc__size_responses(s);
    return true;
}

smpc_settings smpc_default_settings(void)
{
    /* alpha is the paper's. The rest were chosen by hand, for natural units. */
    return (smpc_settings){
        .eps_abs = 1e-9,
        .eps_rel = 1e-12,
        .usable_residual = 1e-3,
        .max_iter = 4000,
        .time_limit = INFINITY,
        .warm_start = true,
        .relax = true,
        .alpha = 500,
        .rho_0 = 1e5,
        .bound = 1e18,
        .tau = 0.1,
        .table_bytes = (size_t)32 << 20,
    };
}

size_t smpc_record_length(const smpc_sizes *size)
{
    return SMPC_HEADER + size->m + ((size_t)size->horizon + 1) * (size->n + size->m);
}

size_t smpc_memory_size(const smpc_problem *problem, const smpc_settings *settings)
{
    Solver sizes;
    if (!set_sizes(&sizes, problem, settings))
        return 0;
    Blocks blocks;
    Arena measure = {.base = NULL};
    take(&measure, 1, sizeof(Solver));
    lay_out(&sizes, &blocks, &measure);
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
    Blocks blocks;
    lay_out(s, &blocks, &arena);

    copy_units(s, problem);
    copy_rows(s, problem);
    copy_matrices(s, problem, &blocks);
    if (smpc__use_dynamics(s, NULL))
        smpc__tabulate_responses(s);
    return s;
}
