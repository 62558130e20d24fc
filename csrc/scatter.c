/* Small products that are added to scattered places of a panel of a sparse factor.
 *
 * The unknowns of one camera or pose are neighbours there, so the places come in short runs. Those
 * suit vectors of four and two doubles on every instruction set. */
#include "internal.h"

#define DEEPEST 6 /* columns of B that stay in registers */

typedef double four __attribute__((vector_size(32), aligned(8), may_alias));
typedef double two __attribute__((vector_size(16), aligned(8), may_alias));

/* For as many rows from i on as the type has. */
#define ADD_ROWS(type)                                                                             \
    do {                                                                                           \
        const ptrdiff_t rows = sizeof(type) / sizeof(double);                                      \
        const ptrdiff_t end = i + rows < p->width ? i + rows : p->width;                           \
        double *top = p->A + targets[i];                                                           \
        type left[DEEPEST];                                                                        \
        UNROLLED for (int k = 0; k < depth; k++) left[k] = *(const type *)(B + k * ld + i) * sign; \
        for (ptrdiff_t c = 0; c < end; c++) {                                                      \
            type sum = left[0] * B[c];                                                             \
            UNROLLED for (int k = 1; k < depth; k++) sum += left[k] * B[k * ld + c];               \
            *(type *)(top + targets[c] * stride) += sum;                                           \
        }                                                                                          \
        i += rows;                                                                                 \
    } while (0)

INLINE void add_in_runs(const qf_scatter *p, const double *B, const int depth)
{
    const ptrdiff_t *targets = p->targets, ld = p->ld, stride = p->stride, height = p->height;
    const double sign = p->sign;
    for (ptrdiff_t i = 0; i < height;) {
        if (i + 3 < height && targets[i + 3] == targets[i] + 3) ADD_ROWS(four);
        else if (i + 1 < height && targets[i + 1] == targets[i] + 1) ADD_ROWS(two);
        else ADD_ROWS(double);
    }
}

INLINE void add_one_column(const qf_scatter *p, const double *B, const int depth)
{
    double *column = p->A + p->targets[0] * p->stride, right[DEEPEST];
    UNROLLED for (int k = 0; k < depth; k++) right[k] = B[k * p->ld] * p->sign;
    for (ptrdiff_t i = 0; i < p->height; i++) {
        double sum = B[i] * right[0];
        UNROLLED for (int k = 1; k < depth; k++) sum += B[k * p->ld + i] * right[k];
        column[p->targets[i]] += sum;
    }
}

void ISA(scatter_products)(const qf_scatter *given)
{
    const qf_scatter p = *given;
    for (ptrdiff_t first = 0; first < p.depth; first += DEEPEST) {
        const double *B = p.B + first * p.ld;
#define DEPTH(d)                                                                                   \
    case d:                                                                                        \
        if (p.width == 1) add_one_column(&p, B, d);                                                \
        else add_in_runs(&p, B, d);                                                                \
        break;
        switch (p.depth - first < DEEPEST ? p.depth - first : DEEPEST) {
            DEPTH(1) DEPTH(2) DEPTH(3) DEPTH(4) DEPTH(5) DEPTH(6)
        }
    }
}
