/* The state of WIDTH fits that run together, one in each vector lane.
 *
 * A lane's result never depends on another's: whatever is skipped when no lane needs it is masked,
 * and changes nothing in the lanes that do not. */
#pragma once

#include "../internal.h"
#include "../region.h"
#include "../verdict.h"

/* Matrices are symmetric, with entry (i, j <= i) at AT(i, j). */
#define AT(i, j) ((size_t)(i) * ((i) + 1) / 2 + (j))

/* A shorter run of equally spaced points gains nothing by a recurrence. */
#define LEAST_RUN (WIDTH == 8 ? 10 : 7)

/* An instruction as the lanes run it. */
typedef struct {
    int op;
    int degree; /* of its argument, if it goes by recurrence; else 0 */
    int length; /* in doubles, if it fills a table */
    double *out;
    const operand *a, *b, *c;
    const unsigned char *index; /* if it only looks up the table `a`, each point's place there */
} step;

typedef struct { step *first, *end; } program;

typedef struct {
    qf_machine *machine;
    const qf_batch *batch;
    qf_prelude *prelude;
    program for_tables, for_blocks; /* what follows the prelude: once, and for each block */
    unsigned char *runs;            /* at the first point of each run, its length */
    int n, is_bounded, careful_rounds;
    uint64_t linear; /* the parameters whose own derivatives do not depend on them */
    int *amplitude;  /* for each parameter, the linear one that multiplies its column, or -1 */

    ptrdiff_t fits[WIDTH], next_fit;
    ptrdiff_t block, fetched; /* the most points evaluated together; the values of y asked of memory */
    vec *inputs, *y, *w; /* m each */

    /* With a noise model: the weights at the point reached and at the trial, m each; the trial's f
     * under the former, by which it is judged; and the points that count in it. */
    vec *weights, *trial_weights, judged_f, trial_points;
    qf_influence influence; /* of a robust loss, in a closing trial */

    /* With priors: their means and precisions, n each, and the variance of the data's residuals,
     * which is 0 until the start has shown it. */
    vec *means, *precisions, variance;

    mask busy;    /* has a fit */
    mask fresh;   /* the trial is its start */
    mask second;  /* on its second attempt */
    mask scaling; /* the trial solves for the linear parameters alone */
    mask closing; /* has converged, and the trial is for its covariance */
    mask reweighed; /* has converged, and starts again there with another variance */
    vec nfev, status;

    /* The point reached, with G = J'J. The trial's f, g and G are in the machine's sums. */
    qf_point point;
    qf_history history;
    vec *x, *lower, *upper, *g, *norms, *newton, *G;
    mask *free, is_regular; /* the variables that may move, and whether G is regular on them */

    /* The step to the trial, and what the models predict for it. */
    vec *trial, *d, *D, *met;
    vec gain; /* of the last step, if it was undamped */
    vec radius, length, mu, slope, predicted, by_gauss_newton, by_secant;
    vec guard_returns, walled_trials;
    vec shy_steps; /* -1 until a step is taken back for it */

    /* Those of a qf_background, once they have been needed. */
    vec flat_cost, signal_cost, hope;
    mask knows_background;

    /* The secant model is G + S. */
    vec *S;
    mask learning, trusted;

    vec *L, *B, *M, *u, *v; /* room for three matrices and two vectors */
    mask *moving, *open;
    double *record; /* room for a qf_handover */
    unsigned mode;  /* the treatment of subnormal numbers outside the lanes */
} lanes;

#define NONE is_zero(all(1))
#define EVERY is_zero(all(0))

#ifndef SIZE /* see round.c */
#define SIZE 0
#endif

INLINE vec trial_sum(const lanes *s, int i, int j)
{
    return s->machine->sums[i * ((SIZE ? SIZE : s->n) + 1) + j];
}

/* How the lanes end a round. */
typedef struct { mask solved, doubtful, stalled, adrift, refused, runaway, exhausted, empty; } endings;

/* round.c */
#define ROUND_(size) ISA(round_of_##size)
#define ROUND(size) ROUND_(size)
typedef endings lane_round(lanes *, vec f);
lane_round ROUND(0), ROUND(2), ROUND(3), ROUND(4), ROUND(5), ROUND(6), ROUND(7);

/* sums.c */
vec ISA(evaluate_trials)(lanes *);

/* tables.c */
size_t ISA(tables_size)(const qf_tape *, ptrdiff_t m);
void ISA(plan_tables)(lanes *, void *memory);

/* plan.c */
void ISA(plan_lanes)(lanes *, void *memory);

/* recurrences.c */
void ISA(run_recurrence)(const qf_machine *, const step *, const unsigned char *runs, int count);

/* traffic.c */
void ISA(prepare_lanes)(lanes *);
void ISA(refill)(lanes *, mask which);
void ISA(begin_again)(lanes *, mask which);
void ISA(find_background)(lanes *, mask which);
void ISA(store_solutions)(const lanes *, mask which, vec *inverse, vec variance, vec freedom,
                          const mask *open);
void ISA(store_failures)(const lanes *, mask which, int status);
int ISA(hand_over)(lanes *, mask which, int stage, mask *returned);
