/* The dense algebra of responses.c. Compiled once for each instruction set, after blocks.h. */

/* Solves (C + diag(inverse_weight)) x = b + inverse_weight * multiplier_gap by elimination, where
 * `system` holds the upper triangle of C and then b. A pivot of at least `firm_from` counts as
 * having an infinite weight. */
static TARGET bool solve_dense(int size, double *system, int ld, const Pivot *pivots, double *x)
{
    double inverse[MOST_RESPONSES], multipliers[MOST_RESPONSES];
    for (int i = 0; i < size; i++) {
        double *line = system + i * ld;
        double side = 0;
        for (int j = 0; j < i; j++) {
            multipliers[j] = -inverse[j] * system[j * ld + i];
            side += multipliers[j] * x[j];
        }
        const int first = i / LANES * LANES;
        combine(ld - first, i, multipliers, system + first, ld, line + first, line + first);
        const double inverse_weight = line[i] >= pivots[i].firm_from ? 0 : pivots[i].inverse_weight;
        if (!(line[i] + inverse_weight > 1e-13 * fabs(line[i]) && line[i] > -0.5 * inverse_weight))
            return false;
        inverse[i] = 1 / (line[i] + inverse_weight);
        x[i] = side + inverse_weight * pivots[i].multiplier_gap;
    }
    for (int i = 0; i < size; i++)
        x[i] += system[i * ld + size];
    for (int i = size - 1; i >= 0; i--) {
        const double known = x[i] *= inverse[i];
        for (int j = 0; j < i; j++)
            x[j] -= known * system[j * ld + i];
    }
    return true;
}

INLINE void superpose_tile(const int vectors, int offset, int count, const double *amounts,
                           const double *const *terms, double *out)
{
    Vector sum[8] = {{0}};
    for (int k = 0; k < count; k++)
        UNROLLED (j, vectors)
            sum[j] += amounts[k] * AT(terms[k] + offset + j * LANES);
    UNROLLED (j, vectors)
        AT(out + offset + j * LANES) = sum[j];
}

/* out = Σ amounts[k] terms[k] */
static TARGET void superpose(int length, int count, const double *amounts,
                             const double *const *terms, double *out)
{
    int offset = 0;
    for (; offset + 8 * LANES <= length; offset += 8 * LANES)
        superpose_tile(8, offset, count, amounts, terms, out);
    if (offset + 4 * LANES <= length) {
        superpose_tile(4, offset, count, amounts, terms, out);
        offset += 4 * LANES;
    }
    for (; offset < length; offset += LANES)
        superpose_tile(1, offset, count, amounts, terms, out);
}
