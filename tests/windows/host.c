/* Runs the kernels without Python, on images of tapes and data that image.py sends down a pipe.
 *
 * An image is its size, the number of its pointers, their places, and its bytes, in which a pointer
 * is an offset. It begins with a `request`, and is sent back with the results in it. */
#include <fcntl.h>
#include <io.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "kernels.h"

typedef struct {
    char name[16]; /* of the instruction set; emptied if the processor lacks it */
    qf_tape *tape;
    qf_curve *curve;
    qf_batch *batch;
    double *x, *r, *J, *sums;
    int m, n; /* of J, if there is no tape */
} request;

static void gammaln(double *a, ptrdiff_t count) { while (count--) a[count] = lgamma(a[count]); }
static void needs_scipy(double *a, ptrdiff_t count) { while (count--) a[count] = NAN; }
static double needs_scipy_too(double a, double b, double c) { return (a + b + c) * NAN; }
static void do_nothing(void) {}

/* In place of the loop of SciPy's eval_chebyt that takes a `long`, of 32 bits here. */
static void chebyshev(char **at, const intptr_t *count, const intptr_t *strides, void *data)
{
    for (intptr_t i = 0; i < *count; i++) {
        const double order = (double)*(long *)(at[0] + i * strides[0]);
        const double x = *(double *)(at[1] + i * strides[1]);
        *(double *)(at[2] + i * strides[2]) = cos(order * acos(x));
    }
    (void)data;
}

static int leave_unfinished(void *batch, qf_handover *lane)
{
    ((qf_batch *)batch)->status[lane->fit] = QF_STATUS_EXHAUSTED;
    return 0;
}

static int go_on(void *batch, double work) { return (void)batch, (void)work, 0; }

/* x := the least-squares solution of J x = r, and r := its residuals. `sums` gets the R of J = Q R,
 * in an m by n array, and then s, U and Vt. */
static void serve_algebra(const qf_kernels *kernels, request *asked)
{
    const int m = asked->m, n = asked->n;
    double *J = asked->J, *R = asked->sums, *s = R + m * n, *U = s + n, *Vt = U + m * n;
    double *work = malloc(sizeof(double) * n * (n + 1));
    kernels->gram(m, n, J, work);
    for (int j = 0; j < n; j++) asked->x[j] = kernels->dot(m, J + j * m, asked->r);
    if (kernels->cholesky(n, work)) kernels->cholesky_solve(n, work, asked->x);
    for (int j = 0; j < n; j++) kernels->add_multiple(m, -asked->x[j], J + j * m, asked->r);
    kernels->triangularize(m, n, memcpy(R, J, sizeof(double) * m * n), m);
    kernels->svd(m, n, J, s, U, Vt, work);
    free(work);
}

static void serve(const qf_kernels *kernels, request *asked)
{
    const int n = asked->tape->n;
    for (int k = 0; k < asked->tape->routine_count; k++)
        if (asked->tape->routines[k].kind == QF_CALL)
            ((qf_routine *)asked->tape->routines)[k].function = (qf_function)chebyshev;
    void *memory = malloc(kernels->machine_size(asked->tape));
    qf_machine *machine = kernels->machine_start(asked->tape, memory);
    if (asked->curve) {
        const ptrdiff_t m = asked->curve->m;
        kernels->curve_rows(machine, asked->curve, asked->x, 0, m, asked->r, asked->J, m);
        asked->sums[0] = kernels->curve_sums(machine, asked->curve, asked->x, asked->sums + 1,
                                             asked->sums + 1 + n);
    }
    if (asked->batch) {
        qf_batch *batch = asked->batch;
        void *lanes = malloc(kernels->lanes_size(asked->tape, batch->m));
        batch->driver = batch, batch->take_over = leave_unfinished, batch->breathe = go_on;
        kernels->fit_lanes(machine, batch, lanes);
        free(lanes);
    }
    free(memory);
}

int main(void)
{
    _setmode(_fileno(stdin), _O_BINARY), _setmode(_fileno(stdout), _O_BINARY);
    qf_special.gammaln = gammaln, qf_special.psi = needs_scipy;
    qf_special.voigt_profile = needs_scipy_too, qf_special.forget_error = do_nothing;
    size_t sizes[2];
    while (fread(sizes, sizeof sizes, 1, stdin)) {
        size_t *places = malloc(sizes[1] * sizeof *places);
        char *image = malloc(sizes[0]);
        if (!(fread(places, sizeof *places, sizes[1], stdin) && fread(image, sizes[0], 1, stdin)))
            return 1;
        for (size_t k = 0; k < sizes[1]; k++)
            *(char **)(image + places[k]) = image + *(size_t *)(image + places[k]);
        request *asked = (request *)image;
        const qf_kernels *kernels;
        for (int rank = 0; (kernels = qf_available_kernels(rank)); rank++)
            if (!strcmp(kernels->name, asked->name)) break;
        if (kernels) (asked->tape ? serve : serve_algebra)(kernels, asked);
        else asked->name[0] = 0;
        fwrite(image, sizes[0], 1, stdout), fflush(stdout);
        free(image), free(places);
    }
    return 0;
}

/* What clang-cl's objects expect of Microsoft's runtime. The routines must keep every register. */
int _fltused;
size_t __security_cookie = 0x2b992ddfa232;
__asm__(".text\n"
        ".globl __chkstk, __security_check_cookie\n"
        "__chkstk: jmp ___chkstk_ms\n"
        "__security_check_cookie: cmp __security_cookie(%rip), %rcx\n"
        "jne 1f\n"
        "ret\n"
        "1: ud2\n");
