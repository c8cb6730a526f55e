/* Register-tiled products of small dense blocks, compiled once for each instruction set.
 *
 * The including file defines LANES, TILE_VECTORS, TARGET and MAXIMUM. Column counts are multiples
 * of LANES.
 */
#include <math.h>
#include <stddef.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline)) TARGET
/* 32-bit Arm has no vectors of doubles, and often little flash: one copy of a product serves. */
#ifdef __arm__
#define PRODUCT static __attribute__((noinline))
#else
#define PRODUCT INLINE
#endif
#define UNROLLED(i, count) _Pragma("GCC unroll 8") for (int i = 0; i < (count); i++)

typedef double Vector __attribute__((vector_size(8 * LANES), aligned(8)));
typedef long long Bits __attribute__((vector_size(8 * LANES)));
#define AT(pointer) (*(Vector *)(pointer))

INLINE Vector magnitude(Vector v)
{
    return (Vector)((Bits)v & 0x7fffffffffffffff);
}

INLINE Vector vector_max(Vector a, Vector b)
{
    return MAXIMUM(a, b);
}

INLINE double largest_lane(Vector v)
{
    double largest = v[0];
    for (int i = 1; i < LANES; i++)
        largest = v[i] > largest ? v[i] : largest;
    return largest;
}

INLINE double sum_of_lanes(Vector v)
{
    double sum = v[0];
    for (int i = 1; i < LANES; i++)
        sum += v[i];
    return sum;
}

/* Independent partial sums hide the latency of the multiply-add. */
INLINE void combine_tile(const int vectors, int depth, const double *x, const double *A,
                         ptrdiff_t lda, const double *start, double *out)
{
    const int chains = vectors <= 2 ? 4 : 2;
    Vector sum[4][4];
    UNROLLED (c, chains)
        UNROLLED (j, vectors)
            sum[c][j] = c == 0 ? AT(start + j * LANES) : (Vector){0};
    int k = 0;
    for (; k + chains <= depth; k += chains)
        UNROLLED (c, chains)
            UNROLLED (j, vectors)
                sum[c][j] += x[k + c] * AT(A + (k + c) * lda + j * LANES);
    UNROLLED (c, chains - 1)
        if (k + c < depth)
            UNROLLED (j, vectors)
                sum[chains - 1 - c][j] += x[k + c] * AT(A + (k + c) * lda + j * LANES);
    UNROLLED (j, vectors)
        AT(out + j * LANES) =
            chains == 4 ? (sum[0][j] + sum[1][j]) + (sum[2][j] + sum[3][j]) : sum[0][j] + sum[1][j];
}

/* out = start + Σ_k x[k] A[k, :]. `out` may be `start`, but must not overlap x[0 … depth). */
PRODUCT void combine(int columns, int depth, const double *x, const double *A, ptrdiff_t lda,
                     const double *start, double *out)
{
    for (; columns > 4 * LANES; columns -= 4 * LANES) {
        combine_tile(4, depth, x, A, lda, start, out);
        A += 4 * LANES;
        start += 4 * LANES;
        out += 4 * LANES;
    }
    if (columns == LANES)
        combine_tile(1, depth, x, A, lda, start, out);
    else if (columns == 2 * LANES)
        combine_tile(2, depth, x, A, lda, start, out);
    else if (columns == 3 * LANES)
        combine_tile(3, depth, x, A, lda, start, out);
    else
        combine_tile(4, depth, x, A, lda, start, out);
}

INLINE void multiply_tile(const int rows, const int vectors, const Product *p, int row, int column)
{
    Vector sum[4][4];
    UNROLLED (i, rows)
        UNROLLED (j, vectors)
            sum[i][j] = AT(p->start + (row + i) * p->lds + column + j * LANES);
    const double *a = p->a + row * p->a_row, *b = p->b + column;
    for (int k = p->depth; k > 0; k--, a += p->a_depth, b += p->ldb) {
        Vector across[4];
        UNROLLED (j, vectors)
            across[j] = AT(b + j * LANES);
        UNROLLED (i, rows)
            UNROLLED (j, vectors)
                sum[i][j] += a[i * p->a_row] * across[j];
    }
    UNROLLED (i, rows)
        UNROLLED (j, vectors)
            AT(p->out + (row + i) * p->ldo + column + j * LANES) = sum[i][j];
}

INLINE void multiply_rows(const int rows, int vectors, const Product *p, int row, int column)
{
    if (vectors == 1)
        multiply_tile(rows, 1, p, row, column);
    else if (vectors == 2)
        multiply_tile(rows, 2, p, row, column);
    else if (vectors == 3 || TILE_VECTORS == 3)
        multiply_tile(rows, 3, p, row, column);
    else
        multiply_tile(rows, 4, p, row, column);
}

PRODUCT void multiply(const Product p)
{
    for (int column = 0, vectors; column < p.columns; column += vectors * LANES) {
        /* A last panel of one vector would wait on its own sums, so share the remainder out. */
        const int left = (p.columns - column) / LANES;
        vectors = left <= TILE_VECTORS ? left : TILE_VECTORS - (left == TILE_VECTORS + 1);
        for (int row = p.triangle ? column : 0; row < p.rows;) {
            const int reach = p.triangle ? (row + 3 - column) / LANES + 1 : vectors;
            const int needed = reach < vectors ? reach : vectors;
            if (p.rows - row >= 4) {
                multiply_rows(4, needed, &p, row, column);
                row += 4;
            } else if (p.rows - row == 3) {
                multiply_rows(3, needed, &p, row, column);
                row += 3;
            } else if (p.rows - row == 2) {
                multiply_rows(2, needed, &p, row, column);
                row += 2;
            } else {
                multiply_rows(1, needed, &p, row, column);
                row += 1;
            }
        }
    }
}

/* One copy of `multiply`, for the callers whose speed does not depend on constant strides. */
static __attribute__((noinline)) TARGET void multiply_any(const Product *p)
{
    multiply(*p);
}
