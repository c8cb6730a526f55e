/* A proof that the hard rows cannot all hold, by Farkas's lemma, as in src/certificate.c.
 *
 * `force` holds multipliers λ of the hard rows. A plan that keeps those rows has Σ λ excess ≤ 0,
 * and the present one has `gap`. So there is none if no change of the inputs can take the gap back.
 */
#include "small.h"

/* A plan with no bound is taken to stay within this many times the present one's size. */
static const double FARTHEST = 1e7;

/* How far variable i of stage k can move against a slope. */
static double room(const Solver *s, int k, int i, double slope)
{
    const smpc_problem *p = &s->problem;
    const double value = s->plan[k * s->width + i];
    double most = FARTHEST * (p->variable_unit[i] + fabs(value));
    for (int j = 0, bound = k * p->size.stage_rows; j < p->size.stage_rows; j++, bound++)
        if (p->variable[j] == i && p->linear[j] == INFINITY && k < s->bounded_stages)
            most = smaller(most, slope > 0 ? value - s->lower[bound] : s->upper[bound] - value);
    return most;
}

/* In open loop the inputs' own bounds close the proof, which is then exact. */
static double reach_within_bounds(Solver *s)
{
    double reach = 0;
    for (int k = s->problem.size.horizon; k >= 0; k--) {
        smpc__pull_back(s, k);
        for (int i = 0; i < s->width; i++) {
            const double slope = s->step[k * s->width + i];
            reach += ROUNDING * fabs(slope * s->plan[k * s->width + i]);
            if (i >= s->problem.size.n && moves(s, k))
                reach += fabs(slope) * room(s, k, i, slope);
        }
    }
    return reach;
}

/* Where inputs have no bounds: a change δ takes back at most √(Σ zᵀ z · δᵀ H δ). */
static double reach_within_cost(Solver *s)
{
    const double size = sqrt(fabs(s->cost) + s->problem.cost_unit);
    return smpc__factor_free(s) ? FARTHEST * size * sqrt(smpc__sweep_backwards(s)) : INFINITY;
}

/* It overwrites `step` and the factor. */
bool smpc__gap_remains(Solver *s, double gap)
{
    const size_t bytes = (s->problem.size.horizon + 1) * s->width * sizeof(double);
    memset(s->step, 0, bytes);
    if (gap > reach_within_bounds(s))
        return true;
    memset(s->step, 0, bytes);
    return gap > reach_within_cost(s);
}
