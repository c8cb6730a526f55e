/* smpc_period: the whole control period of a linear controller, around the solver of smpc.h.
 *
 * A step filters the measurement, carries the state across its age and the delay, picks the turn
 * of each angle, finds the targets, solves, and falls back where that fails. It is the C twin of
 * superadmm_mpc/control/python_period.py, and docs/problem.md describes what both compute.
 *
 * As with the solver, the caller gives the memory, and there is no global state and no I/O. All
 * arrays are row-major. The sizes in the comments are:
 *
 *     nx states, m inputs, ny outputs     nd measured disturbances d, and ne − nd estimated ones
 *     nr = nx + ny + m channels           e = [d; estimated], and w the nw states of the exosystem
 */
#ifndef SMPC_PERIOD_H
#define SMPC_PERIOD_H

#include "smpc.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Where an input came from. The first three are the solver's outcomes. */
typedef enum {
    SMPC_STATUS_SOLVED,
    SMPC_STATUS_RELAXED,
    SMPC_STATUS_INACCURATE,
    SMPC_STATUS_FALLBACK, /* the last good plan */
    SMPC_STATUS_SAFE      /* the file's safe input */
} smpc_status;

/* Why a reference or bounds were refused. The old ones then stay. */
typedef enum {
    SMPC_ACCEPTED,
    SMPC_NOT_A_NUMBER,     /* NaN; in a reference also infinity, or a value beyond 1e30 */
    SMPC_CROSSED_BOUNDS,   /* no value lies between a min and its max */
    SMPC_UNBOUNDED_CHANNEL /* a finite bound on a channel for which the problem has no row */
} smpc_refusal;

/* A vector or a preview, in absolute units. Row k is for stage k, and the last row is held. With
 * no rows, or no values, it is left out. */
typedef struct {
    const double *values;
    int rows;
} smpc_rows;

typedef struct {
    smpc_rows x, y, u;
} smpc_channels;

/* The structs from here to smpc_design are a controller's constant data, which
 * superadmm_mpc/control/compiled/period_design.py works out. An array with no entries may be NULL.
 */

/* The plant, in deviations from the operating point. */
typedef struct {
    int outputs, measured_disturbances, disturbances; /* ny, nd and ne */
    const double *origin;                             /* (nr): the operating point's x, y and u */
    const double *disturbance_origin;                 /* (nd) */
    const double *disturbance_effect;                 /* E: (nx, ne) */
    const double *output;                             /* [C D F]: (ny, nx + m + ne) */
} smpc_plant;

/* The plant's motion over parts of a period. Each matrix is an [A B E] of (nx, nx + m + nd). */
typedef struct {
    double dt, delay, oldest; /* seconds; `oldest` is the largest usable age */
    int commands;             /* how many of the past ones are kept */
    const double *period;     /* over a whole period */
    const double *delay_part; /* over what the delay has beyond whole periods */
    /* The continuous one, for time in periods. NULL where the model samples none, and is then
     * interpolated. */
    const double *generator;
    int halvings;
    const double *halves; /* over 1/2, 1/4, … of a period, until ‖A‖ t ≤ 1/32 */
    /* The estimated disturbances act as inputs do, (m, ne − nd), and drift, (nx, ne − nd). */
    const double *as_input, *drift;
} smpc_motion;

/* The Kalman filter over z = [x; estimated], of size nz. `sensors` is 0 where there is none. */
typedef struct {
    int sensors;
    const double *output;        /* (sensors, nz + m + nd + 1): y from the absolute [z; u; d; 1] */
    const double *output_origin; /* (sensors) */
    const int32_t *is_angle;     /* (sensors) */
    const double *per_deviation; /* (sensors): 1 / the innovation's standard deviation */
    const double *gain;          /* (nz, sensors): the steady one */
    /* For the covariance, which is in these units of z and y: the model, the two noises, the steady
     * covariance, and how near to that it counts as settled. */
    const double *unit, *output_unit;
    const double *A, *C, *W, *V, *covariance, *settled;
    /* For the first estimate: the units of z, and at rest, rest z = rest_input [u; d]. */
    const double *start_unit;      /* (nz) */
    const double *rest;            /* (nx, nz) */
    const double *rest_input;      /* (nx, m + nd) */
    const double *rest_least_norm; /* (nx) */
} smpc_filter;

/* The modes that no input moves: w = reads x, and w⁺ = transition w + drive e. */
typedef struct {
    int states; /* nw */
    const double *reads, *transition, *drive;
} smpc_exosystem;

/* Each pointer is NULL where the model has no angle. */
typedef struct {
    const int32_t *wraps; /* (nr) */
    const double *centre; /* (nx): a state that wraps is taken to within π of this, */
    const int32_t *freed; /* (nx): unless one of these references is given: 1 for x, 2 for y */
} smpc_angles;

/* Equations [M W], each (nx, nx + m + ne), by which M [x; u] = W e at rest. */
typedef struct {
    const double *seen; /* of the modes that the cost sees */
    const double *all;  /* NULL where those are all */
} smpc_rest;

/* What a target is fitted to. */
typedef struct {
    const double *unit;      /* (nx + m) */
    const int32_t *weighted; /* (nr): whether the cost pulls a channel towards its reference */
    smpc_rest rest;
    smpc_rest rest_of_hold; /* the same, with no exosystem */
} smpc_targets;

/* The stage rows, and then those of a terminal box. */
typedef struct {
    int count;
    const int32_t *of_channel; /* (nr): the row that bounds each channel, or −1 */
    const int32_t *applies;    /* (N + 1, stage_rows) */
    const double *steady;      /* (count, nx + m + ne): a row's value at a steady state */
    const double *origin;      /* (count): its value at the operating point */
    const double *bounds;      /* (2, count): the file's, absolute */
    const double *slack;       /* (count): by how much a target may pass them */
    const double *unit;        /* (count) */
    /* (count): the order in which a target keeps them. 0 for bounds on inputs, 1 for polytopes on
     * inputs, 2 for other hard rows, and 3 for soft ones. */
    const int32_t *rank;
} smpc_constraints;

/* The cost's terms in r = [x_ref; y_ref − F e; u_ref]. */
typedef struct {
    const double *gradient; /* (kinds, n + m, nr) */
    /* The squares of `residual` r are a stage's constant. */
    int residuals, terminal_residuals;
    const double *residual, *terminal_residual;
} smpc_costs;

/* The terminal rows, whose bounds may follow the last target t = [x_s; u_s; e]. */
typedef struct {
    const double *bounds; /* (2, terminal_rows) */
    const double *target; /* (terminal_rows, nx + m + ne); NULL where they do not */
    /* Of an invariant set, as in superadmm_mpc/problem/constraint_slack.py. */
    int slacks;
    const double *slack_at_origin, *slack_slope, *home, *home_per_disturbance;
    int scales;
} smpc_terminal;

/* What rows of a preview beyond the horizon add to the terminal cost, as in
 * superadmm_mpc/problem/preview_tail.py. */
typedef struct {
    int rows;              /* how many count; with 0 the rest is not read */
    const double *per_row; /* (n, ne + nw + nr): a row's term, from [e; w; r] */
    const double *loop;    /* Φᵀ: (n, n) */
    const double *inverse; /* of the terminal weight: (n, n) */
} smpc_tail;

typedef struct {
    int fallback_steps;
    const double *safe_input, *initial_input; /* (m) */
    const double *plausible;                  /* (2, m): the range in which u_prev is believed */
} smpc_safety;

typedef struct {
    smpc_problem problem;
    smpc_plant plant;
    smpc_motion motion;
    smpc_filter filter;
    smpc_exosystem exosystem;
    smpc_angles angles;
    smpc_targets targets;
    smpc_constraints constraints;
    smpc_costs costs;
    smpc_terminal terminal;
    smpc_tail tail;
    smpc_safety safety;
    smpc_channels reference; /* the file's */
    int holds;               /* whether the file's reference is `hold` */
    /* These two trade memory for speed, and change no answer. Each is at least 1. */
    int block;  /* how many stages' vectors are worked out together */
    int pieces; /* for how many sets of active constraints the target's map is kept */
} smpc_design;

typedef struct smpc_period smpc_period;

/* The bytes that smpc_period_init needs. A 32-bit target needs no more than a 64-bit one. */
size_t smpc_period_memory_size(const smpc_design *design);

/* A step's record is the solver's. After the plan come, by row, the largest violation of each row
 * that gave way, and then the nz values of the estimate, which are NaN while there is none. */
size_t smpc_period_record_length(const smpc_design *design);

/* Builds a period in `memory`, which may have any alignment and must not move afterwards. It keeps
 * `design`, its arrays and `solver`, which was built from design->problem. Returns NULL if `bytes`
 * is too few. */
smpc_period *smpc_period_init(void *memory, size_t bytes, const smpc_design *design,
                              smpc_solver *solver);

/* One period. Whatever the status, the input to apply is at record + SMPC_HEADER.
 *
 * `measurement` is the state, or with a filter the measured outputs, of which NaN marks a missing
 * one. With a filter, NULL asks for a step on the prediction alone. `u_prev` is what the actuator
 * made of the last command, or NULL. `age` is the seconds since the measurement. */
smpc_status smpc_period_step(smpc_period *period, const double *measurement, const double *u_prev,
                             smpc_rows d, double age, double *record);

/* Replaces the whole reference; what is left out comes from the steady state. It reads at most
 * N + 1 + tail.rows rows, and keeps no pointer. */
smpc_refusal smpc_period_set_reference(smpc_period *period, const smpc_channels *reference);

/* Returns to the file's reference. */
void smpc_period_restore_reference(smpc_period *period);

/* Makes the reference the place at which the next step finds the plant. */
void smpc_period_hold(smpc_period *period);

/* Replaces the bounds of the last call. What is left out is the file's, and the file's bounds on u
 * always hold. It reads at most N + 1 rows. From 1e20 on, a value is no bound. */
smpc_refusal smpc_period_set_bounds(smpc_period *period, const smpc_channels *min,
                                    const smpc_channels *max);

/* Call it after each smpc_set_dynamics that succeeds, with the same A, B and c, which are for
 * so many stages. The first stage's then move the filter, the age and the delay too. */
void smpc_period_follow_dynamics(smpc_period *period, const double *A, const double *B,
                                 const double *c, int stages);

/* A period passed without a step, and the last command went on acting. */
void smpc_period_skip(smpc_period *period);

/* A period passed in which the finite `u` was sent without a step, so the plan no longer holds. */
void smpc_period_note_input(smpc_period *period, const double *u);

/* After a gap: forgets the plan, the warm start and the estimate, but not the commands. */
void smpc_period_resume(smpc_period *period);

/* Forgets every past step, and the place of `hold`. References, bounds and dynamics stay. */
void smpc_period_reset(smpc_period *period);

/* The first stage's references, given or completed: (nr), absolute. */
void smpc_period_target(smpc_period *period, double *channels);

#ifdef __cplusplus
}
#endif

#endif
