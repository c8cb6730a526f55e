/* Passes over the whole plan: steps, bound checks and residuals. Compiled once for each instruction
 * set, after riccati.h. The including file defines OUTSIDE(v, lower, upper): a bit a lane. */

static TARGET void advance(Solver *s, double length)
{
    double *value = s->value;
    const double *step = s->step;
    for (int i = 0, slots = s->slots; i < slots; i += LANES)
        AT(value + i) += length * AT(step + i);
}

/* A stage's padding spills into the next one's place, so the last stages are copied exactly. */
static TARGET void copy_plan(const Solver *s, double *out)
{
    const int length = s->size.n + s->size.m, width = s->width, stride = s->stride;
    const double *w = s->value, *end = out + (size_t)(s->size.horizon + 1) * length;
    for (; end - out >= width; out += length, w += stride)
        for (int i = 0; i < width; i += LANES)
            AT(out + i) = AT(w + i);
    for (; out < end; out += length, w += stride)
        memcpy(out, w, length * sizeof *out);
}

static TARGET int find_violations(Solver *s, double length)
{
    const double *value = s->value, *step = s->step, *lower = s->lower, *upper = s->upper;
    int count = 0;
    for (int i = 0, slots = s->run.bounded_slots; i < slots; i += LANES) {
        const Vector v = length == 0 ? AT(value + i) : AT(value + i) + length * AT(step + i);
        for (unsigned lanes = OUTSIDE(v, AT(lower + i), AT(upper + i)); lanes; lanes &= lanes - 1)
            s->found[count++] = i + __builtin_ctz(lanes);
    }
    return count;
}

static TARGET void cost_gradient(Solver *s, Residuals *out)
{
    const ptrdiff_t width = s->width, stride = s->stride;
    const double *per_unit = s->per_unit;
    Vector cost = {0}, size = {0};
    for (ptrdiff_t first = 0; first <= s->size.horizon; first += s->stages[first].run) {
        const Stage *stage = &s->stages[first];
        const double *diagonal = stage->diagonal, *w = s->value + first * stride;
        const double *g = s->linear_cost + first * width;
        double *gradient = s->gradient + first * width;
        if (!diagonal)
            multiply_any(&(Product){.rows = stage->run,
                                    .columns = s->width,
                                    .depth = s->size.n + s->size.m,
                                    .a = w,
                                    .a_row = stride,
                                    .a_depth = 1,
                                    .b = stage->hessian,
                                    .ldb = width,
                                    .start = g,
                                    .lds = width,
                                    .out = gradient,
                                    .ldo = width});
        for (int k = stage->run; k > 0; k--, w += stride, g += width, gradient += width) {
            Vector stage_cost = {0}, stage_size = {0};
            for (int i = 0; i < width; i += LANES) {
                const Vector slope =
                    diagonal ? AT(diagonal + i) * AT(w + i) + AT(g + i) : AT(gradient + i);
                AT(gradient + i) = slope;
                stage_cost += AT(w + i) * (slope + AT(g + i));
                stage_size = vector_max(stage_size, magnitude(AT(w + i)) * AT(per_unit + i));
            }
            cost += stage_cost;
            size = vector_max(size, stage_size);
        }
    }
    out->cost = sum_of_lanes(cost) / 2 + s->constant;
    out->primal_scale = largest_lane(size);
}

static TARGET void add_forces(Solver *s, const double *forces)
{
    const ptrdiff_t width = s->width, stride = s->stride;
    for (ptrdiff_t k = 0; k <= s->size.horizon; k++)
        for (int i = 0; i < width; i += LANES)
            AT(s->gradient + k * width + i) += AT(forces + k * stride + i);
    for (ptrdiff_t k = 0; k <= s->size.horizon; k += s->stages[k].run) {
        const Stage *stage = &s->stages[k];
        double *gradient = s->gradient + k * width;
        if (stage->row_count)
            multiply_any(&(Product){.rows = stage->run,
                                    .columns = s->width,
                                    .depth = stage->row_count,
                                    .a = forces + k * stride + width,
                                    .a_row = stride,
                                    .a_depth = 1,
                                    .b = stage->rows,
                                    .ldb = width,
                                    .start = gradient,
                                    .lds = width,
                                    .out = gradient,
                                    .ldo = width});
    }
}

/* Leaves in `gradient` the Lagrangian's gradient for the costates λ = h_s + Kᵀ h_v, where
 * h = gradient + Fᵀ λ⁺. Without K, an unstable plant would amplify rounding errors along the
 * horizon. Its input part h_v vanishes exactly at a stationary plan, whatever K is. */
static TARGET void adjoint(Solver *s, int last, bool stabilised, Residuals *out)
{
    const int n = s->size.n, m = s->size.m, width = s->width;
    const double *per_dual_unit = s->per_dual_unit, *per_input_unit = s->per_input_dual_unit;
    double *costate = s->scratch;
    Vector residual = {0}, size = {0};
    for (ptrdiff_t k = last; k >= 0; k--) {
        const Stage *stage = &s->stages[k];
        double *h = s->gradient + k * width;
        combine(width, k < last ? n : 0, costate, stage->dynamics, width, h, h);
        combine(width, stabilised && stage->moves ? m : 0, h + n, stage->feedback, width, h,
                costate);
        for (int i = 0; i < width; i += LANES) {
            const Vector slope = magnitude(AT(h + i));
            residual = vector_max(residual, slope * AT(per_input_unit + i));
            size = vector_max(size, slope * AT(per_dual_unit + i));
            if (stabilised)
                AT(h + i) -= AT(costate + i);
        }
    }
    out->dual = largest_lane(residual);
    out->dual_scale = largest_lane(size);
}

static TARGET double recompute(Solver *s)
{
    const ptrdiff_t np = s->padded_n, stride = s->stride;
    evaluate_general_rows(s, whole_horizon(s), s->value);
    for (ptrdiff_t k = 0; k < s->size.horizon; k += s->stages[k].run)
        multiply_any(&(Product){.rows = s->stages[k].run,
                                .columns = s->padded_n,
                                .depth = s->size.n + s->size.m,
                                .a = s->value + k * stride,
                                .a_row = stride,
                                .a_depth = 1,
                                .b = s->stages[k].dynamics_t,
                                .ldb = np,
                                .start = s->offset + k * np,
                                .lds = np,
                                .out = s->defect + k * np,
                                .ldo = np});
    Vector size = {0};
    for (int i = 0; i < np; i += LANES) {
        /* The lanes after the state hold the next input, which has no defect. */
        Bits is_state;
        for (int lane = 0; lane < LANES; lane++)
            is_state[lane] = i + lane < s->size.n ? -1 : 0;
        Vector largest = {0};
        for (ptrdiff_t k = 0; k < s->size.horizon; k++) {
            const Bits next = (Bits)AT(s->value + (k + 1) * stride + i) & is_state;
            AT(s->defect + k * np + i) -= (Vector)next;
            largest = vector_max(largest, magnitude(AT(s->defect + k * np + i)));
        }
        size = vector_max(size, largest * AT(s->per_unit + i));
    }
    return largest_lane(size);
}

#define ROUTINES                                                                                   \
    .factor = factor, .backward = backward, .forward = forward, .advance = advance,                \
    .copy_plan = copy_plan, .find_violations = find_violations, .cost_gradient = cost_gradient,    \
    .adjoint = adjoint, .recompute = recompute, .multiply = multiply_any,                          \
    .solve_dense = solve_dense, .superpose = superpose, .add_forces = add_forces,                  \
    .append_to_factor = append_to_factor, .remove_from_factor = remove_from_factor,                \
    .solve_with_factor = solve_with_factor, .barrier_weights = barrier_weights,                    \
    .barrier_forces = barrier_forces, .barrier_steps = barrier_steps, .barrier_gap = barrier_gap,  \
    .barrier_advance = barrier_advance
