/* One control step, from the measured state to the record.
 *
 * The relaxable rows are always solved as soft ones with a steep penalty. That penalty is exact:
 * if no row gives way, this is the hard problem's solution, and otherwise the least violation.
 */
#include <string.h>
#include <time.h>
#ifdef __x86_64__
#include <xmmintrin.h>
#endif

#include "iteration.h"

double tune[64] = {1e5, 1e6, 0.01, 4, 1e5, 0.01, 0.1, 10, 10, 1e6, 1, 0, 0, 3, /*14*/ 10, 0.3, 0.99, 1e-3, 0.2, 0, 2, /*21*/ 1, 8, 5, 0, [32] = 0.3, 2, 1e4, 1e3};

/* Beyond this, squares of the state come close to overflow. */
static const double LARGEST_MEASUREMENT = 1e30;

double seconds_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

static double clip(double value, double lower, double upper)
{
    return smaller(larger(value, lower), upper);
}

static bool read_state(Solver *s, const double *x, const double *u_prev)
{
    const int nx = s->size.plant_states, m = s->size.m;
    const double *lower = s->limits, *upper = lower + m, *down = upper + m, *up = down + m;
    bool sane = true;
    for (int i = 0; i < nx; i++) {
        sane &= fabs(x[i]) <= LARGEST_MEASUREMENT;
        s->initial_state[i] = x[i] - s->origin[i];
    }
    for (int i = 0; i < m; i++) {
        sane &= fabs(u_prev[i]) <= LARGEST_MEASUREMENT;
        s->previous_input[i] = u_prev[i];
        if (s->size.n > nx)
            s->initial_state[nx + i] =
                clip(u_prev[i], lower[i] - up[i], upper[i] - down[i]) - s->origin[nx + i];
    }
    return sane;
}

/* The largest violation of a relaxable row that has given way, in the row's unit. */
static double given_way(const Solver *s)
{
    double largest = 0;
    for (const Row *row = s->rows; row < s->rows + s->row_count; row++)
        if (row->relaxable && fabs(row->nu) >= slope_of(s, row) * (1 - 1e-9))
            largest = larger(largest, violation_of(s, row) / row->unit);
    return largest;
}

static void write_record(const Solver *s, double *record)
{
    const int nx = s->size.plant_states, n = s->size.n, m = s->size.m;
    double cost = s->residuals.cost;
    int active = 0;
    for (const Row *row = s->rows; row < s->rows + s->row_count; row++) {
        active += row->piece != INSIDE;
        if (abs(row->piece) == BEYOND && !row->relaxable) {
            const double violation = violation_of(s, row);
            cost += violation * (row->linear + row->curvature * violation / 2);
        }
    }
    record[PRIMAL_RESIDUAL] = larger(s->residuals.primal, s->overlooked);
    record[DUAL_RESIDUAL] = s->residuals.dual;
    record[COST] = cost;
    record[ACTIVE_ROWS] = active;

    const double *lower = s->limits, *upper = lower + m, *down = upper + m, *up = down + m;
    double *out = record + HEADER;
    for (int i = 0; i < m; i++) {
        const double u = s->value[n + i] + s->origin[nx + i], previous = s->previous_input[i];
        *out++ = clip(clip(u, previous + down[i], previous + up[i]), lower[i], upper[i]);
    }
    for (size_t k = 0; k <= (size_t)s->size.horizon; k++, out += n + m)
        memcpy(out, s->value + k * s->stride, (n + m) * sizeof *out);
}

static Ending safeguard(Solver *s)
{
    for (int round = 0; round < T(23); round++) {
        Ending ending = follow_path(s, round > 0);
        if (ending == RUNNING)
            ending = iterate(s, T(21));
        if (ending != CYCLING)
            return ending;
    }
    T(29) += 1;
    return descend(s, true);
}

/* Rows gave way, and the record holds that plan. Either the hard problem is infeasible, or it needs
 * multipliers beyond the penalty's slope, and then its solution replaces the plan. */
static Outcome settle_feasibility(Solver *s, double *record)
{
    s->hardened = true;
    if (!certifies_infeasibility(s, false)) {
        const int count = s->row_count;
        for (Row *row = s->rows; row < s->rows + count; row++)
            row->y = row->piece == INSIDE ? 0 : row->nu;
        memcpy(s->spare_rows, s->rows, count * sizeof(Row));
        if ((T(24) ? descend(s, false) : safeguard(s)) == CONVERGED) {
            write_record(s, record);
            return SOLVED;
        }
        /* The diverging multipliers of an infeasible problem would be a poor start. */
        drop_all_rows(s);
        for (const Row *row = s->spare_rows; row < s->spare_rows + count; row++)
            *admit(s, row->slot, row->level) = *row;
    }
    return s->settings.relax ? RELAXED : INFEASIBLE;
}

static Outcome optimise(Solver *s, double *record)
{
    s->hardened = false;
    s->bound = s->settings.bound;
    s->last_solve_error = INFINITY;
    shift_rows(s);
    Ending ending = iterate(s, T(3));
    if (ending == CYCLING)
        ending = safeguard(s);
    if (ending != CONVERGED)
        measure_residuals(s);
    write_record(s, record);

    const bool relaxed = given_way(s) > larger(NEGLIGIBLE_VIOLATION, s->settings.eps_abs);
    if (ending == CONVERGED)
        return relaxed ? settle_feasibility(s, record) : SOLVED;
    if (ending == CERTIFIED)
        return INFEASIBLE;
    const double usable = s->settings.usable_residual;
    const bool near = s->residuals.primal <= usable && s->residuals.dual <= usable;
    return near && (s->settings.relax || !relaxed) ? INACCURATE : FAILED;
}

/* A loop at rest decays into subnormal numbers, which x86 processors take many times longer over. */
static Outcome optimise_without_subnormals(Solver *s, double *record)
{
#ifdef __x86_64__
    const unsigned control = _mm_getcsr();
    _mm_setcsr(control | 0x8040);
#endif
    const Outcome outcome = optimise(s, record);
#ifdef __x86_64__
    _mm_setcsr(control);
#endif
    return outcome;
}

Outcome solver_solve(Solver *s, const double *x, const double *u_prev, double *record)
{
    const double start = seconds_now();
    s->deadline = start + s->settings.time_limit;
    s->iterations = 0;
    record[PRIMAL_RESIDUAL] = record[DUAL_RESIDUAL] = record[COST] = NAN;
    record[ACTIVE_ROWS] = 0;
    record[WARM] = s->warm && s->settings.warm_start;

    const bool solvable = read_state(s, x, u_prev) && s->factorable;
    const Outcome outcome = solvable ? optimise_without_subnormals(s, record) : FAILED;
    if (outcome <= INACCURATE)
        remember_rows(s);
    else
        s->warm = false;
    record[ITERATIONS] = s->iterations;
    record[SOLVE_TIME] = seconds_now() - start;
    return outcome;
}
