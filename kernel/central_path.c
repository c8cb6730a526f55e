/* The safeguard, for when the active rows keep changing: take the weights from the central path.
 *
 * This is Mehrotra's predictor-corrector method. Its Newton system is the x-update, with the weight
 * λ / t on a row whose slack is t, so it needs no other factorisation, and its number of iterations
 * hardly depends on the problem. It only has to tell which rows are active; Algorithm 1 finishes.
 *
 * A side of a row reads  excess = violation - slack,  where excess = ±(value - bound), and
 * reserve = linear + curvature violation - λ  is the multiplier of violation ≥ 0. The plan is always
 * the full Newton step's, which does not depend on the plan before it.
 */
#include "iteration.h"

#include <stdio.h>

static void admit_every_row(Solver *s)
{
    for (int i = 0; i < s->row_count; i++)
        s->rows[i].y = 0;
    for (int slot = 0; slot < s->slots; slot++)
        if (s->row_at[slot] < 0 && (s->lower[slot] > -INFINITY || s->upper[slot] < INFINITY))
            admit(s, slot, 0);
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
static void start_path(Solver *s, double height)
{
    double largest = 1;
    for (const Row *row = s->rows; row < s->rows + s->row_count; row++)
        largest = larger(largest, violation_of(s, row) / row->unit);
    const double mu = height * largest * largest * s->cost_unit;
    s->side_count = 0;
    for (const Row *row = s->rows; row < s->rows + s->row_count; row++)
        for (int sign = -1; sign <= 1; sign += 2) {
            if (isinf(bound_of(row, sign)))
                continue;
            Side *side = &s->sides[s->side_count++];
            *side = (Side){.slot = row->slot, .sign = sign, .bound = bound_of(row, sign),
                           .linear = slope_of(s, row), .curvature = row->curvature};
            side->slack = larger(-excess_of(s, side), T(15) * largest * row->unit);
            side->lambda = mu / side->slack;
            side->kinked = side->linear > 0 && side->linear < INFINITY;
            if (side->kinked) {
                side->reserve = larger(side->linear - side->lambda, side->lambda);
                side->violation = mu / side->reserve;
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
    int pairs = s->side_count;
    for (Side *side = s->sides; side < s->sides + s->side_count; side++) {
        Row *row = row_of(s, side);
        side->per_lambda = 1 / side->lambda;
        double give = side->slack * side->per_lambda;
        sum += side->slack * side->lambda;
        if (side->kinked) {
            side->per_reserve = 1 / (side->reserve + side->curvature * side->violation);
            give += side->violation * side->per_reserve;
            sum += side->violation * side->reserve, pairs++;
        } else if (side->linear == 0) {
            give += 1 / side->curvature;
        }
        const double most = highest_level(s, row) * row->stiffness;
        side->weight = most / (1 + give * most);
        row->weight += side->weight;
        side->d_slack = side->d_lambda = side->d_violation = side->d_reserve = 0;
    }
    return sum / pairs;
}

/* One Newton direction towards the complementarity `target`, with the second-order term of the last
 * direction. Returns the longest step that keeps everything positive, or 0 if it failed. */
static double newton_direction(Solver *s, double target, double second_order)
{
    for (Row *row = s->rows; row < s->rows + s->row_count; row++)
        row->force = -row->nu;
    for (Side *side = s->sides; side < s->sides + s->side_count; side++) {
        /* First, where the slack and the violation would go if λ stayed. */
        const double slack = (target - second_order * side->d_slack * side->d_lambda) * side->per_lambda;
        double violation = side->linear == 0 ? side->lambda / side->curvature : 0;
        if (side->kinked) {
            const double unbalanced = side->reserve + side->lambda - side->linear;
            violation = side->per_reserve * (target - second_order * side->d_violation * side->d_reserve +
                                             side->violation * unbalanced);
        }
        side->d_slack = slack - side->slack, side->d_violation = violation - side->violation;
        side->d_lambda = side->weight * (excess_of(s, side) - violation + slack);
        row_of(s, side)->force += side->sign * (side->lambda + side->d_lambda);
    }
    if (!solve_for_step(s))
        return 0;
    take_step(s, 1);
    double longest = 1 / T(16);
    for (Side *side = s->sides; side < s->sides + s->side_count; side++) {
        side->d_lambda += side->weight * side->sign * s->step[side->slot];
        side->d_slack -= side->slack * side->per_lambda * side->d_lambda;
        limit_step(&longest, side->lambda, side->d_lambda);
        limit_step(&longest, side->slack, side->d_slack);
        if (side->kinked) {
            side->d_violation += side->violation * side->per_reserve * side->d_lambda;
            side->d_reserve = side->linear + side->curvature * (side->violation + side->d_violation) -
                              side->lambda - side->d_lambda - side->reserve;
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
    for (const Side *side = s->sides; side < s->sides + s->side_count; side++) {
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
    for (Side *side = s->sides; side < s->sides + s->side_count; side++) {
        int piece = side->d_slack * side->lambda < side->d_lambda * side->slack ? AT_BOUND : INSIDE;
        side->slack += length * side->d_slack, side->lambda += length * side->d_lambda;
        if (side->kinked) {
            if (piece && side->d_reserve * side->violation < side->d_violation * side->reserve)
                piece = BEYOND;
            side->violation += length * side->d_violation, side->reserve += length * side->d_reserve;
        }
        changes += piece != side->piece;
        side->piece = piece;
    }
    return changes;
}

static void hand_over(Solver *s)
{
    drop_all_rows(s);
    for (const Side *side = s->sides; side < s->sides + s->side_count; side++) {
        if (side->piece == INSIDE)
            continue;
        Row *row = s->row_at[side->slot] < 0 ? admit(s, side->slot, 0) : row_of(s, side);
        row->y += side->sign * side->lambda;
        const int piece = side->linear == 0 ? BEYOND : side->piece;
        row->piece = row->y > 0 ? piece : -piece;
        row->level = starting_level(s, row, row->y, side->weight / row->stiffness);
    }
}

Ending follow_path(Solver *s, bool resume)
{
    drop_all_rows(s);
    solve_afresh(s);
    admit_every_row(s);
    double height = T(14); int short_steps = 0;
    if (!resume)
        start_path(s, height);
    const double enough = resume ? T(17) * s->last_mu : INFINITY;
    for (double length = 0;;) {
        if (out_of_time(s))
            return STOPPED;
        const double mu = s->last_mu = set_weights(s);
        if (!isfinite(mu))
            return STOPPED;
        const double reach = smaller(1, newton_direction(s, 0, 0));
        s->iterations++;
        if (reach == 0) {
            for (Row *row = s->rows; row < s->rows + s->row_count; row++)
                row->level = row->weight / row->stiffness;
            if (!shrink_bound(s))
                return STOPPED;
            continue;
        }
        const double left = share_left(s, reach);
        length = T(16) * newton_direction(s, left * left * left * mu, T(19) ? reach : 1);
        const int changes = advance_path(s, length);
        if (T(30)) printf("  path %d mu %.1e reach %.2g length %.2g changes %d bound %.0e\n", s->iterations, mu / s->cost_unit, reach, length, changes, s->bound);
        if (length < 0.9 && certifies_infeasibility(s, false))
            return CERTIFIED;
        short_steps += length < T(32);
        if (!resume && short_steps >= T(33) && height < T(35)) {
            drop_all_rows(s);
            solve_afresh(s);
            admit_every_row(s);
            start_path(s, height *= T(34));
            short_steps = 0;
            continue;
        }
        if (mu <= enough && ((changes <= T(20) && left < T(18)) || mu < 1e-14 * s->cost_unit)) {
            hand_over(s);
            return RUNNING;
        }
    }
}
