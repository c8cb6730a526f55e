/* A second implementation of smpc.h, for processors with too little memory for that of src/.
 *
 * It is one interior-point method in scalar code, with no warm start, and it stores nothing that it
 * can work out again. Unlike src/, it keeps the pointers of the smpc_problem, so that the matrices
 * can stay in flash. It has only the functions that the period calls, and it needs every H to be
 * positive semidefinite.
 */
#ifndef SMALL_H
#define SMALL_H

#include <float.h>
#include <math.h>
#include <string.h>

#include "../src/common.h"

typedef struct smpc_solver Solver;

/* The relative rounding error of a sum along the horizon. */
#define ROUNDING (50 * DBL_EPSILON)

/* Two positive numbers whose product goes to zero, and their steps. */
typedef struct {
    double primal, dual, primal_step, dual_step;
} Pair;

/* superadmm_mpc/export/budget.py counts the same bytes. */
struct smpc_solver {
    smpc_problem problem;
    smpc_settings settings;
    int width;  /* n + m */
    int bounds; /* the length of an array by bound */

    double constant;
    double *gradient, *offset, *lower, *upper; /* as in smpc_vectors */
    Dynamics given;                            /* by smpc_set_dynamics; NULL until then */

    double *plan, *step;    /* (N + 1, width) */
    double *weight, *force; /* by bound */
    Pair *pairs;

    /* Triangular factors have the inputs first: their columns are [v; s]. */
    double *roots;       /* (kinds, width, width): H = Rᵀ R */
    double *factors;     /* (N, m, width): [R_vv R_vs] of each stage */
    double *triangle;    /* (2, width, width): of this stage and the next */
    double *dynamics;    /* (n, width): F of one stage, with its own A and B */
    double *scratch;     /* (2, width) */
    bool factor_is_free; /* `factors` are up to date, for no weights */

    double steepness;              /* multiplies the penalties of the relaxable rows */
    double cost;                   /* of the plan before the last Newton step, without penalties */
    double row_error, last_change; /* of the last test of convergence, in natural units */
    int bounded_stages;            /* the rows of later ones are left out */
    int iterations;
    double deadline;
};

/* One row at one stage. Walk over all with `for (Row row = {0}; smpc__next_row(s, &row);)`. */
typedef struct {
    const double *g;
    int length; /* of g */
    int stage;
    int index; /* by row */
    int bound; /* by bound */
} Row;

typedef enum {
    CONVERGED,
    STALLED,  /* rounding error keeps the plan from the tolerance, but it is usable */
    CONFLICT, /* the hard rows are proven not to hold together */
    JAMMED,   /* the method started too far below the solution's multipliers */
    GAVE_UP,  /* rounding error is in its way */
    STOPPED   /* the limit on time or iterations is reached */
} Ending;

static inline double dot(int length, const double *a, const double *b)
{
    double sum = 0;
    for (int i = 0; i < length; i++)
        sum += a[i] * b[i];
    return sum;
}

static inline double value_of(const Solver *s, const Row *row, const double *plan)
{
    return dot(row->length, row->g, plan + row->stage * s->width);
}

/* Whether the row's penalty has a linear part, which takes a second pair for each side. */
static inline bool is_kinked(const smpc_problem *p, int index)
{
    return p->linear[index] > 0 && p->linear[index] < INFINITY;
}

static inline bool moves(const Solver *s, int k)
{
    return k < s->problem.size.horizon && s->problem.moves[k];
}

static inline double seconds_now(const Solver *s)
{
    return s->settings.clock ? s->settings.clock() : 0;
}

static inline bool out_of_time(const Solver *s)
{
    return s->iterations >= s->settings.max_iter ||
           (s->deadline < INFINITY && seconds_now(s) >= s->deadline);
}

/* lqr.c */
Row smpc__row(const Solver *s, int stage, int j);
bool smpc__next_row(const Solver *s, Row *row);
void smpc__take_roots(Solver *s);
bool smpc__factor(Solver *s);
bool smpc__factor_free(Solver *s);
void smpc__roll_out(Solver *s);
void smpc__clip_tail(Solver *s);
void smpc__pull_back(Solver *s, int k);
double smpc__sweep_backwards(Solver *s);
void smpc__newton_step(Solver *s);
double smpc__move_plan(Solver *s, double length);

/* barrier.c */
Ending smpc__interior_point(Solver *s, double height, bool patient);
bool smpc__proves_conflict(Solver *s);

/* certificate.c */
bool smpc__gap_remains(Solver *s, double gap);

#endif
