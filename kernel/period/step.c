/* One period, from the measurement to the input, and the periods that pass without a step. */
#include "period.h"

/* A violation below this share of its row's natural unit is not reported. */
static const double ROUNDING = 1e-6;

static void send(Period *p, const double *u)
{
    Commands *c = &p->commands;
    const int capacity = p->design->motion.commands;
    c->newest = c->newest + 1 < capacity ? c->newest + 1 : 0;
    c->count = fewer(c->count + 1, capacity);
    copy(acting(p, 0), u, p->size.m);
}

/* Takes what was applied as the previous input, and if it is plausible as the last command too.
 * False if it is not finite. */
static bool read_applied(Period *p, const double *u_prev)
{
    const int m = p->size.m;
    const double *lowest = p->design->safety.plausible, *highest = lowest + m;
    const bool known = u_prev && is_sane(u_prev, m);
    copy(p->previous, known ? u_prev : acting(p, 0), m);
    bool plausible = known;
    for (int i = 0; plausible && i < m; i++)
        plausible = lowest[i] <= u_prev[i] && u_prev[i] <= highest[i];
    if (plausible)
        copy(acting(p, 0), u_prev, m);
    return known || !u_prev;
}

static bool is_usable(const Period *p, const double *measurement)
{
    const int sensors = p->design->filter.sensors;
    if (!sensors || !measurement)
        return measurement ? is_sane(measurement, p->size.nx) : sensors > 0;
    int present = 0;
    for (int i = 0; i < sensors; i++)
        if (!isnan(measurement[i]))
            p->vectors.work[present++] = measurement[i];
    return present && is_sane(p->vectors.work, present);
}

/* Finds the state at which the next command takes effect, and the disturbances. */
static bool observe(Period *p, const double *measurement, smpc_rows d, double age)
{
    const Sizes *z = &p->size;
    const smpc_motion *motion = &p->design->motion;
    for (int i = 0; i < z->nd; i++)
        p->e[i] = d.rows ? d.values[i] - p->design->plant.disturbance_origin[i] : 0;
    /* A negative age is only a difference between two clocks. */
    double lag = age > 0 ? smpc__in_periods(motion->delay + age, motion->dt) : p->motion.delay;
    if (p->design->filter.sensors) {
        lag =
            smpc__update_filter(p, measurement ? measurement : p->filter.no_measurement, p->e, lag);
        if (!p->filter.has_estimate)
            return false;
        measurement = p->filter.estimate;
        copy(p->e + z->nd, measurement + z->nx, z->ne - z->nd);
    }
    copy(p->state, measurement, z->nx);
    /* An affine term comes from linearising around the angle in the turn that the caller has. */
    if (!p->motion.is_affine)
        smpc__wrap_state(p, p->state);
    if (lag == 0)
        return true;
    smpc__advance(p, p->state, p->e, p->e + z->nd, lag, p->motion.delay);
    smpc__cross_delay(p, p->state, p->e, d);
    return is_sane(p->state, z->nx);
}

static smpc_outcome plan(Period *p, smpc_rows d, double *record)
{
    if (p->reference.wanted)
        smpc__hold_at(p, p->state, p->e);
    smpc__refresh_preview(p, p->state, p->e, d);
    if (p->vectors.expired) {
        smpc__send_vectors(p);
        smpc__end_preview(p);
    }
    double *previous = p->vectors.work;
    copy(previous, p->previous, p->size.m);
    smpc__bring_inputs_within_reach(p, previous);
    return smpc_solve(p->solver, p->state, previous, record);
}

/* The largest violation of each soft row and, if `relaxed`, of each that may give way. */
static void find_violations(const Period *p, const double *w, bool relaxed, double *violations)
{
    const smpc_problem *problem = &p->design->problem;
    const int rows = problem->size.stage_rows, horizon = p->size.horizon, n = p->size.n;
    const size_t length = n + p->size.m;
    for (int j = 0; j < rows + problem->size.terminal_rows; j++) {
        if (problem->relaxable[j] ? !relaxed : isinf(problem->linear[j]))
            continue;
        for (int k = j < rows ? 0 : horizon; k <= horizon; k++) {
            const double *g = j < rows ? problem->rows + (problem->kind[k] * rows + j) * length
                                       : problem->terminal_rows + (size_t)(j - rows) * n;
            const double value = dot(g, w + k * length, j < rows ? length : (size_t)n);
            const size_t cell = (size_t)k * rows + j;
            const double excess =
                fabs(value - limited(value, p->vectors.lower[cell], p->vectors.upper[cell]));
            if (excess > violations[j] &&
                excess > ROUNDING * problem->row_unit[j] + 1e-10 * fabs(value))
                violations[j] = excess;
        }
    }
}

static void keep_plan(Period *p, const double *w)
{
    const Sizes *z = &p->size;
    Fallback *f = &p->fallback;
    for (int k = 0; k < f->capacity; k++, w += z->n + z->m) {
        const double *u = w + (p->design->problem.moves[k] ? z->n : z->nx);
        for (int i = 0; i < z->m; i++)
            f->inputs[k * z->m + i] = u[i] + input_origin(p)[i];
    }
    f->rows = f->capacity;
    f->missed = 0;
}

static void drop_plan(Period *p)
{
    p->fallback.rows = 0;
    smpc_set_start(p->solver, NULL, NULL);
}

static void miss_period(Period *p)
{
    p->fallback.missed += p->fallback.missed < INT32_MAX;
}

/* The last good plan while it lasts, and then the safe input. */
static smpc_status fall_back(Period *p, double *u)
{
    const int m = p->size.m;
    const double *lower = p->design->problem.limits, *upper = lower + m;
    const double *fall = upper + m, *rise = fall + m;
    miss_period(p);
    if (p->fallback.missed >= p->fallback.rows) {
        copy(u, p->design->safety.safe_input, m);
        drop_plan(p);
        return SMPC_STATUS_SAFE;
    }
    for (int i = 0; i < m; i++) {
        u[i] = limited(p->fallback.inputs[p->fallback.missed * m + i], lower[i], upper[i]);
        u[i] = limited(u[i], p->previous[i] + fall[i], p->previous[i] + rise[i]);
        u[i] = limited(u[i], lower[i], upper[i]);
    }
    smpc__clip_to_moved_bounds(p, u);
    return SMPC_STATUS_FALLBACK;
}

smpc_status smpc_period_step(Period *p, const double *measurement, const double *u_prev,
                             smpc_rows d, double age, double *record)
{
    const Sizes *z = &p->size;
    const smpc_sizes *size = &p->design->problem.size;
    const int rows = size->stage_rows + size->terminal_rows;
    double *u = record + SMPC_HEADER, *violations = record + smpc_record_length(size);
    d.rows = is_given(d) ? fewer(d.rows, preview_rows(p) + (int)ceil(p->motion.delay)) : 0;

    const bool usable = read_applied(p, u_prev) && is_usable(p, measurement) &&
                        is_sane(d.values, (size_t)d.rows * z->nd) && age > -INFINITY &&
                        age <= p->design->motion.oldest;
    smpc_outcome outcome = SMPC_FAILED;
    if (usable && observe(p, measurement, d, age)) {
        outcome = plan(p, d, record);
    } else {
        if (!usable)
            smpc__coast(p);
        fill(record, 0, SMPC_HEADER);
        record[SMPC_PRIMAL_RESIDUAL] = record[SMPC_DUAL_RESIDUAL] = NAN;
    }

    smpc_status status = (smpc_status)outcome;
    fill(violations, 0, rows);
    if (outcome <= SMPC_INACCURATE) {
        smpc__clip_to_moved_bounds(p, u);
        keep_plan(p, u + z->m);
        if (outcome != SMPC_SOLVED || record[SMPC_ACTIVE_ROWS] > 0)
            find_violations(p, u + z->m, outcome != SMPC_SOLVED, violations);
    } else {
        status = fall_back(p, u);
    }
    send(p, u);
    for (int i = 0; i < z->nz; i++)
        violations[rows + i] = p->filter.has_estimate ? p->filter.estimate[i] : NAN;
    return status;
}

void smpc_period_skip(Period *p)
{
    smpc__coast(p);
    send(p, acting(p, 0));
    miss_period(p);
}

void smpc_period_note_input(Period *p, const double *u)
{
    smpc__coast(p);
    send(p, u);
    drop_plan(p);
}

void smpc_period_resume(Period *p)
{
    drop_plan(p);
    smpc__reset_filter(p);
}

void smpc_period_reset(Period *p)
{
    smpc_period_resume(p);
    p->commands.count = 0;
    send(p, p->design->safety.initial_input);
    p->reference.wanted = p->reference.held;
}
