/* Each row's compliance gᵀ H⁻¹ g, which scales its weight and its tolerance.
 *
 * The blocks W_k of the inverse Hessian that belong to w_k follow forwards, as covariances do:
 * W = [S, S Kᵀ; K S, K S Kᵀ + M_vv⁻¹], and S⁺ = F W Fᵀ, from S = 0.
 */
#include <math.h>
#include <string.h>

#include "workspace.h"

/* Rows that the inputs can barely move count as this compliant, in their unit. Chosen by hand: it
 * keeps the default tolerance on such a row a thousand times above rounding error. */
static const double LEAST_COMPLIANCE = 1e-8;

/* A compliance below this, in the row's unit, is rounding error: no input moves the row. */
static const double NO_COMPLIANCE = 1e-15;

/* Fills in all of W but S, which is in its corner. */
static void add_inputs(const Solver *s, const Stage *stage, double *W, size_t ld)
{
    const size_t n = s->size.n, m = s->size.m;
    for (size_t i = 0; i < m; i++) {
        const double *K = stage->feedback + i * s->width;
        for (size_t j = 0; j < n + i + 1; j++) {
            double sum = 0;
            for (size_t l = 0; stage->moves && l < n; l++)
                sum += K[l] * W[j * ld + l];
            if (stage->moves && j >= n)
                sum += inverse_curvature(s, &stage->free, (int)i, (int)(j - n));
            W[(n + i) * ld + j] = W[j * ld + n + i] = sum;
        }
    }
}

static void propagate(Solver *s, const Stage *stage, double *W, size_t ld)
{
    const int n = s->size.n, length = n + s->size.m, np = s->padded_n;
    s->isa->multiply(&(Product){.rows = length,
                                .columns = np,
                                .depth = length,
                                .a = W,
                                .a_row = ld,
                                .a_depth = 1,
                                .b = stage->dynamics_t,
                                .ldb = np,
                                .start = s->zeros,
                                .out = s->product,
                                .ldo = np});
    s->isa->multiply(&(Product){.rows = n,
                                .columns = np,
                                .depth = length,
                                .a = stage->dynamics,
                                .a_row = s->width,
                                .a_depth = 1,
                                .b = s->product,
                                .ldb = np,
                                .start = s->zeros,
                                .out = W,
                                .ldo = ld});
    /* Any part that is not symmetric would grow with the open loop's unstable modes. */
    for (int i = 0; i < n; i++)
        for (int j = 0; j < i; j++)
            W[j * ld + i] = W[i * ld + j];
}

static double compliance_of(const Solver *s, const Stage *stage, int column, const double *W,
                            size_t ld)
{
    if (column < s->width)
        return W[column * ld + column];
    const int length = s->size.n + s->size.m;
    const double *g = stage->rows + (size_t)(column - s->width) * s->width;
    double sum = 0;
    for (int i = 0; i < length; i++)
        for (int j = 0; g[i] != 0 && j < length; j++)
            sum += g[i] * W[i * ld + j] * g[j];
    return sum;
}

void smpc__measure_compliance(Solver *s)
{
    const size_t ld = s->width;
    const double eps = s->settings.eps_abs;
    double *W = s->triangle;
    memset(W, 0, (s->size.n + s->size.m) * ld * sizeof *W);
    for (int k = 0; k <= s->size.horizon; k++) {
        const Stage *stage = &s->stages[k];
        add_inputs(s, stage, W, ld);
        for (int j = 0; j < rows_at_stage(s, k); j++) {
            const int slot = slot_of(s, k, j), column = slot - k * s->stride;
            const double unit = s->columns[column].unit;
            const double share =
                compliance_of(s, stage, column, W, ld) * s->cost_unit / (unit * unit);
            /* No input can mend a row that none moves, so the last step's error must pass. */
            const bool movable = share > NO_COMPLIANCE;
            const double reach = movable ? unit * sqrt(larger(share, LEAST_COMPLIANCE)) : unit;
            s->stiffness[slot] = s->cost_unit / (reach * reach);
            s->precision[slot] =
                smaller(reach, unit) * (movable ? eps : larger(eps, NEGLIGIBLE_VIOLATION));
        }
        if (k < s->size.horizon)
            propagate(s, stage, W, ld);
    }
    s->compliance_outdated = false;
}
