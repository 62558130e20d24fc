/* How the lanes go through a curve: in which blocks, and with which shortcuts. Those give up
 * two or three digits of an exponential, a sine or a power.
 *
 * A run is a stretch of points along which each predictor goes up in equal steps, as along a row of
 * an image. A block is made of whole runs. */
#include "lanes.h"

/* The registers of a block should stay in this much of the first-level cache. */
#define CACHE_BYTES (32 << 10)
#define LEAST_BLOCK 16
/* A longer one would lose accuracy. */
#define LONGEST_QUADRATIC_RUN 40
/* Steps are equal to within this share of the predictor's range. */
#define UNEVEN (64 * DBL_EPSILON)
/* A fit that is asked for smaller tolerances needs the last bits of its model. */
#define LEAST_TOLERANCE 1e-11

enum { NOT_POLYNOMIAL = 3 }; /* as a degree */

/* Mark the points at which a run of x begins, unless `begins` is NULL. Return their number. */
static ptrdiff_t find_runs(const double *x, ptrdiff_t m, unsigned char *begins)
{
    double low = x[0], high = x[0];
    for (ptrdiff_t i = 0; i < m; i++) {
        low = x[i] < low ? x[i] : low;
        high = x[i] > high ? x[i] : high;
    }
    const double slack = UNEVEN * (high - low);
    if (!isfinite(slack)) return m;
    ptrdiff_t count = 0;
    for (ptrdiff_t first = 0, end; first < m; first = end, count++) {
        end = first + 2 < m ? first + 2 : m;
        while (end < m && fabs((x[end] - x[end - 1]) - (x[first + 1] - x[first])) <= slack) end++;
        if (begins) begins[first] = 1;
    }
    return count;
}

static int higher(int a, int b) { return a > b ? a : b; }

/* That of an instruction's result in the predictors, from those of its operands. */
static int degree_of(int op, int a, int b, int c)
{
    switch (op) {
    case QF_OP_add: case QF_OP_subtract: return higher(a, b);
    case QF_OP_multiply: return a + b;
    case QF_OP_multiply_add: return higher(a + b, c);
    case QF_OP_subtract_multiply: return higher(a, b) + c;
    case QF_OP_multiply_multiply: return a + b + c;
    default: return NOT_POLYNOMIAL;
    }
}

/* That of an instruction's argument, if a recurrence can compute it; else 0. */
static int recurrence_degree(int op, int a, int b)
{
    if (op == QF_OP_exp || op == QF_OP_multiply_exp) return a + b <= 2 ? a + b : 0;
    return (op == QF_OP_sin || op == QF_OP_cos) && a == 1;
}

/* Set the steps' degrees, and mark in s->runs where runs begin. `degree` has room for each slot. */
static void find_recurrences(lanes *s, unsigned char *degree)
{
    const qf_tape *tape = s->machine->tape;
    const qf_batch *b = s->batch;
    unsigned char *of_inputs = degree + tape->uniform_count;
    const int inputs = tape->input_count - tape->whole_input_count;
    __builtin_memset(degree, NOT_POLYNOMIAL, slot_count(tape));
    __builtin_memset(degree, 0, tape->uniform_count);
    for (int k = 0; k < inputs; k++)
        if (!b->inputs[k].stride && find_runs(b->inputs[k].data, b->m, NULL) * LEAST_RUN <= b->m)
            of_inputs[k] = 1;
    int highest = 0;
    for (int i = tape->prelude_end; i < tape->code_end; i++) {
        const qf_instruction *code = tape->code + i;
        const int own = degree_of(code->op, degree[code->a], degree[code->b], degree[code->c]);
        step *own_step = s->for_blocks.first + (i - tape->prelude_end);
        own_step->degree = recurrence_degree(code->op, degree[code->a], degree[code->b]);
        highest = higher(highest, own_step->degree);
        degree[code->out] = own < NOT_POLYNOMIAL ? own : NOT_POLYNOMIAL;
    }
    for (int k = 0; highest && k < inputs; k++)
        if (of_inputs[k] == 1) find_runs(b->inputs[k].data, b->m, s->runs);
}

/* Give s->for_blocks a step for each instruction. `room` has a byte for each slot. */
static void plan_steps(lanes *s, unsigned char *room)
{
    const qf_tape *tape = s->machine->tape;
    const qf_batch *b = s->batch;
    const operand *slots = s->machine->slots;
    const int needs_last_bits = b->seeks_roots || fmin(b->ftol, b->xtol) < LEAST_TOLERANCE;
    for (int k = tape->prelude_end; k < tape->code_end; k++) {
        const qf_instruction i = tape->code[k];
        const int op = i.op == QF_OP_power_with_log && !needs_last_bits ? QF_OP_power_by_log : i.op;
        *s->for_blocks.end++ = (step){
            .op = op, .out = slots[i.out].data, .a = slots + i.a, .b = slots + i.b, .c = slots + i.c};
    }
    if (!needs_last_bits) find_recurrences(s, room);
}

/* Set s->block, and turn the marks in s->runs into lengths. */
static void plan_blocks(lanes *s)
{
    const qf_tape *tape = s->machine->tape;
    const qf_batch *b = s->batch;
    int degree = 0;
    for (const step *own = s->for_blocks.first; own < s->for_blocks.end; own++)
        degree = higher(degree, own->degree);
    if (!degree) __builtin_memset(s->runs, 0, b->m);
    const int most = CACHE_BYTES / sizeof(vec)
                     / (tape->register_count + tape->input_count + tape->export_count + 2);
    s->block = most < LEAST_BLOCK ? LEAST_BLOCK : most > ROOM / WIDTH ? ROOM / WIDTH : most;
    /* A long run is cut into equal pieces, since a short last one is mostly overhead. */
    for (ptrdiff_t first = 0, end; first < b->m; first = end) {
        for (end = first + 1; end < b->m && !s->runs[end];) end++;
        ptrdiff_t pieces = (end - first + s->block - 1) / s->block;
        while (degree == 2 && end - first > pieces * LONGEST_QUADRATIC_RUN) pieces *= 2;
        for (; pieces > 0; pieces--) first += s->runs[first] = (end - first + pieces - 1) / pieces;
    }
}

/* `memory` is for the tables, and s->runs starts as zeros. */
void ISA(plan_lanes)(lanes *s, void *memory)
{
    plan_steps(s, memory);
    ISA(plan_tables)(s, memory);
    plan_blocks(s);
}
