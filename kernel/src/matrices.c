/* The problem's matrices, copied into padded blocks: at set-up, and whenever they are replaced. */
#include <math.h>
#include <string.h>

#include "workspace.h"

/* Copy one row into a row-major block, and into the same block's transpose. */
static void place_row(const double *row, int length, size_t index, double *block, size_t ld,
                      double *transpose, size_t ldt)
{
    for (int j = 0; j < length; j++)
        block[index * ld + j] = transpose[j * ldt + index] = row[j];
}

static void place_general_rows(const Solver *s, const double *G, double *rows, double *rows_t,
                               size_t ldt)
{
    const size_t length = s->size.n + s->size.m;
    for (int j = 0; j < s->size.stage_rows; j++)
        if (s->column_of_row[j] >= s->width)
            place_row(G + j * length, (int)length, s->column_of_row[j] - s->width, rows, s->width,
                      rows_t, ldt);
}

static void copy_kind(Solver *s, const smpc_problem *p, size_t kind)
{
    const Matrices *to = &s->matrices;
    const int n = s->size.n, length = n + s->size.m;
    const size_t width = s->width, general = s->stride - width;
    double *F = to->dynamics + kind * dynamics_doubles(s);
    for (int i = 0; i < n; i++)
        place_row(p->dynamics + (kind * n + i) * length, length, i, F, width, F + n * width,
                  s->padded_n);
    bool is_diagonal = true;
    for (int i = 0; i < length; i++) {
        const double *row = p->hessian + (kind * length + i) * length;
        memcpy(to->hessian + (kind * length + i) * width, row, length * sizeof *row);
        to->diagonal[kind * width + i] = row[i];
        for (int j = 0; is_diagonal && j < i; j++)
            is_diagonal = row[j] == 0;
    }
    to->is_diagonal[kind] = is_diagonal;
    if (s->general_rows)
        place_general_rows(s, p->rows + kind * s->size.stage_rows * length,
                           to->rows + kind * s->general_rows * width,
                           to->rows_t + kind * length * general, general);
}

void smpc__copy_matrices(Solver *s, const smpc_problem *p)
{
    const Matrices *to = &s->matrices;
    const int n = s->size.n, length = n + s->size.m, horizon = s->size.horizon;
    const size_t width = s->width;
    for (int kind = 0; kind < s->size.kinds; kind++)
        copy_kind(s, p, kind);
    for (int k = 0; k <= horizon; k++) {
        Stage *stage = &s->stages[k];
        const size_t kind = to->kind[k];
        stage->hessian = to->hessian + kind * length * width;
        stage->diagonal = to->is_diagonal[kind] ? to->diagonal + kind * width : NULL;
        stage->rows = to->rows + kind * s->general_rows * width;
        stage->rows_t = to->rows_t + kind * length * (s->stride - width);
        stage->row_count = s->general_rows;
    }

    Stage *last = &s->stages[horizon];
    const size_t ldt = s->slots - (size_t)horizon * s->stride - width;
    if (s->general_rows)
        place_general_rows(s, p->rows + (size_t)to->kind[horizon] * s->size.stage_rows * length,
                           to->last_rows, to->last_rows_t, ldt);
    for (int j = 0; j < s->size.terminal_rows; j++)
        place_row(p->terminal_rows + (size_t)j * n, n, last->row_count++, to->last_rows, width,
                  to->last_rows_t, ldt);
    last->rows = to->last_rows;
    last->rows_t = to->last_rows_t;
}

/* Points the stages at their own dynamics, or with NULL at their kinds', and factors them. */
bool smpc__use_dynamics(Solver *s, const double *by_stage)
{
    const int horizon = s->size.horizon;
    const int32_t *kind = s->matrices.kind;
    const size_t size = dynamics_doubles(s);
    s->matrices.dynamics_in_use = by_stage;
    for (int k = horizon; k >= 0; k--) {
        Stage *stage = &s->stages[k];
        const bool own = by_stage && k < horizon;
        stage->dynamics = own ? by_stage + k * size : s->matrices.dynamics + kind[k] * size;
        stage->dynamics_t = stage->dynamics + (size_t)s->size.n * s->width;
        const bool repeats =
            !own && k + 1 < horizon && kind[k] == kind[k + 1] && stage->moves == stage[1].moves;
        stage->run = repeats ? stage[1].run + 1 : 1;
    }
    s->recursion.last_stale = horizon;
    s->compliance_outdated = true;
    s->free_plan.has_states = s->free_plan.ready = false;
    smpc__forget_responses(s);
    s->factorable = smpc__factor_free(s);
    return s->factorable;
}

size_t smpc_dynamics_size(const Solver *s)
{
    return 2 * (size_t)s->size.horizon * dynamics_doubles(s) * sizeof(double) + CACHE_LINE;
}

/* The rows of F that carry the previous input along are never overwritten. */
static void prepare_stage_dynamics(Solver *s, void *memory)
{
    const size_t horizon = s->size.horizon, size = dynamics_doubles(s);
    s->matrices.stage_dynamics = aligned_to_cache_line(memory);
    for (size_t k = 0; k < 2 * horizon; k++)
        memcpy(s->matrices.stage_dynamics + k * size,
               s->matrices.dynamics + s->matrices.kind[k % horizon] * size, size * sizeof(double));
}

static smpc_error set_dynamics(Solver *s, void *memory, Dynamics given)
{
    const size_t nx = s->size.plant_states, n = s->size.n, m = s->size.m;
    const size_t horizon = s->size.horizon, size = dynamics_doubles(s);
    const size_t rows = given.per_stage ? horizon * nx : nx, stride = given.per_stage ? nx : 0;
    if (!all_finite(given.A, rows * nx) || !all_finite(given.B, rows * m) ||
        !all_finite(given.c, rows))
        return SMPC_NOT_FINITE;
    if (!s->matrices.stage_dynamics)
        prepare_stage_dynamics(s, memory);

    const double *old = s->matrices.dynamics_in_use;
    double *fresh =
        s->matrices.stage_dynamics + (old == s->matrices.stage_dynamics ? horizon * size : 0);
    for (size_t k = 0; k < horizon; k++) {
        double *F = fresh + k * size, *F_t = F + n * s->width;
        const double *A = given.A + k * stride * nx, *B = given.B + k * stride * m;
        const size_t input = s->stages[k].moves ? n : nx;
        for (size_t i = 0; i < nx; i++) {
            for (size_t j = 0; j < nx; j++)
                F[i * s->width + j] = F_t[j * s->padded_n + i] = *A++;
            for (size_t j = input; j < input + m; j++)
                F[i * s->width + j] = F_t[j * s->padded_n + i] = *B++;
        }
    }
    if (!smpc__use_dynamics(s, fresh)) {
        smpc__use_dynamics(s, old);
        return SMPC_FLAT_COST;
    }
    for (size_t k = 0; k < horizon; k++)
        memcpy(s->drift + k * s->padded_n, given.c + k * stride, nx * sizeof(double));
    smpc__solve_free(s);
    return SMPC_OK;
}

smpc_error smpc_set_dynamics(Solver *s, void *memory, const double *A, const double *B,
                             const double *c)
{
    return set_dynamics(s, memory, (Dynamics){.A = A, .B = B, .c = c, .per_stage = true});
}

smpc_error smpc_set_constant_dynamics(Solver *s, void *memory, const double *A, const double *B,
                                      const double *c)
{
    return set_dynamics(s, memory, (Dynamics){.A = A, .B = B, .c = c});
}

/* Whether each row that set-up took for a bound on one variable still is one. */
static bool variable_rows_remain(const Solver *s, const double *rows)
{
    const int length = s->size.n + s->size.m;
    bool remain = true;
    for (int k = 0; k <= s->size.horizon; k++) {
        const double *g = rows + (size_t)s->matrices.kind[k] * s->size.stage_rows * length;
        for (int j = 0; j < s->size.stage_rows; j++, g += length) {
            const int column = slot_of(s, k, j) - k * s->stride;
            const bool exists = column < s->size.n || s->stages[k].moves;
            for (int i = 0; column < s->width && i < length; i++)
                remain &= g[i] == (exists && i == column ? 1.0 : 0.0);
        }
    }
    return remain;
}

static bool vectors_are_valid(const Solver *s, const smpc_vectors *v)
{
    const size_t horizon = s->size.horizon;
    bool valid = all_finite(v->gradient, (horizon + 1) * (s->size.n + s->size.m)) &&
                 all_finite(v->offset, horizon * s->size.n) && isfinite(v->constant);
    for (size_t i = 0; i < (horizon + 1) * s->size.stage_rows + s->size.terminal_rows; i++)
        valid &= v->lower[i] < INFINITY && v->upper[i] > -INFINITY;
    return valid;
}

smpc_error smpc_set_stages(Solver *s, const smpc_problem *p, const smpc_vectors *vectors)
{
    const size_t n = s->size.n, length = n + s->size.m, kinds = s->size.kinds;
    if (!all_finite(p->dynamics, kinds * n * length) ||
        !all_finite(p->hessian, kinds * length * length) ||
        !all_finite(p->rows, kinds * s->size.stage_rows * length) ||
        !all_finite(p->terminal_rows, s->size.terminal_rows * n) || !vectors_are_valid(s, vectors))
        return SMPC_NOT_FINITE;
    if (!variable_rows_remain(s, p->rows))
        return SMPC_NOT_A_VARIABLE;
    smpc__copy_matrices(s, p);
    memset(s->drift, 0, (size_t)s->size.horizon * s->padded_n * sizeof(double));
    if (!smpc__use_dynamics(s, NULL))
        return SMPC_FLAT_COST;
    smpc_set_vectors(s, vectors);
    return SMPC_OK;
}
