/* What the C kernels offer the Cython core. Matrices are column-major. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum qf_opcode {
#define OPERATION(name, arity, value, slopes) QF_OP_##name,
#include "operations.h"
#undef OPERATION
    QF_OPERATION_COUNT
};

typedef struct { const char *name; int arity; const char *slopes; } qf_operation;
extern const qf_operation qf_operations[QF_OPERATION_COUNT];

/* SciPy's functions, filled in once at import. The first two work in place. */
typedef struct {
    void (*gammaln)(double *values, ptrdiff_t count), (*psi)(double *values, ptrdiff_t count);
    double (*voigt_profile)(double, double, double);
    void (*forget_error)(void); /* that a ufunc's loop has left for Python */
} qf_special_functions;
extern qf_special_functions qf_special;

typedef struct { int op, out, a, b, c; } qf_instruction;

/* In place of an opcode: the instruction runs routine number `a`. */
enum { QF_ROUTINE = QF_OPERATION_COUNT };

enum qf_routine_kind {
    QF_GATHER, QF_JOIN, QF_SUM, QF_MATRIX, QF_ARGMAX, QF_SCAN, QF_CONVOLVE, QF_HARTLEY, QF_LOCATE,
    QF_TAKE, QF_SPARSE, QF_CALL, QF_NEAREST, QF_ODE
};

typedef void (*qf_function)(void);
typedef struct qf_tape qf_tape;

/* Work on whole arrays. Lengths are in points. */
typedef struct {
    int kind, operand_count;
    int *operands;
    ptrdiff_t *lengths, length; /* of the operands, and of the result */
    ptrdiff_t rows, count;      /* the rows that are done one by one; the entries of a table */
    const ptrdiff_t *integers;
    const double *numbers;
    qf_function function;
    void *data;
    const qf_tape *inner; /* NULL, or a tape that it runs, with so much room of its own */
    ptrdiff_t room;
    int inner_parameters;
} qf_routine;

/* `values` are NULL unless it is constant. */
typedef struct { ptrdiff_t length; const double *values; } qf_array;

/* A model and its derivatives as straight-line code over numbered slots. The slots are, in order:
 * the uniforms (n parameters, the constants, then what depends on those alone), the inputs (given
 * for each point), the whole arrays and the registers.
 *
 * The prelude runs once, and computes the uniforms and whatever routines need. The rest runs on a
 * block of points at a time. Each has the value first, and then the derivatives. */
struct qf_tape {
    int n, constant_count, uniform_count, input_count, array_count, register_count;
    int prelude_value_end, prelude_end, value_end, code_end;
    qf_instruction *code;
    double *constants;
    /* The slots of the n derivatives, of the value, and of a uniform factor of each derivative,
     * which is left out of it so that sums can apply it once. */
    int *outputs;

    int routine_count, export_count, whole_input_count; /* the last inputs are the prelude's */
    qf_routine *routines;
    qf_array *arrays;
    int *exports;       /* the arrays that the blocks read */
    ptrdiff_t *lengths; /* of each instruction of the prelude */
    ptrdiff_t longest;  /* of the arrays */
    double prelude_work;
};

/* The rows that `approach` works on: first those of a point, then those of each predictor. */
enum { QF_MEASURED_Y, QF_VALUE, QF_DISTANCE, QF_WEIGHT, QF_FIRST_OWN_ROW, QF_POINT_ROWS = 8 };
enum { QF_MEASURED_X, QF_RATIO, QF_TRIAL, QF_SLOPE, QF_FIRST_OWN_PREDICTOR_ROW };
enum { QF_PREDICTOR_ROWS = 7, QF_MOST_PREDICTORS = 32 };

/* The `numbers` of a routine that solves a differential equation, before each state's `atol`. */
typedef struct {
    double states, directions, modes, margins, timed_margins;
    double entries, state_entries, applied_entries, with_slopes;
    double rtol, longest_step, longest_share /* of the span */, most_steps;
} qf_ode_settings;

/* Its room, in vectors, for d states that make N with their sensitivities. */
static inline ptrdiff_t qf_ode_room(ptrdiff_t d, ptrdiff_t N, ptrdiff_t margins, ptrdiff_t entries)
{
    return 21 * N + 1 + 4 * margins + entries + d * d;
}

enum qf_loss_kind { QF_LINEAR, QF_SOFT_L1, QF_HUBER, QF_CAUCHY, QF_ARCTAN, QF_POISSON };

/* What a loss gives: the rows of J weighed for a step, or for SciPy's covariance; or in place of r
 * and those weights, its influence psi and the slope of that. */
enum { QF_FOR_STEP, QF_FOR_COVARIANCE, QF_INFLUENCE };

typedef struct {
    int kind;
    double scale;
    int information; /* one of those three */
} qf_loss;

/* The residuals are loss(w (model - y)). Without y they are the model; w = 0 leaves a point out.
 * The Poisson loss takes the model in place of model - y, and y must be 0 where w is. */
typedef struct {
    ptrdiff_t m;
    const double **inputs, *y, *w;
    const ptrdiff_t *places; /* NULL, or which of the prelude's points these m are */
    qf_loss loss;
    int flushes; /* whether rows flush subnormal numbers to 0, as sums always do */
} qf_curve;

/* The points that a tape runs on at a time. */
enum { QF_BLOCK = 256 };

/* An item's input is at its entry of `places` in the storage, or without those at its number after
 * `offset`. */
typedef struct { ptrdiff_t offset; const ptrdiff_t *places; } qf_input;
typedef struct { double *data; ptrdiff_t stride; } qf_output;

/* What a tape with many outputs reads and writes for each of `count` items. Its parameters are at
 * those places of the storage. Its first outputs are values, and the others derivatives. */
typedef struct {
    ptrdiff_t count;
    int parameter_count, value_count, output_count;
    const ptrdiff_t *parameters;
    qf_input *inputs;
    qf_output *outputs;
} qf_items;

enum {
    QF_STATUS_NO_SIGNAL = -11, QF_STATUS_RUNAWAY = -9, QF_STATUS_EXHAUSTED = 0, QF_STATUS_FTOL = 2,
    QF_STATUS_XTOL = 3, QF_STATUS_UNDETERMINED = 5
};

enum qf_stage { QF_FROM_START, QF_UNDER_WAY, QF_STALLED, QF_ADRIFT };

/* A fit that a lane leaves to the driver, with the fields of its qf_history. */
typedef struct {
    ptrdiff_t fit;
    int stage, is_second_attempt, nfev;
    const double *x, *start, *largest, *longest, *anchor, *lead;
    double least_signal, f_start, f_anchor, steps, flight;
    double variance; /* by which its priors are weighed */
} qf_handover;

/* The cost of the best constant; that under which a fit has found a signal; and how many times its
 * promise a fit may yet gain. */
typedef struct { double flat, signal, hope; } qf_background;

/* A tape with the scratch memory to run it: one per thread. */
typedef struct qf_machine qf_machine;

/* One row per fit; a stride of 0 shares a row among all. */
typedef struct { const double *data; ptrdiff_t stride; } qf_rows;

typedef struct {
    ptrdiff_t count, m;
    qf_rows *inputs, y, w, start, lower, upper;
    qf_loss loss;
    double ftol, xtol, patience;
    int64_t max_nfev;
    int absolute_sigma, touches_bounds;
    int seeks_roots; /* whether residuals of 0 and unknowns to spare are usual */
    int hurries;     /* whether a fit ends once its parameters drift */
    double *params, *errors, *covariance, *cost;
    int32_t *nfev, *dof;
    int8_t *status;
    /* Each returns -1 to end the batch. `take_over` stores the fit's result and returns 0, or
     * brings its nfev up to date and returns 1 for a second attempt. */
    void *driver;
    int (*take_over)(void *driver, qf_handover *);
    int (*breathe)(void *driver, double work);
    /* For a fit that has come to the cost f; NULL if every curve is fitted to its end. */
    qf_background (*background)(void *driver, ptrdiff_t fit, double f, double unknowns);
    /* NULL, or a tape that gives sigma from the model's value. Then w only marks the gaps. */
    qf_machine *noise;
    qf_rows priors; /* NULL, or n means and then n weights 1 / sd; see priors.pyx */
} qf_batch;

/* A[targets[i], targets[c]] += sign (B B')[i, c] for c < width and c <= i < height, where B has
 * `depth` columns. The targets rise. Some entries above A's diagonal may get their products too. */
typedef struct {
    const double *B;
    ptrdiff_t ld, height, width, depth;
    const ptrdiff_t *targets;
    double *A;
    ptrdiff_t stride; /* between the columns of A */
    double sign;
} qf_scatter;

typedef struct {
    const char *name;

    size_t (*machine_size)(const qf_tape *);
    qf_machine *(*machine_start)(const qf_tape *, void *memory);
    /* Return f = r'r / 2, with g := J'r and G := J'J, storing neither r nor J. g may be NULL. */
    double (*curve_sums)(qf_machine *, const qf_curve *, const double *x, double *g, double *G);
    /* Store rows first .. first + count of r and, unless it is NULL, of J. */
    void (*curve_rows)(qf_machine *, const qf_curve *, const double *x, ptrdiff_t first,
                       ptrdiff_t count, double *r, double *J, ptrdiff_t ld);

    void (*run_items)(qf_machine *, const qf_items *, const double *storage, int with_derivatives);

    size_t (*lanes_size)(const qf_tape *, ptrdiff_t m);
    /* Return -1 if the driver ended the batch. A failed fit leaves its last point in `params`. */
    int (*fit_lanes)(qf_machine *, const qf_batch *, void *memory);

    /* r := the residuals whose squares sum to the loss of `raw`; slope := dr / d raw. */
    void (*apply_loss)(const qf_loss *, ptrdiff_t m, const double *raw, const double *y, double *r,
                       double *slope);

    /* A turn of the search for the points of a curve that are nearest to the data. */
    int (*approach)(double *work, ptrdiff_t stride, ptrdiff_t count, int predictors, int turn);

    double (*dot)(ptrdiff_t m, const double *x, const double *y);
    void (*add_multiple)(ptrdiff_t m, double a, const double *x, double *y);
    void (*gram)(ptrdiff_t m, int n, const double *A, double *G);
    void (*scatter_products)(const qf_scatter *);
    /* Overwrite the upper triangle of A with R, R'R = A. Return 0 unless A is positive definite. */
    int (*cholesky)(int n, double *A);
    void (*cholesky_solve)(int n, const double *R, double *b);
    /* Overwrite the upper triangle of A with the R of A = Q R. */
    void (*triangularize)(int m, int n, double *A, ptrdiff_t ld);
    /* A = U diag(s) Vt for m >= n, destroying A; `work` has n (n + 1) entries. Return 0 on
     * failure. */
    int (*svd)(int m, int n, double *A, double *s, double *U, double *Vt, double *work);
} qf_kernels;

/* The kernels that this processor can run, fastest first; NULL after the last. */
const qf_kernels *qf_available_kernels(int rank);
