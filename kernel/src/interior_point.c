/* Mehrotra's predictor-corrector method (1992), whose number of iterations hardly depends on the
 * problem. Once it can tell which rows are active, the active-set method polishes its answer.
 *
 * Each side of a row has  ±(value - bound) = e - t,  with a slack t and a violation e, and t λ = μ.
 * A hard side has e = 0, and one with a quadratic penalty e = λ / curvature. A penalty with a
 * linear part adds the pair  e r = μ,  where r = linear + curvature e - λ.  Eliminating these
 * leaves the x-update, with a weight near λ / t. That weight is capped, which makes this a proximal
 * method of multipliers: rows that depend on each other do no harm.
 */
#include <string.h>

#include "methods.h"

/* The centring, and steps of their own length for the primal and the dual variables, are
 * Mehrotra's. The constants were chosen by trial on 700 saturated and random problems, where the
 * mean number of iterations changed by a few percent at most between neighbouring values. */
static const double FRACTION_TO_BOUNDARY = 0.995;

/* A step this short, with more than this share of the first infeasibility left, is a jam. */
static const double SHORT_STEP = 0.15, NEARLY_FEASIBLE = 1e-6;

/* Polishing is tried once the predictor would leave this share of the gap at most, the gap is this
 * share of what the bounds cost, and this share of the first infeasibility is left. */
static const double FAST_FALL = 0.3, SMALL_GAP = 0.1, SMALL_INFEASIBILITY = 1e-3;
enum { MOST_UNDECIDED = 2 };

/* It is also tried below this μ, in cost units, and again after each tenfold fall of the gap. */
static const double TINY_MU = 1e-12, FALL_BETWEEN_TRIES = 0.1;
enum { MOST_TRIES = 5, MOST_STEPS = 60 };

/* The least level of an active row's weight in polishing. */
static const double POLISHING_LEVEL = 1e9;

/* The active-set method takes every weight in the factor to be one of its rows'. */
static void clear_weights(Solver *s)
{
    memset(s->recursion.weight, 0, s->slots * sizeof(double));
    s->recursion.weighted_count = 0;
    s->recursion.last_stale = s->size.horizon;
}

static bool factor(Solver *s)
{
    const InteriorPoint *p = &s->interior;
    clear_weights(s);
    for (int i = 0; i < p->count; i++)
        s->recursion.weight[p->slot[i]] += p->sign[i] * p->sign[i] * p->weight[i];
    s->recursion.last_weighted = s->size.horizon;
    return smpc__factor_stale_stages(s);
}

/* The Newton step that aims every product at `target`. Returns how far it can go. */
static StepLengths newton_step(Solver *s, double target, double second_order)
{
    const InteriorPoint *p = &s->interior;
    s->isa->barrier_forces(p, target, second_order);
    double *forces = memset(s->step, 0, s->slots * sizeof(double));
    for (int i = 0; i < p->count; i++)
        forces[p->slot[i]] += p->force[i];
    s->isa->cost_gradient(s, &s->run.residuals);
    s->isa->add_forces(s, forces);
    s->isa->backward(s, s->size.horizon, NULL, NULL);
    memset(s->step, 0, s->padded_n * sizeof(double));
    s->isa->forward(s, whole_horizon(s), s->size.horizon, NULL, NULL, s->step);
    smpc__gather(p, s->step, p->row_step);
    return s->isa->barrier_steps(p);
}

static StepLengths shortened(StepLengths longest, double share)
{
    return (StepLengths){.primal = smaller(1, share * longest.primal),
                         .dual = smaller(1, share * longest.dual)};
}

/* How much faster the first of a pair falls than the second, in proportion. Near the solution that
 * is 1 if the first ends at zero, and -1 if the second does (Tapia's indicator). */
static double indicator(Positive first, Positive second, int i)
{
    return second.step[i] * second.inverse[i] - first.step[i] * first.inverse[i];
}

static int undecided_sides(const InteriorPoint *p)
{
    int count = 0;
    const double limit = 0.5;
    for (int i = 0; i < p->count; i++)
        count += fabs(indicator(p->slack, p->multiplier, i)) < limit;
    for (int i = 0; i < p->kinked; i++)
        count += indicator(p->slack, p->multiplier, i) > 0 &&
                 fabs(indicator(p->violation, p->headroom, i)) < limit;
    return count;
}

/* Puts the sides in play as rows: all of them, or those that seem to be active. */
static void hand_over(Solver *s, bool all)
{
    const InteriorPoint *p = &s->interior;
    clear_weights(s);
    smpc__drop_all_rows(s);
    for (int i = 0; i < p->count; i++) {
        const int slot = p->slot[i];
        if (p->sign[i] == 0 || !(all || indicator(p->slack, p->multiplier, i) > 0))
            continue;
        Row *row = s->row_at[slot] < 0 ? smpc__admit(s, slot, 0) : &s->rows[s->row_at[slot]];
        const bool beyond =
            p->softness[i] > 0 || (i < p->kinked && indicator(p->headroom, p->violation, i) > 0);
        row->nu += p->sign[i] * p->multiplier.value[i];
        row->y = row->nu;
        row->piece = (row->nu > 0 ? 1 : -1) * (beyond ? BEYOND : AT_BOUND);
        const double level = larger(POLISHING_LEVEL, p->weight[i] / row->stiffness);
        row->level = smaller(level, highest_level(s, row));
    }
}

/* If the active-set method does not finish from here, the iterate is as it was. */
static bool finishes(Solver *s)
{
    if (smpc__out_of_time(s))
        return false;
    const double bound = s->run.bound;
    memcpy(s->interior.plan, s->value, s->slots * sizeof(double));
    hand_over(s, false);
    const Ending ending = smpc__polish(s);
    if (ending != CONVERGED)
        memcpy(s->value, s->interior.plan, s->slots * sizeof(double));
    s->run.bound = bound;
    return ending == CONVERGED;
}

typedef struct {
    double gap;    /* before the step */
    double left;   /* the share of the gap that the predictor alone would leave */
    bool decided;  /* the predictor tells which rows are active */
    double length; /* the shorter of the two taken; 0 if rounding error allowed no step */
} Step;

static Step predict_and_correct(Solver *s)
{
    const InteriorPoint *p = &s->interior;
    Step step = {.gap = s->isa->barrier_weights(p)};
    if (!isfinite(step.gap) || !factor(s))
        return step;
    const StepLengths reach = shortened(newton_step(s, 0, 0), 1);
    step.left = smaller(1, s->isa->barrier_gap(p, reach) / step.gap);
    step.decided = step.left < FAST_FALL && undecided_sides(p) <= MOST_UNDECIDED;
    const double target = step.left * step.left * step.left * step.gap / (p->count + p->kinked);
    const StepLengths length = shortened(newton_step(s, target, 1), FRACTION_TO_BOUNDARY);
    if (length.primal > DBL_EPSILON && length.dual > DBL_EPSILON) {
        s->isa->barrier_advance(p, length);
        s->isa->advance(s, length.primal);
        step.length = smaller(length.primal, length.dual);
    }
    return step;
}

/* Leaves every row in play with its multiplier, which may prove that the hard rows conflict. */
static Ending give_up(Solver *s, Ending ending)
{
    hand_over(s, true);
    if (smpc__out_of_time(s))
        return STOPPED;
    return smpc__certifies_infeasibility(s, ending == GAVE_UP) ? CERTIFIED : ending;
}

/* Starts with `height` times the usual multipliers. Unless it is `patient`, it ends at a jam. */
Ending smpc__interior_point(Solver *s, double height, bool patient)
{
    const InteriorPoint *p = &s->interior;
    smpc__start_sides(s, height);
    s->isa->cost_gradient(s, &s->run.residuals);
    const double free_cost = s->run.residuals.cost;
    const double tiny_gap = TINY_MU * (p->count + p->kinked) * s->cost_unit;
    double infeasibility = 1, try_below = INFINITY;
    int tries = 0;
    for (int steps = 0; p->count && steps < MOST_STEPS && tries < MOST_TRIES; steps++) {
        if (smpc__out_of_time(s))
            break;
        s->run.iterations++;
        const Step step = predict_and_correct(s);
        if (step.length == 0)
            break;
        const double small_gap = SMALL_GAP * (s->run.residuals.cost - free_cost) + s->cost_unit;
        const bool near = infeasibility < SMALL_INFEASIBILITY && step.gap < small_gap;
        if (((near && step.decided) || step.gap < tiny_gap) && step.gap <= try_below) {
            if (finishes(s))
                return CONVERGED;
            tries++;
            try_below = FALL_BETWEEN_TRIES * step.gap;
        } else if (s->run.hardened && step.length < 0.5) {
            hand_over(s, true);
            if (smpc__certifies_infeasibility(s, false))
                return CERTIFIED;
        }
        infeasibility *= 1 - step.length;
        if (!patient && step.length < SHORT_STEP && infeasibility > NEARLY_FEASIBLE)
            return give_up(s, JAMMED);
    }
    return tries == 0 && finishes(s) ? CONVERGED : give_up(s, GAVE_UP);
}
