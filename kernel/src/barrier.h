/* The interior-point method's passes over all sides. Compiled once for each instruction set, after
 * blocks.h. interior_point.c has the equations, with t the slack, λ the multiplier, e the violation
 * and r the headroom. */

/* Sets the inverses, and each side's weight in the x-update. Returns the gap, Σ t λ + Σ e r. */
static TARGET double barrier_weights(const InteriorPoint *given)
{
    const InteriorPoint p = *given; /* a copy, whose pointers no store can change */
    Vector gap = {0};
    for (int i = 0; i < p.count; i += LANES) {
        const Vector t = AT(p.slack.value + i), lambda = AT(p.multiplier.value + i);
        const Vector per_product = 1 / (t * lambda);
        AT(p.slack.inverse + i) = lambda * per_product;
        AT(p.multiplier.inverse + i) = t * per_product;
        gap += t * lambda;
        Vector inverse_weight = t * t * per_product + AT(p.softness + i) + AT(p.regularisation + i);
        if (i < p.kinked) {
            const Vector e = AT(p.violation.value + i), r = AT(p.headroom.value + i);
            const Vector per_other = 1 / (e * r);
            AT(p.violation.inverse + i) = r * per_other;
            AT(p.headroom.inverse + i) = e * per_other;
            gap += e * r;
            inverse_weight += e / (r + AT(p.curvature + i) * e);
        }
        AT(p.weight + i) = 1 / inverse_weight;
    }
    return sum_of_lanes(gap);
}

/* Aims each product at `target`, less `second_order` times the product of the last steps. Leaves
 * the steps of t and e as they would be if λ stayed, that of λ as it would be if the plan stayed,
 * and in `force` the multiplier after that step. */
static TARGET void barrier_forces(const InteriorPoint *given, double target, double second_order)
{
    const InteriorPoint p = *given;
    for (int i = 0; i < p.count; i += LANES) {
        const Vector lambda = AT(p.multiplier.value + i), sign = AT(p.sign + i);
        Vector aim = target - (Vector){0};
        if (second_order != 0)
            aim -= second_order * AT(p.slack.step + i) * AT(p.multiplier.step + i);
        const Vector t = aim * AT(p.multiplier.inverse + i);
        AT(p.slack.step + i) = t - AT(p.slack.value + i);
        Vector e = AT(p.softness + i) * lambda;
        if (i < p.kinked) {
            const Vector old_e = AT(p.violation.value + i), r = AT(p.headroom.value + i);
            aim = target - (Vector){0};
            if (second_order != 0)
                aim -= second_order * AT(p.violation.step + i) * AT(p.headroom.step + i);
            e = (aim + old_e * (r + lambda - AT(p.linear + i))) / (r + AT(p.curvature + i) * old_e);
            AT(p.violation.step + i) = e - old_e;
        }
        const Vector excess = sign * AT(p.row + i) - AT(p.bound + i);
        const Vector change = AT(p.weight + i) * (excess + t - e);
        AT(p.multiplier.step + i) = change;
        AT(p.force + i) = sign * (lambda + change);
    }
}

/* The share of its value that a whole step takes from each entry, or `most` if that is more. */
INLINE Vector steepest_fall(Vector most, Positive x, int i)
{
    return vector_max(most, -AT(x.step + i) * AT(x.inverse + i));
}

/* Completes the steps from the rows' own. Returns the longest that keep everything positive. */
static TARGET StepLengths barrier_steps(const InteriorPoint *given)
{
    const InteriorPoint p = *given;
    Vector primal = {0}, dual = {0};
    for (int i = 0; i < p.count; i += LANES) {
        const Vector change =
            AT(p.multiplier.step + i) + AT(p.weight + i) * AT(p.sign + i) * AT(p.row_step + i);
        AT(p.multiplier.step + i) = change;
        AT(p.slack.step + i) -= AT(p.slack.value + i) * AT(p.multiplier.inverse + i) * change;
        primal = steepest_fall(primal, p.slack, i);
        dual = steepest_fall(dual, p.multiplier, i);
        if (i < p.kinked) {
            const Vector e = AT(p.violation.value + i), r = AT(p.headroom.value + i);
            const Vector curvature = AT(p.curvature + i);
            AT(p.violation.step + i) += change * e / (r + curvature * e);
            const Vector slope = AT(p.linear + i) + curvature * (e + AT(p.violation.step + i));
            AT(p.headroom.step + i) = slope - AT(p.multiplier.value + i) - r - change;
            primal = steepest_fall(primal, p.violation, i);
            dual = steepest_fall(dual, p.headroom, i);
        }
    }
    return (StepLengths){.primal = 1 / largest_lane(primal), .dual = 1 / largest_lane(dual)};
}

INLINE Vector after_step(Positive x, int i, double length)
{
    return AT(x.value + i) + length * AT(x.step + i);
}

/* The gap that steps of these lengths would leave. */
static TARGET double barrier_gap(const InteriorPoint *p, StepLengths length)
{
    Vector gap = {0};
    for (int i = 0; i < p->count; i += LANES)
        gap += after_step(p->slack, i, length.primal) * after_step(p->multiplier, i, length.dual);
    for (int i = 0; i < p->kinked; i += LANES)
        gap += after_step(p->violation, i, length.primal) * after_step(p->headroom, i, length.dual);
    return sum_of_lanes(gap);
}

static TARGET void barrier_advance(const InteriorPoint *given, StepLengths length)
{
    const InteriorPoint p = *given;
    for (int i = 0; i < p.count; i += LANES) {
        AT(p.slack.value + i) = after_step(p.slack, i, length.primal);
        AT(p.multiplier.value + i) = after_step(p.multiplier, i, length.dual);
        AT(p.row + i) += length.primal * AT(p.row_step + i);
    }
    for (int i = 0; i < p.kinked; i += LANES) {
        AT(p.violation.value + i) = after_step(p.violation, i, length.primal);
        AT(p.headroom.value + i) = after_step(p.headroom, i, length.dual);
    }
}
