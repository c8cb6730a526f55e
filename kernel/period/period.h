/* A period's memory, and what its parts call of each other. */
#ifndef PERIOD_H
#define PERIOD_H

#include "algebra.h"
#include "priorities.h"
#include "smpc_period.h"

typedef struct smpc_period Period;

#define TURN 6.283185307179586

/* The parts of a reference. Bit `part` of a mask says that it is given. */
enum { PART_X, PART_Y, PART_U, PARTS };

/* A stage is described by its signals [x_s; u_s; e; w; r]: the target, the disturbances, the
 * exosystem's state and the references. The target follows from the parameters [e; w; r]. */
typedef struct {
    int nx, m, n, ny, nd, ne, nw, nr, nz, horizon;
    int steady;           /* nx + m, which is also where e starts among the signals */
    int parameters;       /* ne + nw + nr */
    int signals;          /* steady + parameters */
    int references;       /* where r starts among them */
    int start[PARTS + 1]; /* of each part within r */
    int bounds;           /* the length of an array that is laid out by bound */
} Sizes;

/* A ring of the commands that were sent. The oldest stands for all before it. */
typedef struct {
    double *values;
    int newest, count;
} Commands;

typedef struct {
    double *own_period; /* [A B E] of the first stage's own dynamics, */
    double *own_offset; /* and their c */
    bool has_own;
    bool is_affine; /* some stage's c is not zero */
    double delay;   /* in periods */
    double *argument, *result, *term, *next_term;
} Motion;

/* Where the filter would be had it skipped a surprising measurement and all since. */
typedef struct {
    int steps_left; /* 0 while there is no doubt */
    bool at_start;  /* nothing was known before, and `estimate` began at the operating point */
    double surprise;
    double *estimate;
} Doubt;

typedef struct {
    bool has_estimate;
    bool is_steady; /* or else `covariance` holds */
    double lag;     /* of the last measurement */
    double *estimate, *covariance;
    double *y, *d;  /* the last ones */
    double *unseen; /* 1 for each sensor that has given no value yet */
    Doubt doubt;
    double *no_measurement, *innovation, *arguments, *gain, *work;
} Filter;

/* The rows of a part are deviations, with no jumps of whole turns. */
typedef struct {
    unsigned given;
    double *values[PARTS];
    int rows[PARTS];
    int last_change; /* the last row that differs from the one before; 0 if none does */
    bool is_files;
    bool held;   /* it is where the plant was found, or will be */
    bool wanted; /* the next state that is known decides it */
} Reference;

/* What the vectors were last made for, beside the reference. */
typedef struct {
    double *e;     /* of the first stage */
    double *w;     /* `w_rows` rows: one for all stages while it stands still */
    double *turns; /* (nr): what is added to each reference */
    smpc_rows d;   /* the caller's preview, only while the vectors are being made */
    int rows;      /* that count: 1 if all stages are alike, or else at least N + 1 */
    int w_rows;
    bool was_previewed;
} Preview;

/* The target while some constraints are held at a bound. Each row of `map` multiplies [parameters;
 * the held bounds]: first the target's rows, and then for each held constraint the value that it
 * would have if freed. */
typedef struct {
    int8_t *sides;
    double *map;
} Piece;

typedef struct {
    unsigned given; /* for which the rest is ready; 0 for none */
    const smpc_rest *rest;
    bool has_exosystem;
    double *linear; /* (steady, parameters): the target while no constraint is active */
    int8_t *sides;  /* for each constraint: −1 held low, 0 free, +1 held high */
    Piece *pieces;
    int piece_count, next_piece;
    double *signals; /* of one stage, and then the held bounds */
} Targets;

typedef struct {
    double *table; /* (2, N + 1, stage_rows), absolute; only the first stage unless `by_stage` */
    bool by_stage;
    bool moves_inputs;
} Bounds;

typedef struct {
    double *gradient, *offset, *lower, *upper;
    bool expired, bounds_expired;
    bool bounds_vary; /* with the disturbances or the target */
    unsigned in_cost; /* the parts of the reference that the cost reads */
    double *block;    /* (signals, stages): each signal's values stand side by side */
    double *products; /* what a matrix makes of a block */
    double *last;     /* the signals of stage N */
    double *work;
} Vectors;

typedef struct {
    double *inputs; /* of the last good plan, absolute */
    int capacity, rows;
    int missed; /* periods since then */
} Fallback;

struct smpc_period {
    const smpc_design *design;
    smpc_solver *solver;
    Sizes size;
    Commands commands;
    Motion motion;
    Filter filter;
    Reference reference;
    Preview preview;
    Targets targets;
    Bounds bounds;
    Vectors vectors;
    Fallback fallback;
    FitMemory fit;
    double *state, *e, *previous; /* what the step plans from */
};

/* The command that acts just before this lag. */
static inline double *acting(const Period *p, double lag)
{
    const Commands *c = &p->commands;
    const int back = lag < c->count - 1 ? (int)lag : c->count - 1;
    const int index = c->newest - back + (back > c->newest ? p->design->motion.commands : 0);
    return c->values + (size_t)index * p->size.m;
}

static inline const double *input_origin(const Period *p)
{
    return p->design->plant.origin + p->size.start[PART_U];
}

static inline bool is_given(smpc_rows rows)
{
    return rows.values && rows.rows > 0;
}

static inline const double *held_row(smpc_rows rows, int index, int width)
{
    return rows.values + (size_t)fewer(index, rows.rows - 1) * width;
}

static inline smpc_rows part_of(const smpc_channels *channels, int part)
{
    return part == PART_X ? channels->x : part == PART_Y ? channels->y : channels->u;
}

/* How many rows of a preview count. Beyond the horizon there is only the file's model, which
 * dynamics of the stages' own say is wrong. */
static inline int preview_rows(const Period *p)
{
    return p->size.horizon + 1 + (p->motion.has_own ? 0 : p->design->tail.rows);
}

/* The absolute bound of a constraint at a stage: side 0 is the lower one. */
static inline double bound_at(const Period *p, int side, int stage, int row)
{
    const int rows = p->design->problem.size.stage_rows;
    if (row >= rows)
        return p->design->constraints.bounds[side * p->design->constraints.count + row];
    const int index = side * (p->size.horizon + 1) + (p->bounds.by_stage ? stage : 0);
    return p->bounds.table[(size_t)index * rows + row];
}

/* motion.c */
double smpc__in_periods(double seconds, double dt);
void smpc__advance(Period *p, double *x, const double *d, const double *estimated, double start,
                   double end);
void smpc__cross_delay(Period *p, double *x, const double *e, smpc_rows d);

/* filter.c */
void smpc__reset_filter(Period *p);
double smpc__update_filter(Period *p, const double *y, const double *d, double lag);
void smpc__coast(Period *p);

/* gains.c */
bool smpc__correct_with_covariance(Period *p);
void smpc__first_estimate(Period *p, const double *u, const double *d);

/* reference.c */
void smpc__wrap_state(const Period *p, double *x);
void smpc__hold_at(Period *p, const double *x, const double *e);

/* preview.c */
void smpc__refresh_preview(Period *p, const double *x, const double *e, smpc_rows d);
void smpc__end_preview(Period *p);
int smpc__last_change(const Period *p);
void smpc__load_parameters(const Period *p, int first, int count, double *block);

/* targets.c */
enum { FILE_BOUNDS = -1 };
void smpc__prepare_targets(Period *p, unsigned given, bool for_hold);
void smpc__find_targets(Period *p, int first, int count, double *block);
void smpc__complete_references(const Period *p, unsigned wanted, int count, double *block);

/* vectors.c */
void smpc__prepare_vectors(Period *p);
void smpc__send_vectors(Period *p);

/* terminal.c */
void smpc__write_terminal_bounds(Period *p);

/* bounds.c */
void smpc__bring_inputs_within_reach(Period *p, double *previous);
void smpc__clip_to_moved_bounds(const Period *p, double *u);

#endif
