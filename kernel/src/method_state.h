/* The state of each method, and of the running solve. */
#ifndef METHOD_STATE_H
#define METHOD_STATE_H

#include "smpc.h"

/* Where a row stands. Negative values are the same at the lower bound. */
enum { INSIDE, AT_BOUND, BEYOND };

/* A row in play. All others lie within their bounds, with no weight and no multiplier. */
typedef struct {
    int slot, stage, piece;
    bool relaxable, bounds_input, kept;
    double lower, upper, linear, curvature;
    double stiffness; /* 1 / compliance: the weight that halves the row's error */
    double unit, precision;
    double level; /* the paper's weight ρ is level * stiffness */
    double y;     /* the multiplier estimate */
    double nu;    /* the multiplier for which the plan is stationary */
    double error; /* in tolerances */
    /* The next x-update takes ν to be nu + force + weight * (the row's step). */
    double weight, force;
    double change; /* of ν, with the last x-update's whole step */
} Row;

typedef struct {
    double primal, dual, cost;
    double primal_scale, dual_scale;
} Residuals;

/* Rows in one x-update by the table. With the right-hand side they fill 128 columns. */
enum { MOST_RESPONSES = 127 };

/* The unconstrained plan's response to a unit force on each row of the first `stages`. A response
 * holds `slots` values, and then once more those of the table's own rows, side by side. */
typedef struct {
    int stages, rows, slots;
    int length; /* of a response */
    double *responses;
    const double **response_at; /* by slot; NULL until that response is worked out */
    int32_t *index_at;          /* by slot: its place among the table's rows */
    int32_t *slot_of_row;       /* the inverse */
    int filled;
    bool changing; /* the matrices are new since the last solve, and may be again at the next */
    double
        *system; /* room for a dense system of MOST_RESPONSES rows, or of all if they are fewer */
} Table;

/* The unconstrained plan as an affine function of the first state (free_plan.c). */
typedef struct {
    int terms;         /* n + 1, or 0 where they would take too much memory */
    double *plans;     /* (terms, slots) */
    double *residuals; /* the dual residual of each */
    double cost;       /* of the last */
    bool has_states;   /* the first n belong to the present matrices */

    bool ready; /* all terms are up to date */
} FreePlan;

/* A weighted row in the Woodbury system: 1 / weight, how far ν is from its anchor, and the pivot
 * from which the weight counts as infinite. */
typedef struct {
    double inverse_weight, multiplier_gap, firm_from;
} Pivot;

/* The weighted Riccati factor (x_update.c). */
typedef struct {
    double *weight; /* by slot: the weights that the factor holds */
    int32_t *weighted_slots;
    int weighted_count;
    int last_weighted; /* later stages use the free factor */
    int last_stale;    /* the weighted factor is out of date up to this stage */
} Recursion;

/* One member of a complementary pair, for every side. */
typedef struct {
    double *value, *inverse, *step;
} Positive;

/* The interior-point method's iterate (interior_point.c). A side is one finite bound of a row.
 * Each array has an entry for each side, in whole SIMD vectors. */
typedef struct {
    int count;
    int kinked; /* the first so many have a penalty with a linear part, and so a second pair */
    int32_t *slot;
    double *sign;               /* 1 for an upper bound, -1 for a lower one, 0 for padding */
    double *bound;              /* times the sign */
    double *linear, *curvature; /* of the penalty, for kinked sides */
    double *softness;           /* 1 / curvature for a purely quadratic penalty; otherwise 0 */
    double *regularisation;     /* 1 / the largest weight */
    double *row, *row_step;     /* the row's value and step, gathered from the slots */
    double *weight, *force;     /* in the x-update */
    Positive slack, multiplier;
    Positive violation, headroom; /* headroom = the penalty's slope - the multiplier */
    double *plan; /* by slot: kept here while the active-set method tries to finish */
} InteriorPoint;

typedef struct {
    double primal, dual;
} StepLengths;

/* A row of the working set. */
typedef struct {
    int slot, index; /* in the plan, and among the table's rows */
    bool beyond;     /* its bound, so that its diagonal entry has 1 / curvature added */
    Row *row;
} Member;

/* The dual active-set method's working set (dual_active_set.c): C + diag(1 / curvature) = Uᵀ D U,
 * with C the compliances among its rows. It lasts from solve to solve. U lies in the table's
 * `system`, so whatever else uses that empties the set. */
typedef struct {
    int count, capacity, ld;
    int removals; /* since the set was last empty */
    Member *members;
    double *pivots;   /* D */
    double *residual; /* how far each row is from where its multiplier would have it */
    double *step;     /* of the multipliers */
    double *sum;      /* of the responses, for the table's rows */
} WorkingSet;

/* What one solve tells the next (warm_start.c). */
typedef struct {
    bool warm;        /* the rows in play are a solution's */
    bool hold;        /* they were the same in the last two solves */
    uint64_t pattern; /* their hash */
    int spare_count;  /* of the last solution's rows, during a solve */
    bool gave_way;    /* some of them did */
    bool strained;    /* it was solved, with multipliers near or beyond the penalties' slopes */
    bool unsettled;   /* the first method did not do */
} WarmStart;

/* The running solve. */
typedef struct {
    smpc_method method;
    int iterations;
    int last_iteration;
    double deadline;
    double bound; /* the largest level of a weight */
    double last_solve_error;
    double last_worst;
    double input_change; /* of the first input in the last step, if that refined; in tolerances */
    int bounded_slots;   /* bounds on later slots are left out: see short_horizon.c */
    double effort;       /* the estimated cost of the x-updates so far */

    double overlooked; /* the largest violation that is within tolerance, in row units */
    double *record;
    bool recorded;    /* the record holds a usable iterate */
    bool hardened;    /* the relaxable rows count as hard */
    bool certified;   /* as hard ones, they are proven to conflict */
    bool rolled_out;  /* the plan comes straight from the dynamics, with no step added */
    bool summed;      /* it is the sum of free_plan.c */
    bool square_root; /* weighted factors come from square_root.c */
    bool refining;    /* the next x-update also corrects the residuals */
    Residuals residuals;
} Run;

#endif
