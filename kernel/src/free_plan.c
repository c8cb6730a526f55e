/* The unconstrained plan as an affine function of the first state: one plan for the vectors, plus
 * one for each entry of the state. Their sum is quicker than a roll-out, in which each stage waits
 * for the last. Each is checked against the problem's data once, and the residuals of the sum are
 * at most the sum of theirs, so a step with no active row needs no sweep at all. */
#include <string.h>

#include "methods.h"

/* Half of a usual second-level cache. Beyond that a roll-out, which reads far less, is quicker. */
static const double MOST_BYTES = 256 << 10;

void smpc__size_free_plan(Solver *s, double bytes_left)
{
    const int terms = s->size.n + 1;
    const double bytes = (double)terms * s->slots * sizeof(double);
    const bool fits = terms <= MOST_RESPONSES && bytes <= smaller(bytes_left, MOST_BYTES);
    s->free_plan.terms = fits ? terms : 0;
}

/* Term i < n is the plan from the state e_i with no vectors, and term n that from the state 0. */
static void tabulate(Solver *s, int i)
{
    const FreePlan *f = &s->free_plan;
    const bool of_vectors = i == s->size.n;
    double *const value = s->value, *const linear_cost = s->linear_cost;
    s->value = memset(f->plans + (size_t)i * s->slots, 0, s->slots * sizeof(double));
    if (!of_vectors) {
        s->value[i] = 1;
        s->linear_cost =
            memset(s->costate, 0, (size_t)(s->size.horizon + 1) * s->width * sizeof(double));
    }
    s->recursion.last_weighted = -1;
    s->isa->forward(s, whole_horizon(s), -1, of_vectors ? s->free_feedforward : NULL,
                    of_vectors ? s->offset : NULL, s->value);
    Residuals r;
    s->isa->cost_gradient(s, &r);
    s->isa->adjoint(s, s->size.horizon, true, &r);
    f->residuals[i] = isfinite(r.cost) ? r.dual : INFINITY;
    if (of_vectors)
        s->free_plan.cost = r.cost;
    s->value = value;
    s->linear_cost = linear_cost;
}

void smpc__tabulate_free_states(Solver *s)
{
    for (int i = 0; i + 1 < s->free_plan.terms; i++)
        tabulate(s, i);
    s->free_plan.has_states = true;
}

/* Call it before each solve. Matrices that change in every period are not worth tabulating. */
void smpc__prepare_free_plan(Solver *s)
{
    FreePlan *f = &s->free_plan;
    if (f->ready || !f->terms || s->table.changing || s->needs_square_root)
        return;
    if (!f->has_states)
        smpc__tabulate_free_states(s);
    tabulate(s, s->size.n);
    f->ready = true;
}

void smpc__sum_free_plan(Solver *s)
{
    const int n = s->size.n;
    const double *terms[MOST_RESPONSES];
    for (int i = 0; i <= n; i++)
        terms[i] = s->free_plan.plans + (size_t)i * s->slots;
    memcpy(s->scratch, s->initial_state, n * sizeof(double));
    s->scratch[n] = 1;
    s->isa->superpose(s->slots, n + 1, s->scratch, terms, s->value);
}

/* The sum's cost, and a bound on its dual residual. False if that is not within the tolerance. */
bool smpc__bound_free_residuals(const Solver *s, Residuals *out)
{
    const int n = s->size.n;
    const double *x = s->initial_state, *P = s->stages[0].free.cost_to_go;
    *out = (Residuals){.dual = s->free_plan.residuals[n], .cost = s->free_plan.cost};
    for (int i = 0; i < n; i++) {
        double slope = s->free_costate[i] + P[i * s->padded_n + i] * x[i] / 2;
        for (int j = 0; j < i; j++)
            slope += P[i * s->padded_n + j] * x[j];
        out->cost += slope * x[i];
        out->dual += s->free_plan.residuals[i] * fabs(x[i]);
    }
    return out->dual <= s->settings.eps_abs;
}
