/* The little dense algebra that a period needs. */
#ifndef ALGEBRA_H
#define ALGEBRA_H

#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <string.h>

/* Some columns of a row-major matrix whose rows are `ld` apart. */
typedef struct {
    const double *values;
    int rows, columns, ld;
} Matrix;

static inline Matrix whole(const double *values, int rows, int columns)
{
    return (Matrix){.values = values, .rows = rows, .columns = columns, .ld = columns};
}

static inline Matrix columns_of(Matrix M, int first, int count)
{
    return (Matrix){.values = M.values + first, .rows = M.rows, .columns = count, .ld = M.ld};
}

static inline int fewer(int a, int b)
{
    return a < b ? a : b;
}

static inline int more(int a, int b)
{
    return a > b ? a : b;
}

/* The upper limit wins, and a NaN in `value` is kept. */
static inline double limited(double value, double lower, double upper)
{
    value = value < lower ? lower : value;
    return value > upper ? upper : value;
}

static inline void copy(double *to, const double *from, size_t count)
{
    for (size_t i = 0; i < count; i++)
        to[i] = from[i];
}

static inline void fill(double *values, double value, size_t count)
{
    for (size_t i = 0; i < count; i++)
        values[i] = value;
}

static inline double dot(const double *a, const double *b, size_t count)
{
    double sum = 0;
    for (size_t i = 0; i < count; i++)
        sum += a[i] * b[i];
    return sum;
}

static inline void add_scaled(double *restrict to, double factor, const double *restrict from,
                              int count)
{
    for (int i = 0; i < count; i++)
        to[i] += factor * from[i];
}

static inline bool any_nonzero(Matrix M)
{
    for (int i = 0; i < M.rows; i++)
        for (int j = 0; j < M.columns; j++)
            if (M.values[(size_t)i * M.ld + j] != 0)
                return true;
    return false;
}

/* False for NaN, infinity and absurd sizes, such as a driver's FLT_MAX. */
static inline bool is_sane(const double *values, size_t count)
{
    return dot(values, values, count) < 1e60;
}

/* out += factor M in, where `in` and `out` have `count` columns. */
void smpc__add_product(double factor, Matrix M, const double *in, int count, double *out);

/* out = M in */
static inline void multiply(Matrix M, const double *in, int count, double *out)
{
    fill(out, 0, (size_t)M.rows * count);
    smpc__add_product(1, M, in, count, out);
}

#endif
