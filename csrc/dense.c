/* Linear algebra for sizes at which a BLAS or LAPACK call costs more than its work. */
#include "internal.h"

#define TILE 4
#define BAND 6
#define STRIP (WIDTH == 8 ? 3 : 2) /* as many as leave the sums in registers */

/* Rows top .. end - 1 of the triangle of products. Column 0 may be `ones`. `y` is NULL, or is
 * subtracted from column end - 1. */
INLINE void add_rows(const operand *columns, const int ones, const double *y, const int top,
                     const int end, ptrdiff_t length, vec *sums, int ld)
{
    vec part[FEW][FEW] = {{{0}}};
    const int first = top > ones ? top : ones;
    for (ptrdiff_t k = 0; k < length; k += WIDTH) {
        vec value[FEW];
        UNROLLED for (int i = first; i < end; i++) {
            value[i] = load(columns[i].data + k);
            value[i] = in_register(y && i == end - 1 ? value[i] - load(y + k) : value[i]);
            if (ones) part[i][0] += value[i];
            UNROLLED for (int j = first; j <= i; j++)
                part[i][j] = v_fma(value[i], value[j], part[i][j]);
        }
        UNROLLED for (int j = ones; j < top; j++) {
            value[j] = in_register(load(columns[j].data + k));
            UNROLLED for (int i = top; i < end; i++)
                part[i][j] = v_fma(value[i], value[j], part[i][j]);
        }
    }
    if (ones) part[0][0] = all((double)(length / WIDTH));
    UNROLLED for (int i = top; i < end; i++)
        UNROLLED for (int j = 0; j <= i; j++) sums[i * ld + j] += part[i][j];
}

/* The products of five columns in 16 registers: one holds a value, and its partners come from
 * memory. Two passes would each wait for their additions. */
INLINE void add_five(const operand *columns, const int ones, const double *y, ptrdiff_t length,
                     vec *sums, int ld)
{
    vec part[5][5] = {{{0}}};
    const double *data[5];
    UNROLLED for (int i = 0; i < 5; i++) data[i] = columns[i].data;
    for (ptrdiff_t k = 0; k < length; k += WIDTH)
        UNROLLED for (int i = ones; i < 5; i++) {
            vec value = load(data[i] + k);
            value = in_register(y && i == 4 ? value - load(y + k) : value);
            if (ones) part[i][0] += value;
            UNROLLED for (int j = ones; j < i; j++)
                part[i][j] = v_fma(value, load(data[j] + k), part[i][j]);
            part[i][i] = v_fma(value, value, part[i][i]);
            __asm__("" ::: "memory");
        }
    if (ones) part[0][0] = all((double)(length / WIDTH));
    UNROLLED for (int i = 0; i < 5; i++)
        UNROLLED for (int j = 0; j <= i; j++) sums[i * ld + j] += part[i][j];
}

/* In as many passes as keep the sums in registers. */
INLINE void add_few_products(const operand *columns, const int count, const int ones,
                             const double *y, ptrdiff_t length, vec *sums, int ld)
{
    if (REGISTERS == 32 || count <= 4) {
        add_rows(columns, ones, y, 0, count, length, sums, ld);
    } else if (count == 5) {
        add_five(columns, ones, y, length, sums, ld);
    } else {
        add_rows(columns, ones, NULL, 0, 4, length, sums, ld);
        add_rows(columns, ones, count == 6 ? y : NULL, 4, 6, length, sums, ld);
        if (count == 7) add_rows(columns, ones, y, 6, 7, length, sums, ld);
    }
}

/* The products of BAND columns `left` with `width` columns `right`. */
INLINE void add_strip(const operand *left, const operand *right, const int width, ptrdiff_t length,
                      vec *sums, int ld)
{
    vec part[BAND][STRIP];
    UNROLLED for (int i = 0; i < BAND; i++)
        UNROLLED for (int j = 0; j < width; j++) part[i][j] = sums[i * ld + j];
    for (ptrdiff_t k = 0; k < length; k += WIDTH) {
        vec b[STRIP];
        UNROLLED for (int j = 0; j < width; j++) b[j] = in_register(load(right[j].data + k));
        UNROLLED for (int i = 0; i < BAND; i++) {
            vec a = in_register(load(left[i].data + k));
            UNROLLED for (int j = 0; j < width; j++) part[i][j] = v_fma(a, b[j], part[i][j]);
        }
    }
    UNROLLED for (int i = 0; i < BAND; i++)
        UNROLLED for (int j = 0; j < width; j++) sums[i * ld + j] = part[i][j];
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

/* sums[i count + j] += column i times column j, lane by lane, for j <= i. None is a uniform. If
 * the first holds ones its products are sums, which many processors form on other ports.
 * If there are only FEW, `y` may be given, and is subtracted from the last on the way. */
void ISA(add_products)(const operand *columns, int count, int has_ones, const double *y,
                       ptrdiff_t length, vec *sums)
{
    static const double ZEROS[ROOM];
    if (!y) y = ZEROS;
    /* A triangle of a few columns, then bands of a triangle and the strips beside it. */
    const int few = count <= FEW ? count : (count - 2) % BAND + 2;
#define FEW_OF(c)                                                                                  \
    case c:                                                                                        \
        if (has_ones) add_few_products(columns, c, 1, y, length, sums, count);                     \
        else add_few_products(columns, c, 0, y, length, sums, count);                              \
        break;
    switch (few) { FEW_OF(1) FEW_OF(2) FEW_OF(3) FEW_OF(4) FEW_OF(5) FEW_OF(6) FEW_OF(7) }
    for (int top = few; top < count; top += BAND) {
        vec *rows = sums + top * count;
        int side = 0;
        add_few_products(columns + top, BAND, 0, NULL, length, rows + top, count);
        for (; side + STRIP <= top; side += STRIP)
            add_strip(columns + top, columns + side, STRIP, length, rows + side, count);
        for (; side < top; side++)
            add_strip(columns + top, columns + side, 1, length, rows + side, count);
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
    vec part[4] = {{0}};
    ptrdiff_t i = 0;
    for (; i + 4 * WIDTH <= m; i += 4 * WIDTH)
        UNROLLED for (int k = 0; k < 4; k++)
            part[k] = v_fma(load(x + i + k * WIDTH), load(y + i + k * WIDTH), part[k]);
    for (; i + WIDTH <= m; i += WIDTH) part[0] = v_fma(load(x + i), load(y + i), part[0]);
    double sum = total((part[0] + part[1]) + (part[2] + part[3]));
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
