/* The reference: the caller's, the file's, or the place at which the plant was found. */
#include "period.h"

static void remove_jumps(double *values, int rows, int width)
{
    double before = values[0], turns = 0;
    for (double *value = values + width; value < values + (size_t)rows * width; value += width) {
        turns += rint((*value - before) / TURN);
        before = *value;
        *value -= TURN * turns;
    }
}

static bool rows_are_equal(const double *a, const double *b, int width)
{
    int i = 0;
    while (i < width && a[i] == b[i])
        i++;
    return i == width;
}

static void store_part(Period *p, int part, smpc_rows given)
{
    Reference *r = &p->reference;
    const int start = p->size.start[part], width = p->size.start[part + 1] - start;
    const int rows = fewer(given.rows, preview_rows(p));
    const double *origin = p->design->plant.origin + start;
    const int32_t *wraps = p->design->angles.wraps;
    double *values = r->values[part];
    for (size_t k = 0; k < (size_t)rows; k++)
        for (int i = 0; i < width; i++)
            values[k * width + i] = given.values[k * width + i] - origin[i];
    for (int i = 0; wraps && i < width; i++)
        if (wraps[start + i])
            remove_jumps(values + i, rows, width);

    int last = rows - 1;
    while (last > r->last_change && rows_are_equal(values + (size_t)last * width,
                                                   values + (last - 1) * (size_t)width, width))
        last--;
    r->last_change = more(r->last_change, last);
    r->rows[part] = rows;
    r->given |= 1u << part;
}

static void follow(Period *p, const smpc_channels *reference)
{
    Reference *r = &p->reference;
    r->given = r->last_change = 0;
    r->is_files = r->held = r->wanted = false;
    for (int part = 0; part < PARTS; part++) {
        r->rows[part] = 0;
        if (is_given(part_of(reference, part)))
            store_part(p, part, part_of(reference, part));
    }
    if (!r->given)
        store_part(p, PART_Y, (smpc_rows){p->design->plant.origin + p->size.start[PART_Y], 1});
    smpc__prepare_targets(p, r->given, false);

    fill(p->preview.e, 0, p->size.ne);
    fill(p->preview.w, 0, p->size.nw);
    fill(p->preview.turns, 0, p->size.nr);
    p->vectors.expired = true;
}

smpc_refusal smpc_period_set_reference(Period *p, const smpc_channels *reference)
{
    for (int part = 0; part < PARTS; part++) {
        const smpc_rows given = part_of(reference, part);
        const size_t width = p->size.start[part + 1] - p->size.start[part];
        if (is_given(given) && !is_sane(given.values, fewer(given.rows, preview_rows(p)) * width))
            return SMPC_NOT_A_NUMBER;
    }
    follow(p, reference);
    return SMPC_ACCEPTED;
}

void smpc_period_restore_reference(Period *p)
{
    follow(p, &p->design->reference);
    p->reference.is_files = true;
    p->reference.held = p->reference.wanted = p->design->holds;
}

void smpc_period_hold(Period *p)
{
    p->reference.held = p->reference.wanted = true;
}

/* Follows the steady state that is nearest to x, under the disturbances e. */
void smpc__hold_at(Period *p, const double *x, const double *e)
{
    const Sizes *z = &p->size;
    const double *origin = p->design->plant.origin;
    double *signals = p->vectors.last, *r = signals + z->references;
    fill(signals, 0, z->signals);
    copy(signals + z->steady, e, z->ne);
    for (int i = 0; i < z->nx; i++)
        r[i] = x[i] - origin[i];
    smpc__prepare_targets(p, 1u << PART_X, true);
    smpc__find_targets(p, FILE_BOUNDS, 1, signals);
    multiply(whole(p->design->plant.output, z->ny, z->steady + z->ne), signals, 1, r + z->nx);
    copy(r, signals, z->nx);
    add_scaled(r, 1, origin, z->nx + z->ny);
    /* An offset that a filter finds later must not move the outputs. */
    const smpc_channels states = {.x = {r, 1}}, outputs = {.y = {r + z->nx, 1}};
    follow(p, p->design->filter.sensors ? &outputs : &states);
    p->reference.held = true;
}

void smpc__wrap_state(const Period *p, double *x)
{
    const smpc_angles *angles = &p->design->angles;
    for (int i = 0; angles->wraps && i < p->size.nx; i++) {
        const bool centred = angles->wraps[i] && !(angles->freed[i] & p->reference.given);
        if (centred && fabs(x[i] - angles->centre[i]) > TURN / 2)
            x[i] = angles->centre[i] + remainder(x[i] - angles->centre[i], TURN);
    }
}

void smpc_period_target(Period *p, double *channels)
{
    const Sizes *z = &p->size;
    const Matrix output = whole(p->design->plant.output, z->ny, z->steady + z->ne);
    double *signals = p->vectors.block, *r = signals + z->references;
    smpc__load_parameters(p, 0, 1, signals);
    smpc__find_targets(p, 0, 1, signals);
    smpc__complete_references(p, ~0u, 1, signals);
    smpc__add_product(1, columns_of(output, z->steady, z->ne), signals + z->steady, 1, r + z->nx);
    for (int i = 0; i < z->nr; i++)
        channels[i] = r[i] + p->design->plant.origin[i];
}
