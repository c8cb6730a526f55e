/* Least squares with priorities: each level of equations is fitted as well as the earlier ones
 * allow. The twin of superadmm_mpc/linalg/priorities.py, with a pivoted QR in place of its SVD. */
#ifndef PRIORITIES_H
#define PRIORITIES_H

/* For `size` unknowns and `columns` right-hand sides, with at most rows − 1 equations a level. */
typedef struct {
    double *basis;   /* (size, size) */
    double *effect;  /* (rows, size) */
    double *missing; /* (rows, columns) */
    double *norm;    /* (rows) */
    double *row;     /* (size) */
} FitMemory;

/* The rows of the basis from `fixed` on are the directions that the levels so far leave free. */
typedef struct {
    FitMemory memory;
    int size, columns, rows, fixed;
    const double *unit;
    double *solution; /* (size, columns) */
} Fit;

/* Ranks are judged, and the least solution is chosen, in these units of the unknowns. */
Fit smpc__begin_fit(FitMemory memory, int size, const double *unit, int columns, double *solution);

/* Each adds an equation to the level, and returns the `columns` values to which the caller adds
 * its right-hand sides. A row of less than `least_norm`, in units, may be rounding error. */
double *smpc__fit_row(Fit *fit, const double *row, double least_norm);
double *smpc__fit_unknown(Fit *fit, int index);

void smpc__end_level(Fit *fit);

#endif
