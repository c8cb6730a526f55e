#include "algebra.h"

enum { AT_ONCE = 4 };

/* out += factor row in. Most entries of a controller's matrices are zero, and the others are taken
 * several to a pass over `out`. */
static void add_row(double factor, const double *row, int columns, const double *in, int count,
                    double *restrict out)
{
    const double *terms[AT_ONCE];
    double amounts[AT_ONCE];
    int found = 0;
    for (int j = 0; j < columns; j++) {
        if (row[j] == 0)
            continue;
        terms[found] = in + (size_t)j * count;
        amounts[found] = factor * row[j];
        if (++found < AT_ONCE)
            continue;
        for (int k = 0; k < count; k++)
            out[k] += amounts[0] * terms[0][k] + amounts[1] * terms[1][k] +
                      (amounts[2] * terms[2][k] + amounts[3] * terms[3][k]);
        found = 0;
    }
    for (int i = 0; i < found; i++)
        add_scaled(out, amounts[i], terms[i], count);
}

void smpc__add_product(double factor, Matrix M, const double *in, int count, double *out)
{
    for (int i = 0; i < M.rows && M.columns > 0; i++) {
        const double *row = M.values + (size_t)i * M.ld;
        if (count == 1)
            out[i] += factor * dot(row, in, M.columns);
        else
            add_row(factor, row, M.columns, in, count, out + (size_t)i * count);
    }
}
