/* The problem's changing data, and the unconstrained solution that follows from it. Stages after
 * the last active row use that solution as it is, so a solve never factors them. */
#include <math.h>
#include <string.h>

#include "workspace.h"

/* Whether two costs-to-go differ by rounding alone: by 14 ε, whose square is 1e-29. */
static bool settled(const Solver *s, const double *P, const double *next)
{
    const size_t ld = s->padded_n;
    for (int i = 0; i < s->size.n; i++) {
        for (int j = i; j >= 0; j--) {
            const double change = P[i * ld + j] - next[i * ld + j];
            if (!(change * change <= 1e-29 * P[i * ld + i] * P[j * ld + j]))
                return false;
        }
    }
    return true;
}

static bool factor_free_stage(Solver *s, int k)
{
    Stage *stage = &s->stages[k];
    const size_t n = s->size.n, m = s->size.m, size = smpc__factor_doubles(s);
    double *block = s->free_blocks + k * (size + m * s->width);
    stage->free = smpc__factor_in(s, block);
    stage->feedback = block + size;
    const double *next = k < s->size.horizon ? stage[1].free.cost_to_go : NULL;
    if (!s->isa->factor(s, k, next, NULL, &stage->free))
        return false;
    for (size_t i = 0; stage->moves && i < m; i++) {
        for (size_t j = 0; j < n; j++)
            stage->feedback[i * s->width + j] = stage->free.gain[j * s->padded_m + i];
        stage->feedback[i * s->width + n + i] = -1;
    }
    return true;
}

bool smpc__use_dynamics(Solver *s, const double *by_stage)
{
    const int horizon = s->size.horizon;
    const size_t size = dynamics_doubles(s);
    s->dynamics_in_use = by_stage;
    s->recursion.last_stale = horizon;
    s->factorable = true;
    for (int k = horizon; k >= 0; k--) {
        Stage *stage = &s->stages[k];
        const bool own = by_stage && k < horizon;
        stage->dynamics = own ? by_stage + k * size : s->kind_dynamics + s->kind[k] * size;
        stage->dynamics_t = stage->dynamics + (size_t)s->size.n * s->width;
        const bool repeats = !own && k + 1 < horizon && s->kind[k] == s->kind[k + 1] &&
                             stage->moves == stage[1].moves;
        stage->run = repeats ? stage[1].run + 1 : 1;
        /* Sharing one block keeps a long horizon in the first-level cache. */
        if (repeats && settled(s, stage[1].free.cost_to_go, stage[2].free.cost_to_go)) {
            stage->free = stage[1].free;
            stage->feedback = stage[1].feedback;
        } else {
            s->factorable &= factor_free_stage(s, k);
        }
    }
    return s->factorable;
}

static void solve_free(Solver *s)
{
    const size_t stages = s->size.horizon + 1;
    s->has_offset = false;
    for (size_t i = 0; i < stages * s->padded_n; i++) {
        s->offset[i] = s->given_offset[i] + s->drift[i];
        s->has_offset |= s->offset[i] != 0;
    }
    s->recursion.last_weighted = -1;
    memcpy(s->gradient, s->linear_cost, stages * s->width * sizeof(double));
    s->isa->backward(s, s->size.horizon, NULL, s->has_offset ? s->offset : NULL);
    memcpy(s->free_costate, s->costate, stages * s->width * sizeof(double));
    memcpy(s->free_feedforward, s->feedforward, stages * s->padded_m * sizeof(double));
}

void smpc_set_vectors(Solver *s, const double *gradient, const double *offset, const double *lower,
                      const double *upper, double constant)
{
    const size_t n = s->size.n, length = n + s->size.m;
    for (int k = 0; k <= s->size.horizon; k++) {
        double *g = s->linear_cost + (size_t)k * s->width;
        memcpy(g, gradient + k * length, (s->stages[k].moves ? length : n) * sizeof *g);
        if (k < s->size.horizon)
            memcpy(s->given_offset + (size_t)k * s->padded_n, offset + k * n, n * sizeof *g);
        for (int j = 0; j < rows_at_stage(s, k); j++) {
            s->lower[slot_of(s, k, j)] = *lower++;
            s->upper[slot_of(s, k, j)] = *upper++;
        }
    }
    s->constant = constant;
    solve_free(s);
}

static bool all_finite(const double *values, size_t count)
{
    bool finite = true;
    for (size_t i = 0; i < count; i++)
        finite &= fabs(values[i]) < INFINITY;
    return finite;
}

size_t smpc_dynamics_size(const Solver *s)
{
    return 2 * (size_t)s->size.horizon * dynamics_doubles(s) * sizeof(double) + CACHE_LINE;
}

/* The rows of F that carry the previous input along are never overwritten. */
static void prepare_stage_dynamics(Solver *s, void *memory)
{
    const size_t horizon = s->size.horizon, size = dynamics_doubles(s);
    s->stage_dynamics = aligned_to_cache_line(memory);
    for (size_t k = 0; k < 2 * horizon; k++)
        memcpy(s->stage_dynamics + k * size, s->kind_dynamics + s->kind[k % horizon] * size,
               size * sizeof(double));
}

smpc_error smpc_set_dynamics(Solver *s, void *memory, const double *A, const double *B,
                             const double *c)
{
    const size_t nx = s->size.plant_states, n = s->size.n, m = s->size.m;
    const size_t horizon = s->size.horizon, size = dynamics_doubles(s);
    if (!all_finite(A, horizon * nx * nx) || !all_finite(B, horizon * nx * m) ||
        !all_finite(c, horizon * nx))
        return SMPC_NOT_FINITE;
    if (!s->stage_dynamics)
        prepare_stage_dynamics(s, memory);

    const double *old = s->dynamics_in_use;
    double *fresh = s->stage_dynamics + (old == s->stage_dynamics ? horizon * size : 0);
    for (size_t k = 0; k < horizon; k++) {
        double *F = fresh + k * size, *F_t = F + n * s->width;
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
        memcpy(s->drift + k * s->padded_n, c + k * nx, nx * sizeof *c);
    solve_free(s);
    return SMPC_OK;
}

double smpc_factor_seconds(Solver *s)
{
    const double start = seconds_now(s);
    const double *next = NULL;
    for (int k = s->size.horizon; k >= 0; k--) {
        s->isa->factor(s, k, next, s->recursion.weight + (size_t)k * s->stride,
                       &s->stages[k].weighted);
        next = s->stages[k].weighted.cost_to_go;
    }
    s->recursion.last_stale = s->size.horizon;
    return seconds_now(s) - start;
}
