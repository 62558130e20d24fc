/* Whole arrays, for the part of a tape that runs before its blocks.
 *
 * A point takes S doubles: 1 for one fit, and WIDTH for the lanes. A uniform is an array of one
 * point. Every array has SLACK doubles after its end, which may be read and overwritten. */
#pragma once

#include "../internal.h"

#define TILE 8 /* vectors that a convolution sums at once */
#define SLACK (TILE * WIDTH)

/* What a routine needs to run a tape of its own. */
typedef struct {
    qf_machine *machine;
    qf_prelude *prelude;
    double *room;
    double *recent[2]; /* for one fit: the operands and results of its last integrations */
    int recent_count;
} qf_inner;

struct qf_prelude {
    int S;
    int end;       /* the instructions that have been run at x */
    double *x;
    double **data; /* of each array */
    double *scratch;
    qf_inner *inners; /* for each routine */
};

/* One point as a vector, for work that cannot go faster along the points. */
INLINE vec point_at(const double *from, const int S) { return S == 1 ? all(*from) : load(from); }

INLINE void put_point(double *to, vec a, const int S)
{
    if (S == 1) *to = a[0];
    else store(to, a);
}

/* prelude.c */
void ISA(enter)(qf_inner *, const qf_routine *, const operand *slots, int first,
                const double *const *variables, int count);
const double *ISA(run_inner)(qf_inner *);

/* nearest.c */
void ISA(find_nearest)(const qf_routine *, const operand *slots, qf_inner *, double *out, int S);

/* ode/integrate.c */
void ISA(integrate)(const qf_routine *, const operand *slots, qf_inner *, double *out, int S);

/* mixing.c */
void ISA(mix)(const qf_routine *, const operand *slots, double *out, double *scratch, int S);

/* calls.c */
void ISA(call)(const qf_routine *, const operand *slots, double *out, int S);
