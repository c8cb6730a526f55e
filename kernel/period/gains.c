/* The filter away from its steady state: a step of its covariance, and its first estimate. The
 * twin of superadmm_mpc/estimation/kalman_gains.py. */
#include "period.h"

/* out += A B Aᵀ, for A (size, inner) and B (inner, inner). `work` has size × inner values. */
static void add_congruent(Matrix A, const double *B, double *work, double *out)
{
    const size_t size = A.rows, inner = A.columns;
    multiply(A, B, A.columns, work);
    for (size_t i = 0; i < size; i++)
        for (size_t j = 0; j < size; j++)
            out[i * size + j] += dot(work + i * inner, A.values + j * inner, inner);
}

/* The gain (nz, sensors), in the covariance's units. A missing channel's column is zero. */
static void find_gain(Period *p, const double *P)
{
    const smpc_filter *design = &p->design->filter;
    const size_t nz = p->size.nz, sensors = design->sensors;
    double *S = p->filter.work, *CP = S + sensors * sensors;
    copy(S, design->V, sensors * sensors);
    add_congruent(whole(design->C, design->sensors, p->size.nz), P, CP, S);
    for (size_t i = 0; i < sensors; i++) {
        if (!isnan(p->filter.innovation[i]))
            continue;
        for (size_t j = 0; j < sensors; j++)
            S[i * sensors + j] = S[j * sensors + i] = i == j;
        fill(CP + i * nz, 0, nz);
    }
    /* Gauss-Jordan elimination, which needs no pivoting since S is positive definite. */
    for (size_t c = 0; c < sensors; c++) {
        for (size_t i = 0; i < sensors; i++) {
            if (i == c)
                continue;
            const double factor = -S[i * sensors + c] / S[c * sensors + c];
            add_scaled(S + i * sensors, factor, S + c * sensors, design->sensors);
            add_scaled(CP + i * nz, factor, CP + c * nz, p->size.nz);
        }
    }
    for (size_t i = 0; i < nz; i++)
        for (size_t j = 0; j < sensors; j++)
            p->filter.gain[i * sensors + j] = CP[j * nz + i] / S[j * sensors + j];
}

/* Joseph's form stays positive after a long gap, where P − gain C P would not. */
static void next_covariance(Period *p, const double *P)
{
    const smpc_filter *design = &p->design->filter;
    const int nz = p->size.nz;
    const size_t square = (size_t)nz * nz;
    const Matrix gain = whole(p->filter.gain, nz, design->sensors);
    double *kept = p->filter.work, *corrected = kept + square, *work = corrected + square;
    fill(kept, 0, 2 * square);
    for (int i = 0; i < nz; i++)
        kept[(size_t)i * nz + i] = 1;
    smpc__add_product(-1, gain, design->C, nz, kept);
    add_congruent(whole(kept, nz, nz), P, work, corrected);
    add_congruent(gain, design->V, work, corrected);
    double *next = kept;
    copy(next, design->W, square);
    add_congruent(whole(design->A, nz, nz), corrected, work, next);
    for (size_t i = 0; i < (size_t)nz; i++)
        for (size_t j = 0; j < (size_t)nz; j++)
            p->filter.covariance[i * nz + j] = (next[i * nz + j] + next[j * nz + i]) / 2;
}

/* Corrects the estimate by the innovation, and moves the covariance on by a period. False if so
 * little is then known that the arithmetic would no longer hold. */
bool smpc__correct_with_covariance(Period *p)
{
    Filter *f = &p->filter;
    const smpc_filter *design = &p->design->filter;
    const size_t nz = p->size.nz, sensors = design->sensors;
    const double *P = f->is_steady ? design->covariance : f->covariance;
    find_gain(p, P);
    for (size_t j = 0; j < sensors; j++)
        for (size_t i = 0; i < nz && !isnan(f->innovation[j]); i++)
            f->estimate[i] += design->unit[i] * f->gain[i * sensors + j] * f->innovation[j] /
                              design->output_unit[j];
    next_covariance(p, P);

    f->is_steady = true;
    for (size_t i = 0; i < nz * nz; i++)
        f->is_steady &= fabs(f->covariance[i] - design->covariance[i]) <= design->settled[i];
    double trace = 0, steady_trace = 0;
    for (size_t i = 0; i < nz * nz; i += nz + 1) {
        trace += f->covariance[i];
        steady_trace += design->covariance[i];
    }
    return trace < 1e12 * (steady_trace + 1);
}

/* Replaces the estimate by the one that is nearest to rest, and whose outputs differ from its own
 * by the innovation, in every channel that has been seen. */
void smpc__first_estimate(Period *p, const double *u, const double *d)
{
    Filter *f = &p->filter;
    const smpc_filter *design = &p->design->filter;
    const int nx = p->size.nx, nz = p->size.nz, m = p->size.m, driving = m + p->size.nd;
    double *known = f->arguments, *inputs = known + nz;
    for (int i = 0; i < nz; i++)
        known[i] = f->estimate[i] - (i < nx ? p->design->plant.origin[i] : 0);
    for (int i = 0; i < driving; i++)
        inputs[i] = i < m ? u[i] - input_origin(p)[i] : d[i - m];

    Fit fit = smpc__begin_fit(p->fit, nz, design->start_unit, 1, f->estimate);
    for (int i = 0; i < design->sensors; i++) {
        const double *row = design->output + (size_t)i * (nz + driving + 1);
        if (f->unseen[i] == 0)
            *smpc__fit_row(&fit, row, 0) += dot(row, known, nz) + f->innovation[i];
    }
    smpc__end_level(&fit);
    for (int i = 0; i < nx; i++)
        *smpc__fit_row(&fit, design->rest + (size_t)i * nz, design->rest_least_norm[i]) +=
            dot(design->rest_input + (size_t)i * driving, inputs, driving);
    smpc__end_level(&fit);
    for (int i = nx; i < nz; i++)
        smpc__fit_unknown(&fit, i);
    smpc__end_level(&fit);
    for (int i = 0; i < nx; i++)
        smpc__fit_unknown(&fit, i);
    smpc__end_level(&fit);
    add_scaled(f->estimate, 1, p->design->plant.origin, nx);
}
