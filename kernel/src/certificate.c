/* A proof that the hard rows cannot all hold, by Farkas's lemma.
 *
 * Take a number d for each hard row. Any feasible plan has dᵀ G w ≤ Σ d b, with b the bound on d's
 * side. The present plan exceeds that by `gap`, so none exists if no change of the inputs can take
 * the gap back. The multipliers of a plan that violates the rows least are such a d, but for the
 * part of them that balances the cost. Each row's d is kept in its `y`.
 */
#include <string.h>

#include "methods.h"

/* An input with no bound is taken to stay within this many times the plan's size. At that distance
 * rounding error alone would exceed the default tolerance. */
static const double FARTHEST = 1e7;

/* The relative rounding error of a sum along the horizon, taken as 50 ε, and of one that has also
 * been through the feedback's transients, taken as a hundred times that. */
static const double ROUNDING = 1e-14, STABILISED_ROUNDING = 1e-12;

/* The rows that may give way must have this share of the largest d. Chosen by hand. */
static const double LEAST_RELAXABLE_SHARE = 1e-7;

/* The weight with which d is projected, and how often. Chosen by hand: each round leaves about
 * 1 / level of the cost's part, and the plain recursion keeps six digits. */
static const double PROJECTION_LEVEL = 1e10;
enum { MOST_PROJECTIONS = 8 };

static bool gap_remains(Solver *s, bool stabilised, double size)
{
    int last = -1;
    for (const Row *row = s->rows; row < s->rows + s->row_count; row++)
        if (row->y != 0 && row->stage > last)
            last = row->stage;
    memset(s->gradient, 0, (size_t)(last + 1) * s->width * sizeof(double));
    double gap = 0, noise = 0, largest = 0, largest_relaxable = 0;
    for (const Row *row = s->rows; row < s->rows + s->row_count; row++) {
        if (row->y == 0 || (row->bounds_input && !stabilised))
            continue;
        const double value = s->value[row->slot];
        smpc__add_to_gradient(s, row->slot, row->stage, row->y);
        gap += row->y * (value - bound_of(row, row->y > 0 ? 1 : -1));
        largest = larger(largest, fabs(row->y) * row->unit);
        if (row->relaxable)
            largest_relaxable = larger(largest_relaxable, fabs(row->y) * row->unit);
        noise += fabs(row->y) * (row->precision + ROUNDING * size * row->unit);
    }
    if (!(gap > noise))
        return false;

    Residuals left;
    s->isa->adjoint(s, last, stabilised, &left);
    /* The plan obeys the dynamics only to rounding error, which the costates carry into the gap. */
    noise += DBL_EPSILON * size * left.dual_scale * s->cost_unit;
    /* The stabilised form rules out only plans that stay near. Saturated inputs may hold no such
     * plan, and yet be feasible by running away. So d must be exact, and rest on more than them. */
    if (stabilised && !(left.dual * s->cost_unit <= STABILISED_ROUNDING * largest &&
                        largest_relaxable >= LEAST_RELAXABLE_SHARE * largest))
        return false;
    for (int k = 0; k <= last; k++) {
        for (int i = s->size.n; s->stages[k].moves && i < s->size.n + s->size.m; i++) {
            const double slope = s->gradient[(size_t)k * s->width + i];
            const size_t slot = (size_t)k * s->stride + i;
            const double room =
                slope > 0 ? s->value[slot] - s->lower[slot] : s->upper[slot] - s->value[slot];
            const bool confined = !stabilised && isfinite(room) && isinf(slope_at(s, i));
            const double unit = 1 / s->per_unit[i];
            gap -= fabs(slope) * (confined ? room : FARTHEST * size * unit);
            noise += fabs(slope) * ROUNDING * (unit + fabs(s->value[slot]));
        }
    }
    return gap > noise;
}

/* In open loop the input bounds absorb what is left of Gᵀ d, which makes the proof exact long
 * before d has converged. The stabilised form serves where inputs have no bounds, or the open loop
 * blows rounding error up. */
static bool holds(Solver *s, double size)
{
    return gap_remains(s, false, size) || (s->run.hardened && gap_remains(s, true, size));
}

/* Brings d near to one that no input feels: an x-update with d as the only force, against stiff
 * rows. A row whose d changes sign had only balanced the cost, and drops out. */
static bool project(Solver *s)
{
    for (Row *row = s->rows; row < s->rows + s->row_count; row++) {
        row->force = row->y;
        row->weight = row->y != 0 ? PROJECTION_LEVEL * row->stiffness : 0;
    }
    s->run.iterations++;
    if (!smpc__step_by_recursion(s))
        return false;
    for (Row *row = s->rows; row < s->rows + s->row_count; row++) {
        const bool keeps_sign = row->change * row->y > 0 || row->lower == row->upper;
        row->y = keeps_sign ? row->change : 0;
    }
    return true;
}

/* From the rows' multipliers, which stay as they are. With `may_project` it may take iterations. */
bool smpc__certifies_infeasibility(Solver *s, bool may_project)
{
    Residuals plan;
    s->run.refining = false;
    s->isa->cost_gradient(s, &plan);
    const double size = 1 + plan.primal_scale;
    for (Row *row = s->rows; row < s->rows + s->row_count; row++) {
        const bool counts =
            isinf(slope_of(s, row)) && isfinite(bound_of(row, row->nu > 0 ? 1 : -1));
        row->y = counts ? row->nu : 0;
    }
    for (int left = may_project ? MOST_PROJECTIONS : 0; !holds(s, size); left--)
        if (left == 0 || smpc__out_of_time(s) || !project(s))
            return false;
    return true;
}
