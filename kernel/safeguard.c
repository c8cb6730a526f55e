/* For when the weights cycle: the method of multipliers, which converges.
 *
 * With y and ρ held, the augmented Lagrangian is convex and piecewise quadratic. An x-update is a
 * semismooth Newton step on it, and an exact line search makes every step a descent. Only at its
 * minimum do y and ρ move.
 */
#include "iteration.h"

#include <stdio.h>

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
    const double pull = larger(above, below), slope = slope_of(s, row);
    if (pull <= 0)
        return (Envelope){INSIDE, 0, 0};
    if (pull <= slope)
        return (Envelope){side * AT_BOUND, side * pull, rho};
    const double share = row->curvature / (rho + row->curvature);
    return (Envelope){side * BEYOND, side * (slope + share * (pull - slope)), share * rho};
}

/* The plan is stationary for ν all along the step, so the cost's own slope is -νᵀ G step. */
static double slope_along(const Solver *s, double length, double *curvature, int *changes)
{
    double slope = 0;
    *curvature = 0, *changes = 0;
    for (const Row *row = s->rows; row < s->rows + s->row_count; row++) {
        const double step = s->step[row->slot], change = change_of(s, row);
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
    if (!(first < 0))
        return *exact = true, 1;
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
        row->piece = e.piece, row->weight = e.weight, row->force = e.multiplier - row->nu;
        remaining += row->force * row->force / (T(11) ? row->stiffness : rho);
        moved += (e.multiplier - row->y) * (e.multiplier - row->y) / rho;
        within_tolerance &= fabs(row->force) <= row->stiffness * row->precision;
    }
    return within_tolerance || remaining <= T(5) * moved;
}

static void update_multipliers(Solver *s, double growth, double worst)
{
    for (Row *row = s->rows; row < s->rows + s->row_count; row++) {
        row->y = row->piece == INSIDE ? 0 : row->nu + row->force;
        if (row->error > 1 && (row->error > T(6) * row->last_error || isinf(row->last_error)) && row->error > T(12) * worst)
            row->level = smaller(growth * row->level, highest_level(s, row));
        row->last_error = row->error;
    }
}

Ending descend(Solver *s, bool restart)
{
    const double growth = smaller(s->settings.alpha, T(7));
    double level = smaller(smaller(s->settings.rho_0, T(8)), s->bound);
    if (restart) {
        drop_all_rows(s);
        solve_afresh(s);
    }
    admit_violated(s, 0, level);
    for (bool exact = false;;) {
        const double worst = worst_error(s);
        const Ending ending = termination(s, worst);
        if (ending != RUNNING)
            return ending;

        int changes;
        const bool update = linearise(s, &changes) || exact;
        if (update) {
            if (!s->refining && certifies_infeasibility(s, true))
                return CERTIFIED;
            update_multipliers(s, growth, worst);
            level = smaller(T(13) * level, smaller(T(9), s->bound));
            linearise(s, &changes);
        }
        const bool steady = exact && changes == 0;
        drop_idle_rows(s);
        s->iterations++;
        if (!solve_for_step(s)) {
            if (!shrink_bound(s))
                return STOPPED;
            s->refining = exact = false;
            continue;
        }
        admit_violated(s, 1, level);
        double length = line_search(s, &exact);
        if (steady && exact && (length = dual_step_length(s)) > 1) {
            take_step(s, length);
            for (Row *row = s->rows; row < s->rows + s->row_count; row++)
                row->y = row->nu;
            admit_violated(s, 0, level);
            exact = false;
        } else {
            take_step(s, length);
        }
        if (T(30)) printf("  newton %d rows %d changes %d update %d worst %.1e level %.0e length %.2g bound %.0e dual %.1e hard %d\n", s->iterations, s->row_count, changes, update, worst, level, length, s->bound, s->residuals.dual, s->hardened);
    }
}
