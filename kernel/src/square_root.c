/* The Riccati recursion in square-root form, for where the plain one loses its digits.
 *
 * The plain recursion adds up M = H + Fᵀ P⁺ F + Gᵀ diag(weight) G, and so rounds away whatever is
 * 10¹⁶ times smaller than the largest term. This one keeps M = Uᵀ D U, with U unit upper triangular
 * and the inputs ordered first, and adds each term a row at a time by Givens rotations without
 * square roots (Gentleman, 1973). It copes with terms that are 10³² apart, and is several times
 * slower.
 *
 * `triangle` holds U with D on its diagonal, and `root` the same for the last P.
 */
#include <math.h>
#include <string.h>

#include "workspace.h"

/* A pivot of H below this share of its diagonal entry, about 50 ε, is rounding error. */
static const double ZERO_PIVOT = 1e-14;

/* One that is this share below zero, about √ε, shows that H is indefinite. */
static const double NEGATIVE_PIVOT = 1e-8;

/* A pivot of M_vv below this share of its diagonal entry, (450 ε)², leaves that input undecided. */
static const double FLAT_PIVOT = 1e-26;

/* The index in w = [s; v] of the i-th entry of [v; s]. */
static int index_in_w(const Solver *s, int i)
{
    return i < s->size.m ? s->size.n + i : i - s->size.m;
}

/* Uᵀ D U = H, which may be singular. False if H is indefinite. */
static bool start_from_hessian(Solver *s, const double *H)
{
    const int length = s->size.n + s->size.m;
    double *U = s->triangle;
    for (int i = 0; i < length; i++) {
        const double *given = H + (size_t)index_in_w(s, i) * s->width;
        double *row = U + (size_t)i * length;
        for (int j = i; j < length; j++)
            row[j] = given[index_in_w(s, j)];
        for (int above = 0; above < i; above++) {
            const double *earlier = U + (size_t)above * length;
            const double factor = earlier[above] * earlier[i];
            for (int j = i; factor != 0 && j < length; j++)
                row[j] -= factor * earlier[j];
        }
        if (row[i] < -NEGATIVE_PIVOT * fabs(given[index_in_w(s, i)]))
            return false;
        if (!(row[i] > ZERO_PIVOT * given[index_in_w(s, i)]))
            row[i] = 0;
        for (int j = i + 1; j < length; j++)
            row[j] = row[i] > 0 ? row[j] / row[i] : 0;
    }
    return true;
}

/* Uᵀ D U += weight g gᵀ, for g in the order of w. */
static void add_row(Solver *s, double weight, const double *g)
{
    const int length = s->size.n + s->size.m;
    double *x = s->triangle + (size_t)length * length;
    for (int i = 0; i < length; i++)
        x[i] = g[index_in_w(s, i)];
    for (int i = 0; i < length && weight > 0; i++) {
        double *row = s->triangle + (size_t)i * length;
        const double lead = x[i], added = weight * lead * lead;
        if (added == 0)
            continue;
        const double pivot = row[i] + added, cosine = row[i] / pivot, sine = weight * lead / pivot;
        row[i] = pivot;
        weight *= cosine;
        for (int j = i + 1; j < length; j++) {
            const double entry = x[j];
            x[j] = entry - lead * row[j];
            row[j] = cosine * row[j] + sine * entry;
        }
    }
}

static void add_cost_to_go(Solver *s, const double *F)
{
    const int n = s->size.n, width = s->width;
    double *g = s->scratch;
    for (int i = 0; i < n; i++) {
        const double *row = s->root + (size_t)i * n;
        memcpy(g, F + (size_t)i * width, width * sizeof *g);
        for (int j = i + 1; j < n; j++)
            for (int column = 0; column < width; column++)
                g[column] += row[j] * F[(size_t)j * width + column];
        add_row(s, row[i], g);
    }
}

static void add_weights(Solver *s, const Stage *stage, const double *weight)
{
    double *g = s->scratch;
    memset(g, 0, s->width * sizeof *g);
    for (int i = 0; i < s->size.n + (stage->moves ? s->size.m : 0); i++) {
        const double total = s->proximal[i] + (weight ? weight[i] : 0);
        g[i] = 1;
        if (total > 0)
            add_row(s, total, g);
        g[i] = 0;
    }
    for (int j = 0; weight && j < stage->row_count; j++)
        if (weight[s->width + j] > 0)
            add_row(s, weight[s->width + j], stage->rows + (size_t)j * s->width);
}

/* With L = U_vvᵀ, the first m rows of U are D⁻¹ L⁻¹ [M_vv M_vs]. */
static bool write_policy(const Solver *s, const Factor *out)
{
    const size_t n = s->size.n, m = s->size.m, mp = s->padded_m, length = n + m;
    const double *U = s->triangle;
    memset(out->gain, 0, n * mp * sizeof(double));
    for (size_t i = 0; i < m; i++) {
        const double *row = U + i * length;
        double *pivot_row = out->pivot_rows + i * (s->width + mp);
        double diagonal = row[i];
        for (size_t l = 0; l < i; l++)
            diagonal += U[l * length + l] * U[l * length + i] * U[l * length + i];
        if (!(row[i] > FLAT_PIVOT * diagonal))
            return false;
        memset(pivot_row, 0, (s->width + mp) * sizeof(double));
        for (size_t j = 0; j < n; j++)
            pivot_row[j] = -row[m + j];
        for (size_t j = 0; j <= i; j++) {
            double inverse = j == i; /* L⁻¹[i, j] */
            for (size_t l = j; l < i; l++)
                inverse -= U[l * length + i] * out->reduction[j * mp + l];
            out->reduction[j * mp + i] = inverse;
            pivot_row[s->width + j] = -inverse / row[i];
            for (size_t state = 0; state < n; state++)
                out->gain[state * mp + j] += pivot_row[state] * inverse;
        }
    }
    return true;
}

static void write_cost_to_go(Solver *s, double *P)
{
    const size_t n = s->size.n, m = s->size.m;
    memset(P, 0, n * s->padded_n * sizeof *P);
    for (size_t i = 0; i < n; i++) {
        double *row = s->root + i * n;
        memcpy(row + i, s->triangle + (m + i) * (n + m) + m + i, (n - i) * sizeof *row);
        const double pivot = row[i];
        row[i] = 1;
        for (size_t a = i; a < n; a++)
            for (size_t b = i; b < n; b++)
                P[a * s->padded_n + b] += pivot * (row[a] * row[b]);
        row[i] = pivot;
    }
}

/* Call it for every stage in turn, from N down. `weight` may be NULL. */
bool smpc__factor_by_square_root(Solver *s, int k, const double *weight, const Factor *out)
{
    const Stage *stage = &s->stages[k];
    if (!start_from_hessian(s, stage->hessian))
        return false;
    if (k < s->size.horizon)
        add_cost_to_go(s, stage->dynamics);
    add_weights(s, stage, weight);
    write_cost_to_go(s, out->cost_to_go);
    return !stage->moves || write_policy(s, out);
}
