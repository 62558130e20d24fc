/* Runs a tape with many outputs over the items of one stage of a sparse residual function. */
#include <string.h>

#include "internal.h"

/* The last item fills the block, so that every lane has numbers that the tape can take. */
static void read_input(const qf_input *input, const double *storage, ptrdiff_t first, int count,
                       int length, double *out)
{
    if (input->places)
        for (int i = 0; i < count; i++) out[i] = storage[input->places[first + i]];
    else
        memcpy(out, storage + input->offset + first, count * sizeof(double));
    for (int i = count; i < length; i++) out[i] = out[count - 1];
}

static void write_output(operand from, const qf_output *output, ptrdiff_t first, int count)
{
    const ptrdiff_t stride = output->stride;
    double *to = output->data + first * stride;
    if (from.step)
        for (int i = 0; i < count; i++) to[i * stride] = from.data[i];
    else
        for (int i = 0; i < count; i++) to[i * stride] = from.data[0];
}

void ISA(run_items)(qf_machine *machine, const qf_items *items, const double *storage,
                    int with_derivatives)
{
    const qf_tape *tape = machine->tape;
    operand *slots = machine->slots;
    const int prelude_end = with_derivatives ? tape->prelude_end : tape->prelude_value_end;
    const int end = with_derivatives ? tape->code_end : tape->value_end;
    const int outputs = with_derivatives ? items->output_count : items->value_count;
    const int block = items->count < BLOCK ? (int)items->count : BLOCK;

    for (int j = 0; j < items->parameter_count; j++)
        store(slots[j].data, all(storage[items->parameters[j]]));
    if (!machine->prelude) ISA(run_uniforms)(machine, 0, prelude_end);
    for (ptrdiff_t first = 0; first < items->count; first += block) {
        const int count = items->count - first < block ? (int)(items->count - first) : block;
        const int length = (block + WIDTH - 1) / WIDTH * WIDTH;
        for (int k = 0; k < tape->input_count; k++) {
            slots[tape->uniform_count + k].data = machine->padded + k * SPACING;
            read_input(items->inputs + k, storage, first, count, length,
                       slots[tape->uniform_count + k].data);
        }
        if (machine->prelude) {
            ISA(run_prelude)(machine, machine->prelude, prelude_end);
            ISA(export_arrays)(machine, machine->prelude, 0);
        }
        ISA(run)(machine, tape->prelude_end, end, length);
        for (int k = 0; k < outputs; k++)
            write_output(slots[tape->outputs[k]], items->outputs + k, first, count);
    }
}
