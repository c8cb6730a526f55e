/* The problem's changing data, and the unconstrained solution that follows from it. Stages after
 * the last active row use that solution as it is, so a solve never factors them. */
#include <float.h>
#include <math.h>
#include <string.h>

#include "workspace.h"

/* A fall of P by the first factor leaves the plain recursion ten digits, one more than the default
 * tolerance. The second leaves the square-root form three. */
static const double PLAIN_FALL = 1e6, SQUARE_ROOT_FALL = 1e26;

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

/* The largest diagonal entry of P, in natural units. */
static double largest_curvature(const Solver *s, const double *P)
{
    double largest = 0;
    for (int i = 0; i < s->size.n; i++)
        largest = larger(largest, P[(size_t)i * s->padded_n + i] * s->per_dual_unit[i] *
                                      s->per_dual_unit[i]);
    return largest;
}

static bool factor_free_stage(Solver *s, int k)
{
    Stage *stage = &s->stages[k];
    const size_t n = s->size.n, m = s->size.m, size = smpc__factor_doubles(s);
    double *block = s->free_blocks + k * (size + m * s->width);
    stage->free = smpc__factor_in(s, block);
    stage->feedback = block + size;
    const double *next = k < s->size.horizon ? stage[1].free.cost_to_go : NULL;
    if (s->needs_square_root ? !smpc__factor_by_square_root(s, k, NULL, &stage->free)
                             : !s->isa->factor(s, k, next, NULL, &stage->free))
        return false;
    for (size_t i = 0; stage->moves && i < m; i++) {
        for (size_t j = 0; j < n; j++)
            stage->feedback[i * s->width + j] = stage->free.gain[j * s->padded_m + i];
        stage->feedback[i * s->width + n + i] = -1;
    }
    return true;
}

static bool factor_free_stages(Solver *s)
{
    for (int k = s->size.horizon; k >= 0; k--) {
        Stage *stage = &s->stages[k];
        /* Sharing one block keeps a long horizon in the first-level cache. */
        if (stage->run > 1 && !s->needs_square_root &&
            settled(s, stage[1].free.cost_to_go, stage[2].free.cost_to_go)) {
            stage->free = stage[1].free;
            stage->feedback = stage[1].feedback;
        } else if (!factor_free_stage(s, k)) {
            return false;
        }
    }
    return true;
}

/* The recursion gets a small P as the difference of large ones where P falls steeply towards the
 * start: before the held inputs of an unstable plant, or a very heavy terminal cost. */
static double fall_in_curvature(const Solver *s)
{
    double peak = 0;
    for (int k = s->size.horizon; k > 0; k--)
        peak = larger(peak, largest_curvature(s, s->stages[k].free.cost_to_go));
    return peak / larger(1 / s->cost_unit, largest_curvature(s, s->stages[0].free.cost_to_go));
}

static bool holds_inputs(const Solver *s)
{
    bool holds = false;
    for (int k = 0; k < s->size.horizon; k++)
        holds |= !s->stages[k].moves;
    return holds;
}

bool smpc__factor_free(Solver *s)
{
    s->needs_square_root = false;
    if (factor_free_stages(s) && fall_in_curvature(s) <= PLAIN_FALL)
        return true;
    s->needs_square_root = true;
    if (factor_free_stages(s))
        return fall_in_curvature(s) <= (holds_inputs(s) ? SQUARE_ROOT_FALL : DBL_MAX);
    /* An indefinite H has no square root, and yet M_vv may be definite. */
    s->needs_square_root = false;
    return factor_free_stages(s) && fall_in_curvature(s) <= PLAIN_FALL;
}

void smpc__solve_free(Solver *s)
{
    const size_t stages = s->size.horizon + 1;
    s->free_plan.ready = false;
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

void smpc_set_bounds(Solver *s, const double *lower, const double *upper)
{
    for (int k = 0; k <= s->size.horizon; k++) {
        for (int j = 0; j < rows_at_stage(s, k); j++) {
            const int slot = slot_of(s, k, j);
            s->lower[slot] = *lower++;
            s->upper[slot] = *upper++;
        }
    }
}

void smpc_set_vectors(Solver *s, const smpc_vectors *vectors)
{
    const size_t n = s->size.n, length = n + s->size.m;
    for (int k = 0; k <= s->size.horizon; k++) {
        double *g = s->linear_cost + (size_t)k * s->width;
        memcpy(g, vectors->gradient + k * length, (s->stages[k].moves ? length : n) * sizeof *g);
        if (k < s->size.horizon && vectors->offset)
            memcpy(s->given_offset + (size_t)k * s->padded_n, vectors->offset + k * n,
                   n * sizeof *g);
    }
    if (vectors->lower)
        smpc_set_bounds(s, vectors->lower, vectors->upper);
    s->constant = vectors->constant;
    if (s->factorable)
        smpc__solve_free(s);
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
