/* When to stop: the residuals, recomputed from the problem's data, and the limits; or a proof that
 * the hard rows cannot all hold. */
#include <string.h>

#include "iteration.h"

/* An input with no bound is taken to stay within this many times the plan's size. Chosen by hand.
 */
static const double FARTHEST = 1e6;

void smpc__measure_residuals(Solver *s)
{
    Residuals *r = &s->run.residuals;
    /* A plan that was only rolled out has no defect but that of its own rounding. */
    r->primal = s->run.rolled_out ? 0 : s->isa->recompute(s);
    if (!s->run.rolled_out && s->stages[s->size.horizon].row_count)
        smpc__admit_violated(s, 0, entry_level(s));
    s->isa->cost_gradient(s, r);
    double largest_multiplier = 0;
    for (const Row *row = s->rows; row < s->rows + s->row_count; row++) {
        smpc__add_to_gradient(s, row, row->nu);
        r->primal = larger(r->primal, smpc__row_error(s, row) / row->unit);
        largest_multiplier = larger(largest_multiplier, fabs(row->nu) * row->unit);
    }
    s->isa->adjoint(s, s->size.horizon, true, r);
    r->dual_scale = larger(r->dual_scale, largest_multiplier / s->cost_unit);
    r->dual_scale = larger(r->dual_scale, r->primal_scale);
    if (!isfinite(r->cost + largest_multiplier))
        r->primal = r->dual = INFINITY;
}

bool smpc__out_of_time(const Solver *s)
{
    return s->run.iterations >= s->run.last_iteration ||
           (s->run.deadline < INFINITY && seconds_now(s) >= s->run.deadline);
}

/* `worst` is the rows' largest error, in tolerances. The full check runs once they are content. */
Ending smpc__termination(Solver *s, double worst)
{
    const smpc_settings *o = &s->settings;
    if (isnan(worst))
        return STOPPED;
    if (worst <= 1) {
        const Residuals *r = &s->run.residuals;
        smpc__measure_residuals(s);
        const double primal = r->primal / (o->eps_abs + o->eps_rel * r->primal_scale);
        const double dual = r->dual / (o->eps_abs + o->eps_rel * r->dual_scale);
        if (!(primal > 1 || dual > 1) && isfinite(r->primal))
            return CONVERGED;
        smpc__record_if_usable(s);
        /* What remains is the linear solves' own error. The next x-update corrects it, unless the
         * weights are too large for that to work. */
        const double error = larger(r->primal, r->dual);
        if (!isfinite(error) || (error > 0.5 * s->run.last_solve_error && !smpc__shrink_bound(s)))
            return STOPPED;
        s->run.last_solve_error = error;
        s->run.refining = true;
    } else if (worst < NOISE && worst > 0.3 * s->run.last_worst && !s->run.rolled_out) {
        /* Rounding in the steps has left rows that depend on each other slightly at odds, which no
         * weight can mend. Refining makes the plan consistent again. */
        smpc__measure_residuals(s);
        s->run.refining = true;
        worst = INFINITY;
    }
    s->run.last_worst = worst;
    return smpc__out_of_time(s) ? STOPPED : RUNNING;
}

/* The paper's test (primal infeasibility), for a direction d on the hard rows. Any feasible plan
 * has dᵀ G w ≤ Σ d b, with b the bound on d's side. This plan exceeds that by `gap`, so none
 * exists if no change of the inputs can take the gap back. */
static bool gap_remains(Solver *s, bool from_change, bool stabilised, double size)
{
    const int last = smpc__last_stage_in_play(s);
    memset(s->gradient, 0, (size_t)(last + 1) * s->width * sizeof(double));
    double gap = 0, noise = 0;
    for (const Row *row = s->rows; row < s->rows + s->row_count; row++) {
        const double d = from_change ? row->nu - row->y : row->nu;
        const double bound = bound_of(row, d > 0 ? 1 : -1);
        if (isinf(bound) || !isinf(slope_of(s, row)) || (row->bounds_input && !stabilised))
            continue;
        smpc__add_to_gradient(s, row, d);
        gap += d * (s->value[row->slot] - bound);
        noise += fabs(d) * (row->precision + 1e-14 * size * row->unit);
    }
    if (!(gap > noise))
        return false;
    Residuals ignored;
    s->isa->adjoint(s, last, stabilised, &ignored);
    for (int k = 0; k <= last; k++) {
        for (int i = s->size.n; s->stages[k].moves && i < s->size.n + s->size.m; i++) {
            const double slope = s->gradient[(size_t)k * s->width + i];
            const size_t slot = (size_t)k * s->stride + i;
            const double room =
                slope > 0 ? s->value[slot] - s->lower[slot] : s->upper[slot] - s->value[slot];
            const double farthest = FARTHEST * size / s->per_unit[i];
            gap -= fabs(slope) * (stabilised || isinf(room) ? farthest : room);
        }
    }
    return gap > noise;
}

/* In open loop the input bounds absorb what is left of Gᵀ d, which makes the proof exact long
 * before d has converged. The stabilised form serves where inputs have no bounds. */
bool smpc__certifies_infeasibility(Solver *s, bool from_change)
{
    Residuals plan;
    s->run.refining = false;
    s->isa->cost_gradient(s, &plan);
    const double size = 1 + plan.primal_scale;
    return gap_remains(s, from_change, false, size) || gap_remains(s, from_change, true, size);
}
