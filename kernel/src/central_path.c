/* The second safeguard, for when very many rows change: take the weights from the central path.
 *
 * This is Mehrotra's predictor-corrector method. Its Newton system is the x-update, with the weight
 * λ / t on a row whose slack is t, so it needs no other factorisation, and its number of iterations
 * hardly depends on the problem. It only has to tell which rows are active; Algorithm 1 finishes.
 *
 * A side of a row reads  excess = violation - slack,  where excess = ±(value - bound), and
 * reserve = linear + curvature violation - λ  is the multiplier of violation ≥ 0. The plan is
 * always the full Newton step's, which does not depend on the plan before it.
 *
 * The step's share and the cube in the centring are Mehrotra's. The rest were chosen by hand.
 */
#include "iteration.h"

/* A step goes this share of the way to the edge of the positive orthant. */
static const double FRACTION_TO_BOUNDARY = 0.99;

/* A start far below the solution's multipliers and violations makes short steps. After `patience`
 * steps shorter than `short_step`, the next start takes over. */
typedef struct {
    double height, breadth, short_step;
    int patience;
} Start;

static const Start STARTS[] = {
    {.height = 10, .breadth = 1, .short_step = 0.3, .patience = 2},
    {.height = 1e5, .breadth = 1, .short_step = 0.01, .patience = 4},
    {.height = 1e5, .breadth = 1e2, .short_step = 0.01, .patience = 4},
    {.height = 1e5, .breadth = 1e4, .short_step = 0, .patience = 1},
};

enum { MOST_STEPS = 100, MOST_RESUMED_STEPS = 15 };

static void admit_every_row(Solver *s)
{
    smpc__drop_all_rows(s);
    smpc__roll_out_unconstrained(s);
    for (int slot = 0; slot < s->slots; slot++)
        if (s->lower[slot] > -INFINITY || s->upper[slot] < INFINITY)
            smpc__admit(s, slot, 0);
}

static Row *row_of(const Solver *s, const Side *side)
{
    return &s->rows[s->row_at[side->slot]];
}

static double excess_of(const Solver *s, const Side *side)
{
    return side->sign * (s->value[side->slot] - side->bound);
}

/* From the unconstrained plan, with the same complementarity everywhere. */
static void start_path(Solver *s, const Start *start)
{
    admit_every_row(s);
    double largest = 1;
    for (const Row *row = s->rows; row < s->rows + s->row_count; row++)
        largest = larger(largest, violation_of(s, row) / row->unit);
    largest *= start->breadth;
    const double mu = start->height * largest * largest * s->cost_unit;
    s->path.side_count = 0;
    for (const Row *row = s->rows; row < s->rows + s->row_count; row++) {
        for (int sign = -1; sign <= 1; sign += 2) {
            if (isinf(bound_of(row, sign)))
                continue;
            Side *side = &s->path.sides[s->path.side_count++];
            *side = (Side){.slot = row->slot,
                           .sign = sign,
                           .bound = bound_of(row, sign),
                           .linear = slope_of(s, row),
                           .curvature = row->curvature};
            side->slack = larger(-excess_of(s, side), 0.3 * largest * row->unit);
            side->lambda = mu / side->slack;
            side->kinked = side->linear > 0 && side->linear < INFINITY;
            if (side->kinked) {
                side->reserve = larger(side->linear - side->lambda, side->lambda);
                side->violation = mu / side->reserve;
            }
        }
    }
}

/* A change of λ moves the excess by that change over `weight`. The bound b caps the weight, which
 * makes this a proximal method of multipliers. Returns the mean complementarity. */
static double set_weights(Solver *s)
{
    for (Row *row = s->rows; row < s->rows + s->row_count; row++)
        row->weight = 0;
    double sum = 0;
    int pairs = s->path.side_count;
    for (Side *side = s->path.sides; side < s->path.sides + s->path.side_count; side++) {
        Row *row = row_of(s, side);
        side->per_lambda = 1 / side->lambda;
        double inverse_weight = side->slack * side->per_lambda;
        sum += side->slack * side->lambda;
        if (side->kinked) {
            side->per_reserve = 1 / (side->reserve + side->curvature * side->violation);
            inverse_weight += side->violation * side->per_reserve;
            sum += side->violation * side->reserve;
            pairs++;
        } else if (side->linear == 0) {
            inverse_weight += 1 / side->curvature;
        }
        const double most = highest_level(s, row) * row->stiffness;
        side->weight = most / (1 + inverse_weight * most);
        row->weight += side->weight;
        side->d_slack = side->d_lambda = side->d_violation = side->d_reserve = 0;
    }
    return sum / pairs;
}

/* One Newton direction towards the complementarity `target`, with or without the last one's
 * second-order term. Returns the longest step that keeps everything positive, or 0 if it failed. */
static double newton_direction(Solver *s, double target, bool second_order)
{
    for (Row *row = s->rows; row < s->rows + s->row_count; row++)
        row->force = -row->nu;
    for (Side *side = s->path.sides; side < s->path.sides + s->path.side_count; side++) {
        /* First, where the slack and the violation would go if λ stayed. */
        const double slack =
            (target - second_order * side->d_slack * side->d_lambda) * side->per_lambda;
        double violation = side->linear == 0 ? side->lambda / side->curvature : 0;
        if (side->kinked) {
            const double unbalanced = side->reserve + side->lambda - side->linear;
            const double aim = target - second_order * side->d_violation * side->d_reserve;
            violation = side->per_reserve * (aim + side->violation * unbalanced);
        }
        side->d_slack = slack - side->slack;
        side->d_violation = violation - side->violation;
        side->d_lambda = side->weight * (excess_of(s, side) - violation + slack);
        row_of(s, side)->force += side->sign * (side->lambda + side->d_lambda);
    }
    if (!smpc__step_by_recursion(s))
        return 0;
    smpc__take_step(s, 1);
    double longest = 1 / FRACTION_TO_BOUNDARY;
    for (Side *side = s->path.sides; side < s->path.sides + s->path.side_count; side++) {
        side->d_lambda += side->weight * side->sign * s->step[side->slot];
        side->d_slack -= side->slack * side->per_lambda * side->d_lambda;
        limit_step(&longest, side->lambda, side->d_lambda);
        limit_step(&longest, side->slack, side->d_slack);
        if (side->kinked) {
            side->d_violation += side->violation * side->per_reserve * side->d_lambda;
            const double signed_nu = side->curvature * (side->violation + side->d_violation);
            side->d_reserve =
                side->linear + signed_nu - side->lambda - side->d_lambda - side->reserve;
            limit_step(&longest, side->violation, side->d_violation);
            limit_step(&longest, side->reserve, side->d_reserve);
        }
    }
    return longest;
}

/* The share of the complementarity that a step along the direction would leave. */
static double share_left(const Solver *s, double length)
{
    double before = 0, after = 0;
    for (const Side *side = s->path.sides; side < s->path.sides + s->path.side_count; side++) {
        before += side->slack * side->lambda + side->violation * side->reserve;
        after += (side->slack + length * side->d_slack) * (side->lambda + length * side->d_lambda);
        if (side->kinked)
            after += (side->violation + length * side->d_violation) *
                     (side->reserve + length * side->d_reserve);
    }
    return after / before;
}

/* Of each complementary pair, the one that is shrinking faster is the one that ends at zero.
 * Returns how many sides changed their piece by that test. */
static int advance_path(Solver *s, double length)
{
    int changes = 0;
    for (Side *side = s->path.sides; side < s->path.sides + s->path.side_count; side++) {
        int piece = side->d_slack * side->lambda < side->d_lambda * side->slack ? AT_BOUND : INSIDE;
        side->slack += length * side->d_slack;
        side->lambda += length * side->d_lambda;
        if (side->kinked) {
            if (piece && side->d_reserve * side->violation < side->d_violation * side->reserve)
                piece = BEYOND;
            side->violation += length * side->d_violation;
            side->reserve += length * side->d_reserve;
        }
        changes += piece != side->piece;
        side->piece = piece;
    }
    return changes;
}

static void hand_over(Solver *s)
{
    smpc__drop_all_rows(s);
    for (const Side *side = s->path.sides; side < s->path.sides + s->path.side_count; side++) {
        if (side->piece == INSIDE)
            continue;
        Row *row = s->row_at[side->slot] < 0 ? smpc__admit(s, side->slot, 0) : row_of(s, side);
        row->y += side->sign * side->lambda;
        const int piece = side->linear == 0 ? BEYOND : side->piece;
        row->piece = row->y > 0 ? piece : -piece;
        row->level = smpc__starting_level(s, row, row->y, side->weight / row->stiffness);
    }
}

/* Returns the step's length. `left` is the share of μ that a step aimed at zero would leave. */
static double correct(Solver *s, double mu, double reach, double left)
{
    const double target = left * left * left;
    const double length = FRACTION_TO_BOUNDARY * newton_direction(s, target * mu, true);
    if (length >= 0.1 * reach)
        return length;
    return FRACTION_TO_BOUNDARY * newton_direction(s, larger(0.1, target) * mu, false);
}

/* Ends as RUNNING once it has handed its active rows over. If they were wrong, it can resume. */
Ending smpc__follow_path(Solver *s, bool resume)
{
    const Start *start = STARTS;
    if (resume)
        admit_every_row(s);
    else
        start_path(s, start);
    const double enough = resume ? 1e-3 * s->path.last_mu : INFINITY;
    int short_steps = 0;
    for (int steps = resume ? MOST_RESUMED_STEPS : MOST_STEPS; steps && !smpc__out_of_time(s);
         steps--) {
        const double mu = s->path.last_mu = set_weights(s);
        if (!isfinite(mu))
            break;
        const double reach = smaller(1, newton_direction(s, 0, false));
        s->run.iterations++;
        if (reach == 0) {
            for (Row *row = s->rows; row < s->rows + s->row_count; row++)
                row->level = row->weight / row->stiffness;
            if (!smpc__shrink_bound(s))
                break;
            continue;
        }
        const double left = share_left(s, reach), length = correct(s, mu, reach, left);
        if (!(length > 1e-8))
            break;
        const int changes = advance_path(s, length);
        if (length < 0.9 && smpc__certifies_infeasibility(s, false))
            return CERTIFIED;
        const bool clear = (changes <= 2 && left < 0.2) || mu < 1e-14 * s->cost_unit;
        short_steps += length < start->short_step;
        if (!resume && short_steps >= start->patience) {
            start_path(s, ++start);
            short_steps = 0;
        } else if (mu <= enough && clear && !smpc__out_of_time(s)) {
            hand_over(s);
            return RUNNING;
        }
    }
    return STOPPED;
}
