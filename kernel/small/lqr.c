/* The Newton step: an LQR problem, by a Riccati recursion in square-root form.
 *
 * With P⁺ = R⁺ᵀ R⁺, Givens rotations bring the rows of √H, R⁺ F and √weight G to one triangle
 * [R_vv R_vs; 0 R]. No weight is ever added to a smaller number, so none is too large. A plan
 * always obeys the dynamics, so its step has no offset, and R need not be kept.
 */
#include "small.h"

/* A pivot of H below this share of its diagonal entry is rounding error. */
static const double LEAST_PIVOT = 100 * DBL_EPSILON;

static int rows_at(const Solver *s, int stage)
{
    const smpc_sizes *size = &s->problem.size;
    return size->stage_rows + (stage == size->horizon ? size->terminal_rows : 0);
}

Row smpc__row(const Solver *s, int stage, int j)
{
    const smpc_problem *p = &s->problem;
    const int count = p->size.stage_rows;
    return (Row){.g = j < count ? p->rows + (p->kind[stage] * count + j) * s->width
                                : p->terminal_rows + (j - count) * p->size.n,
                 .length = j < count ? s->width : p->size.n,
                 .stage = stage,
                 .index = j,
                 .bound = stage * count + j};
}

bool smpc__next_row(const Solver *s, Row *row)
{
    int stage = row->stage, j = row->g ? row->index + 1 : 0;
    for (; stage < s->bounded_stages; stage++, j = 0) {
        if (j < rows_at(s, stage)) {
            *row = smpc__row(s, stage, j);
            return true;
        }
    }
    return false;
}

static int given_row(const Solver *s, int k, int i)
{
    return s->given.per_stage ? k * s->problem.size.plant_states + i : i;
}

/* F of stage k. It lasts until the next call. */
static const double *dynamics_at(Solver *s, int k)
{
    const int nx = s->problem.size.plant_states, n = s->problem.size.n, m = s->problem.size.m;
    const double *F = s->problem.dynamics + s->problem.kind[k] * n * s->width;
    if (!s->given.A)
        return F;
    memcpy(s->dynamics, F, n * s->width * sizeof *F);
    for (int i = 0; i < nx; i++) {
        double *row = s->dynamics + i * s->width;
        const int line = given_row(s, k, i);
        memcpy(row, s->given.A + line * nx, nx * sizeof *row);
        memcpy(row + (moves(s, k) ? n : nx), s->given.B + line * m, m * sizeof *row);
    }
    return s->dynamics;
}

/* Rᵀ R += scale² g gᵀ, for a row g over [s; v]. It overwrites the first half of `scratch`. */
static void add_row(Solver *s, double *R, double scale, const double *g, int length)
{
    const int width = s->width, n = s->problem.size.n, m = width - n;
    double *row = memset(s->scratch, 0, width * sizeof *row);
    for (int i = 0; i < length; i++)
        row[i < n ? m + i : i - n] = scale * g[i];
    for (int i = 0; i < width; i++, R += width) {
        if (row[i] * row[i] == 0)
            continue;
        const double inverse = 1 / sqrt(R[i] * R[i] + row[i] * row[i]);
        const double cosine = R[i] * inverse, sine = row[i] * inverse;
        for (int j = i; j < width; j++) {
            const double old = R[j];
            R[j] = cosine * old + sine * row[j];
            row[j] = cosine * row[j] - sine * old;
        }
    }
}

/* Cholesky's method with pivoting, since H may be singular. */
static void take_root(Solver *s, const double *H, double *R)
{
    const int width = s->width;
    double *left = memcpy(s->triangle, H, width * width * sizeof *H), *g = s->scratch + width;
    for (int rank = 0; rank < width; rank++) {
        int pivot = -1;
        double share = LEAST_PIVOT;
        for (int i = 0; i < width; i++) {
            const double diagonal = H[i * width + i];
            if (diagonal > 0 && left[i * width + i] > share * diagonal) {
                share = left[i * width + i] / diagonal;
                pivot = i;
            }
        }
        if (pivot < 0)
            return;
        for (int j = 0; j < width; j++)
            g[j] = left[pivot * width + j] / sqrt(left[pivot * width + pivot]);
        for (int i = 0; i < width * width; i++)
            left[i] -= g[i / width] * g[i % width];
        add_row(s, R, 1, g, width);
    }
}

void smpc__take_roots(Solver *s)
{
    const int size = s->width * s->width;
    for (int kind = 0; kind < s->problem.size.kinds; kind++)
        take_root(s, s->problem.hessian + kind * size, s->roots + kind * size);
}

static void add_cost_to_go(Solver *s, int k, const double *next, double *R)
{
    const int width = s->width, n = s->problem.size.n, m = width - n;
    const double *F = dynamics_at(s, k);
    double *g = s->scratch + width;
    for (int i = 0; i < n; i++) {
        memset(g, 0, width * sizeof *g);
        for (int l = i; l < n; l++)
            for (int j = 0; j < width; j++)
                g[j] += next[(m + i) * width + m + l] * F[l * width + j];
        add_row(s, R, 1, g, width);
    }
}

/* For the rows' `weight`. False if the cost does not determine the inputs, or a number overflowed.
 */
bool smpc__factor(Solver *s)
{
    const int width = s->width, m = s->problem.size.m, size = width * width;
    s->factor_is_free = false;
    for (int k = s->problem.size.horizon; k >= 0; k--) {
        double *R = s->triangle + k % 2 * size;
        memcpy(R, s->roots + s->problem.kind[k] * size, size * sizeof *R);
        if (k < s->problem.size.horizon)
            add_cost_to_go(s, k, s->triangle + (k + 1) % 2 * size, R);
        for (int j = 0; j < rows_at(s, k); j++) {
            const Row row = smpc__row(s, k, j);
            if (s->weight[row.bound] != 0)
                add_row(s, R, sqrt(s->weight[row.bound]), row.g, row.length);
        }
        for (int i = 0; moves(s, k) && i < m; i++)
            if (!(R[i * width + i] > 0 && R[i * width + i] < INFINITY))
                return false;
        if (moves(s, k))
            memcpy(s->factors + k * m * width, R, m * width * sizeof *R);
    }
    return true;
}

bool smpc__factor_free(Solver *s)
{
    if (!s->factor_is_free) {
        memset(s->weight, 0, s->bounds * sizeof(double));
        s->factor_is_free = smpc__factor(s);
    }
    return s->factor_is_free;
}

/* Sets the state that follows w, which is stage k of a plan or a step. */
static void propagate(Solver *s, int k, double *w, bool with_offset)
{
    const int n = s->problem.size.n, nx = s->problem.size.plant_states;
    const double *F = dynamics_at(s, k), *c = s->given.c;
    double *next = w + s->width;
    for (int i = 0; i < n; i++) {
        next[i] = dot(s->width, F + i * s->width, w);
        if (with_offset)
            next[i] += s->offset[k * n + i] + (c && i < nx ? c[given_row(s, k, i)] : 0);
    }
}

/* From the first state of `out`, and the z that each stage has in place of its input:
 * v = -R_vv⁻¹ (z + R_vs s). */
static void sweep_forwards(Solver *s, double *out, bool with_offset)
{
    const int width = s->width, n = s->problem.size.n, m = width - n;
    for (int k = 0; k < s->problem.size.horizon; k++, out += width) {
        double *v = out + n;
        for (int i = m - 1; moves(s, k) && i >= 0; i--) {
            const double *R = s->factors + (k * m + i) * width;
            v[i] = -(v[i] + dot(n, R + m, out) + dot(m - 1 - i, R + i + 1, v + i + 1)) / R[i];
        }
        propagate(s, k, out, with_offset);
    }
}

/* A plan that obeys the dynamics: that of the factor's feedback, from the plan's first state. */
void smpc__roll_out(Solver *s)
{
    const int n = s->problem.size.n;
    memset(s->plan + n, 0, ((s->problem.size.horizon + 1) * s->width - n) * sizeof(double));
    sweep_forwards(s, s->plan, true);
}

/* Clips the inputs of the stages that had no rows to their limits, and moves the states to match.
 */
void smpc__clip_tail(Solver *s)
{
    const smpc_problem *p = &s->problem;
    const int nx = p->size.plant_states, n = p->size.n, m = p->size.m;
    double *previous = s->scratch, *u = previous + m;
    for (int k = s->bounded_stages; k < p->size.horizon; k++) {
        double *w = s->plan + k * s->width;
        for (int i = 0; i < m; i++)
            previous[i] = n > nx ? w[nx + i] + p->origin[nx + i] : 0;
        first_input(&p->size, p->origin, p->limits, w, previous, u);
        for (int i = 0; moves(s, k) && i < m; i++)
            w[n + i] = u[i] - p->origin[nx + i];
        propagate(s, k, w, true);
    }
}

/* h = H w + g. Returns the stage's cost. */
static double cost_gradient(const Solver *s, int k, double *h)
{
    const int width = s->width;
    const double *H = s->problem.hessian + s->problem.kind[k] * width * width;
    const double *w = s->plan + k * width, *g = s->gradient + k * width;
    for (int i = 0; i < width; i++)
        h[i] = dot(width, H + i * width, w) + g[i];
    return (dot(width, h, w) + dot(width, g, w)) / 2;
}

/* Adds Gᵀ force + Fᵀ p⁺ to stage k of `step`, where the next stage holds p⁺. */
void smpc__pull_back(Solver *s, int k)
{
    double *h = s->step + k * s->width;
    for (int j = 0; j < rows_at(s, k); j++) {
        const Row row = smpc__row(s, k, j);
        for (int i = 0; i < row.length; i++)
            h[i] += s->force[row.bound] * row.g[i];
    }
    if (k == s->problem.size.horizon)
        return;
    const double *F = dynamics_at(s, k), *next = h + s->width;
    for (int i = 0; i < s->problem.size.n; i++)
        for (int j = 0; j < s->width; j++)
            h[j] += next[i] * F[i * s->width + j];
}

/* Takes a gradient in `step`. With h that pulled back, it leaves each stage's z = R_vv⁻ᵀ h_v and
 * p = h_s - R_vsᵀ z there. Returns Σ zᵀ z. */
double smpc__sweep_backwards(Solver *s)
{
    const int width = s->width, n = s->problem.size.n, m = width - n;
    double squares = 0;
    for (int k = s->problem.size.horizon; k >= 0; k--) {
        double *h = s->step + k * width, *z = h + n;
        smpc__pull_back(s, k);
        if (!moves(s, k)) {
            memset(z, 0, m * sizeof *z);
            continue;
        }
        for (int i = 0; i < m; i++) {
            const double *R = s->factors + (k * m + i) * width;
            z[i] /= R[i];
            for (int j = i + 1; j < m; j++)
                z[j] -= R[j] * z[i];
            for (int j = 0; j < n; j++)
                h[j] -= R[m + j] * z[i];
        }
        squares += dot(m, z, z);
    }
    return squares;
}

/* Sets `step` for the rows' `force`, and `cost`. */
void smpc__newton_step(Solver *s)
{
    s->cost = s->constant;
    for (int k = 0; k <= s->problem.size.horizon; k++)
        s->cost += cost_gradient(s, k, s->step + k * s->width);
    smpc__sweep_backwards(s);
    memset(s->step, 0, s->problem.size.n * sizeof(double));
    sweep_forwards(s, s->step, false);
}

/* plan += length * step. Returns how far the whole step moves an entry, as a share of its unit plus
 * its stage's size. */
double smpc__move_plan(Solver *s, double length)
{
    double largest = 0;
    for (int k = 0; k <= s->problem.size.horizon; k++) {
        double *w = s->plan + k * s->width, change = 0, size = 0;
        for (int i = 0; i < s->width; i++) {
            const double step = s->step[k * s->width + i], unit = s->problem.variable_unit[i];
            w[i] += length * step;
            change += fabs(step) / unit;
            size = larger(size, fabs(w[i]) / unit);
        }
        largest = isfinite(change + size) ? larger(largest, change / (1 + size)) : INFINITY;
    }
    return largest;
}
