/* The steps that a solve is made of.
 *
 * Between them one thing always holds: the plan (`value`) obeys the dynamics, and is stationary for
 * the rows' multipliers `nu`. So each x-update solves for a correction, whose rounding error
 * shrinks with it, and all that is left to decide happens row by row.
 */
#ifndef METHODS_H
#define METHODS_H

#include <float.h>
#include <math.h>
#include <stdlib.h>

#include "workspace.h"

/* The level at which rows are carried over, and to which they grow while others still change. Its
 * rounding error, ε times this, is just below the default tolerance. */
#define WORKING_LEVEL 1e5

/* An error below this many tolerances may be rounding error. Chosen by hand. */
#define NOISE 1e4

typedef enum {
    RUNNING,
    CONVERGED,
    CERTIFIED, /* the rows that count as hard cannot all hold */
    GAVE_UP,   /* the method does not settle, or rounding error is in its way */
    JAMMED,    /* the interior-point method started too far below the solution's multipliers */
    STOPPED    /* the limit on time or iterations is reached */
} Ending;

static inline double bound_of(const Row *row, int side)
{
    return side > 0 ? row->upper : row->lower;
}

/* The row's penalty, unless the solve is on the problem as posed and the row is hard there. */
static inline double slope_of(const Solver *s, const Row *row)
{
    return s->run.hardened && row->relaxable ? INFINITY : row->linear;
}

static inline double slope_at(const Solver *s, int column)
{
    return s->run.hardened && s->columns[column].relaxable ? INFINITY : s->columns[column].linear;
}

/* Large weights on a single input cost no accuracy, and a saturated unstable plant needs them. */
static inline double highest_level(const Solver *s, const Row *row)
{
    return row->bounds_input ? s->run.bound * s->run.bound : s->run.bound;
}

static inline int side_of(const Row *row)
{
    return row->piece > 0 ? 1 : -1;
}

/* Where a row that was inside goes when it breaks the bound on that side. */
static inline int first_piece(const Row *row, int side)
{
    return side * (row->linear > 0 ? AT_BOUND : BEYOND);
}

/* The multiplier that the x-update gives an active row that ends on its bound. */
static inline double anchor_of(const Row *row)
{
    return abs(row->piece) == AT_BOUND ? row->y : copysign(row->linear, row->piece);
}

static inline double violation_of(const Solver *s, const Row *row)
{
    return larger(0, larger(s->value[row->slot] - row->upper, row->lower - s->value[row->slot]));
}

/* The cost is strongly convex, so a dual residual this small bounds the input's error. */
static inline double certain_residual(const Solver *s)
{
    return larger(s->settings.eps_abs, NEGLIGIBLE_VIOLATION);
}

static inline double entry_level(const Solver *s)
{
    return smaller(s->settings.rho_0, s->run.bound);
}

static inline double tolerance(const Solver *s, double precision, double value)
{
    return precision + larger(s->settings.eps_rel, 4 * DBL_EPSILON) * fabs(value);
}

/* rows.c */
Row *smpc__admit(Solver *s, int slot, double level);
void smpc__admit_violated(Solver *s, double length, double level);
void smpc__drop_idle_rows(Solver *s);
void smpc__drop_all_rows(Solver *s);
int smpc__last_stage_in_play(const Solver *s);
double smpc__row_error(const Solver *s, const Row *row);
double smpc__worst_error(Solver *s);
double smpc__hard_violation(Solver *s);

/* warm_start.c */
double smpc__starting_level(const Solver *s, const Row *row, double y, double level);
void smpc__set_rows_aside(Solver *s);
void smpc__shift_rows(Solver *s);
void smpc__keep_promising_rows(Solver *s);
void smpc__remember_rows(Solver *s);

/* x_update.c */
void smpc__add_to_gradient(Solver *s, int slot, int stage, double amount);
bool smpc__factor_stale_stages(Solver *s);
void smpc__roll_out_unconstrained(Solver *s);
bool smpc__solve_afresh(Solver *s);
bool smpc__solve_for_step(Solver *s);
bool smpc__step_by_recursion(Solver *s);
void smpc__take_step(Solver *s, double length);
bool smpc__shrink_bound(Solver *s);

/* free_plan.c */
void smpc__prepare_free_plan(Solver *s);
void smpc__sum_free_plan(Solver *s);
bool smpc__bound_free_residuals(const Solver *s, Residuals *out);

/* responses.c */
const double *smpc__response(Solver *s, int slot);
double smpc__sweep_cost(const Solver *s, int last);
double smpc__recursion_cost(const Solver *s, int last);
bool smpc__responses_are_quicker(Solver *s);
bool smpc__step_from_responses(Solver *s);
void smpc__sum_responses(Solver *s, int count, const int *slots, const double *forces);

/* termination.c */
void smpc__measure_residuals(Solver *s);
bool smpc__out_of_time(const Solver *s);
Ending smpc__termination(Solver *s, double worst);

/* certificate.c */
bool smpc__certifies_infeasibility(Solver *s, bool project);

/* record.c */
bool smpc__rows_gave_way(const Solver *s);
void smpc__write_record(const Solver *s);
bool smpc__record_if_usable(Solver *s);

/* active_set.c */
void smpc__model_row(Row *row, double value);
Ending smpc__active_set(Solver *s, double budget);
Ending smpc__finish_active_set(Solver *s);
Ending smpc__polish(Solver *s);

/* dual_active_set.c */
Ending smpc__dual_active_set(Solver *s, double budget, int last_iteration);

/* sides.c */
void smpc__gather(const InteriorPoint *p, const double *slots, double *out);
void smpc__start_sides(Solver *s, double height);

/* interior_point.c */
Ending smpc__interior_point(Solver *s, double height, bool patient);

/* short_horizon.c */
void smpc__clip_tail(Solver *s, int first);

/* strategy.c */
smpc_outcome smpc__optimise(Solver *s);

#endif
