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
} request;

static double needs_scipy(double a) { return a * NAN; }
static double needs_scipy_too(double a, double b, double c) { return (a + b + c) * NAN; }

static int leave_unfinished(void *batch, qf_handover *lane)
{
    ((qf_batch *)batch)->status[lane->fit] = QF_STATUS_EXHAUSTED;
    return 0;
}

static int go_on(void *batch, double work) { return (void)batch, (void)work, 0; }

static void serve(const qf_kernels *kernels, request *asked)
{
    const int n = asked->tape->n;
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
    qf_special.gammaln = lgamma, qf_special.psi = needs_scipy;
    qf_special.voigt_profile = needs_scipy_too;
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
        if (kernels) serve(kernels, asked);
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
