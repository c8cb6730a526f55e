#include "priorities.h"

#include "algebra.h"

static const double RANK_TOLERANCE = 1e-10;

Fit smpc__begin_fit(FitMemory memory, int size, const double *unit, int columns, double *solution)
{
    fill(solution, 0, (size_t)size * columns);
    fill(memory.basis, 0, (size_t)size * size);
    for (int i = 0; i < size; i++)
        memory.basis[(size_t)i * size + i] = unit[i];
    return (Fit){
        .memory = memory, .size = size, .columns = columns, .unit = unit, .solution = solution};
}

double *smpc__fit_row(Fit *fit, const double *row, double least_norm)
{
    const int size = fit->size, free = size - fit->fixed;
    double *effect = fit->memory.effect + (size_t)fit->rows * size;
    double *missing = fit->memory.missing + (size_t)fit->rows * fit->columns;
    fill(missing, 0, fit->columns);
    double squares = 0;
    for (int j = 0; j < size; j++)
        squares += row[j] * fit->unit[j] * row[j] * fit->unit[j];
    const double norm = fmax(sqrt(squares), least_norm);
    if (norm == 0)
        return missing;
    for (int j = 0; j < free; j++)
        effect[j] = dot(row, fit->memory.basis + (size_t)(fit->fixed + j) * size, size) / norm;
    if (dot(effect, effect, free) > RANK_TOLERANCE * RANK_TOLERANCE) {
        smpc__add_product(-1, whole(row, 1, size), fit->solution, fit->columns, missing);
        fit->memory.norm[fit->rows++] = norm;
    }
    return missing;
}

double *smpc__fit_unknown(Fit *fit, int index)
{
    fill(fit->memory.row, 0, fit->size);
    fit->memory.row[index] = 1;
    return smpc__fit_row(fit, fit->memory.row, 0);
}

/* Turns the free directions from `rank` on, by a Householder reflection, so that only the first of
 * them moves the equation that they move most. False if they move none. */
static bool claim_direction(const Fit *fit, int rank)
{
    const int size = fit->size, length = size - fit->fixed - rank;
    double *effect = fit->memory.effect + rank, *chosen = NULL, *v = fit->memory.row;
    double largest = RANK_TOLERANCE * RANK_TOLERANCE;
    for (double *row = effect; row < effect + (size_t)fit->rows * size; row += size) {
        const double squares = dot(row, row, length);
        if (squares > largest) {
            largest = squares;
            chosen = row;
        }
    }
    if (!chosen)
        return false;
    copy(v, chosen, length);
    v[0] += copysign(sqrt(largest), v[0]);
    const double scale = -2 / dot(v, v, length);
    for (double *row = effect; row < effect + (size_t)fit->rows * size; row += size)
        add_scaled(row, scale * dot(row, v, length), v, length);
    fill(chosen + 1, 0, length - 1);

    double *directions = fit->memory.basis + (size_t)(fit->fixed + rank) * size;
    double *along = fit->memory.effect + (size_t)fit->rows * size; /* the spare row */
    multiply(whole(v, 1, length), directions, size, along);
    for (int j = 0; j < length; j++)
        if (v[j] != 0)
            add_scaled(directions + (size_t)j * size, scale * v[j], along, size);
    return true;
}

static void rotate(double *a, double *b, int count, double cosine, double sine)
{
    for (int j = 0; j < count; j++) {
        const double first = a[j];
        a[j] = cosine * first + sine * b[j];
        b[j] = cosine * b[j] - sine * first;
    }
}

/* Least squares by Givens rotations, which keep the digits of small rows beside large ones. It
 * leaves the steps along the claimed directions in the first rows of `missing`. */
static void solve_steps(const Fit *fit, int rank)
{
    const size_t size = fit->size, columns = fit->columns;
    double *A = fit->memory.effect, *B = fit->memory.missing;
    for (int c = 0; c < rank; c++) {
        for (int i = c + 1; i < fit->rows; i++) {
            const double a = A[c * size + c], b = A[i * size + c];
            if (b == 0)
                continue;
            const double length = hypot(a, b);
            rotate(A + c * size + c, A + i * size + c, rank - c, a / length, b / length);
            rotate(B + c * columns, B + i * columns, fit->columns, a / length, b / length);
        }
    }
    for (int c = rank - 1; c >= 0; c--) {
        smpc__add_product(-1, whole(A + c * size + c + 1, 1, rank - c - 1), B + (c + 1) * columns,
                          fit->columns, B + c * columns);
        for (size_t j = 0; j < columns; j++)
            B[c * columns + j] /= A[c * size + c];
    }
}

void smpc__end_level(Fit *fit)
{
    const size_t size = fit->size, columns = fit->columns;
    int rank = 0;
    while (claim_direction(fit, rank))
        rank++;
    /* Where there is no exact fit, the rows' own sizes weigh them. */
    for (int i = 0; i < fit->rows; i++) {
        const double norm = fit->memory.norm[i];
        for (size_t j = 0; rank == fit->rows && j < columns; j++)
            fit->memory.missing[i * columns + j] /= norm;
        for (int j = 0; rank < fit->rows && j < rank; j++)
            fit->memory.effect[i * size + j] *= norm;
    }
    solve_steps(fit, rank);
    for (int c = 0; c < rank; c++) {
        const double *direction = fit->memory.basis + (fit->fixed + c) * size;
        smpc__add_product(1, whole(direction, fit->size, 1), fit->memory.missing + c * columns,
                          fit->columns, fit->solution);
    }
    fit->fixed += rank;
    fit->rows = 0;
}
