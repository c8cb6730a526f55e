/* The steps that a solve is made of.
 *
 * Between them one thing always holds: the plan (`value`) obeys the dynamics, and is stationary for
 * the rows' multipliers `nu`. So each x-update solves for a correction, whose rounding error
 * shrinks with it, and all that is left to decide happens row by row.
 */
#ifndef ITERATION_H
#define ITERATION_H

#include <math.h>
#include <stdlib.h>

#include "workspace.h"

/* The level at which rows are carried over, and to which they grow while others still change. Its
 * rounding error, ε times this, is just below the default tolerance. */
#define WORKING_LEVEL 1e5

/* An error below this many tolerances may be rounding error. Chosen by hand. */
#define NOISE 1e4

/* MANY_CHANGES is CYCLING with more rows changing than the damped ascent could settle. */
typedef enum { RUNNING, CONVERGED, CYCLING, MANY_CHANGES, CERTIFIED, STOPPED } Ending;

static inline double bound_of(const Row *row, int side)
{
    return side > 0 ? row->upper : row->lower;
}

/* The row's penalty, unless the solve is on the problem as posed and the row is hard there. */
static inline double slope_of(const Solver *s, const Row *row)
{
    return s->run.hardened && row->relaxable ? INFINITY : row->linear;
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

static inline double entry_level(const Solver *s)
{
    return smaller(s->settings.rho_0, s->run.bound);
}

static inline double clip(double value, double lower, double upper)
{
    return smaller(larger(value, lower), upper);
}

/* Shorten a step so that `room` stays positive. */
static inline void limit_step(double *length, double room, double change)
{
    if (room + *length * change < 0)
        *length = room / -change;
}

/* rows.c */
Row *smpc__admit(Solver *s, int slot, double level);
void smpc__admit_violated(Solver *s, double length, double level);
void smpc__drop_idle_rows(Solver *s);
void smpc__drop_all_rows(Solver *s);
int smpc__last_stage_in_play(const Solver *s);
double smpc__row_error(const Solver *s, const Row *row);
double smpc__worst_error(Solver *s);

/* warm_start.c */
double smpc__starting_level(const Solver *s, const Row *row, double y, double level);
void smpc__shift_rows(Solver *s);
void smpc__remember_rows(Solver *s);

/* x_update.c */
void smpc__add_to_gradient(Solver *s, const Row *row, double amount);
bool smpc__factor_stale_stages(Solver *s);
void smpc__roll_out_unconstrained(Solver *s);
bool smpc__solve_afresh(Solver *s);
bool smpc__solve_for_step(Solver *s);
bool smpc__step_by_recursion(Solver *s);
void smpc__take_step(Solver *s, double length);
bool smpc__shrink_bound(Solver *s);

/* responses.c */
const double *smpc__response(Solver *s, int slot);
double smpc__recursion_cost(const Solver *s, int last);
bool smpc__responses_are_quicker(Solver *s);
bool smpc__step_from_responses(Solver *s);

/* termination.c */
void smpc__measure_residuals(Solver *s);
bool smpc__out_of_time(const Solver *s);
Ending smpc__termination(Solver *s, double worst);
bool smpc__certifies_infeasibility(Solver *s, bool from_change);

/* record.c */
bool smpc__rows_gave_way(const Solver *s);
void smpc__write_record(const Solver *s);
bool smpc__record_if_usable(Solver *s);

/* iteration.c */
void smpc__model_row(Row *row, double value);
double smpc__dual_step_length(const Solver *s);
Ending smpc__iterate(Solver *s, bool from_guess);

/* ascent.c */
bool smpc__ascent_can_settle(const Solver *s, int changes);

/* The safeguards, in the order in which they are tried. */
Ending smpc__ascend(Solver *s);                   /* ascent.c */
Ending smpc__follow_path(Solver *s, bool resume); /* central_path.c */
Ending smpc__descend(Solver *s);                  /* descent.c */

#endif
