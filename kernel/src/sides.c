/* The interior-point method's sides, one for each finite bound, and where they start. */
#include <string.h>

#include "methods.h"

/* A side's first multiplier, in cost units, for each row unit by which the unconstrained plan
 * breaks its worst bound. Of 10, 100 and 1,000 this took the fewest iterations on saturated loops,
 * and at most 6% more than the others on 600 random problems. */
static const double FIRST_MULTIPLIER = 1e3;

/* A soft side's slack starts at least this many times its violation. Chosen by hand. */
static const double SOFT_SLACK = 3;

static void add_side(Solver *s, int slot, int column, double sign)
{
    InteriorPoint *p = &s->interior;
    const int i = p->count++;
    const Column *penalty = &s->columns[column];
    const bool is_input = column >= s->size.n && column < s->width;
    p->slot[i] = slot;
    p->sign[i] = sign;
    p->bound[i] = sign > 0 ? s->upper[slot] : -s->lower[slot];
    p->linear[i] = penalty->linear;
    p->curvature[i] = penalty->curvature;
    p->softness[i] = penalty->linear == 0 ? 1 / penalty->curvature : 0;
    p->regularisation[i] = 1 / (s->stiffness[slot] * s->run.bound * (is_input ? s->run.bound : 1));
}

/* Fills the last vector with copies of the last side that read 0 ≤ its unit. */
static void pad_sides(Solver *s)
{
    InteriorPoint *p = &s->interior;
    while (p->count % s->isa->lanes) {
        const int slot = p->slot[p->count - 1], column = slot - stage_of(s, slot) * s->stride;
        add_side(s, slot, column, 0);
        p->bound[p->count - 1] = s->columns[column].unit;
    }
}

static void add_sides(Solver *s, bool kinked)
{
    for (int k = 0; k <= s->size.horizon && k * s->stride < s->run.bounded_slots; k++) {
        for (int j = 0; j < rows_at_stage(s, k); j++) {
            const int slot = slot_of(s, k, j), column = slot - k * s->stride;
            const double slope = slope_at(s, column);
            if ((slope > 0 && slope < INFINITY) != kinked)
                continue;
            if (s->upper[slot] < INFINITY)
                add_side(s, slot, column, 1);
            if (s->lower[slot] > -INFINITY)
                add_side(s, slot, column, -1);
        }
    }
    pad_sides(s);
}

static double unit_of(const Solver *s, int slot)
{
    return s->columns[slot - stage_of(s, slot) * s->stride].unit;
}

void smpc__gather(const InteriorPoint *p, const double *slots, double *out)
{
    for (int i = 0; i < p->count; i++)
        out[i] = slots[p->slot[i]];
}

/* The unconstrained plan's largest violation in row units, and at least 1. */
static double roll_out(Solver *s)
{
    InteriorPoint *p = &s->interior;
    /* A method that overflowed has left NaN in the padding too, where no sweep writes. */
    memset(s->value, 0, s->slots * sizeof(double));
    memset(s->step, 0, s->slots * sizeof(double));
    smpc__roll_out_unconstrained(s);
    s->run.rolled_out = false;
    smpc__gather(p, s->value, p->row);
    double largest = 1;
    for (int i = 0; i < p->count; i++)
        largest = larger(largest, (p->sign[i] * p->row[i] - p->bound[i]) / unit_of(s, p->slot[i]));
    return largest;
}

static void start_side(Solver *s, int i, double mu)
{
    const InteriorPoint *p = &s->interior;
    const int slot = p->slot[i];
    const double half_width = (s->upper[slot] - s->lower[slot]) / 2;
    const double room = isfinite(half_width) ? half_width : p->bound[i] - p->sign[i] * p->row[i];
    double slack = larger(room, unit_of(s, slot));
    if (i < p->kinked || p->softness[i] > 0)
        slack = larger(slack, SOFT_SLACK * smaller(sqrt(mu / p->curvature[i]), mu / p->linear[i]));
    p->slack.value[i] = slack;
    p->multiplier.value[i] = mu / slack;
    if (i < p->kinked) {
        /* The root of r (r - spare) = curvature μ, in the form in which nothing cancels. */
        const double spare = p->linear[i] - mu / slack, product = p->curvature[i] * mu;
        const double large = (fabs(spare) + sqrt(spare * spare + 4 * product)) / 2;
        p->headroom.value[i] = spare > 0 ? large : product / large;
        p->violation.value[i] = mu / p->headroom.value[i];
    }
}

/* A Newton step leads to the same place from any plan, so only the pairs matter. Each row starts as
 * if it were midway between its bounds, with `height` times the usual product. */
void smpc__start_sides(Solver *s, double height)
{
    InteriorPoint *p = &s->interior;
    p->count = 0;
    add_sides(s, true);
    p->kinked = p->count;
    add_sides(s, false);
    const double mu = height * FIRST_MULTIPLIER * roll_out(s) * s->cost_unit;
    for (int i = 0; i < p->count; i++)
        start_side(s, i, mu);
}
