/* The last safeguard, for where rounding error defeats the central path: the method of multipliers.
 *
 * With y and ρ held, the augmented Lagrangian is convex and piecewise quadratic. An x-update is a
 * semismooth Newton step on it, and an exact line search makes every step a descent. Only at its
 * minimum do y and ρ move.
 */
#include "iteration.h"

/* Weights start light and grow slowly, since heavy ones make the line search's steps short. The
 * values were chosen by hand. */
static const double FIRST_LEVEL = 10, LAST_ENTRY_LEVEL = 1e6, ENTRY_GROWTH = 3, GROWTH = 10;

typedef struct {
    int piece;
    double multiplier, weight;
} Envelope;

/* The first and second derivative of the row's term of the augmented Lagrangian. */
static inline Envelope envelope(const Solver *s, const Row *row, double value)
{
    const double rho = row->level * row->stiffness;
    const double above = row->y + rho * (value - row->upper);
    const double below = rho * (row->lower - value) - row->y;
    const int side = above > below ? 1 : -1;
    const double signed_nu = larger(above, below), slope = slope_of(s, row);
    if (signed_nu <= 0)
        return (Envelope){.piece = INSIDE, .multiplier = 0, .weight = 0};
    if (signed_nu <= slope)
        return (Envelope){.piece = side * AT_BOUND, .multiplier = side * signed_nu, .weight = rho};
    const double share = row->curvature / (rho + row->curvature);
    return (Envelope){.piece = side * BEYOND,
                      .multiplier = side * (slope + share * (signed_nu - slope)),
                      .weight = share * rho};
}

/* The plan is stationary for ν all along the step, so the cost's own slope is -νᵀ G step. */
static double slope_along(const Solver *s, double length, double *curvature, int *changes)
{
    double slope = 0;
    *curvature = 0;
    *changes = 0;
    for (const Row *row = s->rows; row < s->rows + s->row_count; row++) {
        const double step = s->step[row->slot], change = row->change;
        const Envelope e = envelope(s, row, s->value[row->slot] + length * step);
        slope += (e.multiplier - row->nu - length * change) * step;
        *curvature += (e.weight * step - change) * step;
        *changes += e.piece != row->piece;
    }
    return slope;
}

/* The slope is increasing and piecewise linear: Newton's method, kept inside a bracket. */
static double line_search(const Solver *s, bool *exact)
{
    double curvature, ignored, low = 0, high = 1, length = 1;
    int changes;
    double slope = slope_along(s, 1, &curvature, &changes);
    *exact = changes == 0;
    if (*exact || slope <= 0)
        return 1;
    const double first = slope_along(s, 0, &ignored, &changes);
    if (!(first < 0)) {
        *exact = true;
        return 1;
    }
    for (int i = 0; i < 60 && fabs(slope) > -1e-6 * first; i++) {
        *(slope > 0 ? &high : &low) = length;
        const double newton = length - slope / curvature;
        length = newton > low && newton < high ? newton : (low + high) / 2;
        slope = slope_along(s, length, &curvature, &changes);
    }
    return length;
}

/* Sets the Newton model. True if the minimum is near, compared with the multipliers' move to it. */
static bool linearise(Solver *s, int *changes)
{
    double remaining = 0, moved = 0;
    bool within_tolerance = true;
    *changes = 0;
    for (Row *row = s->rows; row < s->rows + s->row_count; row++) {
        const Envelope e = envelope(s, row, s->value[row->slot]);
        const double rho = row->level * row->stiffness;
        *changes += row->piece != e.piece;
        row->piece = e.piece;
        row->weight = e.weight;
        row->force = e.multiplier - row->nu;
        remaining += row->force * row->force / rho;
        moved += (e.multiplier - row->y) * (e.multiplier - row->y) / rho;
        within_tolerance &= fabs(row->force) <= row->stiffness * row->precision;
    }
    return within_tolerance || remaining <= 0.01 * moved;
}

static void update_multipliers(Solver *s)
{
    const double growth = smaller(s->settings.alpha, GROWTH);
    for (Row *row = s->rows; row < s->rows + s->row_count; row++) {
        row->y = row->piece == INSIDE ? 0 : row->nu + row->force;
        if (row->error > 1 && (row->error > 0.1 * row->last_error || isinf(row->last_error)))
            row->level = smaller(growth * row->level, highest_level(s, row));
        row->last_error = row->error;
    }
}

Ending smpc__descend(Solver *s)
{
    double level = smaller(FIRST_LEVEL, entry_level(s));
    smpc__drop_all_rows(s);
    smpc__roll_out_unconstrained(s);
    smpc__admit_violated(s, 0, level);
    for (bool exact = false;;) {
        const Ending ending = smpc__termination(s, smpc__worst_error(s));
        if (ending != RUNNING)
            return ending;

        int changes;
        if (linearise(s, &changes) || exact) {
            if (!s->run.refining && smpc__certifies_infeasibility(s, true))
                return CERTIFIED;
            update_multipliers(s);
            level = smaller(ENTRY_GROWTH * level, smaller(LAST_ENTRY_LEVEL, s->run.bound));
            linearise(s, &changes);
        }
        const bool steady = exact && changes == 0;
        smpc__drop_idle_rows(s);
        s->run.iterations++;
        if (!smpc__step_by_recursion(s)) {
            if (!smpc__shrink_bound(s))
                return STOPPED;
            s->run.refining = exact = false;
            continue;
        }
        smpc__admit_violated(s, 1, level);
        double length = line_search(s, &exact);
        if (steady && exact && (length = smpc__dual_step_length(s)) > 1) {
            smpc__take_step(s, length);
            for (Row *row = s->rows; row < s->rows + s->row_count; row++)
                row->y = row->nu;
            smpc__admit_violated(s, 0, level);
            exact = false;
        } else {
            smpc__take_step(s, length);
        }
    }
}
