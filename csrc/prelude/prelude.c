/* Runs the prelude of a tape that has routines, an instruction at a time over whole arrays. */
#include "prelude.h"

#include <string.h>

static size_t doubles_for(ptrdiff_t points, int S)
{
    return ((size_t)points * S + WIDTH - 1) / WIDTH * WIDTH + SLACK;
}

static size_t room_for(const qf_routine *r, int S)
{
    return doubles_for(r->room, r->kind == QF_ODE ? WIDTH : S);
}

static size_t record_size(const qf_routine *r, int S)
{
    size_t doubles = r->length;
    for (int k = 0; k < r->operand_count; k++) doubles += r->lengths[k];
    return r->kind == QF_ODE && S == 1 ? doubles : 0;
}

static size_t inner_size(const qf_routine *r, int S)
{
    if (!r->inner) return 0;
    return ISA(machine_size)(r->inner) + ISA(prelude_size)(r->inner, S) + 2 * ALIGNMENT
           + (room_for(r, S) + 2 * record_size(r, S)) * sizeof(double);
}

size_t ISA(prelude_size)(const qf_tape *tape, int S)
{
    if (!tape->routine_count) return 0;
    size_t doubles = tape->n + doubles_for(tape->longest, S) + SLACK;
    for (int k = 0; k < tape->array_count; k++) doubles += doubles_for(tape->arrays[k].length, S);
    size_t inners = 0;
    for (int k = 0; k < tape->routine_count; k++)
        inners += sizeof(qf_inner) + inner_size(tape->routines + k, S);
    return sizeof(qf_prelude) + tape->array_count * sizeof(double *) + doubles * sizeof(double)
           + inners + 2 * ALIGNMENT;
}

/* Return NULL for a tape without routines. */
qf_prelude *ISA(prelude_start)(const qf_tape *tape, int S, void *memory)
{
    if (!tape->routine_count) return NULL;
    qf_prelude *p = aligned(memory);
    *p = (qf_prelude){.S = S, .data = (double **)(p + 1)};
    double *next = aligned(p->data + tape->array_count);
    for (int k = 0; k < tape->array_count; k++) {
        const qf_array *array = tape->arrays + k;
        const size_t size = doubles_for(array->length, S);
        for (size_t i = (size_t)array->length * S; i < size; i++) next[i] = 1;
        for (ptrdiff_t i = 0; array->values && i < array->length; i++)
            put_point(next + i * S, all(array->values[i]), S);
        p->data[k] = next;
        next += size;
    }
    p->scratch = next;
    p->x = next + doubles_for(tape->longest, S) + SLACK;
    p->inners = (qf_inner *)(p->x + tape->n);
    char *rest = (char *)(p->inners + tape->routine_count);
    for (int k = 0; k < tape->routine_count; rest += inner_size(tape->routines + k++, S)) {
        const qf_routine *r = tape->routines + k;
        if (!r->inner) continue;
        qf_inner *inner = p->inners + k;
        inner->room = memset(aligned(rest), 0, room_for(r, S) * sizeof(double));
        inner->recent[0] = inner->room + room_for(r, S), inner->recent_count = 0;
        inner->recent[1] = inner->recent[0] + record_size(r, S);
        char *memory = aligned(inner->recent[1] + record_size(r, S));
        inner->machine = ISA(machine_start)(r->inner, memory);
        inner->prelude = ISA(prelude_start)(r->inner, S, memory + ISA(machine_size)(r->inner));
    }
    return p;
}

/* Give an inner tape what it takes from outside, which are a routine's operands from `first` on:
 * its last parameters, then arrays. The routine's `integers` say which array each of its inputs is,
 * counting from the `variables`. */
void ISA(enter)(qf_inner *inner, const qf_routine *r, const operand *slots, int first,
                const double *const *variables, int count)
{
    const qf_tape *tape = r->inner;
    const int arrays = first + (int)r->count;
    for (int k = first; k < arrays; k++)
        store(inner->machine->slots[r->inner_parameters - arrays + k].data,
              load(slots[r->operands[k]].data));
    for (int k = 0; k < tape->input_count; k++) {
        const ptrdiff_t source = r->integers[k];
        inner->machine->slots[tape->uniform_count + k].data =
            source < count ? (double *)variables[source]
                           : slots[r->operands[arrays + source - count]].data;
    }
}

const double *ISA(run_inner)(qf_inner *inner)
{
    const qf_tape *tape = inner->machine->tape;
    ISA(run_prelude)(inner->machine, inner->prelude, tape->prelude_value_end);
    return inner->machine->slots[tape->outputs[tape->n]].data;
}

static int has_operands(const double *record, const qf_routine *r, const operand *slots)
{
    for (int k = 0; k < r->operand_count; record += r->lengths[k++])
        if (memcmp(record, slots[r->operands[k]].data, r->lengths[k] * sizeof(double))) return 0;
    return 1;
}

/* The driver comes back to its point and to the one before, for rows of r and J. */
static void integrate_or_recall(const qf_routine *r, const operand *slots, qf_inner *inner,
                                double *out)
{
    double **recent = inner->recent;
    const size_t size = r->length * sizeof(double);
    for (int k = 0; k < inner->recent_count; k++)
        if (has_operands(recent[k] + r->length, r, slots)) {
            memcpy(out, recent[k], size);
            return;
        }
    ISA(integrate)(r, slots, inner, out, 1);
    double *record = memcpy(recent[1], out, size), *next = record + r->length;
    for (int k = 0; k < r->operand_count; next += r->lengths[k++])
        memcpy(next, slots[r->operands[k]].data, r->lengths[k] * sizeof(double));
    recent[1] = recent[0], recent[0] = record;
    inner->recent_count += inner->recent_count < 2;
}

static void run_routine(qf_machine *machine, const qf_prelude *p, const qf_instruction *i)
{
    const qf_routine *routine = machine->tape->routines + i->a;
    double *out = machine->slots[i->out].data;
    if (routine->kind == QF_CALL) ISA(call)(routine, machine->slots, out, p->S);
    else if (routine->kind == QF_NEAREST)
        ISA(find_nearest)(routine, machine->slots, p->inners + i->a, out, p->S);
    else if (routine->kind == QF_ODE && p->S == 1)
        integrate_or_recall(routine, machine->slots, p->inners + i->a, out);
    else if (routine->kind == QF_ODE)
        ISA(integrate)(routine, machine->slots, p->inners + i->a, out, p->S);
    else ISA(mix)(routine, machine->slots, out, p->scratch, p->S);
    if (p->S == 1 && routine->length == 1) store(out, all(*out));
}

/* The parameters and the whole inputs are in their slots. */
void ISA(run_prelude)(qf_machine *machine, qf_prelude *p, int end)
{
    const qf_tape *tape = machine->tape;
    operand *slots = machine->slots, *arrays = slots + first_array(tape);
    for (int k = 0; k < tape->array_count; k++) arrays[k].data = p->data[k];
    for (int k = 0; k < end; k++) {
        const qf_instruction *i = tape->code + k;
        if (i->op == QF_ROUTINE) {
            run_routine(machine, p, i);
            continue;
        }
        if (i->out < tape->uniform_count) {
            const int first = k;
            while (k + 1 < end && i[1].op != QF_ROUTINE && i[1].out < tape->uniform_count) k++, i++;
            ISA(run_uniforms)(machine, first, k + 1);
            continue;
        }
        const int length = (int)((tape->lengths[k] * p->S + WIDTH - 1) / WIDTH * WIDTH);
        machine->loops[i->op](slots[i->out].data, slots + i->a, slots + i->b, slots + i->c, length);
    }
}

/* For one fit. A block after the first continues the same evaluation, unless x has changed. */
void ISA(prepare_curve)(qf_machine *machine, const qf_curve *curve, const double *x, int end,
                        ptrdiff_t first)
{
    const qf_tape *tape = machine->tape;
    qf_prelude *p = machine->prelude;
    if (first > 0 && p->end >= end && !memcmp(p->x, x, tape->n * sizeof(double))) return;
    for (int k = tape->input_count - tape->whole_input_count; k < tape->input_count; k++)
        machine->slots[tape->uniform_count + k].data = (double *)curve->inputs[k];
    ISA(run_prelude)(machine, p, end);
    for (int k = 0; curve->places && k < tape->export_count; k++) {
        double *values = p->data[tape->exports[k]];
        for (ptrdiff_t i = 0; i < curve->m; i++) p->scratch[i] = values[curve->places[i]];
        memcpy(values, p->scratch, curve->m * sizeof(double));
    }
    memcpy(p->x, x, tape->n * sizeof(double));
    p->end = end;
}

/* Point the slots of the arrays that the blocks read at this point. */
void ISA(export_arrays)(qf_machine *machine, const qf_prelude *p, ptrdiff_t first)
{
    const qf_tape *tape = machine->tape;
    for (int k = 0; k < tape->export_count; k++) {
        const int array = tape->exports[k];
        machine->slots[first_array(tape) + array].data = p->data[array] + first * p->S;
    }
}
