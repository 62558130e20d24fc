/* What the sources of one instruction set share. */
#pragma once

#include "kernels.h"
#include "simd.h"

/* The points of one fit that run together: a typical tape's registers then fit the L1 cache. */
#define BLOCK QF_BLOCK
/* Doubles per register. The lanes use as many of them as suit their tape, for up to 128 points.
 * The spacing spreads the parts in use evenly over the sets of the cache. */
#define ROOM (WIDTH > 2 ? 2 * BLOCK : BLOCK)
#define SPACING (ROOM + 200)
#define ALIGNMENT 64
#define FEW 7 /* columns whose products all fit in 32 registers */

/* A block of values. A uniform has step 0: its one vector stands for every point. */
typedef struct { double *data; ptrdiff_t step; } operand;

typedef void loop(double *out, const operand *, const operand *, const operand *, int length);

typedef struct qf_prelude qf_prelude;

struct qf_machine {
    const qf_tape *tape;
    qf_prelude *prelude; /* for one fit, if the tape has routines */
    loop *loops[QF_OPERATION_COUNT];
    operand *slots;
    /* [J r] for the block just run, without the uniform factors of J. The columns that are uniform
     * are then all ones, and are kept once, as the first. `places` has each parameter's. */
    operand *columns;
    int column_count, *places;
    vec *products;    /* of those columns, as `add_products` leaves them */
    double *weighted; /* room for n + 2 blocks */
    double *ones;     /* a block of them, for a column of J that is uniform */
    double *padded;   /* room for a short last block of each input, y and w */
    vec *sums;        /* [J r]'[J r], lane by lane; entry (i, j <= i) is at i (n + 1) + j */
};

INLINE int first_array(const qf_tape *tape) { return tape->uniform_count + tape->input_count; }

INLINE size_t slot_count(const qf_tape *tape)
{
    return (size_t)first_array(tape) + tape->array_count + tape->register_count;
}

INLINE void *aligned(void *memory)
{
    return (char *)memory + (-(uintptr_t)memory & (ALIGNMENT - 1));
}

/* interpreter.c */
void ISA(set_care)(qf_machine *, int is_careful);
size_t ISA(machine_size)(const qf_tape *);
qf_machine *ISA(machine_start)(const qf_tape *, void *memory);
void ISA(run)(qf_machine *, int from, int to, int length);
void ISA(run_uniforms)(qf_machine *, int from, int to);

/* prelude/ */
size_t ISA(prelude_size)(const qf_tape *, int S);
qf_prelude *ISA(prelude_start)(const qf_tape *, int S, void *memory);
void ISA(run_prelude)(qf_machine *, qf_prelude *, int end);
void ISA(prepare_curve)(qf_machine *, const qf_curve *, const double *x, int end, ptrdiff_t first);
void ISA(export_arrays)(qf_machine *, const qf_prelude *, ptrdiff_t first);
int ISA(approach)(double *, ptrdiff_t, ptrdiff_t, int, int);

/* curve.c */
void ISA(weigh_columns)(qf_machine *, const double *w, int length);
void ISA(clear_products)(qf_machine *);
void ISA(add_block)(qf_machine *, const double *y, int length);
void ISA(finish_sums)(qf_machine *);
double ISA(curve_sums)(qf_machine *, const qf_curve *, const double *, double *, double *);
void ISA(curve_rows)(qf_machine *, const qf_curve *, const double *, ptrdiff_t, ptrdiff_t, double *,
                     double *, ptrdiff_t);

/* items.c */
void ISA(run_items)(qf_machine *, const qf_items *, const double *, int);

/* lanes/ */
size_t ISA(lanes_size)(const qf_tape *, ptrdiff_t);
int ISA(fit_lanes)(qf_machine *, const qf_batch *, void *);

/* loss.c */
void ISA(apply_loss)(const qf_loss *, ptrdiff_t, const double *, const double *, double *,
                     double *);

/* scatter.c */
void ISA(scatter_products)(const qf_scatter *);

/* orthogonal.c */
void ISA(triangularize)(int, int, double *, ptrdiff_t);
int ISA(svd)(int, int, double *, double *, double *, double *, double *);

/* dense.c */
void ISA(add_products)(const operand *columns, int count, int has_ones, const double *y,
                       ptrdiff_t length, vec *sums);
double ISA(dot)(ptrdiff_t, const double *, const double *);
void ISA(add_multiple)(ptrdiff_t, double, const double *, double *);
void ISA(gram)(ptrdiff_t, int, const double *, double *);
int ISA(cholesky)(int, double *);
void ISA(cholesky_solve)(int, const double *, double *);
