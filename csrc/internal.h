/* What the sources of one instruction set share. */
#pragma once

#include "kernels.h"
#include "simd.h"

/* Doubles per register: a typical tape's registers fit the L1 cache together. The spacing keeps
 * them from falling on the same cache sets. */
#define BLOCK 256
#define SPACING (BLOCK + 8)
#define ALIGNMENT 64

/* A block of values. A uniform has step 0: its one vector stands for every point. */
typedef struct { double *data; ptrdiff_t step; } operand;

struct qf_machine {
    const qf_tape *tape;
    operand *slots;
    operand *columns; /* [J r] for the block just run */
    double *weighted; /* room for n + 2 blocks */
    double *padded;   /* room for a short last block of each input, y and w */
    vec *sums;        /* [J r]'[J r], lane by lane; entry (i, j <= i) is at i (n + 1) + j */
};

INLINE void *aligned(void *memory)
{
    return (char *)memory + (-(uintptr_t)memory & (ALIGNMENT - 1));
}

/* interpreter.c */
size_t ISA(machine_size)(const qf_tape *);
qf_machine *ISA(machine_start)(const qf_tape *, void *memory);
void ISA(run)(qf_machine *, int from, int to, int length);

/* curve.c */
void ISA(run_block)(qf_machine *, const qf_loss *, const double *y, const double *w, int length,
                    int with_derivatives);
void ISA(clear_sums)(qf_machine *);
double ISA(curve_sums)(qf_machine *, const qf_curve *, const double *, double *, double *);
void ISA(curve_rows)(qf_machine *, const qf_curve *, const double *, ptrdiff_t, ptrdiff_t, double *,
                     double *, ptrdiff_t);

/* lanes.c */
size_t ISA(lanes_size)(const qf_tape *, ptrdiff_t);
void ISA(fit_lanes)(qf_machine *, const qf_batch *, void *);

/* loss.c */
void ISA(apply_loss)(const qf_loss *, ptrdiff_t, const double *, const double *, double *,
                     double *);

/* dense.c */
void ISA(add_products)(const operand *columns, int count, ptrdiff_t length, vec *sums);
double ISA(dot)(ptrdiff_t, const double *, const double *);
void ISA(add_multiple)(ptrdiff_t, double, const double *, double *);
void ISA(gram)(ptrdiff_t, int, const double *, double *);
int ISA(cholesky)(int, double *);
void ISA(cholesky_solve)(int, const double *, double *);
