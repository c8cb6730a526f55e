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

/* How often the central path may resume, and the iterations spent on a doubt about feasibility. */
enum { MOST_ROUNDS = 5, MOST_HARD_ITERATIONS = 200 };

/* Beyond this, squares of the state come close to overflow. */
static const double LARGEST_MEASUREMENT = 1e30;

double seconds_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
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

/* STOPPED with time to spare means that rounding error was in the way. */
static bool undecided(const Solver *s, Ending ending)
{
    return ending == CYCLING || ending == SWAMPED || (ending == STOPPED && !out_of_time(s));
}

static Ending start_over(Solver *s)
{
    Ending ending = CYCLING;
    s->bound = s->settings.bound, s->last_solve_error = INFINITY;
    for (int round = 0; round < MOST_ROUNDS && ending == CYCLING; round++)
        if ((ending = follow_path(s, round > 0)) == RUNNING)
            ending = iterate(s, false);
    if (!undecided(s, ending))
        return ending;
    s->bound = smaller(s->settings.bound, 1e14), s->last_solve_error = INFINITY;
    return descend(s);
}

/* Rows gave way, and the record holds that plan. Either the hard problem is infeasible, or it needs
 * multipliers beyond the penalty's slope, and then its solution replaces the plan. */
static Outcome settle_feasibility(Solver *s)
{
    s->hardened = true;
    if (!certifies_infeasibility(s, false)) {
        const int count = s->row_count;
        if (s->last_iteration - s->iterations > MOST_HARD_ITERATIONS)
            s->last_iteration = s->iterations + MOST_HARD_ITERATIONS;
        memcpy(s->spare_rows, s->rows, count * sizeof(Row));
        if (start_over(s) == CONVERGED) {
            write_record(s);
            return SOLVED;
        }
        /* The diverging multipliers of an infeasible problem would be a poor start. */
        drop_all_rows(s);
        for (const Row *row = s->spare_rows; row < s->spare_rows + count; row++)
            *admit(s, row->slot, row->level) = *row;
    }
    return s->settings.relax ? RELAXED : INFEASIBLE;
}

static Outcome optimise(Solver *s)
{
    s->hardened = s->recorded = false;
    s->bound = s->settings.bound;
    s->last_solve_error = s->last_worst = INFINITY;
    shift_rows(s);
    Ending ending = iterate(s, true);
    if (ending == CYCLING)
        ending = ascend(s);
    if (undecided(s, ending))
        ending = start_over(s);
    if (ending == CONVERGED) {
        write_record(s);
        return rows_gave_way(s) ? settle_feasibility(s) : SOLVED;
    }
    measure_residuals(s);
    s->warm = record_if_usable(s);
    if (!s->recorded)
        write_record(s);
    return ending == CERTIFIED ? INFEASIBLE : s->recorded ? INACCURATE : FAILED;
}

/* A loop at rest decays into subnormal numbers, which are many times slower on x86. */
static Outcome optimise_without_subnormals(Solver *s)
{
#ifdef __x86_64__
    const unsigned control = _mm_getcsr();
    _mm_setcsr(control | 0x8040);
#endif
    const Outcome outcome = optimise(s);
#ifdef __x86_64__
    _mm_setcsr(control);
#endif
    return outcome;
}

Outcome solver_solve(Solver *s, const double *x, const double *u_prev, double *record)
{
    const double start = seconds_now();
    s->deadline = start + s->settings.time_limit;
    s->iterations = 0, s->last_iteration = s->settings.max_iter, s->effort = s->last_effort = 0;
    record[PRIMAL_RESIDUAL] = record[DUAL_RESIDUAL] = record[COST] = NAN;
    record[ACTIVE_ROWS] = 0;
    s->record = record;
    record[WARM] = s->warm && s->settings.warm_start;

    const bool solvable = read_state(s, x, u_prev) && s->factorable;
    const Outcome outcome = solvable ? optimise_without_subnormals(s) : FAILED;
    if (outcome <= RELAXED || (outcome == INACCURATE && s->warm))
        remember_rows(s);
    else if (solvable)
        s->warm = false;
    record[ITERATIONS] = s->iterations;
    record[SOLVE_TIME] = seconds_now() - start;
    return outcome;
}
