/* From references, disturbances and bounds to the stage problem's vectors, a block of stages at a
 * time. The twin of superadmm_mpc/problem/vectors.py. */
#include "period.h"

static Matrix gradient_map(const Period *p, int kind)
{
    const int length = p->size.n + p->size.m;
    return whole(p->design->costs.gradient + (size_t)kind * length * p->size.nr, length,
                 p->size.nr);
}

/* Notes what the vectors depend on. */
void smpc__prepare_vectors(Period *p)
{
    const Sizes *z = &p->size;
    const smpc_design *d = p->design;
    const Matrix costs[] = {
        whole(d->costs.gradient, d->problem.size.kinds * (z->n + z->m), z->nr),
        whole(d->costs.residual, d->costs.residuals, z->nr),
        whole(d->costs.terminal_residual, d->costs.terminal_residuals, z->nr),
    };
    for (int part = 0; part < PARTS; part++) {
        const int start = z->start[part], width = z->start[part + 1] - start;
        for (size_t i = 0; i < sizeof costs / sizeof *costs; i++)
            if (costs[i].rows && any_nonzero(columns_of(costs[i], start, width)))
                p->vectors.in_cost |= 1u << part;
    }
    const Matrix rows = whole(d->constraints.steady, d->problem.size.stage_rows, z->steady + z->ne);
    p->vectors.bounds_vary =
        d->terminal.target || (rows.rows && any_nonzero(columns_of(rows, z->steady, z->ne)));
}

/* The stages from `first` to before `end`. A block of one column serves them all. */
typedef struct {
    int first, end, count;
} Stages;

static void fill_block(Period *p, int first, int count)
{
    const Vectors *v = &p->vectors;
    smpc__load_parameters(p, first, count, v->block);
    if (v->in_cost & ~p->reference.given || p->design->terminal.target)
        smpc__find_targets(p, first, count, v->block);
    smpc__complete_references(p, v->in_cost, count, v->block);
}

static void take_column(const double *block, int rows, Stages s, int stage, double *out)
{
    const double *column = block + (s.count > 1 ? stage - s.first : 0);
    for (int i = 0; i < rows; i++)
        out[i] = column[(size_t)i * s.count];
}

/* The gradients and offsets of stages before the last. Returns their share of the constant. */
static double write_costs(Period *p, Stages s)
{
    const Sizes *z = &p->size;
    const smpc_design *d = p->design;
    const Vectors *v = &p->vectors;
    const int length = z->n + z->m, end = fewer(s.end, z->horizon);
    const double *r = v->block + (size_t)z->references * s.count;
    for (int kind = 0; kind < d->problem.size.kinds - 1; kind++) {
        multiply(gradient_map(p, kind), r, s.count, v->products);
        for (int k = s.first; k < end; k++)
            if (d->problem.kind[k] == kind)
                take_column(v->products, length, s, k, v->gradient + (size_t)k * length);
    }
    if (z->ne) {
        multiply(whole(d->plant.disturbance_effect, z->nx, z->ne),
                 v->block + (size_t)z->steady * s.count, s.count, v->products);
        for (int k = s.first; k < end; k++)
            take_column(v->products, z->nx, s, k, v->offset + (size_t)k * z->n);
    }

    const int columns = s.count > 1 ? end - s.first : 1;
    double squares = 0;
    multiply(whole(d->costs.residual, d->costs.residuals, z->nr), r, s.count, v->products);
    for (int i = 0; i < d->costs.residuals; i++) {
        const double *residuals = v->products + (size_t)i * s.count;
        squares += dot(residuals, residuals, columns);
    }
    return s.count > 1 ? squares : squares * (end - s.first);
}

static void write_bounds(Period *p, Stages s)
{
    const Sizes *z = &p->size;
    const smpc_constraints *c = &p->design->constraints;
    const Vectors *v = &p->vectors;
    const int rows = p->design->problem.size.stage_rows;
    for (int j = 0; j < rows; j++) {
        const double *on_e = c->steady + (size_t)j * (z->steady + z->ne) + z->steady;
        multiply(whole(on_e, 1, z->ne), v->block + (size_t)z->steady * s.count, s.count,
                 v->products);
        for (int k = s.first; k < s.end; k++) {
            const size_t cell = (size_t)k * rows + j;
            const double shift = v->products[s.count > 1 ? k - s.first : 0];
            const bool applies = c->applies[cell];
            v->lower[cell] = applies ? bound_at(p, 0, k, j) - c->origin[j] - shift : -INFINITY;
            v->upper[cell] = applies ? bound_at(p, 1, k, j) - c->origin[j] - shift : INFINITY;
        }
    }
}

/* The last stage's gradient. Returns its constant. */
static double write_terminal_cost(Period *p)
{
    const Sizes *z = &p->size;
    const smpc_design *d = p->design;
    const Vectors *v = &p->vectors;
    const Matrix at_end = gradient_map(p, d->problem.size.kinds - 1);
    double *gradient = v->gradient + (size_t)z->horizon * (z->n + z->m);
    const int last = smpc__last_change(p);
    if (last <= z->horizon) {
        const Matrix residual =
            whole(d->costs.terminal_residual, d->costs.terminal_residuals, z->nr);
        multiply(at_end, v->last + z->references, 1, gradient);
        multiply(residual, v->last + z->references, 1, v->products);
        return dot(v->products, v->products, residual.rows);
    }

    /* From the preview's last change back to stage N: q ← the row's term + Φᵀ q. */
    fill_block(p, last, 1);
    multiply(at_end, v->block + z->references, 1, gradient);
    for (int end = last, count; end > z->horizon; end -= count) {
        count = fewer(d->block, end - z->horizon);
        fill_block(p, end - count, count);
        multiply(whole(d->tail.per_row, z->n, z->parameters), v->block + (size_t)z->steady * count,
                 count, v->products);
        for (int k = count - 1; k >= 0; k--) {
            take_column(v->products, z->n, (Stages){.count = count}, k, v->work);
            smpc__add_product(1, whole(d->tail.loop, z->n, z->n), gradient, 1, v->work);
            copy(gradient, v->work, z->n);
        }
    }
    multiply(whole(d->tail.inverse, z->n, z->n), gradient, 1, v->work);
    return dot(gradient, v->work, z->n) / 4;
}

void smpc__send_vectors(Period *p)
{
    Vectors *v = &p->vectors;
    const int stages = p->size.horizon + 1;
    const bool alike = p->preview.rows == 1 && !p->bounds.by_stage;
    const bool with_bounds = v->bounds_expired || v->bounds_vary;
    double constant = 0;
    for (Stages s = {.first = 0}; s.first < stages; s.first = s.end) {
        s.count = alike ? 1 : fewer(p->design->block, stages - s.first);
        s.end = alike ? stages : s.first + s.count;
        fill_block(p, s.first, s.count);
        constant += write_costs(p, s);
        if (with_bounds)
            write_bounds(p, s);
        if (s.end == stages)
            take_column(v->block, p->size.signals, s, stages - 1, v->last);
    }
    if (with_bounds)
        smpc__write_terminal_bounds(p);
    constant += write_terminal_cost(p);
    const smpc_vectors vectors = {
        .gradient = v->gradient,
        .offset = p->size.ne ? v->offset : NULL,
        .lower = with_bounds ? v->lower : NULL,
        .upper = with_bounds ? v->upper : NULL,
        .constant = constant,
    };
    smpc_set_vectors(p->solver, &vectors);
    v->expired = v->bounds_expired = false;
}
