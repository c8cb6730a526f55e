/* Set-up: the caller's memory divided up. */
#include "period.h"

/* Hands out pieces that are aligned for doubles. With no base, it only adds up their sizes. */
typedef struct {
    char *base;
    size_t used;
} Pool;

static void *share(Pool *pool, size_t count, size_t size)
{
    void *piece = pool->base ? pool->base + pool->used : NULL;
    pool->used += (count * size + sizeof(double) - 1) / sizeof(double) * sizeof(double);
    return piece;
}

#define SHARE(field, count) field = share(pool, count, sizeof *(field))

static Sizes sizes_of(const smpc_design *d)
{
    const smpc_sizes *size = &d->problem.size;
    Sizes z = {
        .nx = size->plant_states,
        .m = size->m,
        .n = size->n,
        .ny = d->plant.outputs,
        .nd = d->plant.measured_disturbances,
        .ne = d->plant.disturbances,
        .nw = d->exosystem.states,
        .horizon = size->horizon,
        .bounds = (size->horizon + 1) * size->stage_rows + size->terminal_rows,
    };
    z.start[PART_Y] = z.nx;
    z.start[PART_U] = z.nx + z.ny;
    z.start[PARTS] = z.nr = z.nx + z.ny + z.m;
    z.nz = d->filter.sensors ? z.nx + z.ne - z.nd : 0;
    z.steady = z.nx + z.m;
    z.parameters = z.ne + z.nw + z.nr;
    z.signals = z.steady + z.parameters;
    z.references = z.signals - z.nr;
    return z;
}

static void lay_out_observer(Period *p, Pool *pool)
{
    const size_t nx = p->size.nx, m = p->size.m, nd = p->size.nd, nz = p->size.nz;
    const size_t sensors = p->design->filter.sensors, larger = nz > sensors ? nz : sensors;
    SHARE(p->state, nx);
    SHARE(p->e, p->size.ne);
    SHARE(p->previous, m);
    SHARE(p->motion.argument, nx + m + nd);
    SHARE(p->motion.result, nx);
    SHARE(p->motion.term, nx);
    SHARE(p->motion.next_term, nx);
    SHARE(p->motion.own_period, nx * (nx + m + nd));
    SHARE(p->motion.own_offset, nx);
    SHARE(p->commands.values, p->design->motion.commands * m);

    Filter *f = &p->filter;
    SHARE(f->estimate, nz);
    SHARE(f->doubt.estimate, nz);
    SHARE(f->y, sensors);
    SHARE(f->d, nd);
    SHARE(f->unseen, sensors);
    SHARE(f->no_measurement, sensors);
    SHARE(f->innovation, sensors);
    SHARE(f->arguments, nz + m + nd + 1);
    SHARE(f->covariance, nz * nz);
    SHARE(f->gain, nz * sensors);
    SHARE(f->work, 3 * larger * larger);
}

static void lay_out_planner(Period *p, Pool *pool)
{
    const Sizes *z = &p->size;
    const smpc_design *d = p->design;
    const size_t stages = z->horizon + 1, block = d->block;
    const int products = more(z->n + z->m, more(d->costs.residuals, d->costs.terminal_residuals));
    SHARE(p->preview.e, z->ne);
    SHARE(p->preview.turns, z->nr);
    SHARE(p->fallback.inputs, (size_t)p->fallback.capacity * z->m);
    SHARE(p->bounds.table, 2 * stages * d->problem.size.stage_rows);
    SHARE(p->vectors.gradient, stages * (z->n + z->m));
    SHARE(p->vectors.offset, z->ne ? (size_t)z->horizon * z->n : 0);
    SHARE(p->vectors.lower, z->bounds);
    SHARE(p->vectors.upper, z->bounds);
    SHARE(p->vectors.last, z->signals);
    SHARE(p->vectors.work, 2 * (size_t)z->signals);
    SHARE(p->vectors.products, products * block);
    SHARE(p->vectors.block, z->signals * block);
    SHARE(p->targets.linear, (size_t)z->steady * z->parameters);
    SHARE(p->targets.sides, d->constraints.count);
    SHARE(p->targets.signals, (size_t)z->signals + d->constraints.count);
    SHARE(p->targets.pieces, d->pieces);
}

/* These are large, and are written before they are read. */
static void lay_out_stores(Period *p, Pool *pool)
{
    const Sizes *z = &p->size;
    const smpc_design *d = p->design;
    const size_t previewed = z->horizon + 1 + d->tail.rows, held = d->constraints.count;
    SHARE(p->preview.w, previewed * z->nw);
    for (int part = 0; part < PARTS; part++)
        SHARE(p->reference.values[part], previewed * (z->start[part + 1] - z->start[part]));

    const size_t unknowns = more(z->steady, z->nz), columns = z->parameters + held;
    const size_t equations = more(more(z->nr, z->nz), d->constraints.count) + 1;
    SHARE(p->fit.basis, unknowns * unknowns);
    SHARE(p->fit.effect, equations * unknowns);
    SHARE(p->fit.missing, equations * columns);
    SHARE(p->fit.norm, equations);
    SHARE(p->fit.row, unknowns);
    for (int i = 0; i < d->pieces; i++) {
        Piece piece;
        SHARE(piece.sides, held);
        SHARE(piece.map, held ? (z->steady + held) * columns : 0);
        if (pool->base)
            p->targets.pieces[i] = piece;
    }
}

static Period outline(const smpc_design *design, smpc_solver *solver)
{
    const Sizes size = sizes_of(design);
    return (Period){
        .design = design,
        .solver = solver,
        .size = size,
        .motion.delay = smpc__in_periods(design->motion.delay, design->motion.dt),
        .preview.w_rows = 1,
        .fallback.capacity = fewer(design->safety.fallback_steps, size.horizon - 1) + 1,
    };
}

size_t smpc_period_memory_size(const smpc_design *design)
{
    Period sizes = outline(design, NULL);
    Pool measure = {.base = NULL};
    share(&measure, 1, sizeof sizes);
    lay_out_observer(&sizes, &measure);
    lay_out_planner(&sizes, &measure);
    lay_out_stores(&sizes, &measure);
    return measure.used + sizeof(double);
}

size_t smpc_period_record_length(const smpc_design *design)
{
    const smpc_sizes *size = &design->problem.size;
    return smpc_record_length(size) + size->stage_rows + size->terminal_rows + sizes_of(design).nz;
}

Period *smpc_period_init(void *memory, size_t bytes, const smpc_design *design, smpc_solver *solver)
{
    if (!memory || !solver || bytes < smpc_period_memory_size(design))
        return NULL;
    Pool pool = {.base = (char *)memory + (-(uintptr_t)memory & (sizeof(double) - 1))};
    Period *p = share(&pool, 1, sizeof *p);
    *p = outline(design, solver);
    const size_t start = pool.used;
    lay_out_observer(p, &pool);
    lay_out_planner(p, &pool);
    memset(pool.base + start, 0, pool.used - start);
    lay_out_stores(p, &pool);

    const smpc_channels none = {.x.rows = 0};
    fill(p->filter.no_measurement, NAN, design->filter.sensors);
    smpc__prepare_vectors(p);
    smpc_period_set_bounds(p, &none, &none);
    smpc_period_restore_reference(p);
    smpc__reset_filter(p);
    p->commands.count = 1;
    copy(p->commands.values, design->safety.initial_input, p->size.m);
    return p;
}
