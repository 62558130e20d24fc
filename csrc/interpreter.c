/* Runs a tape over one block. It does not know whether a vector holds neighbouring points of one
 * fit or one point of neighbouring fits. */
#include <float.h>

#include "elementary.h"
#include "fractions.h"
#include "internal.h"
#include "voigt.h"

/* Products in which 0 beats infinity and NaN. */

INLINE vec times(vec a, vec b)
{
    vec product = a * b;
    return UNLESS(is_nan(product), pick(is_zero(a) | is_zero(b), all(0), product), product);
}

INLINE vec times_times(vec a, vec b, vec c)
{
    vec product = a * b * c;
    return UNLESS(is_nan(product), times(times(a, b), c), product);
}

INLINE vec times_add(vec a, vec b, vec c)
{
    vec sum = v_fma(a, b, c);
    return UNLESS(is_nan(sum), times(a, b) + c, sum);
}

/* a / b, given its reciprocal, which may have overflowed or been flushed to 0. */
INLINE vec quotient(vec a, vec b, vec reciprocal)
{
    mask rare = no(less(all(DBL_MIN), v_abs(reciprocal)) & is_finite(reciprocal));
    return UNLESS(rare, a / b, a * reciprocal);
}

/* a^b, given log a. Its error is about what the rounding of b itself causes. */
INLINE vec power_by_log(vec a, vec b, vec log_a)
{
    vec exponent = b * log_a;
    return UNLESS(is_nan(exponent), library_pow(a, b, is_nan(exponent)), v_exp(exponent));
}

/* a^(b - 1), given y = a^b. */
INLINE vec power_slope(vec a, vec b, vec y)
{
    vec slope = quotient(y, a, v_reciprocal(a));
    mask rare = is_zero(a) | no(is_finite(a));
    return UNLESS(rare, each2(pow, a, b - 1), slope);
}

/* Python's %, which takes the sign of b. */
static double floored_remainder(double a, double b)
{
    double rest = fmod(a, b);
    return rest == 0 ? copysign(0, b) : (rest < 0) != (b < 0) ? rest + b : rest;
}

/* Python's //, which agrees with that remainder. */
static double floored_quotient(double a, double b)
{
    if (b == 0) return a / b;
    double rest = fmod(a, b), whole = (a - rest) / b - (rest != 0 && (rest < 0) != (b < 0));
    return whole == 0 ? copysign(0, a / b) : floor(whole + 0.5);
}

INLINE vec log_add_exp(vec a, vec b)
{
    return pick(equal(a, b), a + M_LN2, larger(a, b) + v_log1p(v_exp(-v_abs(a - b))));
}

/* The real part of 1 / (a + i b), whose squares may overflow or underflow. */
static double scaled_inverse(double a, double b)
{
    if (isinf(a) || isinf(b)) return copysign(0, a);
    const double size = hypot(a, b);
    return a / size / size;
}

INLINE vec inverse_part(vec a, vec b)
{
    vec square = v_fma(a, a, b * b);
    mask rare = at_most(square, all(1e-290)) | less(all(1e290), square);
    return UNLESS(rare, each2(scaled_inverse, a, b), a * v_reciprocal(square));
}

/* Stepping three pointers costs more than these operations do, so each has a loop for every choice
 * of which operands are uniforms. */
INLINE int is_light(int op)
{
    return op == QF_OP_add || op == QF_OP_subtract || op == QF_OP_multiply
           || op == QF_OP_multiply_add || op == QF_OP_subtract_multiply
           || op == QF_OP_multiply_multiply;
}

/* The bits of `which` say which of a, b and c vary. */
#define LIGHT_LOOP(which, value)                                                                   \
    case which:                                                                                    \
        _Pragma("GCC unroll 4") for (ptrdiff_t i = 0; i < length; i += WIDTH) {                    \
            __attribute__((unused)) vec a = which & 1 ? load(pa + i) : a0,                         \
                                        b = which & 2 ? load(pb + i) : b0,                         \
                                        c = which & 4 ? load(pc + i) : c0;                         \
            store(out + i, value);                                                                 \
        }                                                                                          \
        return;

#define OPERATION(name, arity, value, slopes)                                                      \
    static void run_##name(double *out, const operand *A, const operand *B, const operand *C,      \
                           int length)                                                             \
    {                                                                                              \
        const double *pa = A->data, *pb = B->data, *pc = C->data;                                  \
        const ptrdiff_t sa = A->step, sb = B->step, sc = C->step;                                  \
        if (is_light(QF_OP_##name)) {                                                              \
            const vec a0 = load(pa), b0 = load(pb), c0 = load(pc);                                 \
            switch ((size_t)(sa + 2 * sb + (arity == 3 ? 4 * sc : 0)) / WIDTH) {                   \
                LIGHT_LOOP(0, value) LIGHT_LOOP(1, value) LIGHT_LOOP(2, value)                     \
                LIGHT_LOOP(3, value) LIGHT_LOOP(4, value) LIGHT_LOOP(5, value)                     \
                LIGHT_LOOP(6, value) default: LIGHT_LOOP(7, value)                                 \
            }                                                                                      \
        }                                                                                          \
        _Pragma("GCC unroll 2")                                                                    \
        for (const double *end = out + length; out < end; out += WIDTH) {                          \
            __attribute__((unused)) vec a = load(pa), b = load(pb), c = load(pc);                  \
            store(out, value);                                                                     \
            pa += sa, pb += sb, pc += sc;                                                          \
        }                                                                                          \
    }
#include "operations.h"
#undef OPERATION

static loop *const LOOPS[] = {
#define OPERATION(name, arity, value, slopes) run_##name,
#include "operations.h"
#undef OPERATION
};

/* Without care, 0 times infinity in a derivative is NaN. All else is the same, and quicker. */
void ISA(set_care)(qf_machine *machine, int is_careful)
{
    machine->loops[QF_OP_times] = is_careful ? run_times : run_multiply;
    machine->loops[QF_OP_times_times] = is_careful ? run_times_times : run_multiply_multiply;
    machine->loops[QF_OP_times_add] = is_careful ? run_times_add : run_multiply_add;
}

void ISA(run)(qf_machine *machine, int from, int to, int length)
{
    const operand *slots = machine->slots;
    const qf_instruction *code = machine->tape->code;
    for (const qf_instruction *i = code + from; i < code + to; i++)
        machine->loops[i->op](slots[i->out].data, slots + i->a, slots + i->b, slots + i->c, length);
}

/* Instructions on uniforms alone. With one vector to work on, a call costs more than arithmetic
 * does. */
void ISA(run_uniforms)(qf_machine *machine, int from, int to)
{
    const operand *slots = machine->slots;
    vec *u = (vec *)slots->data;
    for (const qf_instruction *i = machine->tape->code + from, *last = i + (to - from); i < last; i++) {
        const vec a = u[i->a], b = u[i->b], c = u[i->c];
        switch (i->op) {
        case QF_OP_add: u[i->out] = a + b; break;
        case QF_OP_subtract: u[i->out] = a - b; break;
        case QF_OP_multiply: u[i->out] = a * b; break;
        case QF_OP_divide: u[i->out] = a / b; break;
        case QF_OP_multiply_add: u[i->out] = v_fma(a, b, c); break;
        case QF_OP_multiply_multiply: u[i->out] = a * b * c; break;
        case QF_OP_subtract_multiply: u[i->out] = (a - b) * c; break;
        case QF_OP_times: u[i->out] = times(a, b); break;
        case QF_OP_times_add: u[i->out] = times_add(a, b, c); break;
        case QF_OP_times_times: u[i->out] = times_times(a, b, c); break;
        default: LOOPS[i->op](slots[i->out].data, slots + i->a, slots + i->b, slots + i->c, WIDTH);
        }
    }
}

size_t ISA(machine_size)(const qf_tape *tape)
{
    size_t columns = tape->n + 1;
    size_t blocks = tape->register_count + (columns + 1) + 1 + (tape->input_count + 2);
    return sizeof(qf_machine) + (slot_count(tape) + columns) * sizeof(operand) + ALIGNMENT
           + columns * sizeof(int) + (tape->uniform_count + 2 * columns * columns) * sizeof(vec)
           + blocks * SPACING * sizeof(double) + ISA(prelude_size)(tape, 1);
}

static void place_columns(qf_machine *machine)
{
    const qf_tape *tape = machine->tape;
    int count = 0;
    for (int j = 0; j < tape->n; j++) count |= tape->outputs[j] < tape->uniform_count;
    for (int j = 0; j < tape->n; j++)
        machine->places[j] = tape->outputs[j] < tape->uniform_count ? 0 : count++;
    machine->places[tape->n] = count;
    machine->column_count = count + 1;
}

qf_machine *ISA(machine_start)(const qf_tape *tape, void *memory)
{
    qf_machine *machine = memory;
    int columns = tape->n + 1;
    machine->tape = tape;
    machine->slots = (operand *)(machine + 1);
    machine->columns = machine->slots + slot_count(tape);
    machine->places = (int *)(machine->columns + columns);
    place_columns(machine);

    operand *slot = machine->slots;
    double *next = aligned(machine->places + columns);
    for (int k = 0; k < tape->uniform_count; k++, next += WIDTH) *slot++ = (operand){next, 0};
    for (int k = 0; k < tape->input_count + tape->array_count; k++)
        *slot++ = (operand){NULL, WIDTH};
    for (int k = 0; k < tape->register_count; k++, next += SPACING)
        *slot++ = (operand){next, WIDTH};
    machine->weighted = next;
    machine->ones = machine->weighted + (columns + 1) * SPACING;
    machine->padded = machine->ones + SPACING;
    machine->sums = (vec *)(machine->padded + (size_t)(tape->input_count + 2) * SPACING);
    machine->products = machine->sums + (size_t)columns * columns;
    machine->prelude = ISA(prelude_start)(tape, 1, machine->products + (size_t)columns * columns);

    for (int k = 0; k < QF_OPERATION_COUNT; k++) machine->loops[k] = LOOPS[k];
    for (int k = 0; k < ROOM; k++) machine->ones[k] = 1;
    for (int k = 0; k < tape->constant_count; k++)
        store(machine->slots[tape->n + k].data, all(tape->constants[k]));
    return machine;
}
