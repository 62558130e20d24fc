/* Linear algebra for sizes at which a BLAS or LAPACK call costs more than its work. */
#include "internal.h"

#define TILE 4
#define BAND 6
#define STRIP (WIDTH == 8 ? 3 : 2) /* as many as leave the sums in registers */
#define FEW 7 /* columns whose products all fit in 32 registers */

/* Rows top .. end - 1 of the triangle of products. */
INLINE void add_rows(const operand *columns, const int top, const int end, ptrdiff_t length,
                     vec *sums, int ld)
{
    vec part[FEW][FEW] = {{{0}}};
    for (ptrdiff_t k = 0; k < length; k += WIDTH) {
        vec value[FEW];
        UNROLLED for (int i = top; i < end; i++) {
            value[i] = in_register(load(columns[i].data + k));
            UNROLLED for (int j = top; j <= i; j++)
                part[i][j] = v_fma(value[i], value[j], part[i][j]);
        }
        UNROLLED for (int j = 0; j < top; j++) {
            value[j] = in_register(load(columns[j].data + k));
            UNROLLED for (int i = top; i < end; i++)
                part[i][j] = v_fma(value[i], value[j], part[i][j]);
        }
    }
    UNROLLED for (int i = top; i < end; i++)
        UNROLLED for (int j = 0; j <= i; j++) sums[i * ld + j] += part[i][j];
}

/* In as many passes as keep the sums in registers. */
INLINE void add_few_products(const operand *columns, const int count, ptrdiff_t length, vec *sums,
                             int ld)
{
    if (REGISTERS == 32 || count <= 4) {
        add_rows(columns, 0, count, length, sums, ld);
        return;
    }
    add_rows(columns, 0, 4, length, sums, ld);
    add_rows(columns, 4, count < 6 ? count : 6, length, sums, ld);
    if (count == 7) add_rows(columns, 6, 7, length, sums, ld);
}

/* The products of `height` columns `left` with STRIP columns `right`. */
INLINE void add_strip(const operand *left, const int height, const operand *right, ptrdiff_t length,
                      vec *sums, int ld)
{
    vec part[BAND][STRIP];
    UNROLLED for (int i = 0; i < height; i++)
        UNROLLED for (int j = 0; j < STRIP; j++) part[i][j] = sums[i * ld + j];
    for (ptrdiff_t k = 0; k < length; k += WIDTH) {
        vec b[STRIP];
        UNROLLED for (int j = 0; j < STRIP; j++) b[j] = in_register(load(right[j].data + k));
        UNROLLED for (int i = 0; i < height; i++) {
            vec a = in_register(load(left[i].data + k));
            UNROLLED for (int j = 0; j < STRIP; j++) part[i][j] = v_fma(a, b[j], part[i][j]);
        }
    }
    UNROLLED for (int i = 0; i < height; i++)
        UNROLLED for (int j = 0; j < STRIP; j++) sums[i * ld + j] = part[i][j];
}

/* The products of TILE columns `left` with TILE columns `right`. */
INLINE void tile_products(operand *left, operand *right, ptrdiff_t length, vec part[TILE][TILE])
{
    UNROLLED for (int i = 0; i < TILE; i++)
        UNROLLED for (int j = 0; j < TILE; j++) part[i][j] = all(0);
    for (ptrdiff_t k = 0; k < length; k += WIDTH) {
        vec a[TILE], b[TILE];
        UNROLLED for (int i = 0; i < TILE; i++) {
            a[i] = load(left[i].data), left[i].data += left[i].step;
            b[i] = load(right[i].data), right[i].data += right[i].step;
        }
        UNROLLED for (int i = 0; i < TILE; i++)
            UNROLLED for (int j = 0; j < TILE; j++) part[i][j] = v_fma(a[i], b[j], part[i][j]);
    }
}

/* A tile that overhangs the matrix repeats its last column. */
INLINE int within(int index, int count) { return index < count ? index : count - 1; }

/* sums[i count + j] += column i times column j, lane by lane, for j <= i. None is a uniform. */
void ISA(add_products)(const operand *columns, int count, ptrdiff_t length, vec *sums)
{
    switch (count) {
    case 2: add_few_products(columns, 2, length, sums, 2); return;
    case 3: add_few_products(columns, 3, length, sums, 3); return;
    case 4: add_few_products(columns, 4, length, sums, 4); return;
    case 5: add_few_products(columns, 5, length, sums, 5); return;
    case 6: add_few_products(columns, 6, length, sums, 6); return;
    case 7: add_few_products(columns, 7, length, sums, 7); return;
    }
    /* Whole squares under a diagonal of triangles, so that no product is formed twice. */
    for (int top = 0; top < count; top += BAND) {
        const int height = count - top < BAND ? count - top : BAND;
        vec *rows = sums + top * count;
#define BAND_OF(h)                                                                                 \
    case h:                                                                                        \
        add_few_products(columns + top, h, length, rows + top, count);                             \
        for (int side = 0; side < top; side += STRIP)                                              \
            add_strip(columns + top, h, columns + side, length, rows + side, count);               \
        break;
        switch (height) { BAND_OF(1) BAND_OF(2) BAND_OF(3) BAND_OF(4) BAND_OF(5) BAND_OF(6) }
    }
}

void ISA(gram)(ptrdiff_t m, int n, const double *A, double *G)
{
    const ptrdiff_t whole = m / WIDTH * WIDTH;
    for (int top = 0; top < n; top += TILE)
        for (int side = 0; side <= top; side += TILE) {
            operand left[TILE], right[TILE];
            vec part[TILE][TILE];
            UNROLLED for (int i = 0; i < TILE; i++) {
                left[i] = (operand){(double *)A + within(top + i, n) * m, WIDTH};
                right[i] = (operand){(double *)A + within(side + i, n) * m, WIDTH};
            }
            tile_products(left, right, whole, part);
            for (int i = top; i < top + TILE && i < n; i++)
                for (int j = side; j < side + TILE && j <= i; j++) {
                    double sum = total(part[i - top][j - side]);
                    for (ptrdiff_t k = whole; k < m; k++) sum += A[i * m + k] * A[j * m + k];
                    G[i * n + j] = G[j * n + i] = sum;
                }
        }
}

double ISA(dot)(ptrdiff_t m, const double *x, const double *y)
{
    vec even = all(0), odd = all(0);
    ptrdiff_t i = 0;
    for (; i + 2 * WIDTH <= m; i += 2 * WIDTH) {
        even = v_fma(load(x + i), load(y + i), even);
        odd = v_fma(load(x + i + WIDTH), load(y + i + WIDTH), odd);
    }
    double sum = total(even + odd);
    for (; i < m; i++) sum += x[i] * y[i];
    return sum;
}

void ISA(add_multiple)(ptrdiff_t m, double a, const double *x, double *y)
{
    ptrdiff_t i = 0;
    for (; i + WIDTH <= m; i += WIDTH) store(y + i, v_fma(all(a), load(x + i), load(y + i)));
    for (; i < m; i++) y[i] += a * x[i];
}

int ISA(cholesky)(int n, double *A)
{
    for (int i = 0; i < n; i++) {
        double *own = A + i * n, pivot = own[i];
        for (int k = 0; k < i; k++) pivot -= own[k] * own[k];
        if (!(pivot > 0)) return 0;
        own[i] = sqrt(pivot);
        const double inverse = 1 / own[i];
        for (double *later = own + n; later < A + n * n; later += n) {
            double entry = later[i];
            for (int k = 0; k < i; k++) entry -= own[k] * later[k];
            later[i] = entry * inverse;
        }
    }
    return 1;
}

void ISA(cholesky_solve)(int n, const double *R, double *b)
{
    for (int i = 0; i < n; i++) {
        double entry = b[i];
        for (int k = 0; k < i; k++) entry -= R[i * n + k] * b[k];
        b[i] = entry * (1 / R[i * n + i]);
    }
    for (int i = n - 1; i >= 0; i--) {
        double entry = b[i];
        for (int k = n - 1; k > i; k--) entry -= R[k * n + i] * b[k];
        b[i] = entry * (1 / R[i * n + i]);
    }
}
