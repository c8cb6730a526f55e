/* The solver's memory, and the vectorised routines that work on it.
 *
 * Every constraint row at every stage has a slot in one flat vector. A stage's slots are its
 * variables w = [s; v], which double as the rows that bound one variable, then its general rows
 * G w. Both parts are padded with zeros to whole SIMD vectors. The terminal rows are further
 * general rows of the last stage.
 */
#ifndef WORKSPACE_H
#define WORKSPACE_H

#include "common.h"
#include "method_state.h"
#include "smpc.h"
#include "stage.h"

typedef struct smpc_solver Solver;
typedef struct InstructionSet InstructionSet;

enum { CACHE_LINE = 64 };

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
    double *saved_plan; /* the relaxed one, while the hard problem is tried */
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
    FreePlan free_plan;
    Table table;
    WorkingSet working;
    InteriorPoint interior;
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
    /* out = w_0 … w_N, with no padding */
    void (*copy_plan)(const Solver *s, double *out);
    /* Lists in `found` the slots where value + length * step breaks a bound; returns how many. */
    int (*find_violations)(Solver *s, double length);
    /* gradient = H w + g, and the plan's cost and size. */
    void (*cost_gradient)(Solver *s, Residuals *out);
    /* gradient += Gᵀ forces, for a force on every slot. */
    void (*add_forces)(Solver *s, const double *forces);
    /* Reduce `gradient` to the inputs, by the adjoint of the open or the stabilised dynamics. */
    void (*adjoint)(Solver *s, int last, bool stabilised, Residuals *out);
    /* Recompute the general rows, and defect = F w + c - s⁺. Returns its scaled norm. */
    double (*recompute)(Solver *s);
    void (*multiply)(const Product *p);
    bool (*solve_dense)(int size, double *system, int ld, const Pivot *pivots, double *x);
    void (*superpose)(int length, int count, const double *amounts, const double *const *terms,
                      double *out);
    /* These three are described in dense.h, and the rest in barrier.h. */
    double (*append_to_factor)(WorkingSet *set, double *U, double diagonal);
    void (*remove_from_factor)(WorkingSet *set, double *U, int index);
    void (*solve_with_factor)(WorkingSet *set, const double *U);
    double (*barrier_weights)(const InteriorPoint *p);
    void (*barrier_forces)(const InteriorPoint *p, double target, double second_order);
    StepLengths (*barrier_steps)(const InteriorPoint *p);
    double (*barrier_gap)(const InteriorPoint *p, StepLengths length);
    void (*barrier_advance)(const InteriorPoint *p, StepLengths length);
};

static inline Span whole_horizon(const Solver *s)
{
    return (Span){.first = 0, .last = s->size.horizon};
}

static inline const Factor *factor_at(const Solver *s, int k)
{
    return k <= s->recursion.last_weighted ? &s->stages[k].weighted : &s->stages[k].free;
}

/* M_vv⁻¹[i, j], for i ≥ j. */
static inline double inverse_curvature(const Solver *s, const Factor *f, int i, int j)
{
    double sum = 0;
    for (int l = i; l < s->size.m; l++)
        sum -= f->reduction[i * s->padded_m + l] *
               f->pivot_rows[l * (s->width + s->padded_m) + s->width + j];
    return sum;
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

/* free_plan.c */
void smpc__size_free_plan(Solver *s, double bytes_left);
void smpc__tabulate_free_states(Solver *s);

/* responses.c */
double smpc__size_responses(Solver *s);
void smpc__index_responses(Solver *s);
void smpc__tabulate_responses(Solver *s);
void smpc__forget_responses(Solver *s);

/* isa_portable.c */
const InstructionSet *smpc__find_instruction_set(const char *name);

static inline double seconds_now(const Solver *s)
{
    return s->settings.clock ? s->settings.clock() : 0;
}

#endif
