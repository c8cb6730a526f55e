/* When to stop: the residuals, recomputed from the problem's data, and the limits. */
#include "methods.h"

/* The share of its size by which a converged plan may still move: ε times the largest growth under
 * a held input that a controller may have, 10¹¹, with a margin of ten. */
static const double SETTLED_PLAN = 1e-4;

/* Where the cost-to-go spans many decades, no one unit serves an input at every stage. The residual
 * h of each is then measured by the Newton decrement, sqrt(hᵀ M_vv⁻¹ h). */
static double largest_decrement(const Solver *s)
{
    const int m = s->size.m, ld = s->width + s->padded_m;
    double largest = 0;
    for (int k = 0; k < s->size.horizon; k++) {
        const Factor *f = &s->stages[k].free;
        const double *h = s->gradient + (size_t)k * s->width + s->size.n;
        for (int i = 0; s->stages[k].moves && i < m; i++) {
            double reduced = 0;
            for (int j = 0; j <= i; j++)
                reduced += f->reduction[j * s->padded_m + i] * h[j];
            largest = larger(largest, -reduced * reduced * f->pivot_rows[i * ld + s->width + i]);
        }
    }
    return sqrt(largest / s->cost_unit);
}

void smpc__measure_residuals(Solver *s)
{
    Residuals *r = &s->run.residuals;
    if (s->run.rolled_out && s->run.summed && s->row_count == 0 && smpc__bound_free_residuals(s, r))
        return;
    /* A plan that was only rolled out has no defect but that of its own rounding. */
    r->primal = s->run.rolled_out ? 0 : s->isa->recompute(s);
    if (!s->run.rolled_out && s->stages[s->size.horizon].row_count)
        smpc__admit_violated(s, 0, entry_level(s));
    s->isa->cost_gradient(s, r);
    double largest_multiplier = 0;
    for (const Row *row = s->rows; row < s->rows + s->row_count; row++) {
        smpc__add_to_gradient(s, row->slot, row->stage, row->nu);
        r->primal = larger(r->primal, smpc__row_error(s, row) / row->unit);
        largest_multiplier = larger(largest_multiplier, fabs(row->nu) * row->unit);
    }
    s->isa->adjoint(s, s->size.horizon, true, r);
    if (s->needs_square_root)
        r->dual = largest_decrement(s);
    r->dual_scale = larger(r->dual_scale, largest_multiplier / s->cost_unit);
    r->dual_scale = larger(r->dual_scale, r->primal_scale);
    if (!isfinite(r->cost + largest_multiplier))
        r->primal = r->dual = INFINITY;
}

/* The largest entry of the last step, in natural units. */
static double plan_change(const Solver *s)
{
    double largest = 0;
    for (int k = 0; k <= s->size.horizon; k++)
        for (int i = 0; i < s->size.n + s->size.m; i++)
            largest = larger(largest, fabs(s->step[(size_t)k * s->stride + i]) * s->per_unit[i]);
    return largest;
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
        return GAVE_UP;
    if (worst <= 1) {
        const Residuals *r = &s->run.residuals;
        smpc__measure_residuals(s);
        const double primal = r->primal / (o->eps_abs + o->eps_rel * r->primal_scale);
        const double dual = r->dual / (o->eps_abs + o->eps_rel * r->dual_scale);
        const bool small = !(primal > 1 || dual > 1) && isfinite(r->primal);
        /* Beside huge multipliers, a residual that is small in proportion may hide a wrong input.
         * Then a correction of the residuals must also have left the first input where it was. */
        if (small && (r->dual <= certain_residual(s) || s->run.input_change <= 1))
            return CONVERGED;
        /* An unstable plant can blow the multipliers' rounding error up into a residual that no
         * correction removes. The square-root form's correction is accurate enough to go by. */
        if (s->run.square_root && primal <= 1 && s->run.input_change <= 1 &&
            plan_change(s) <= SETTLED_PLAN * r->primal_scale)
            return CONVERGED;
        smpc__record_if_usable(s);
        /* What remains is the linear solves' own error. The next x-update corrects it, unless the
         * weights are too large for that to work. */
        const double error = larger(r->primal, r->dual);
        if (!isfinite(error) ||
            (!small && error > 0.5 * s->run.last_solve_error && !smpc__shrink_bound(s)))
            return GAVE_UP;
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
