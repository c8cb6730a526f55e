/* The bounds of the terminal rows. An invariant set moves with the last stage's target, and shrinks
 * as that nears a bound: see superadmm_mpc/problem/constraint_slack.py. */
#include "period.h"

static const double LEAST_SLACK = 1e-3;

static double slack_of(const Period *p, int index, const double *target)
{
    const smpc_terminal *t = &p->design->terminal;
    const int length = p->size.steady + p->size.ne;
    return t->slack_at_origin[index] + dot(t->slack_slope + (size_t)index * length, target, length);
}

/* Moves `start` towards `end`, as far as leaves the least slack to every bound. */
static void approach(const Period *p, double *start, const double *end)
{
    double share = 1;
    for (int i = 0; i < p->design->terminal.slacks; i++) {
        const double lacking = LEAST_SLACK - slack_of(p, i, end);
        if (lacking > 0) {
            const double spare = fmax(slack_of(p, i, start) - LEAST_SLACK, 0);
            share = fmin(share, spare / (spare + lacking));
        }
    }
    for (int i = 0; i < p->size.steady + p->size.ne; i++)
        start[i] += share * (end[i] - start[i]);
}

/* The target, moved towards the file's. It stays a steady state under the same disturbances,
 * unless those alone leave no room. */
static const double *drawn_in(const Period *p, const double *target)
{
    const smpc_terminal *t = &p->design->terminal;
    const int steady = p->size.steady, ne = p->size.ne;
    double *result = p->vectors.work, *disturbed = result + steady + ne;
    copy(result, t->home, steady + ne);
    copy(disturbed, t->home, steady + ne);
    smpc__add_product(1, whole(t->home_per_disturbance, steady, ne), target + steady, 1, disturbed);
    add_scaled(disturbed + steady, 1, target + steady, ne);
    approach(p, result, disturbed);
    approach(p, result, target);
    return result;
}

void smpc__write_terminal_bounds(Period *p)
{
    const smpc_terminal *t = &p->design->terminal;
    const int rows = p->design->problem.size.terminal_rows, length = p->size.steady + p->size.ne;
    const double *target = p->vectors.last;
    double least = INFINITY;
    for (int i = 0; i < t->slacks; i++)
        least = fmin(least, slack_of(p, i, target));
    if (least < LEAST_SLACK) {
        target = drawn_in(p, target);
        least = LEAST_SLACK;
    }
    const double scale = t->slacks && t->scales ? least : 1;
    for (int j = 0; j < rows; j++) {
        const double shift = t->target ? dot(t->target + (size_t)j * length, target, length) : 0;
        p->vectors.lower[p->size.bounds - rows + j] = scale * t->bounds[j] - shift;
        p->vectors.upper[p->size.bounds - rows + j] = scale * t->bounds[rows + j] - shift;
    }
}
