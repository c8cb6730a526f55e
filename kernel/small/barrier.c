/* Mehrotra's predictor-corrector method, with the equations of src/interior_point.c.
 *
 * Each side of a row has  excess = e - t,  with a slack t, a violation e and a multiplier λ. The
 * pair (t, λ) is the side's `slack`. Where the penalty has a linear part, (e, r) is its `kink`,
 * with r = linear + curvature e - λ.
 *
 * The whole predictor step ends at a plan that is stationary for its multipliers, and near the
 * solution its error falls quadratically. So that end point is tested, and returned.
 */
#include "small.h"

/* These four are those of src/, where they were chosen by trial. */
static const double FRACTION_TO_BOUNDARY = 0.995, FIRST_MULTIPLIER = 1e3;
static const double SHORT_STEP = 0.15, NEARLY_FEASIBLE = 1e-6;

/* In natural units. The cap keeps rows that depend on each other from doing harm. */
static const double LARGEST_WEIGHT = 1e26;

/* The rows' error is brought to this share of `eps_abs`, since a row that the inputs barely move
 * magnifies it. Where rounding error stops its fall, so many times `eps_abs` will do. */
static const double AIM = 1e-3, ENOUGH = 100;

/* A correction of the end point must move the plan by no more than so many times `eps_abs`. */
static const double SETTLED = 100;

enum { MOST_STEPS = 80, MOST_STALLS = 5 };

/* One finite bound of a row. Walk over all with `for (Side side = {0}; next_side(s, &side);)`. */
typedef struct {
    Row row;
    double sign;                        /* 1 for an upper bound, -1 for a lower one */
    double bound;                       /* times the sign */
    double linear, curvature, softness; /* softness: 1 / curvature if linear is 0, or else 0 */
    double unit, stiffness;
    Pair *slack, *kink; /* the kink may be NULL */
} Side;

typedef struct {
    double primal, dual;
} Lengths;

static bool next_side(const Solver *s, Side *side)
{
    const smpc_problem *p = &s->problem;
    do {
        side->sign = side->sign > 0 ? -1 : 1;
        if (side->sign > 0 && !smpc__next_row(s, &side->row))
            return false;
        side->bound = side->sign > 0 ? s->upper[side->row.bound] : -s->lower[side->row.bound];
    } while (side->bound == INFINITY);
    const int j = side->row.index;
    const double steepness = p->relaxable[j] ? s->steepness : 1;
    side->linear = steepness * p->linear[j];
    side->curvature = steepness * 2 * p->quadratic[j];
    side->softness = side->linear == 0 ? 1 / side->curvature : 0;
    side->unit = p->row_unit[j];
    side->stiffness = p->cost_unit / (side->unit * side->unit);
    side->slack = side->kink ? side->kink + 1 : side->slack ? side->slack + 1 : s->pairs;
    side->kink = is_kinked(p, j) ? side->slack + 1 : NULL;
    return true;
}

static double excess_of(const Solver *s, const Side *side)
{
    return side->sign * value_of(s, &side->row, s->plan) - side->bound;
}

/* de / dλ */
static double kink_compliance(const Side *side)
{
    return side->kink->primal / (side->kink->dual + side->curvature * side->kink->primal);
}

static double weight_of(const Solver *s, const Side *side)
{
    const double least = 1 / (LARGEST_WEIGHT * s->steepness * side->stiffness);
    return 1 / (side->slack->primal / side->slack->dual + side->softness + least +
                (side->kink ? kink_compliance(side) : 0));
}

/* Each row starts as if it were midway between its bounds. Returns the number of pairs. */
static int start(Solver *s, double height)
{
    double worst = 1;
    for (Side side = {0}; next_side(s, &side);)
        worst = larger(worst, excess_of(s, &side) / side.unit);
    const double mu = height * FIRST_MULTIPLIER * worst * s->problem.cost_unit;
    int pairs = 0;
    for (Side side = {0}; next_side(s, &side); pairs += side.kink ? 2 : 1) {
        const double half_width = (s->upper[side.row.bound] - s->lower[side.row.bound]) / 2;
        double t = larger(isfinite(half_width) ? half_width : -excess_of(s, &side), side.unit);
        if (side.linear < INFINITY)
            t = larger(t, 3 * smaller(sqrt(mu / side.curvature), mu / side.linear));
        *side.slack = (Pair){.primal = t, .dual = mu / t};
        if (side.kink) {
            /* The root of r (r - spare) = curvature μ, in the form in which nothing cancels. */
            const double spare = side.linear - mu / t, product = side.curvature * mu;
            const double large = (fabs(spare) + sqrt(spare * spare + 4 * product)) / 2;
            const double r = spare > 0 ? large : product / large;
            *side.kink = (Pair){.primal = mu / r, .dual = r};
        }
    }
    return pairs;
}

static bool factor(Solver *s)
{
    memset(s->weight, 0, s->bounds * sizeof(double));
    for (Side side = {0}; next_side(s, &side);)
        s->weight[side.row.bound] += weight_of(s, &side);
    return smpc__factor(s);
}

static double aim_of(const Pair *pair, double target, bool corrects)
{
    return corrects ? target - pair->primal_step * pair->dual_step : target;
}

/* Leaves the steps of t and e as they would be if λ stayed, and that of λ as it would be if the
 * plan stayed. */
static void set_forces(Solver *s, double target, bool corrects)
{
    memset(s->force, 0, s->bounds * sizeof(double));
    for (Side side = {0}; next_side(s, &side);) {
        Pair *slack = side.slack, *kink = side.kink;
        const double t = aim_of(slack, target, corrects) / slack->dual;
        double e = side.softness * slack->dual;
        if (kink) {
            e = aim_of(kink, target, corrects) / (kink->dual + side.curvature * kink->primal) +
                kink_compliance(&side) * (kink->dual + slack->dual - side.linear);
            kink->primal_step = e - kink->primal;
        }
        slack->primal_step = t - slack->primal;
        slack->dual_step = weight_of(s, &side) * (excess_of(s, &side) + t - e);
        s->force[side.row.bound] += side.sign * (slack->dual + slack->dual_step);
    }
}

static void keep_positive(const Pair *pair, Lengths *longest)
{
    if (pair->primal_step < 0)
        longest->primal = smaller(longest->primal, -pair->primal / pair->primal_step);
    if (pair->dual_step < 0)
        longest->dual = smaller(longest->dual, -pair->dual / pair->dual_step);
}

/* The step that aims every product at `target`. Returns `share` of how far it can go, up to 1. */
static Lengths newton_step(Solver *s, double target, bool corrects, double share)
{
    set_forces(s, target, corrects);
    smpc__newton_step(s);
    Lengths longest = {INFINITY, INFINITY};
    for (Side side = {0}; next_side(s, &side);) {
        Pair *slack = side.slack, *kink = side.kink;
        slack->dual_step += weight_of(s, &side) * side.sign * value_of(s, &side.row, s->step);
        slack->primal_step -= slack->primal / slack->dual * slack->dual_step;
        keep_positive(slack, &longest);
        if (kink) {
            kink->primal_step += kink_compliance(&side) * slack->dual_step;
            const double slope = side.linear + side.curvature * (kink->primal + kink->primal_step);
            kink->dual_step = slope - slack->dual - kink->dual - slack->dual_step;
            keep_positive(kink, &longest);
        }
    }
    return (Lengths){smaller(1, share * longest.primal), smaller(1, share * longest.dual)};
}

static Pair moved(const Pair *pair, Lengths length)
{
    return (Pair){.primal = pair->primal + length.primal * pair->primal_step,
                  .dual = pair->dual + length.dual * pair->dual_step};
}

static double gap_after(const Solver *s, int pairs, Lengths length)
{
    double gap = 0;
    for (int i = 0; i < pairs; i++) {
        const Pair pair = moved(&s->pairs[i], length);
        gap += pair.primal * pair.dual;
    }
    return gap;
}

/* Whether the relaxable rows' penalties are far above the duality gap, so a proof is worth a try.
 */
static bool rows_give_way(const Solver *s, double gap)
{
    double penalties = 0;
    for (Side side = {0}; next_side(s, &side);)
        if (side.kink && s->problem.relaxable[side.row.index] &&
            excess_of(s, &side) > NEGLIGIBLE_VIOLATION * side.unit)
            penalties += side.linear * smaller(side.kink->primal, excess_of(s, &side));
    return penalties > 100 * gap;
}

/* From the hard sides' multipliers. It overwrites the factor, and counts as an iteration. */
bool smpc__proves_conflict(Solver *s)
{
    if (out_of_time(s))
        return false;
    s->iterations++;
    memset(s->force, 0, s->bounds * sizeof(double));
    double gap = 0;
    for (Side side = {0}; next_side(s, &side);) {
        if (s->problem.relaxable[side.row.index] || side.linear == INFINITY) {
            const double excess = excess_of(s, &side);
            const double rounding = ROUNDING * (side.unit + fabs(excess + side.bound));
            s->force[side.row.bound] += side.sign * side.slack->dual;
            gap += side.slack->dual * (excess - rounding);
        }
    }
    return smpc__gap_remains(s, gap);
}

/* At the step's end, in row units: |excess - prox(excess + λ / stiffness)|, less rounding error. It
 * is zero exactly when each λ is a subgradient of its side's penalty. */
static double row_error(const Solver *s)
{
    const double relative = larger(s->settings.eps_rel, 4 * DBL_EPSILON);
    double largest = 0;
    for (Side side = {0}; next_side(s, &side);) {
        const double lambda = side.slack->dual + side.slack->dual_step;
        const double excess = excess_of(s, &side) + side.sign * value_of(s, &side.row, s->step);
        const double trial = lambda + side.stiffness * excess;
        double error = fabs(excess);
        if (trial <= 0)
            error = fabs(lambda) / side.stiffness;
        else if (trial > side.linear)
            error = (fabs(lambda - side.linear - side.curvature * excess) - relative * lambda) /
                    (side.stiffness + side.curvature);
        error = (error - relative * fabs(excess + side.bound)) / side.unit;
        largest = isfinite(trial) ? larger(largest, error) : INFINITY;
    }
    return largest;
}

/* Moves the plan to the predictor's end, and corrects it for that step's rounding error. A Newton
 * step leads to the same place from any plan, so the method can go on afterwards. */
static Lengths settle(Solver *s)
{
    smpc__move_plan(s, 1);
    const Lengths reach = newton_step(s, 0, false, 1);
    s->row_error = row_error(s);
    s->last_change = smpc__move_plan(s, 1);
    return reach;
}

/* Starts from the unconstrained plan, with `height` times the usual multipliers. Unless it is
 * `patient`, it ends at a jam. `row_error` and `last_change` then describe the plan. */
Ending smpc__interior_point(Solver *s, double height, bool patient)
{
    const double eps = s->settings.eps_abs, usable = s->settings.usable_residual;
    const int pairs = start(s, height);
    double infeasibility = 1, last_error = INFINITY;
    s->row_error = s->last_change = INFINITY;
    if (out_of_time(s))
        return STOPPED;
    for (int steps = 1, stalls = 0; factor(s); steps++) {
        s->iterations++;
        Lengths reach = newton_step(s, 0, false, 1);
        const double error = row_error(s);
        const bool stalled = error <= usable && error > last_error / 2;
        stalls += stalled;
        const bool stops = out_of_time(s), last = stops || steps == MOST_STEPS;
        if (last || error <= AIM * eps ||
            (stalled && (error <= ENOUGH * eps || stalls >= MOST_STALLS))) {
            reach = settle(s);
            if (s->row_error <= ENOUGH * eps && s->last_change <= SETTLED * eps)
                return CONVERGED;
            if (stalls >= MOST_STALLS && s->row_error <= usable && s->last_change <= usable)
                return STALLED;
            if (last)
                return stops ? STOPPED : GAVE_UP;
            s->row_error = s->last_change = INFINITY;
        }
        last_error = error;

        const double gap = gap_after(s, pairs, (Lengths){0, 0});
        const double left = smaller(1, gap_after(s, pairs, reach) / gap);
        const double target = left * left * left * gap / pairs;
        const Lengths length = newton_step(s, target, true, FRACTION_TO_BOUNDARY);
        const double shorter = smaller(length.primal, length.dual);
        if (!(shorter > DBL_EPSILON) || smpc__move_plan(s, length.primal) == INFINITY)
            break;
        for (int i = 0; i < pairs; i++)
            s->pairs[i] = moved(&s->pairs[i], length);
        infeasibility *= 1 - shorter;
        if (!patient && shorter < SHORT_STEP && infeasibility > NEARLY_FEASIBLE)
            return JAMMED;
        if (s->steepness > 1 && infeasibility < NEARLY_FEASIBLE && rows_give_way(s, gap) &&
            smpc__proves_conflict(s))
            return CONFLICT;
    }
    return GAVE_UP;
}
