/* The running Kalman filter: its start, missing channels and outliers. The twin of
 * superadmm_mpc/estimation/kalman_filter.py, which explains its constants. */
#include "period.h"

static const double SURPRISE = 100, ASTRAY = 1e3;
enum { DOUBTED_STEPS = 10 };

void smpc__reset_filter(Period *p)
{
    Filter *f = &p->filter;
    const smpc_filter *design = &p->design->filter;
    f->has_estimate = false;
    f->is_steady = true;
    f->doubt.steps_left = 0;
    f->lag = 0;
    fill(f->unseen, 1, design->sensors);
    copy(f->y, design->output_origin, design->sensors);
    fill(f->d, 0, p->size.nd);
}

/* Leaves the innovation in the filter. It is NaN where a channel is missing. */
static void innovate(Period *p, const double *z, const double *y, const double *u, const double *d)
{
    const smpc_filter *design = &p->design->filter;
    const int nz = p->size.nz, m = p->size.m, length = nz + m + p->size.nd + 1;
    double *arguments = p->filter.arguments;
    copy(arguments, z, nz);
    copy(arguments + nz, u, m);
    copy(arguments + nz + m, d, p->size.nd);
    arguments[length - 1] = 1;
    for (int i = 0; i < design->sensors; i++) {
        const double error = y[i] - dot(design->output + (size_t)i * length, arguments, length);
        p->filter.innovation[i] = design->is_angle[i] ? remainder(error, TURN) : error;
    }
}

/* The distance from `origin`, or from 0, in standard deviations over the channels present. */
static double surprise_of(const Period *p, const double *values, const double *origin)
{
    double squares = 0;
    for (int i = 0; i < p->design->filter.sensors; i++) {
        const double scaled =
            (values[i] - (origin ? origin[i] : 0)) * p->design->filter.per_deviation[i];
        squares += isnan(scaled) ? 0 : scaled * scaled;
    }
    return sqrt(squares);
}

static double surprise_at(Period *p, const double *z, const double *y, const double *u,
                          const double *d)
{
    innovate(p, z, y, u, d);
    return surprise_of(p, p->filter.innovation, NULL);
}

static bool is_complete(const Period *p, const double *y)
{
    bool complete = true;
    for (int i = 0; i < p->design->filter.sensors; i++)
        complete &= !isnan(y[i]);
    return complete;
}

static void predict(Period *p, double *z, double lag)
{
    smpc__advance(p, z, p->filter.d, z + p->size.nx, p->filter.lag + 1, lag);
}

static void begin_doubt(Period *p, double surprise, bool at_start)
{
    Doubt *doubt = &p->filter.doubt;
    copy(doubt->estimate, p->filter.estimate, p->size.nz);
    doubt->surprise = surprise;
    doubt->steps_left = DOUBTED_STEPS;
    doubt->at_start = at_start;
}

static void settle_doubt(Period *p, const double *y, const double *d, double lag)
{
    Filter *f = &p->filter;
    Doubt *doubt = &f->doubt;
    predict(p, doubt->estimate, lag);
    const double followed = surprise_at(p, f->estimate, y, acting(p, lag), d);
    const double skipped = surprise_at(p, doubt->estimate, y, acting(p, lag), d);
    if (skipped < followed && skipped < doubt->surprise / 10 && is_complete(p, y)) {
        doubt->steps_left = 0;
        copy(f->estimate, doubt->estimate, p->size.nz);
        if (doubt->at_start)
            smpc__reset_filter(p);
    } else {
        doubt->steps_left = is_sane(doubt->estimate, p->size.nz) ? doubt->steps_left - 1 : 0;
    }
}

static void correct(Period *p, double surprise)
{
    Filter *f = &p->filter;
    const smpc_filter *design = &p->design->filter;
    if (f->is_steady && surprise < SURPRISE && is_complete(p, f->innovation)) {
        smpc__add_product(1, whole(design->gain, p->size.nz, design->sensors), f->innovation, 1,
                          f->estimate);
        return;
    }
    if (surprise > SURPRISE * (f->doubt.steps_left ? f->doubt.surprise : 1))
        begin_doubt(p, surprise, false);
    if (!smpc__correct_with_covariance(p) || !is_sane(f->estimate, p->size.nz))
        smpc__reset_filter(p);
}

/* Begins from the measurement itself, whenever it has a channel never seen before. */
static void start(Period *p, const double *y, const double *u, const double *d)
{
    Filter *f = &p->filter;
    if (!f->has_estimate) {
        fill(f->estimate, 0, p->size.nz);
        copy(f->estimate, p->design->plant.origin, p->size.nx);
    }
    const double surprise = surprise_at(p, f->estimate, y, u, d);
    if (surprise > SURPRISE)
        begin_doubt(p, surprise, true);
    for (int i = 0; i < p->design->filter.sensors; i++) {
        f->unseen[i] = f->unseen[i] != 0 && isnan(y[i]);
        /* A channel that was seen before, but is missing now, keeps its predicted value. */
        f->innovation[i] = isnan(f->innovation[i]) ? 0 : f->innovation[i];
    }
    smpc__first_estimate(p, u, d);
    f->has_estimate = f->is_steady = true;
}

static bool has_new_channel(const Period *p, const double *y)
{
    bool found = false;
    for (int i = 0; i < p->design->filter.sensors; i++)
        found |= p->filter.unseen[i] != 0 && !isnan(y[i]);
    return found;
}

/* An absurd u_prev or d has led the estimate far beyond all measurements. */
static bool is_astray(const Period *p, double surprise, const double *y)
{
    const double *origin = p->design->filter.output_origin;
    return surprise > ASTRAY * SURPRISE &&
           surprise > ASTRAY * (surprise_of(p, y, origin) + surprise_of(p, p->filter.y, origin));
}

/* Moves on by one command, and takes in y, measured at `lag`. Returns the lag of the estimate,
 * which never goes back in time. */
double smpc__update_filter(Period *p, const double *y, const double *d, double lag)
{
    Filter *f = &p->filter;
    if (f->has_estimate) {
        lag = limited(lag, 0, f->lag + 1);
        predict(p, f->estimate, lag);
        if (f->doubt.steps_left)
            settle_doubt(p, y, d, lag);
    }
    const double *u = acting(p, lag);
    bool starts = has_new_channel(p, y);
    if (f->has_estimate && !starts) {
        const double surprise = surprise_at(p, f->estimate, y, u, d);
        starts = is_astray(p, surprise, y);
        if (starts)
            smpc__reset_filter(p);
        else
            correct(p, surprise);
    }
    if (starts)
        start(p, y, u, d);
    f->lag = lag;
    copy(f->d, d, p->size.nd);
    copy(f->y, y, p->design->filter.sensors);
    return lag;
}

/* Lets a period pass without a measurement. */
void smpc__coast(Period *p)
{
    if (p->design->filter.sensors)
        smpc__update_filter(p, p->filter.no_measurement, p->filter.d, p->filter.lag);
}
