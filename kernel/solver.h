/* superADMM on the stage problem of superadmm_mpc/problem/stages.py. No Python in here. */
#ifndef SOLVER_H
#define SOLVER_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Both as in superadmm_mpc/solvers/protocol.py. */
typedef enum { SOLVED, RELAXED, INACCURATE, INFEASIBLE, FAILED } Outcome;
enum { ITERATIONS, SOLVE_TIME, PRIMAL_RESIDUAL, DUAL_RESIDUAL, COST, ACTIVE_ROWS, WARM, HEADER };

typedef struct {
    int plant_states, n, m, horizon, kinds, stage_rows, terminal_rows;
} Sizes;

/* Unpadded, row-major arrays, which are copied. "By row" means stage rows, then terminal rows. */
typedef struct {
    Sizes size;
    const int32_t *kind, *moves;
    const double *dynamics, *hessian, *rows, *terminal_rows;
    const int32_t *variable;  /* by row: the one variable that it bounds, or -1 */
    const int32_t *relaxable; /* by row */
    const double *linear, *quadratic; /* by row, with the relaxable ones already soft */
    const double *row_unit;           /* by row */
    const double *compliance;         /* laid out as the bounds */
    const double *variable_unit;      /* (n + m) */
    double cost_unit;
    const double *origin; /* the plant's states, then the inputs */
    const double *limits; /* (4, m): lower, upper, rate lower, rate upper */
} Problem;

typedef struct {
    double eps_abs, eps_rel, usable_residual, time_limit;
    double alpha, sigma, tau, rho_0, bound;
    int max_iter;
    bool warm_start, relax;
} Settings;

typedef struct Solver Solver;
typedef struct InstructionSet InstructionSet;

/* The instruction sets that this processor runs, fastest first; NULL past the last. */
const InstructionSet *instruction_set(int rank);
const char *instruction_set_name(const InstructionSet *isa);

/* NULL when out of memory. Give it vectors before the first solve. */
Solver *solver_create(const Problem *problem, const Settings *settings, const InstructionSet *isa);
void solver_destroy(Solver *s);
size_t solver_memory(const Solver *s);

void solver_set_vectors(Solver *s, const double *gradient, const double *offset,
                        const double *lower, const double *upper, double constant);

/* Anything but DYNAMICS_SET leaves the solver as it was. The first call allocates. */
typedef enum { DYNAMICS_SET, DYNAMICS_NOT_FINITE, DYNAMICS_FLAT, DYNAMICS_NO_MEMORY } Dynamics;
Dynamics solver_set_dynamics(Solver *s, const double *A, const double *B, const double *c);

Outcome solver_solve(Solver *s, const double *x, const double *u_prev, double *record);

/* False where the next solve is cold. Multipliers are laid out as the bounds. */
bool solver_get_start(const Solver *s, double *plan, double *multipliers);
/* NULL multipliers make the next solve cold. */
void solver_set_start(Solver *s, const double *plan, const double *multipliers);

/* The time of one factorisation of every stage. */
double solver_factor_seconds(Solver *s);

#endif
