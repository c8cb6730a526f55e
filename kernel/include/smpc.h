/* smpc: the solver of superadmm_mpc's stage problem, as a C library.
 *
 * With w_k = [s_k; v_k], a state s of size n and an input v of size m, it solves
 *
 *     minimise    Σ k=0..N  ½ w_kᵀ H_k w_k + g_kᵀ w_k  +  constant  +  penalties of soft rows
 *     subject to  s_k+1 = F_k w_k + c_k,   lower ≤ [G_0 w_0; …; G_N w_N; T s_N] ≤ upper,   v_N = 0
 *
 * The state is the plant's, followed by the previous input where n > plant_states. Both are
 * deviations from an operating point.
 *
 * The library takes its memory from the caller, has no global state, does no I/O, and needs only
 * libm. Use a solver from one thread at a time. All arrays are row-major with no padding, and no
 * function keeps a pointer to one. Two layouts recur:
 *
 *     by row     stage_rows values, then terminal_rows values
 *     by bound   stage_rows values for each of the N + 1 stages, then terminal_rows values
 */
#ifndef SMPC_H
#define SMPC_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The next three enumerations are those of superadmm_mpc/solvers/protocol.py. */

/* How a solve ended. The first three leave a usable input and plan in the record. */
typedef enum {
    SMPC_SOLVED,     /* the optimum */
    SMPC_RELAXED,    /* the hard rows cannot all hold, and the plan violates them least */
    SMPC_INACCURATE, /* a limit of time, iterations or precision was reached, with a plan to use */
    SMPC_INFEASIBLE, /* the hard rows cannot all hold, and none may give way */
    SMPC_FAILED      /* a limit was reached with nothing usable, or the state was not finite */
} smpc_outcome;

/* The method that finished a solve. */
typedef enum {
    SMPC_METHOD_NONE, /* nothing was solved */
    SMPC_METHOD_ACTIVE_SET,
    SMPC_METHOD_DUAL_ACTIVE_SET,
    SMPC_METHOD_INTERIOR_POINT,
    SMPC_METHOD_ADMM /* only in the formulations that do not use this library */
} smpc_method;

/* A solve fills in one array of doubles, its record: these fields, then the m inputs to apply
 * (absolute, and inside their limits), then the plan w_0 … w_N. */
enum {
    SMPC_ITERATIONS,
    SMPC_SOLVE_TIME,      /* seconds; 0 without a clock */
    SMPC_PRIMAL_RESIDUAL, /* in natural units */
    SMPC_DUAL_RESIDUAL,   /* in natural units */
    SMPC_COST,            /* without the penalties of relaxed rows */
    SMPC_ACTIVE_ROWS,
    SMPC_WARM,   /* 1 if the solve started from the last one's active rows */
    SMPC_METHOD, /* an smpc_method */
    SMPC_HEADER  /* the number of fields */
};

/* Why new data were refused. */
typedef enum {
    SMPC_OK,
    SMPC_NOT_FINITE,    /* a value is NaN or infinite */
    SMPC_FLAT_COST,     /* the cost would not determine the inputs */
    SMPC_NOT_A_VARIABLE /* a row is not the variable that set-up was told it is */
} smpc_error;

typedef struct {
    int plant_states;
    int n;             /* plant_states, or plant_states + m with the previous input */
    int m;             /* inputs */
    int horizon;       /* N */
    int kinds;         /* sets of matrices F, H and G; stages may share one */
    int stage_rows;    /* rows of G */
    int terminal_rows; /* rows of T */
} smpc_sizes;

/* All of a problem but its vectors. */
typedef struct {
    smpc_sizes size;
    const int32_t *kind; /* (N + 1): the set of matrices of each stage */
    /* (N): 0 where the input is held. There, and at stage N, v has zero columns in F, H and G. */
    const int32_t *moves;
    const double *dynamics;      /* F: (kinds, n, n + m) */
    const double *hessian;       /* H: (kinds, n + m, n + m), symmetric */
    const double *rows;          /* G: (kinds, stage_rows, n + m) */
    const double *terminal_rows; /* T: (terminal_rows, n) */
    /* By row: i if the row is w[i], or else -1. Such a row is cheaper than a general one. A row
     * that is an input is the state's previous input where that is held, and zero at stage N. No
     * two rows may be the same variable. */
    const int32_t *variable;
    /* By row: a violation e costs linear e + quadratic e². Linear is INFINITY for a row that never
     * gives way. For a soft row, one of the two is positive. */
    const double *linear;
    const double *quadratic;
    /* By row: 1 for a hard row that may give way, at that cost, if the problem is infeasible. */
    const int32_t *relaxable;

    /* The natural units of docs/kernel.md. Ones will do for a problem whose numbers are near 1. */
    const double *row_unit;      /* by row */
    const double *variable_unit; /* (n + m) */
    double cost_unit;

    const double *origin; /* (plant_states + m): the operating point's states, then its inputs */
    /* (4, m): the lower and upper limit of the input, then of its change, in absolute units. The
     * recorded input is clipped to them. To be planned for they must be rows as well. */
    const double *limits;
} smpc_problem;

/* What may change from step to step with no new factorisation. */
typedef struct {
    const double *gradient; /* g: (N + 1, n + m) */
    const double *offset;   /* c: (N, n) */
    const double *lower;    /* by bound; -INFINITY where there is none */
    const double *upper;    /* by bound; INFINITY where there is none */
    double constant;
} smpc_vectors;

/* Start from smpc_default_settings(). docs/kernel.md explains the tolerances and weights. */
typedef struct {
    double eps_abs;         /* the absolute tolerance, in natural units */
    double eps_rel;         /* the relative tolerance */
    double usable_residual; /* the largest residual of an SMPC_INACCURATE plan */
    int max_iter;           /* of all methods together */
    double time_limit;      /* seconds, read from `clock` between iterations */
    double (*clock)(void);  /* monotonic seconds; NULL for no time limit */
    bool warm_start;
    bool relax;   /* false: an infeasible problem ends as SMPC_INFEASIBLE */
    double alpha; /* the factor by which an active row's weight grows */
    double rho_0; /* a newly active row's weight */
    double bound; /* the largest weight */
    double tau;   /* the factor by which `bound` shrinks when rounding error is in the way */
    double sigma; /* a proximal weight on the inputs */
    /* The most memory for tables of responses, which speed up solves with few active rows and
     * change no answer beyond the tolerance. 0 for none. */
    size_t table_bytes;
    const char *instruction_set; /* one of smpc_instruction_set(); NULL for the fastest */
} smpc_settings;

typedef struct smpc_solver smpc_solver;

smpc_settings smpc_default_settings(void);

/* The name of the rank-th fastest instruction set that this processor runs; NULL past the last. */
const char *smpc_instruction_set(int rank);

/* The number of doubles in a record. */
size_t smpc_record_length(const smpc_sizes *size);

/* The bytes that smpc_init needs. Of the problem it reads only `size` and `variable`. It is 0 if
 * the instruction set is unknown, or the problem too large to index. */
size_t smpc_memory_size(const smpc_problem *problem, const smpc_settings *settings);

/* Builds a solver in `memory`, which may have any alignment and must not move afterwards. Nothing
 * needs freeing but that memory. Returns NULL if `bytes` is less than smpc_memory_size, or that is
 * 0. The vectors start as zero, with no bounds. */
smpc_solver *smpc_init(void *memory, size_t bytes, const smpc_problem *problem,
                       const smpc_settings *settings);

/* The warm start stays. So does the offset if it is NULL, and so do the bounds if both are. */
void smpc_set_vectors(smpc_solver *solver, const smpc_vectors *vectors);

/* The bounds alone, which is quicker. Any may move, appear or vanish. */
void smpc_set_bounds(smpc_solver *solver, const double *lower, const double *upper);

/* Replaces the vectors, and F, H, G and T with those of `problem`, of which it reads nothing else.
 * It drops what smpc_set_dynamics set. The warm start, the units and the penalties stay. After
 * SMPC_FLAT_COST every solve fails until a call succeeds; any other error changes nothing. */
smpc_error smpc_set_stages(smpc_solver *solver, const smpc_problem *problem,
                           const smpc_vectors *vectors);

/* The bytes that smpc_set_dynamics needs. */
size_t smpc_dynamics_size(const smpc_solver *solver);

/* Gives each stage the plant dynamics x⁺ = A_k x + B_k u + c_k, with nx = plant_states:
 * A (N, nx, nx), B (N, nx, m) and c (N, nx), which adds to the vectors' offset. The warm start
 * stays. The solver keeps `memory`, of smpc_dynamics_size bytes: pass the same in every call.
 * After an error the solver is as it was. */
smpc_error smpc_set_dynamics(smpc_solver *solver, void *memory, const double *A, const double *B,
                             const double *c);

/* The same, with one A, B and c for all stages. */
smpc_error smpc_set_constant_dynamics(smpc_solver *solver, void *memory, const double *A,
                                      const double *B, const double *c);

/* Solves from the plant's state x (plant_states) and the last input u_prev (m), both absolute. The
 * record's fields are always filled in. A solve that fails makes the next one cold. */
smpc_outcome smpc_solve(smpc_solver *solver, const double *x, const double *u_prev, double *record);

/* Copies out what the next solve starts from: the last plan (N + 1, n + m), and its multipliers
 * (by bound; positive at an upper bound). Returns false, and copies nothing, if it is cold. */
bool smpc_get_start(const smpc_solver *solver, double *plan, double *multipliers);

/* Replaces what the next solve starts from. NULL for both makes it cold. */
void smpc_set_start(smpc_solver *solver, const double *plan, const double *multipliers);

/* For benchmarks: factors every stage once, and returns the seconds that took by `clock`. */
double smpc_factor_seconds(smpc_solver *solver);

#ifdef __cplusplus
}
#endif

#endif
