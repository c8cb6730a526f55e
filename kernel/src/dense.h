/* The dense algebra of responses.c and dual_active_set.c. Compiled once for each instruction set,
 * after blocks.h. */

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

/* The next routines keep a working set's factor Uᵀ D U. U is unit upper triangular, and stored with
 * zeros on and left of its diagonal and right of its last column. */

/* x = U⁻ᵀ x, for an x that is zero before `first`. */
INLINE void substitute_forwards(int size, int first, const double *U, int ld, double *x)
{
    for (int i = first; i + 1 < size; i++) {
        const double known = x[i];
        for (int j = (i + 1) / LANES * LANES; j < size; j += LANES)
            AT(x + j) -= known * AT(U + i * ld + j);
    }
}

/* x = U⁻¹ x, a block of rows at a time. */
INLINE void substitute_backwards(int size, const double *U, int ld, double *x)
{
    for (int first = (size - 1) / LANES * LANES; first >= 0; first -= LANES) {
        const int end = first + LANES < size ? first + LANES : size;
        if (end < size) {
            Vector sum[LANES] = {{0}};
            for (int j = (size - 1) / LANES * LANES; j > first; j -= LANES)
                UNROLLED (i, LANES)
                    sum[i] += AT(U + (first + i) * ld + j) * AT(x + j);
            UNROLLED (i, LANES)
                x[first + i] -= sum_of_lanes(sum[i]);
        }
        for (int j = end - 1; j > first; j--)
            for (int i = first; i < j; i++)
                x[i] -= U[i * ld + j] * x[j];
    }
}

/* Adds a last column: `step` above the diagonal. Returns its pivot, and leaves `count` as it is. */
static TARGET double append_to_factor(WorkingSet *set, double *U, double diagonal)
{
    const int size = set->count, ld = set->ld;
    double *x = set->step;
    substitute_forwards(size, 0, U, ld, x);
    for (int i = 0; i < size; i++) {
        U[i * ld + size] = x[i] / set->pivots[i];
        diagonal -= U[i * ld + size] * x[i];
    }
    for (int j = size / LANES * LANES; j < ld; j += LANES)
        AT(U + size * ld + j) = (Vector){0};
    return diagonal;
}

/* Takes a row and column out. Those after it get a rank-one update, by method C1 of Gill, Golub,
 * Murray and Saunders (1974). It leaves `count` as it is, and overwrites `step`. */
static TARGET void remove_from_factor(WorkingSet *set, double *U, int index)
{
    const int size = set->count - 1, ld = set->ld;
    double *x = set->step, weight = set->pivots[index];
    for (int j = index / LANES * LANES; j <= size; j += LANES)
        AT(x + j) = AT(U + index * ld + j + 1);
    for (int i = 0; i < index; i++)
        for (int j = index; j <= size; j += LANES)
            AT(U + i * ld + j) = AT(U + i * ld + j + 1);
    for (int i = index; i < size; i++) {
        const double lead = x[i], old = set->pivots[i + 1], pivot = old + weight * lead * lead;
        const double share = weight / pivot;
        set->pivots[i] = pivot;
        weight = share * old;
        const int first = i / LANES * LANES;
        for (int j = first; j <= size; j += LANES) {
            const Vector entries = AT(U + (i + 1) * ld + j + 1);
            AT(x + j) -= lead * entries;
            AT(U + i * ld + j) = entries + share * lead * AT(x + j);
        }
        for (int j = first; j <= i; j++)
            U[i * ld + j] = 0;
    }
}

/* step = (Uᵀ D U)⁻¹ residual */
static TARGET void solve_with_factor(WorkingSet *set, const double *U)
{
    const int size = set->count;
    double *x = set->step;
    int first = 0;
    while (first < size && set->residual[first] == 0)
        first++;
    for (int i = 0; i < padded(size, LANES); i++)
        x[i] = i < size ? set->residual[i] : 0;
    substitute_forwards(size, first, U, set->ld, x);
    for (int i = first; i < size; i++)
        x[i] /= set->pivots[i];
    substitute_backwards(size, U, set->ld, x);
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
