/* Set-up, and the data that change: the vectors and the dynamics. */
#include "small.h"

/* The struct's place is this large on every processor, so that the size is the same on all. */
enum { SOLVER_BYTES = 512 };
_Static_assert(sizeof(Solver) <= SOLVER_BYTES, "the solver outgrew its place");

static double *aligned(void *memory)
{
    return (void *)((char *)memory + (-(uintptr_t)memory & (sizeof(double) - 1)));
}

static double *take(double *base, size_t *used, size_t count)
{
    *used += count;
    return base ? base + *used - count : NULL;
}

/* Returns the number of doubles. With no base, it only counts them. */
static size_t lay_out(Solver *s, const smpc_problem *p, double *base)
{
    const size_t n = p->size.n, m = p->size.m, horizon = p->size.horizon, width = n + m;
    const size_t bounds = (horizon + 1) * p->size.stage_rows + p->size.terminal_rows;
    size_t pairs = 2 * bounds, used = SOLVER_BYTES / sizeof(double);
    for (int j = 0; j < p->size.stage_rows + p->size.terminal_rows; j++)
        pairs += 2 * is_kinked(p, j) * (j < p->size.stage_rows ? horizon + 1 : 1);

    s->width = (int)width;
    s->bounds = (int)bounds;
    s->gradient = take(base, &used, (horizon + 1) * width);
    s->plan = take(base, &used, (horizon + 1) * width);
    s->step = take(base, &used, (horizon + 1) * width);
    s->offset = take(base, &used, horizon * n);
    s->lower = take(base, &used, bounds);
    s->upper = take(base, &used, bounds);
    s->weight = take(base, &used, bounds);
    s->force = take(base, &used, bounds);
    s->pairs = (void *)take(base, &used, pairs * sizeof(Pair) / sizeof(double));
    s->roots = take(base, &used, p->size.kinds * width * width);
    s->factors = take(base, &used, horizon * m * width);
    s->triangle = take(base, &used, 2 * width * width);
    s->dynamics = take(base, &used, n * width);
    s->scratch = take(base, &used, 2 * width);
    return used;
}

size_t smpc_memory_size(const smpc_problem *problem, const smpc_settings *settings)
{
    (void)settings;
    Solver sizes;
    return (lay_out(&sizes, problem, NULL) + 1) * sizeof(double);
}

Solver *smpc_init(void *memory, size_t bytes, const smpc_problem *problem,
                  const smpc_settings *settings)
{
    const size_t needed = smpc_memory_size(problem, settings);
    if (!memory || bytes < needed)
        return NULL;
    memset(memory, 0, needed);
    Solver *s = (void *)aligned(memory);
    s->problem = *problem;
    s->settings = *settings;
    lay_out(s, problem, aligned(memory));
    for (int i = 0; i < s->bounds; i++) {
        s->lower[i] = -INFINITY;
        s->upper[i] = INFINITY;
    }
    smpc__take_roots(s);
    return s;
}

void smpc_set_bounds(Solver *s, const double *lower, const double *upper)
{
    memcpy(s->lower, lower, s->bounds * sizeof(double));
    memcpy(s->upper, upper, s->bounds * sizeof(double));
}

void smpc_set_vectors(Solver *s, const smpc_vectors *vectors)
{
    const size_t horizon = s->problem.size.horizon;
    memcpy(s->gradient, vectors->gradient, (horizon + 1) * s->width * sizeof(double));
    if (vectors->offset)
        memcpy(s->offset, vectors->offset, horizon * s->problem.size.n * sizeof(double));
    if (vectors->lower)
        smpc_set_bounds(s, vectors->lower, vectors->upper);
    s->constant = vectors->constant;
}

size_t smpc_dynamics_size(const Solver *s)
{
    const size_t nx = s->problem.size.plant_states, m = s->problem.size.m;
    return (s->problem.size.horizon * nx * (nx + m + 1) + 1) * sizeof(double);
}

static smpc_error set_dynamics(Solver *s, void *memory, Dynamics given)
{
    const size_t nx = s->problem.size.plant_states, m = s->problem.size.m;
    const size_t rows = nx * (given.per_stage ? s->problem.size.horizon : 1);
    if (!all_finite(given.A, rows * nx) || !all_finite(given.B, rows * m) ||
        !all_finite(given.c, rows))
        return SMPC_NOT_FINITE;

    /* They are tried where the caller has them, so the old ones need no second copy. */
    const Dynamics old = s->given;
    s->given = given;
    s->factor_is_free = false;
    if (!smpc__factor_free(s)) {
        s->given = old;
        return SMPC_FLAT_COST;
    }
    double *kept = aligned(memory);
    s->given.A = memcpy(kept, given.A, rows * nx * sizeof *kept);
    s->given.B = memcpy(kept + rows * nx, given.B, rows * m * sizeof *kept);
    s->given.c = memcpy(kept + rows * (nx + m), given.c, rows * sizeof *kept);
    return SMPC_OK;
}

smpc_error smpc_set_dynamics(Solver *s, void *memory, const double *A, const double *B,
                             const double *c)
{
    return set_dynamics(s, memory, (Dynamics){.A = A, .B = B, .c = c, .per_stage = true});
}

smpc_error smpc_set_constant_dynamics(Solver *s, void *memory, const double *A, const double *B,
                                      const double *c)
{
    return set_dynamics(s, memory, (Dynamics){.A = A, .B = B, .c = c});
}

/* Every solve is cold. */
void smpc_set_start(Solver *s, const double *plan, const double *multipliers)
{
    (void)s;
    (void)plan;
    (void)multipliers;
}
