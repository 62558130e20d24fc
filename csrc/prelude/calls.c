/* Calls to the inner loop of one of SciPy's ufuncs, for its values or for their slopes by central
 * differences. A complex argument or result is two real ones. */
#include "prelude.h"

#define PIECE 32
#define MOST_ARGUMENTS 12 /* and results */
#define STEP 6e-6         /* about the cube root of the rounding error */

typedef void ufunc_loop(char **, const intptr_t *count, const intptr_t *strides, void *);

typedef union { double real[2 * PIECE]; long narrow[PIECE]; intptr_t wide[PIECE]; } piece;

/* The start of a call's `integers`. NumPy's character for each type follows. */
enum { ARGUMENTS, RESULTS, PART, BY, MAY_RAISE, TYPES };

static void evaluate(const qf_routine *r, const double *const *operands, intptr_t count,
                     double *out)
{
    piece room[MOST_ARGUMENTS];
    char *pointers[MOST_ARGUMENTS];
    intptr_t strides[MOST_ARGUMENTS];
    const ptrdiff_t *types = r->integers + TYPES;
    const int arguments = (int)r->integers[ARGUMENTS];
    for (int k = 0; k < arguments + r->integers[RESULTS]; k++) {
        pointers[k] = (char *)(room + k);
        strides[k] = types[k] == 'l' ? sizeof(long) : types[k] == 'p' ? sizeof(intptr_t)
                                                    : sizeof(double) * (1 + (types[k] == 'D'));
        if (k >= arguments) continue;
        const double *a = *operands++, *b = types[k] == 'D' ? *operands++ : NULL;
        if (types[k] == 'd') pointers[k] = (char *)a;
        for (int i = 0; types[k] != 'd' && i < count; i++) {
            const long whole = fabs(a[i]) < 2e9 ? (long)a[i] : -1;
            if (b) room[k].real[2 * i] = a[i], room[k].real[2 * i + 1] = b[i];
            else if (types[k] == 'l') room[k].narrow[i] = whole;
            else room[k].wide[i] = whole;
        }
    }
    ((ufunc_loop *)r->function)(pointers, &count, strides, r->data);
    const ptrdiff_t result = arguments + r->integers[PART] / 2, size = 1 + (types[result] == 'D');
    for (int i = 0; i < count; i++) out[i] = room[result].real[size * i + r->integers[PART] % 2];
}

/* out := the values with the differenced operand at `moved`. */
static void evaluate_at(const qf_routine *r, const double **operands, const double *moved,
                        intptr_t count, double *out)
{
    const double *own = operands[r->integers[BY]];
    operands[r->integers[BY]] = moved;
    evaluate(r, operands, count, out);
    operands[r->integers[BY]] = own;
}

/* Near 0 a step in proportion may be lost in rounding, and a full one may leave the domain. */
static double slope_at_an_edge(const qf_routine *r, const double **operands, int i, double h)
{
    const double *own[MOST_ARGUMENTS];
    for (int k = 0; k < r->operand_count; k++) own[k] = operands[k] + i;
    const double a = *own[r->integers[BY]], at[3] = {a - h, a, a + h};
    double f[3];
    for (int k = 0; k < 3; k++) evaluate_at(r, own, at + k, 1, f + k);
    const int low = !isfinite(f[0]), high = 2 - !isfinite(f[2]);
    return (f[high] - f[low]) / (at[high] - at[low]);
}

static void differentiate(const qf_routine *r, const double **operands, intptr_t count, double *out)
{
    const double *a = operands[r->integers[BY]];
    double at[2][PIECE], f[2][PIECE];
    for (int i = 0; i < count; i++) {
        const double size = fabs(a[i]), h = STEP * (size < 1 ? size : sqrt(size));
        at[0][i] = a[i] - h, at[1][i] = a[i] + h;
    }
    for (int side = 0; side < 2; side++) evaluate_at(r, operands, at[side], count, f[side]);
    for (int i = 0; i < count; i++) {
        const double rise = f[1][i] - f[0][i], run = at[1][i] - at[0][i];
        const int is_lost = fabs(a[i]) < 1e-2 && !(fabs(rise) > 1e-8 * fabs(f[0][i]));
        out[i] = is_lost                                   ? slope_at_an_edge(r, operands, i, STEP)
                 : isfinite(f[0][i]) != isfinite(f[1][i]) ? slope_at_an_edge(r, operands, i, run)
                                                           : rise / run;
    }
}

void ISA(call)(const qf_routine *r, const operand *slots, double *out, int S)
{
    for (ptrdiff_t first = 0; first < r->length * S; first += PIECE) {
        const intptr_t count = r->length * S - first < PIECE ? r->length * S - first : PIECE;
        const double *operands[MOST_ARGUMENTS];
        for (int k = 0; k < r->operand_count; k++) operands[k] = slots[r->operands[k]].data + first;
        if (r->integers[BY] < 0) evaluate(r, operands, count, out + first);
        else differentiate(r, operands, count, out + first);
    }
    if (r->integers[MAY_RAISE]) qf_special.forget_error();
}
