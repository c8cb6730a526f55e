/* The last resort, for a plan that runs away so far that rounding error defeats every method: the
 * bounds of the later stages are left out, and the unconstrained feedback keeps the plan small
 * there. That plan is then made one that the actuators can follow. */

#include "methods.h"

static void clip_input(const Solver *s, int k)
{
    const int nx = s->size.plant_states, n = s->size.n, m = s->size.m;
    const size_t slot = (size_t)k * s->stride;
    const double *down = s->limits + 2 * m, *up = down + m;
    double *w = s->value + slot;
    for (int i = 0; i < m; i++) {
        if (n > nx)
            w[n + i] = clip(w[n + i], w[nx + i] + down[i], w[nx + i] + up[i]);
        w[n + i] = clip(w[n + i], s->lower[slot + n + i], s->upper[slot + n + i]);
    }
}

/* Rolls the plan out again from stage `first`, with the feedback's inputs clipped to their bounds
 * and rates. Every bound counts again afterwards. */
void smpc__clip_tail(Solver *s, int first)
{
    const int n = s->size.n, length = n + s->size.m;
    s->recursion.last_weighted = -1;
    for (int k = first; k < s->size.horizon; k++) {
        s->isa->forward(s, (Span){.first = k, .last = k + 1}, -1, s->free_feedforward, s->offset,
                        s->value);
        if (!s->stages[k].moves)
            continue;
        clip_input(s, k);
        double *w = s->value + (size_t)k * s->stride, *next = w + s->stride;
        for (int i = 0; i < n; i++) {
            next[i] = s->offset[(size_t)k * s->padded_n + i];
            for (int j = 0; j < length; j++)
                next[i] += s->stages[k].dynamics[i * s->width + j] * w[j];
        }
    }
    s->isa->recompute(s);
    s->isa->cost_gradient(s, &s->run.residuals);
    s->run.bounded_slots = s->slots;
}
