/* The steady state that fits a reference best, within the constraints. The twin of
 * superadmm_mpc/reference/targets.py, which explains the order of its aims. */
#include "period.h"

enum { INPUT_BOUNDS, INPUT_POLYTOPES, HARD_CONSTRAINTS, SOFT_CONSTRAINTS };
enum { GREEDY_CHANGES = 20, MOST_CHANGES = 200, NONE = -1 };
static const double LEAST_NORM_AT_REST = 1e-4;

static const double *constraint_row(const Period *p, int index)
{
    return p->design->constraints.steady + (size_t)index * (p->size.steady + p->size.ne);
}

/* The held constraints of one rank, less the one that is `freed`. */
static void aim_at_bounds(const Period *p, Fit *fit, const int8_t *sides, int rank, int freed)
{
    const Sizes *z = &p->size;
    for (int j = 0, column = z->parameters; sides && j < p->design->constraints.count; j++) {
        if (sides[j] && j != freed && p->design->constraints.rank[j] == rank) {
            double *wanted = smpc__fit_row(fit, constraint_row(p, j), 0);
            add_scaled(wanted, -1, constraint_row(p, j) + z->steady, z->ne);
            wanted[column] += 1;
        }
        column += sides[j] != 0;
    }
    smpc__end_level(fit);
}

static void aim_at_exosystem(const Period *p, Fit *fit)
{
    const Sizes *z = &p->size;
    for (int i = 0; p->targets.has_exosystem && i < z->nw; i++) {
        fill(fit->memory.row, 0, z->steady);
        copy(fit->memory.row, p->design->exosystem.reads + (size_t)i * z->nx, z->nx);
        smpc__fit_row(fit, fit->memory.row, 0)[z->ne + i] += 1;
    }
    smpc__end_level(fit);
}

static void aim_at_rest(const Period *p, Fit *fit, const double *equations)
{
    const Sizes *z = &p->size;
    for (int i = 0; equations && i < z->nx; i++) {
        const double *row = equations + (size_t)i * (z->steady + z->ne);
        add_scaled(smpc__fit_row(fit, row, LEAST_NORM_AT_REST), 1, row + z->steady, z->ne);
    }
    smpc__end_level(fit);
}

static void aim_at_references(const Period *p, Fit *fit, bool weighted)
{
    const Sizes *z = &p->size;
    for (int part = 0; part < PARTS; part++) {
        for (int c = z->start[part]; p->targets.given >> part & 1 && c < z->start[part + 1]; c++) {
            if (p->design->targets.weighted[c] != weighted)
                continue;
            const int i = c - z->start[part];
            double *wanted;
            if (part == PART_Y) {
                const double *row = p->design->plant.output + (size_t)i * (z->steady + z->ne);
                wanted = smpc__fit_row(fit, row, 0);
                add_scaled(wanted, -1, row + z->steady, z->ne);
            } else {
                wanted = smpc__fit_unknown(fit, part == PART_X ? i : z->nx + i);
            }
            wanted[z->ne + z->nw + c] += 1;
        }
    }
    smpc__end_level(fit);
}

static void aim_at_zero(Fit *fit, int first, int end)
{
    for (int i = first; i < end; i++)
        smpc__fit_unknown(fit, i);
    smpc__end_level(fit);
}

/* The map from [parameters; the held bounds] to the target. `sides` may be NULL. */
static void fit_target(const Period *p, const int8_t *sides, int freed, int columns, double *map)
{
    const Sizes *z = &p->size;
    Fit fit = smpc__begin_fit(p->fit, z->steady, p->design->targets.unit, columns, map);
    aim_at_bounds(p, &fit, sides, INPUT_BOUNDS, freed);
    aim_at_bounds(p, &fit, sides, INPUT_POLYTOPES, freed);
    aim_at_exosystem(p, &fit);
    aim_at_rest(p, &fit, p->targets.rest->seen);
    aim_at_bounds(p, &fit, sides, HARD_CONSTRAINTS, freed);
    aim_at_references(p, &fit, true);
    aim_at_bounds(p, &fit, sides, SOFT_CONSTRAINTS, freed);
    aim_at_rest(p, &fit, p->targets.rest->all);
    aim_at_references(p, &fit, false);
    aim_at_zero(&fit, z->nx, z->steady);
    aim_at_zero(&fit, 0, z->nx);
}

/* An entry that is rounding error beside the largest of its column would only cost time. */
static void drop_rounding_error(const Period *p)
{
    const size_t rows = p->size.steady, columns = p->size.parameters;
    const double *unit = p->design->targets.unit;
    for (double *column = p->targets.linear; column < p->targets.linear + columns; column++) {
        double largest = 0;
        for (size_t i = 0; i < rows; i++)
            largest = fmax(largest, fabs(column[i * columns]) / unit[i]);
        for (size_t i = 0; i < rows; i++)
            if (fabs(column[i * columns]) < 1e-15 * largest * unit[i])
                column[i * columns] = 0;
    }
}

void smpc__prepare_targets(Period *p, unsigned given, bool for_hold)
{
    Targets *t = &p->targets;
    const smpc_rest *rest = for_hold ? &p->design->targets.rest_of_hold : &p->design->targets.rest;
    if (t->given == given && t->rest == rest)
        return;
    t->given = given;
    t->rest = rest;
    t->has_exosystem = !for_hold;
    t->piece_count = t->next_piece = 0;
    memset(t->sides, 0, p->design->constraints.count);
    fit_target(p, NULL, NONE, p->size.parameters, t->linear);
    drop_rounding_error(p);
}

/* The map of the piece that the present sides choose, with `columns` columns. */
static const double *piece_map(Period *p, int columns)
{
    Targets *t = &p->targets;
    const Sizes *z = &p->size;
    const int count = p->design->constraints.count;
    if (columns == z->parameters)
        return t->linear;
    for (int i = 0; i < t->piece_count; i++)
        if (memcmp(t->pieces[i].sides, t->sides, count) == 0)
            return t->pieces[i].map;

    const Piece *piece = &t->pieces[t->next_piece];
    t->piece_count = more(t->piece_count, t->next_piece + 1);
    t->next_piece = (t->next_piece + 1) % p->design->pieces;
    memcpy(piece->sides, t->sides, count);
    double *test = piece->map + (size_t)z->steady * columns;
    for (int j = 0; j < count; j++) {
        if (!t->sides[j])
            continue;
        fit_target(p, t->sides, j, columns, piece->map);
        multiply(whole(constraint_row(p, j), 1, z->steady), piece->map, columns, test);
        add_scaled(test, 1, constraint_row(p, j) + z->steady, z->ne);
        test += columns;
    }
    fit_target(p, t->sides, NONE, columns, piece->map);
    return piece->map;
}

/* A bound on the target, as a deviation. Its slack breaks the ties at degenerate vertices. */
static double limit(const Period *p, int side, int stage, int index)
{
    const smpc_constraints *c = &p->design->constraints;
    const double bound =
        stage == FILE_BOUNDS ? c->bounds[side * c->count + index] : bound_at(p, side, stage, index);
    return bound - c->origin[index] + (side ? c->slack[index] : -c->slack[index]);
}

/* Works out the target of the present sides. Returns a constraint that is on the wrong one, and
 * gives the right one in `side`; or NONE. A held constraint is right if it would pass its bound,
 * and a free one if it does not. */
static int try_sides(Period *p, int stage, bool greedy, int *side)
{
    const Targets *t = &p->targets;
    const Sizes *z = &p->size;
    const smpc_constraints *c = &p->design->constraints;
    double *parameters = t->signals + z->steady;
    int columns = z->parameters;
    for (int j = 0; j < c->count; j++) {
        if (t->sides[j]) {
            const double bound = limit(p, t->sides[j] > 0, stage, j);
            parameters[columns++] = isinf(bound) ? 0 : bound;
        }
    }
    const double *map = piece_map(p, columns), *held = map + (size_t)z->steady * columns;
    multiply(whole(map, z->steady, columns), parameters, 1, t->signals);

    int wrong = NONE;
    double worst = -1;
    for (int j = 0; j < c->count; j++) {
        const double test = t->sides[j] ? dot(held, parameters, columns)
                                        : dot(constraint_row(p, j), t->signals, z->steady + z->ne);
        held += t->sides[j] ? columns : 0;
        const double below = limit(p, 0, stage, j) - test, above = test - limit(p, 1, stage, j);
        const int beyond = (above > 0) - (below > 0);
        if (beyond == t->sides[j])
            continue;
        const double excess = t->sides[j] ? INFINITY : fmax(below, above) / c->unit[j];
        if (wrong == NONE || (greedy && excess > worst)) {
            wrong = j;
            worst = excess;
            *side = t->sides[j] ? 0 : beyond;
        }
    }
    return wrong;
}

/* An active-set method for one column of a block, from the constraints that were held last time.
 * Murty's least-index rule, which cannot cycle, takes over from the greedy one. */
static void constrain_target(Period *p, int stage, int count, double *column)
{
    const Targets *t = &p->targets;
    const Sizes *z = &p->size;
    for (int i = z->steady; i < z->references; i++)
        t->signals[i] = column[(size_t)i * count];
    for (int part = 0; part < PARTS; part++)
        for (int i = z->references + z->start[part]; i < z->references + z->start[part + 1]; i++)
            t->signals[i] = t->given >> part & 1 ? column[(size_t)i * count] : 0;
    for (int changes = 1, side = 0;; changes++) {
        const int wrong = try_sides(p, stage, changes < GREEDY_CHANGES, &side);
        if (wrong == NONE || changes == MOST_CHANGES)
            break;
        t->sides[wrong] = (int8_t)side;
    }
    for (int i = 0; i < z->steady; i++)
        column[(size_t)i * count] = t->signals[i];
}

static int stage_for(const Period *p, int first, int k)
{
    return first == FILE_BOUNDS ? FILE_BOUNDS : fewer(first + k, p->size.horizon);
}

/* Fills in the targets of a block whose parameters are loaded, and whose first stage is `first`.
 * Stages after the horizon have the bounds of its last. */
void smpc__find_targets(Period *p, int first, int count, double *block)
{
    const Sizes *z = &p->size;
    const Matrix linear = whole(p->targets.linear, z->steady, z->parameters);
    const double *parameters = block + (size_t)z->steady * count;
    const int unsteered = z->ne + z->nw;
    multiply(columns_of(linear, 0, unsteered), parameters, count, block);
    for (int part = 0; part < PARTS; part++) {
        const int start = unsteered + z->start[part], width = z->start[part + 1] - z->start[part];
        if (p->targets.given >> part & 1)
            smpc__add_product(1, columns_of(linear, start, width),
                              parameters + (size_t)start * count, count, block);
    }

    /* By how much each stage's target passes the bounds. */
    double *excess = p->vectors.products, *values = excess + count;
    const bool by_stage = p->bounds.by_stage && first != FILE_BOUNDS && first < z->horizon;
    fill(excess, 0, count);
    for (int j = 0; j < p->design->constraints.count; j++) {
        multiply(whole(constraint_row(p, j), 1, z->steady + z->ne), block, count, values);
        for (int k = 0, run = by_stage ? 1 : count; k < count; k += run) {
            const double lower = limit(p, 0, stage_for(p, first, k), j);
            const double upper = limit(p, 1, stage_for(p, first, k), j);
            for (int i = k; i < k + run; i++)
                excess[i] += fabs(values[i] - limited(values[i], lower, upper));
        }
    }
    for (int k = 0; k < count; k++)
        if (excess[k] > 0)
            constrain_target(p, stage_for(p, first, k), count, block + k);
}

/* Makes r = [x_ref; y_ref − F e; u_ref]. A part that is `wanted` and not given is the target's, and
 * one that is neither is zero. */
void smpc__complete_references(const Period *p, unsigned wanted, int count, double *block)
{
    const Sizes *z = &p->size;
    const Matrix output = whole(p->design->plant.output, z->ny, z->steady + z->ne);
    for (int part = 0; part < PARTS; part++) {
        double *r = block + (size_t)(z->references + z->start[part]) * count;
        const size_t length = (size_t)(z->start[part + 1] - z->start[part]) * count;
        if (p->reference.given >> part & 1) {
            if (part == PART_Y)
                smpc__add_product(-1, columns_of(output, z->steady, z->ne),
                                  block + (size_t)z->steady * count, count, r);
        } else if (!(wanted >> part & 1)) {
            fill(r, 0, length);
        } else if (part == PART_Y) {
            multiply(columns_of(output, 0, z->steady), block, count, r);
        } else {
            copy(r, block + (part == PART_U ? (size_t)z->nx * count : 0), length);
        }
    }
}
