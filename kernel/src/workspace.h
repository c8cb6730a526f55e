/* The solver's memory, and the vectorised routines that work on it.
 *
 * Every constraint row at every stage has a slot in one flat vector. A stage's slots are its
 * variables w = [s; v], which double as the rows that bound one variable, then its general rows
 * G w. Both parts are padded with zeros to whole SIMD vectors. The terminal rows are further
 * general rows of the last stage.
 */
#ifndef WORKSPACE_H
#define WORKSPACE_H

#include "smpc.h"

typedef struct smpc_solver Solver;
typedef struct InstructionSet InstructionSet;

/* A violation of this many row units is rounding error, not infeasibility. Chosen by hand:
 * a hundred times the default tolerance. */
#define NEGLIGIBLE_VIOLATION 1e-7

enum { CACHE_LINE = 64 };

/* One stage of the Riccati recursion, with M = H + Fᵀ P⁺ F + Gᵀ diag(weight) G, M_vv = L D Lᵀ. */
typedef struct {
    double *cost_to_go; /* P: (n, padded n) */
    double *pivot_rows; /* -D⁻¹ L⁻¹ [M_vs M_vv | I]: (m, width + padded m) */
    double *reduction;  /* L⁻ᵀ: (m, padded m) */
    double *gain;       /* Kᵀ: (n, padded m) */
} Factor;

typedef struct {
    const double *dynamics, *dynamics_t; /* F: (n, width), and Fᵀ: (n + m, padded n) */
    const double *hessian;               /* (n + m, width) */
    const double *diagonal;              /* the Hessian's, or NULL if it has other entries */
    const double *rows, *rows_t;         /* G: (row_count, width), and Gᵀ */
    int row_count;
    int run; /* this many stages, from this one on, have the same matrices */
    bool moves;
    Factor weighted;  /* with the rows' weights */
    Factor free;      /* with none; it may point into the next stage's, once P has settled */
    double *feedback; /* [K -I] of the free factor: (m, width) */
} Stage;

/* What is the same for one slot of every stage. */
typedef struct {
    double linear, curvature; /* a violation s costs linear s + curvature s² / 2 */
    double unit;
    bool relaxable;
} Column;

/* Where a row stands. Negative values are the same at the lower bound. */
enum { INSIDE, AT_BOUND, BEYOND };

/* A row in play. All others lie within their bounds, with no weight and no multiplier. */
typedef struct {
    int slot, stage, piece;
    bool relaxable, bounds_input, kept;
    double lower, upper, linear, curvature;
    double stiffness; /* 1 / compliance: the weight that halves the row's error */
    double unit, precision;
    double level;             /* the paper's weight ρ is level * stiffness */
    double y;                 /* the multiplier estimate */
    double nu;                /* the multiplier for which the plan is stationary */
    double error, last_error; /* in tolerances: now, and when y last moved */
    /* The next x-update takes ν to be nu + force + weight * (the row's step). */
    double weight, force;
    double change; /* of ν, with the last x-update's whole step */
} Row;

/* One finite bound of a row, on the central path. */
typedef struct {
    int slot, piece;
    bool kinked; /* a soft row whose penalty has a linear part */
    double sign, bound, linear, curvature;
    double slack, lambda, violation, reserve;
    double d_slack, d_lambda, d_violation, d_reserve;
    double weight, per_lambda, per_reserve;
} Side;

typedef struct {
    double primal, dual, cost;
    double primal_scale, dual_scale;
} Residuals;

/* Rows in one x-update by the table. With the right-hand side they fill 128 columns. */
enum { MOST_RESPONSES = 127 };

/* The unconstrained plan's response to a unit force on each row of the first `stages`. */
typedef struct {
    int stages, rows, slots; /* a response covers this many slots */
    double *responses;
    const double **response_at; /* by slot; NULL until that response is worked out */
    int filled;
    bool changing; /* the matrices are new since the last solve, and may be again at the next */
    double *system;
} Table;

/* A weighted row in the Woodbury system: 1 / weight, how far ν is from its anchor, and the pivot
 * from which the weight counts as infinite. */
typedef struct {
    double inverse_weight, multiplier_gap, firm_from;
} Pivot;

typedef struct {
    int first, last;
} Span; /* of stages */

/* out = start + A B, where A[i, k] is a[i * a_row + k * a_depth]. A leading dimension of 0 repeats
 * one row. With `triangle`, entries well right of the diagonal are left unwritten. */
typedef struct {
    int rows, columns, depth;
    const double *a;
    ptrdiff_t a_row, a_depth;
    const double *b;
    ptrdiff_t ldb;
    const double *start;
    ptrdiff_t lds;
    double *out;
    ptrdiff_t ldo;
    bool triangle;
} Product;

/* The padded matrices of every kind of stage (matrices.c). */
typedef struct {
    int32_t *kind;     /* by stage */
    bool *is_diagonal; /* by kind, of the Hessian */
    double *dynamics, *hessian, *diagonal, *rows, *rows_t;
    double *last_rows, *last_rows_t; /* of stage N, with the terminal rows */
    double *stage_dynamics;          /* two sets: the one in use, and room to try the next */
    const double *dynamics_in_use;   /* one of those, or NULL for the kinds' */
} Matrices;

/* The weighted Riccati factor (x_update.c). */
typedef struct {
    double *weight; /* by slot: the weights that the factor holds */
    int32_t *weighted_slots;
    int weighted_count;
    int last_weighted; /* later stages use the free factor */
    int last_stale;    /* the weighted factor is out of date up to this stage */
} Recursion;

/* The interior-point method's iterate (central_path.c). */
typedef struct {
    Side *sides;
    int side_count;
    double last_mu;
} CentralPath;

/* What one solve tells the next (warm_start.c). */
typedef struct {
    bool warm;        /* the rows in play are a solution's */
    bool hold;        /* they were the same in the last two solves */
    uint64_t pattern; /* their hash */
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
    double effort;      /* the estimated cost of the x-updates so far */
    double last_effort; /* that of the last one */
    double overlooked;  /* the largest violation that is within tolerance, in row units */
    double *record;
    bool recorded;    /* the record holds a usable iterate */
    bool hardened;    /* the relaxable rows count as hard */
    bool rolled_out;  /* the plan comes straight from the dynamics, with no step added */
    bool square_root; /* weighted factors come from square_root.c */
    bool refining;    /* the next x-update also corrects the residuals */
    Residuals residuals;
} Run;

struct smpc_solver {
    const InstructionSet *isa;
    smpc_sizes size;
    smpc_settings settings;
    int padded_n, padded_m, width, stride, slots;
    int general_rows; /* of every stage; the last has the terminal rows as well */
    Stage *stages;
    Column *columns;
    int32_t *column_of_row;
    double cost_unit, constant;
    double *origin, *limits, *previous_input, *initial_state;

    /* (width): 1 / unit, unit / cost unit, the same for the inputs alone, and σ in those units */
    double *per_unit, *per_dual_unit, *per_input_dual_unit, *proximal;

    /* One entry a slot. */
    double *value, *step, *lower, *upper, *stiffness;
    double *precision; /* the absolute part of the row's tolerance */
    int32_t *row_at;   /* the index into `rows`, or -1 */
    int32_t *found;

    /* One padded vector a stage. */
    double *linear_cost, *gradient;                 /* width */
    double *given_offset, *drift, *offset, *defect; /* padded n */
    double *costate, *free_costate;                 /* width */
    double *feedforward, *free_feedforward;         /* padded m */
    bool has_offset;

    double *product, *input_rows, *gathered, *scaled, *scratch, *zeros;
    double *triangle; /* (n + m + 2, width + padded m), and */
    double *root;     /* (n + 1, width): for square_root.c and compliance.c */
    double *free_blocks, *weighted_blocks;

    bool factorable;
    bool needs_square_root;   /* the plain recursion loses the free factor's digits */
    bool compliance_outdated; /* `stiffness` and `precision` are those of earlier matrices */

    Row *rows, *spare_rows;
    int row_count;

    Matrices matrices;
    Recursion recursion;
    Table table;
    CentralPath path;
    WarmStart start;
    Run run;
};

struct InstructionSet {
    const char *name;
    int lanes;
    /* One stage's factor from the next cost-to-go. False if rounding made M_vv indefinite. */
    bool (*factor)(Solver *s, int k, const double *next, const double *weight, const Factor *out);
    /* Costates and feedforward terms for stages `last` down to 0. Each pointer may be NULL. */
    void (*backward)(Solver *s, int last, const double *tail_costate, const double *offset);
    /* Roll the policy out from the span's first state, which `out` holds, into every slot. Stages
     * after `last` take `tail_feedforward`. */
    void (*forward)(Solver *s, Span span, int last, const double *tail_feedforward,
                    const double *offset, double *out);
    /* value += length * step */
    void (*advance)(Solver *s, double length);
    /* Lists in `found` the slots where value + length * step breaks a bound; returns how many. */
    int (*find_violations)(Solver *s, double length);
    /* gradient = H w + g, and the plan's cost and size. */
    void (*cost_gradient)(Solver *s, Residuals *out);
    /* Reduce `gradient` to the inputs, by the adjoint of the open or the stabilised dynamics. */
    void (*adjoint)(Solver *s, int last, bool stabilised, Residuals *out);
    /* Recompute the general rows, and defect = F w + c - s⁺. Returns its scaled norm. */
    double (*recompute)(Solver *s);
    void (*multiply)(const Product *p);
    bool (*solve_dense)(int size, double *system, int ld, const Pivot *pivots, double *x);
    void (*superpose)(int length, int count, const double *amounts, const double *const *terms,
                      double *out);
};

static inline Span whole_horizon(const Solver *s)
{
    return (Span){.first = 0, .last = s->size.horizon};
}

static inline const Factor *factor_at(const Solver *s, int k)
{
    return k <= s->recursion.last_weighted ? &s->stages[k].weighted : &s->stages[k].free;
}

static inline int padded(int count, int lanes)
{
    return (count + lanes - 1) / lanes * lanes;
}

static inline void *aligned_to_cache_line(void *memory)
{
    return (char *)memory + (-(uintptr_t)memory & (CACHE_LINE - 1));
}

/* A held input is in the state, m places before v. */
static inline int slot_of(const Solver *s, int k, int row)
{
    const int column = s->column_of_row[row];
    const bool held =
        column >= s->size.n && column < s->width && k < s->size.horizon && !s->stages[k].moves;
    return k * s->stride + column - (held ? s->size.m : 0);
}

/* The last stage has more slots than the others. */
static inline int stage_of(const Solver *s, int slot)
{
    const int k = slot / s->stride;
    return k < s->size.horizon ? k : s->size.horizon;
}

static inline int rows_at_stage(const Solver *s, int k)
{
    return s->size.stage_rows + (k == s->size.horizon ? s->size.terminal_rows : 0);
}

/* Unlike fmax and fmin, these compile to one instruction. A NaN in `b` is kept. */
static inline double larger(double a, double b)
{
    return a > b ? a : b;
}

static inline double smaller(double a, double b)
{
    return a < b ? a : b;
}

/* F, followed by its transpose. */
static inline size_t dynamics_doubles(const Solver *s)
{
    return (size_t)s->size.n * s->width + (size_t)(s->size.n + s->size.m) * s->padded_n;
}

/* workspace.c */
size_t smpc__factor_doubles(const Solver *s);
Factor smpc__factor_in(const Solver *s, double *block);

/* matrices.c */
void smpc__copy_matrices(Solver *s, const smpc_problem *p);
bool smpc__use_dynamics(Solver *s, const double *by_stage);

/* unconstrained.c */
bool smpc__factor_free(Solver *s);
void smpc__solve_free(Solver *s);

/* square_root.c */
bool smpc__factor_by_square_root(Solver *s, int k, const double *weight, const Factor *out);

/* compliance.c */
void smpc__measure_compliance(Solver *s);

/* responses.c */
void smpc__size_responses(Solver *s);
void smpc__tabulate_responses(Solver *s);
void smpc__forget_responses(Solver *s);

/* isa_portable.c */
const InstructionSet *smpc__find_instruction_set(const char *name);

static inline double seconds_now(const Solver *s)
{
    return s->settings.clock ? s->settings.clock() : 0;
}

#endif
