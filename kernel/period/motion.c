/* The model run forwards under the commands that were already sent.
 *
 * A moment is given by its lag: command i acts from lag i + 1 to lag i, and the next command takes
 * effect at lag 0. States and inputs are absolute, and disturbances are deviations. */
#include "period.h"

static const double ROUNDING = 1e-9; /* periods */

/* Of the Taylor series. With ‖A‖ t ≤ 1/32, the next is below 1e-17 of the first. */
enum { TERMS = 8 };

double smpc__in_periods(double seconds, double dt)
{
    const double periods = floor(seconds / dt + ROUNDING), rest = seconds - periods * dt;
    return periods + (rest > ROUNDING * dt ? rest / dt : 0);
}

static Matrix transition(const Period *p, const double *values)
{
    return whole(values, p->size.nx, p->size.steady + p->size.nd);
}

static void step_by(const Period *p, const double *values, double *v)
{
    multiply(transition(p, values), v, 1, p->motion.result);
    copy(v, p->motion.result, p->size.nx);
}

/* The binary digits of the time pick tabulated steps, and a Taylor series does the rest. */
static void flow_exactly(const Period *p, double periods, double *v)
{
    const smpc_motion *m = &p->design->motion;
    const int nx = p->size.nx;
    const Matrix generator = transition(p, m->generator);
    double part = 0.5;
    for (int j = 0; j < m->halvings; j++, part /= 2) {
        if (periods >= part) {
            step_by(p, m->halves + (size_t)j * nx * generator.columns, v);
            periods -= part;
        }
    }
    double *term = p->motion.term, *next = p->motion.next_term;
    for (int k = 1; k <= TERMS; k++) {
        const int columns = k == 1 ? generator.columns : nx;
        const double *from = k == 1 ? v : term, factor = periods / k;
        for (int i = 0; i < nx; i++)
            next[i] = factor * dot(m->generator + (size_t)i * generator.ld, from, columns);
        add_scaled(v, 1, next, nx);
        double *const spare = term;
        term = next;
        next = spare;
    }
}

/* In v = [x; u; d], all deviations, moves x on by at most one period. */
static void flow(const Period *p, double periods, double *v)
{
    const smpc_motion *m = &p->design->motion;
    const double *period = p->motion.has_own ? p->motion.own_period : m->period;
    if (periods == 1) {
        step_by(p, period, v);
    } else if (p->motion.has_own || !m->generator) {
        multiply(transition(p, period), v, 1, p->motion.result);
        for (int i = 0; i < p->size.nx; i++)
            v[i] += periods * (p->motion.result[i] - v[i]);
    } else if (periods == p->motion.delay - (int)p->motion.delay) {
        step_by(p, m->delay_part, v);
    } else {
        flow_exactly(p, periods, v);
    }
}

static void move(const Period *p, double periods, double *x, const double *u, const double *d,
                 const double *estimated)
{
    const smpc_motion *motion = &p->design->motion;
    const int nx = p->size.nx, m = p->size.m, unknown = p->size.ne - p->size.nd;
    const double *origin = p->design->plant.origin;
    double *v = p->motion.argument;
    for (int i = 0; i < nx; i++)
        v[i] = x[i] - origin[i];
    for (int i = 0; i < m; i++)
        v[nx + i] = u[i] - input_origin(p)[i];
    copy(v + nx + m, d, p->size.nd);
    smpc__add_product(1, whole(motion->as_input, m, unknown), estimated, 1, v + nx);
    flow(p, periods, v);
    smpc__add_product(periods, whole(motion->drift, nx, unknown), estimated, 1, v);
    if (p->motion.has_own)
        add_scaled(v, periods, p->motion.own_offset, nx);
    for (int i = 0; i < nx; i++)
        x[i] = v[i] + origin[i];
}

/* Adds the effect of a change of u or d, at this place in [x; u; d], over the last part of a
 * period. It is added on, since an interpolated model's parts do not make up a whole period. */
static void add_change(const Period *p, double periods, double *x, int place, int count,
                       const double *before, const double *after)
{
    double *v = p->motion.argument;
    fill(v, 0, p->size.steady + p->size.nd);
    for (int i = 0; i < count; i++)
        v[place + i] = after[i] - before[i];
    if (any_nonzero(whole(v + place, 1, count))) {
        flow(p, periods, v);
        add_scaled(x, 1, v, p->size.nx);
    }
}

/* From the state at lag `start` to the state at the smaller lag `end`. */
void smpc__advance(Period *p, double *x, const double *d, const double *estimated, double start,
                   double end)
{
    while (start > end + ROUNDING) {
        const double periods = start - end > 1 - ROUNDING ? 1 : start - end;
        const double change = ceil(start - ROUNDING) - 1; /* where the next command begins */
        const double *u = acting(p, change);
        move(p, periods, x, u, d, estimated);
        start -= periods;
        if (change - start > ROUNDING)
            add_change(p, change - start, x, p->size.nx, p->size.m, u, acting(p, change - 1));
    }
}

/* From the present state to the one at lag 0. Row j of `d` is the disturbance in j periods. */
void smpc__cross_delay(Period *p, double *x, const double *e, smpc_rows d)
{
    const int nd = p->size.nd, periods = (int)p->motion.delay;
    const double fraction = p->motion.delay - periods;
    if (fraction > 0)
        move(p, fraction, x, acting(p, periods), e, e + nd);
    for (int j = 0; j < periods; j++) {
        const double *u = acting(p, periods - 1 - j);
        if (d.rows < 2) {
            move(p, 1, x, u, e, e + nd);
            continue;
        }
        double *now = p->vectors.work;
        for (int i = 0; i < nd; i++)
            now[i] = held_row(d, j, nd)[i] - p->design->plant.disturbance_origin[i];
        move(p, 1, x, u, now, e + nd);
        /* A period of commands ends `fraction` after a change of d, which acts for that long. */
        if (fraction > 0)
            add_change(p, fraction, x, p->size.steady, nd, held_row(d, j, nd),
                       held_row(d, j + 1, nd));
    }
}

void smpc_period_follow_dynamics(Period *p, const double *A, const double *B, const double *c,
                                 int stages)
{
    const size_t nx = p->size.nx, m = p->size.m, width = nx + m + p->size.nd;
    Motion *motion = &p->motion;
    copy(motion->own_period, p->design->motion.period, nx * width);
    for (size_t i = 0; i < nx; i++) {
        copy(motion->own_period + i * width, A + i * nx, nx);
        copy(motion->own_period + i * width + nx, B + i * m, m);
    }
    copy(motion->own_offset, c, nx);
    motion->is_affine = any_nonzero(whole(c, stages, p->size.nx));
    if (!motion->has_own)
        p->vectors.expired = p->vectors.bounds_expired = true;
    motion->has_own = true;
}
