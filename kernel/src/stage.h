/* The problem's stages as the vector code sees them: padded blocks, and their factors. */
#ifndef STAGE_H
#define STAGE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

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

#endif
