/* Bounds that move. Those on inputs are made to agree with the rate bounds and with held inputs,
 * as in superadmm_mpc/control/moved_inputs.py: none of them may give way in the solver. */
#include "period.h"

static const double FREE_BOUND = 1e20; /* how QP solvers' users write infinity */

/* The bound in force on channel i of a part, where `sides` are the caller's min and max. */
static double in_force(const Period *p, const smpc_rows sides[2], int side, int part, int stage,
                       int i)
{
    const smpc_constraints *c = &p->design->constraints;
    const int start = p->size.start[part], row = c->of_channel[start + i];
    const double none = side ? INFINITY : -INFINITY;
    const double files = row < 0 ? none : c->bounds[side * c->count + row];
    if (!is_given(sides[side]))
        return files;
    double bound = held_row(sides[side], stage, p->size.start[part + 1] - start)[i];
    if (fabs(bound) >= FREE_BOUND)
        bound = copysign(INFINITY, bound);
    const bool looser = side ? bound > files : bound < files;
    return part == PART_U && looser ? files : bound;
}

static int stages_of(const Period *p, const smpc_rows sides[2])
{
    const int rows =
        more(is_given(sides[0]) ? sides[0].rows : 0, is_given(sides[1]) ? sides[1].rows : 0);
    return fewer(rows, p->size.horizon + 1);
}

static smpc_refusal check(const Period *p, const smpc_rows sides[2], int part)
{
    const int start = p->size.start[part], width = p->size.start[part + 1] - start;
    for (int k = 0; k < stages_of(p, sides); k++) {
        for (int i = 0; i < width; i++) {
            const double lower = in_force(p, sides, 0, part, k, i);
            const double upper = in_force(p, sides, 1, part, k, i);
            if (isnan(lower) || isnan(upper))
                return SMPC_NOT_A_NUMBER;
            if (lower > upper || lower > FREE_BOUND / 2 || upper < -FREE_BOUND / 2)
                return SMPC_CROSSED_BOUNDS;
            if (p->design->constraints.of_channel[start + i] < 0 && !(isinf(lower) && isinf(upper)))
                return SMPC_UNBOUNDED_CHANNEL;
        }
    }
    return SMPC_ACCEPTED;
}

smpc_refusal smpc_period_set_bounds(Period *p, const smpc_channels *min, const smpc_channels *max)
{
    const smpc_constraints *c = &p->design->constraints;
    const smpc_rows given[PARTS][2] = {{min->x, max->x}, {min->y, max->y}, {min->u, max->u}};
    const int rows = p->design->problem.size.stage_rows, stages = p->size.horizon + 1;
    bool by_stage = false;
    for (int part = 0; part < PARTS; part++) {
        const smpc_refusal refusal = check(p, given[part], part);
        if (refusal != SMPC_ACCEPTED)
            return refusal;
        by_stage |= stages_of(p, given[part]) > 1;
    }

    for (int side = 0; side < 2 && rows; side++) {
        for (int k = 0; k < (by_stage ? stages : 1); k++) {
            double *bounds = p->bounds.table + ((size_t)side * stages + k) * rows;
            copy(bounds, c->bounds + side * c->count, rows);
            for (int part = 0; part < PARTS; part++) {
                const int32_t *row = c->of_channel + p->size.start[part];
                const int width = p->size.start[part + 1] - p->size.start[part];
                for (int i = 0; is_given(given[part][side]) && i < width; i++)
                    if (row[i] >= 0)
                        bounds[row[i]] = in_force(p, given[part], side, part, k, i);
            }
        }
    }
    p->bounds.by_stage = by_stage;
    p->bounds.moves_inputs = stages_of(p, given[PART_U]) > 0;
    p->vectors.expired = p->vectors.bounds_expired = true;
    return SMPC_ACCEPTED;
}

static int row_of_input(const Period *p, int i)
{
    return p->design->constraints.of_channel[p->size.start[PART_U] + i];
}

/* Each move keeps the bounds of all stages that hold it, as far as its first allows. One that the
 * rate bounds cannot reach in time is widened to the nearest input that they can. */
static void widen(Period *p, int i, double previous, double fall, double rise)
{
    const smpc_problem *problem = &p->design->problem;
    const int row = row_of_input(p, i), horizon = p->size.horizon;
    double least = previous, most = previous;
    for (int move = 0, k; move < horizon; move = k) {
        double lower = bound_at(p, 0, move, row), upper = bound_at(p, 1, move, row);
        for (k = move + 1; k < horizon && !problem->moves[k]; k++) {
            lower = fmax(lower, bound_at(p, 0, k, row));
            upper = fmin(upper, bound_at(p, 1, k, row));
        }
        lower = fmin(lower, bound_at(p, 1, move, row));
        upper = fmax(upper, lower);

        least += fall;
        most += rise;
        lower = fmin(lower, most);
        upper = fmax(upper, least);
        least = fmax(least, lower);
        most = fmin(most, upper);
        const size_t cell = (size_t)move * problem->size.stage_rows + row;
        p->vectors.lower[cell] = lower - input_origin(p)[i];
        p->vectors.upper[cell] = upper - input_origin(p)[i];
    }
}

/* The first stage's bounds win over the rate bounds, as the file's do, so `previous` may move. */
void smpc__bring_inputs_within_reach(Period *p, double *previous)
{
    const int m = p->size.m;
    const double *fall = p->design->problem.limits + 2 * m, *rise = fall + m;
    if (!p->bounds.moves_inputs || p->size.n == p->size.nx)
        return;
    for (int i = 0; i < m; i++) {
        const int row = row_of_input(p, i);
        if (row < 0)
            continue;
        previous[i] = limited(previous[i], bound_at(p, 0, 0, row) - rise[i],
                              bound_at(p, 1, 0, row) - fall[i]);
        if (p->bounds.by_stage)
            widen(p, i, previous[i], fall[i], rise[i]);
    }
    if (p->bounds.by_stage)
        smpc_set_bounds(p->solver, p->vectors.lower, p->vectors.upper);
}

void smpc__clip_to_moved_bounds(const Period *p, double *u)
{
    for (int i = 0; p->bounds.moves_inputs && i < p->size.m; i++) {
        const int row = row_of_input(p, i);
        if (row >= 0)
            u[i] = limited(u[i], bound_at(p, 0, 0, row), bound_at(p, 1, 0, row));
    }
}
