/* The parameters along the horizon and beyond: disturbances, the exosystem and the references in
 * the turns that are planned for. The twin of superadmm_mpc/reference/preview.py. */
#include "period.h"

static const double ROUNDING = 1e-13;

/* The mean over a stage, which begins the delay after its row of the preview. */
static double disturbance_at(const Period *p, int stage, int i)
{
    const Preview *v = &p->preview;
    const int nd = p->size.nd, row = stage + (int)p->motion.delay;
    if (v->d.rows < 2 || i >= nd)
        return v->e[i];
    const double origin = p->design->plant.disturbance_origin[i];
    const double now = held_row(v->d, row, nd)[i] - origin;
    const double next = held_row(v->d, row + 1, nd)[i] - origin;
    return now + (p->motion.delay - (int)p->motion.delay) * (next - now);
}

static void keep(Period *p, double *kept, double value)
{
    p->vectors.expired |= *kept != value;
    *kept = value;
}

/* The whole turns that bring each angle's reference nearest to the state x, a deviation. */
static void choose_turns(Period *p, const double *x, const double *e)
{
    const Sizes *z = &p->size;
    const int32_t *wraps = p->design->angles.wraps;
    for (int part = PART_X; wraps && part <= PART_Y; part++) {
        const int start = z->start[part];
        for (int i = 0; p->reference.rows[part] && start + i < z->start[part + 1]; i++) {
            if (!wraps[start + i])
                continue;
            double now = part == PART_X ? x[i] : 0;
            if (part == PART_Y) {
                const double *row = p->design->plant.output + (size_t)i * (z->steady + z->ne);
                now = dot(row, x, z->nx) + dot(row + z->steady, e, z->ne);
            }
            keep(p, p->preview.turns + start + i,
                 TURN * rint((now - p->reference.values[part][i]) / TURN));
        }
    }
}

static void step_exosystem(const Period *p, const double *w, const double *e, double *next)
{
    const smpc_exosystem *exosystem = &p->design->exosystem;
    const int nw = p->size.nw;
    multiply(whole(exosystem->transition, nw, nw), w, 1, next);
    smpc__add_product(1, whole(exosystem->drive, nw, p->size.ne), e, 1, next);
}

/* Reads its state from x, a deviation. True if it does not stay there. */
static bool exosystem_moves(Period *p, const double *x, const double *e)
{
    const int nx = p->size.nx, nw = p->size.nw;
    double *w = p->preview.w, *next = w + nw;
    for (int i = 0; i < nw; i++)
        keep(p, w + i, dot(p->design->exosystem.reads + (size_t)i * nx, x, nx));
    step_exosystem(p, w, e, next);
    bool moves = false;
    for (int i = 0; i < nw; i++)
        moves |= fabs(next[i] - w[i]) > ROUNDING * fabs(w[i]);
    return moves;
}

static int count_rows(const Period *p, int previewed, bool moves)
{
    const int *given = p->reference.rows, delay = (int)p->motion.delay;
    int rows = more(given[PART_X], more(given[PART_Y], given[PART_U]));
    if (moves)
        return preview_rows(p);
    if (rows == 1 && previewed < 2)
        return 1;
    rows = more(rows, p->size.horizon + 1);
    /* With a part of a period in the delay, each stage also reads the row after its own. */
    if (previewed > rows + delay + (p->motion.delay > delay))
        rows = previewed - delay;
    return fewer(rows, preview_rows(p));
}

/* Takes in this step's state and disturbances, and expires the vectors if they matter to them. */
void smpc__refresh_preview(Period *p, const double *x, const double *e, smpc_rows d)
{
    Preview *v = &p->preview;
    const Sizes *z = &p->size;
    const bool previewed = d.rows > 1;
    double *deviation = p->vectors.work;
    for (int i = 0; i < z->nx; i++)
        deviation[i] = x[i] - p->design->plant.origin[i];
    choose_turns(p, deviation, e);
    const bool moves = z->nw && exosystem_moves(p, deviation, e);
    for (int i = 0; i < z->ne; i++)
        keep(p, v->e + i, e[i]);
    p->vectors.expired |= previewed || v->was_previewed;
    v->was_previewed = previewed;
    if (!p->vectors.expired)
        return;

    v->d = d;
    v->rows = count_rows(p, d.rows, moves);
    v->w_rows = z->nw && (moves || previewed) ? v->rows : 1;
    for (int k = 1; k < v->w_rows; k++) {
        double *at_stage = p->vectors.work, *w = v->w + (size_t)k * z->nw;
        for (int i = 0; i < z->ne; i++)
            at_stage[i] = disturbance_at(p, k - 1, i);
        step_exosystem(p, w - z->nw, at_stage, w);
    }
}

/* Lets go of the caller's rows. The first stage's parameters stay. */
void smpc__end_preview(Period *p)
{
    for (int i = 0; i < p->size.nd; i++)
        p->preview.e[i] = disturbance_at(p, 0, i);
    p->preview.d = (smpc_rows){.rows = 0};
}

static bool changes_at(const Period *p, int k)
{
    const Preview *v = &p->preview;
    const size_t nw = p->size.nw;
    bool changes = false;
    for (int i = 0; i < p->size.nd; i++)
        changes |= disturbance_at(p, k, i) != disturbance_at(p, k - 1, i);
    for (size_t i = 0; k < v->w_rows && i < nw; i++)
        changes |= v->w[k * nw + i] != v->w[(k - 1) * nw + i];
    return changes;
}

/* The last row that counts and differs from the one before it; at most N if none after N does. */
int smpc__last_change(const Period *p)
{
    int last = p->preview.rows - 1;
    while (last > more(p->size.horizon, p->reference.last_change) && !changes_at(p, last))
        last--;
    return last;
}

/* Each of `width` signals gets `count` values, from row `first` on. The last row is held. */
static void transpose(smpc_rows rows, int width, int first, int count, double *signals)
{
    for (int k = 0; k < count; k++) {
        const double *row = held_row(rows, first + k, width);
        for (int i = 0; i < width; i++)
            signals[(size_t)i * count + k] = row[i];
    }
}

/* Fills in e, w and the given references of a block of `count` stages. */
void smpc__load_parameters(const Period *p, int first, int count, double *block)
{
    const Sizes *z = &p->size;
    const Preview *v = &p->preview;
    double *e = block + (size_t)z->steady * count, *r = block + (size_t)z->references * count;
    for (int i = 0; i < z->ne; i++)
        for (int k = 0; k < count; k++)
            *e++ = disturbance_at(p, first + k, i);
    if (z->nw)
        transpose((smpc_rows){v->w, v->w_rows}, z->nw, first, count, e);
    for (int part = 0; part < PARTS; part++) {
        const smpc_rows given = {p->reference.values[part], p->reference.rows[part]};
        const int start = z->start[part], width = z->start[part + 1] - start;
        if (given.rows)
            transpose(given, width, first, count, r + (size_t)start * count);
    }
    for (int i = 0; p->design->angles.wraps && i < z->nr; i++)
        for (int k = 0; v->turns[i] != 0 && k < count; k++)
            r[(size_t)i * count + k] += v->turns[i];
}
