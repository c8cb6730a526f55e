/* The x-update: an LQR problem, solved by a Riccati recursion. Compiled once for each instruction
 * set, after blocks.h. */

/* Add Gᵀ diag(weight) G to the state rows (lower triangle) and the input rows of M. */
static TARGET void add_general_rows(Solver *s, const Stage *stage, const double *weight, double *P)
{
    const int n = s->size.n, width = s->width, ld = width + s->padded_m;
    int count = 0;
    for (int j = 0; j < stage->row_count; j++) {
        if (weight[j] == 0)
            continue;
        for (int i = 0; i < width; i += LANES) {
            const Vector row = AT(stage->rows + (ptrdiff_t)j * width + i);
            AT(s->gathered + (ptrdiff_t)count * width + i) = row;
            AT(s->scaled + (ptrdiff_t)count * width + i) = weight[j] * row;
        }
        count++;
    }
    if (count == 0)
        return;
    multiply_any(&(Product){.rows = n,
                            .columns = s->padded_n,
                            .depth = count,
                            .a = s->gathered,
                            .a_row = 1,
                            .a_depth = width,
                            .b = s->scaled,
                            .ldb = width,
                            .start = P,
                            .lds = s->padded_n,
                            .out = P,
                            .ldo = s->padded_n,
                            .triangle = true});
    if (stage->moves)
        multiply_any(&(Product){.rows = s->size.m,
                                .columns = width,
                                .depth = count,
                                .a = s->gathered + n,
                                .a_row = 1,
                                .a_depth = width,
                                .b = s->scaled,
                                .ldb = width,
                                .start = s->input_rows,
                                .lds = ld,
                                .out = s->input_rows,
                                .ldo = ld});
}

/* Gaussian elimination turns the input rows [M_vs M_vv | I] into L⁻¹ times themselves.
 * M_vv⁻¹ is never formed: its rounding error would be multiplied by the largest weight. */
INLINE bool eliminate_inputs(Solver *s, const Factor *out)
{
    const int n = s->size.n, m = s->size.m, width = s->width, ld = width + s->padded_m;
    double *multipliers = s->scratch;
    for (int i = 0; i < m; i++) {
        double *row = s->input_rows + (ptrdiff_t)i * ld;
        for (int j = 0; j < i; j++)
            multipliers[j] = out->pivot_rows[(ptrdiff_t)j * ld + n + i];
        for (int j = 0; j < s->padded_m; j += LANES)
            AT(row + width + j) = (Vector){0};
        if (i > 0)
            combine(width + (i + LANES - 1) / LANES * LANES, i, multipliers, s->input_rows, ld, row,
                    row);
        row[width + i] = 1;
        const double pivot = row[n + i];
        if (!(pivot > 0))
            return false;
        const double scale = -1 / pivot;
        for (int j = 0; j < ld; j += LANES)
            AT(out->pivot_rows + (ptrdiff_t)i * ld + j) = scale * AT(row + j);
        for (int j = 0; j <= i; j++)
            out->reduction[(ptrdiff_t)j * s->padded_m + i] = row[width + j];
    }
    return true;
}

static TARGET bool factor(Solver *s, int k, const double *next, const double *weight,
                          const Factor *out)
{
    const Stage *stage = &s->stages[k];
    const int n = s->size.n, m = s->size.m, np = s->padded_n, mp = s->padded_m, width = s->width;
    const int ld = width + mp, depth = next ? n : 0;
    const double *F = stage->dynamics, *H = stage->hessian;
    double *P = out->cost_to_go, *PF = s->product, *inputs = s->input_rows;

    if (next)
        multiply((Product){.rows = n,
                           .columns = width,
                           .depth = n,
                           .a = next,
                           .a_row = 1,
                           .a_depth = np,
                           .b = F,
                           .ldb = width,
                           .start = s->zeros,
                           .lds = 0,
                           .out = PF,
                           .ldo = width});
    if (stage->moves) {
        multiply((Product){.rows = m,
                           .columns = width,
                           .depth = n,
                           .a = F + n,
                           .a_row = 1,
                           .a_depth = width,
                           .b = PF,
                           .ldb = width,
                           .start = H + (ptrdiff_t)n * width,
                           .lds = width,
                           .out = inputs,
                           .ldo = ld});
        for (int i = 0; i < m; i++)
            inputs[(ptrdiff_t)i * ld + n + i] += s->proximal[n + i] + (weight ? weight[n + i] : 0);
    }
    multiply((Product){.rows = n,
                       .columns = np,
                       .depth = depth,
                       .a = F,
                       .a_row = 1,
                       .a_depth = width,
                       .b = PF,
                       .ldb = width,
                       .start = H,
                       .lds = width,
                       .out = P,
                       .ldo = np,
                       .triangle = true});
    if (weight && stage->row_count)
        add_general_rows(s, stage, weight + width, P);

    if (stage->moves) {
        if (!eliminate_inputs(s, out))
            return false;
        const double *pivots = out->pivot_rows;
        multiply((Product){.rows = n,
                           .columns = np,
                           .depth = m,
                           .a = inputs,
                           .a_row = 1,
                           .a_depth = ld,
                           .b = pivots,
                           .ldb = ld,
                           .start = P,
                           .lds = np,
                           .out = P,
                           .ldo = np,
                           .triangle = true});
        multiply((Product){.rows = n,
                           .columns = mp,
                           .depth = m,
                           .a = inputs,
                           .a_row = 1,
                           .a_depth = ld,
                           .b = pivots + width,
                           .ldb = ld,
                           .start = s->zeros,
                           .lds = 0,
                           .out = out->gain,
                           .ldo = mp});
    }
    /* Exact symmetry matters: any other part would grow with the open loop's unstable modes. */
    for (int i = 0; i < n; i++) {
        if (weight)
            P[(ptrdiff_t)i * np + i] += weight[i];
        for (int j = 0; j < i; j++)
            P[(ptrdiff_t)j * np + i] = P[(ptrdiff_t)i * np + j];
    }
    return true;
}

static TARGET void backward(Solver *s, int last, const double *tail_costate, const double *offset)
{
    const int n = s->size.n, m = s->size.m, np = s->padded_n, mp = s->padded_m, width = s->width;
    double *slope = s->scratch, *reduced = slope + width, *shifted = reduced + mp;
    const double *next = tail_costate;
    for (ptrdiff_t k = last; k >= 0; k--) {
        const Stage *stage = &s->stages[k];
        const double *gradient = s->gradient + k * width;
        double *costate = s->costate + k * width;
        if (offset && k < s->size.horizon) {
            combine(np, n, offset + k * np, factor_at(s, (int)k + 1)->cost_to_go, np,
                    next ? next : s->zeros, shifted);
            next = shifted;
        }
        combine(width, next ? n : 0, next, stage->dynamics, width, gradient,
                stage->moves ? slope : costate);
        if (stage->moves) {
            const Factor *f = factor_at(s, (int)k);
            combine(mp, m, slope + n, f->reduction, mp, s->zeros, reduced);
            combine(np, m, reduced, f->pivot_rows, width + mp, slope, costate);
            combine(mp, m, reduced, f->pivot_rows + width, width + mp, s->zeros,
                    s->feedforward + k * mp);
        }
        next = costate;
    }
}

static TARGET void evaluate_general_rows(const Solver *s, Span span, double *slots)
{
    for (ptrdiff_t k = s->general_rows ? span.first : s->size.horizon; k <= span.last;) {
        const Stage *stage = &s->stages[k];
        const int count = k + stage->run <= span.last ? stage->run : span.last + 1 - (int)k;
        const int columns = padded(stage->row_count, LANES);
        double *w = slots + k * s->stride;
        if (columns)
            multiply_any(&(Product){.rows = count,
                                    .columns = columns,
                                    .depth = s->size.n + s->size.m,
                                    .a = w,
                                    .a_row = s->stride,
                                    .a_depth = 1,
                                    .b = stage->rows_t,
                                    .ldb = columns,
                                    .start = s->zeros,
                                    .lds = 0,
                                    .out = w + s->width,
                                    .ldo = s->stride});
        k += stage->run;
    }
}

static TARGET void forward(Solver *s, Span span, int last, const double *tail_feedforward,
                           const double *offset, double *out)
{
    const int n = s->size.n, m = s->size.m, np = s->padded_n, mp = s->padded_m;
    const ptrdiff_t stride = s->stride;
    double *w = out + span.first * stride;
    for (ptrdiff_t k = span.first; k < span.last; k++, w += stride) {
        const Stage *stage = &s->stages[k];
        const double *terms = k <= last ? s->feedforward : tail_feedforward;
        /* The input's padding spills zeros into slots that are written later. */
        if (stage->moves)
            combine(mp, n, w, factor_at(s, (int)k)->gain, mp, terms ? terms + k * mp : s->zeros,
                    w + n);
        combine(np, n + m, w, stage->dynamics_t, np, offset ? offset + k * np : s->zeros,
                w + stride);
    }
    evaluate_general_rows(s, span, out);
}
