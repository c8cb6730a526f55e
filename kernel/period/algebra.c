#include "algebra.h"

void smpc__add_product(double factor, Matrix M, const double *in, int count, double *out)
{
    for (int i = 0; i < M.rows && M.columns > 0; i++, out += count) {
        const double *row = M.values + (size_t)i * M.ld;
        if (count == 1) {
            *out += factor * dot(row, in, M.columns);
            continue;
        }
        /* Most entries of a controller's matrices are zero. */
        for (int j = 0; j < M.columns; j++)
            if (row[j] != 0)
                add_scaled(out, factor * row[j], in + (size_t)j * count, count);
    }
}
