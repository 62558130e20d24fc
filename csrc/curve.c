/* The residuals and Jacobian of one traced curve, a block of points at a time. */
#include <string.h>

#include "internal.h"

/* Leave J in machine->columns, with its rows times w unless that is NULL. */
void ISA(weigh_columns)(qf_machine *machine, const double *w, int length)
{
    for (int j = 0; j < machine->tape->n; j++) {
        operand output = machine->slots[machine->tape->outputs[j]];
        double *column = output.step ? output.data : machine->ones;
        double *out = machine->weighted + j * SPACING;
        machine->columns[j] = (operand){w ? out : column, WIDTH};
        for (int i = 0; w && i < length; i += WIDTH)
            store(out + i, pick(is_zero(load(w + i)), all(0), load(column + i) * load(w + i)));
    }
}

/* Run the tape on the inputs in its slots, and leave [J r] in machine->columns. */
static void run_block(qf_machine *machine, const qf_loss *loss, const double *y, const double *w,
                      int length, int with_derivatives)
{
    const qf_tape *tape = machine->tape;
    const int n = tape->n;
    const int end = with_derivatives ? tape->code_end : tape->value_end;
    ISA(run)(machine, tape->prelude_end, end, length);

    double *r = machine->weighted + n * SPACING, *slope = r + SPACING;
    const int subtracts = y && loss->kind != QF_POISSON;
    operand model = machine->slots[tape->outputs[n]];
    machine->columns[n] = (operand){r, WIDTH};
    for (int i = 0; i < length; i += WIDTH, model.data += model.step) {
        vec misfit = subtracts ? load(model.data) - load(y + i) : load(model.data);
        store(r + i, w ? pick(is_zero(load(w + i)), all(0), misfit * load(w + i)) : misfit);
    }
    if (loss->kind != QF_LINEAR) {
        ISA(apply_loss)(loss, length, r, y, r, slope);
        for (int i = 0; w && i < length; i += WIDTH) {
            mask absent = is_zero(load(w + i));
            store(r + i, pick(absent, all(0), load(r + i)));
            store(slope + i, pick(absent, all(0), load(slope + i) * load(w + i)));
        }
        w = slope;
    }
    if (with_derivatives) ISA(weigh_columns)(machine, w, length);
}

void ISA(clear_sums)(qf_machine *machine)
{
    const int count = machine->tape->n + 1;
    for (int i = 0; i < count; i++)
        for (int j = 0; j <= i; j++) machine->sums[i * count + j] = all(0);
}

INLINE vec factor_of(const qf_machine *machine, int j)
{
    return load(machine->slots[machine->tape->outputs[machine->tape->n + 1 + j]].data);
}

/* Apply the columns' uniform factors. */
void ISA(scale_sums)(qf_machine *machine)
{
    const int n = machine->tape->n;
    for (int i = 0; i < n; i++) {
        const vec own = factor_of(machine, i);
        vec *row = machine->sums + i * (n + 1);
        for (int j = 0; j <= i; j++) row[j] = row[j] * own * factor_of(machine, j);
        machine->sums[n * (n + 1) + i] *= own;
    }
}

static void set_parameters(qf_machine *machine, const qf_curve *curve, const double *x,
                           ptrdiff_t first, int with_derivatives)
{
    const qf_tape *tape = machine->tape;
    const int end = with_derivatives ? tape->prelude_end : tape->prelude_value_end;
    for (int j = 0; j < tape->n; j++) store(machine->slots[j].data, all(x[j]));
    if (machine->prelude) ISA(prepare_curve)(machine, curve, x, end, first);
    else ISA(run)(machine, 0, end, WIDTH);
}

/* Points first .. first + count of `values`, filled up to whole vectors if need be. */
static double *whole_vectors(const double *values, ptrdiff_t first, int count, double *room)
{
    if (!values) return NULL;
    if (count % WIDTH == 0) return (double *)values + first;
    store(room + count / WIDTH * WIDTH, all(values[first]));
    return memcpy(room, values + first, count * sizeof(double));
}

/* Return the block's length, which counts the filling. */
static int run_points(qf_machine *machine, const qf_curve *curve, ptrdiff_t first, int count,
                      int with_derivatives)
{
    const qf_tape *tape = machine->tape;
    double *room = machine->padded;
    for (int k = 0; k < tape->input_count - tape->whole_input_count; k++, room += SPACING)
        machine->slots[tape->uniform_count + k].data =
            whole_vectors(curve->inputs[k], first, count, room);
    if (machine->prelude) ISA(export_arrays)(machine, machine->prelude, first);
    int length = (count + WIDTH - 1) / WIDTH * WIDTH;
    run_block(machine, &curve->loss, whole_vectors(curve->y, first, count, room),
              whole_vectors(curve->w, first, count, room + SPACING), length, with_derivatives);
    return length;
}

static void copy_column(operand column, double factor, int count, double *out)
{
    for (int i = 0; i < count; i++) out[i] = factor * column.data[i];
}

/* Add the block's last vector, of which only the first `count` lanes are points. */
static void add_last_vector(qf_machine *machine, int whole, int count)
{
    for (int j = 0; j <= machine->tape->n; j++) {
        operand *column = machine->columns + j;
        vec last = load(column->data + whole);
        *column = (operand){machine->weighted + j * SPACING, 0};
        store(column->data, pick(less(lane_numbers(), all(count)), last, all(0)));
    }
    ISA(add_products)(machine->columns, machine->tape->n + 1, WIDTH, machine->sums);
}

double ISA(curve_sums)(qf_machine *machine, const qf_curve *curve, const double *x, double *g,
                       double *G)
{
    const int n = machine->tape->n;
    unsigned mode = flush_subnormals();
    set_parameters(machine, curve, x, 0, 1);
    ISA(clear_sums)(machine);
    for (ptrdiff_t first = 0; first < curve->m; first += BLOCK) {
        int count = curve->m - first < BLOCK ? (int)(curve->m - first) : BLOCK;
        int whole = count / WIDTH * WIDTH;
        run_points(machine, curve, first, count, 1);
        ISA(add_products)(machine->columns, n + 1, whole, machine->sums);
        if (whole < count) add_last_vector(machine, whole, count - whole);
    }
    ISA(scale_sums)(machine);
    const vec *last_row = machine->sums + n * (n + 1);
    for (int i = 0; i < n; i++) {
        g[i] = total(last_row[i]);
        for (int j = 0; j <= i; j++)
            G[i * n + j] = G[j * n + i] = total(machine->sums[i * (n + 1) + j]);
    }
    restore_subnormals(mode);
    return total(last_row[n]) / 2;
}

void ISA(curve_rows)(qf_machine *machine, const qf_curve *curve, const double *x, ptrdiff_t first,
                     ptrdiff_t count, double *r, double *J, ptrdiff_t ld)
{
    const int n = machine->tape->n;
    unsigned mode = flush_subnormals();
    if (!curve->flushes) restore_subnormals(mode);
    set_parameters(machine, curve, x, first, J != NULL);
    for (ptrdiff_t done = 0; done < count; done += BLOCK) {
        int part = count - done < BLOCK ? (int)(count - done) : BLOCK;
        run_points(machine, curve, first + done, part, J != NULL);
        if (r) copy_column(machine->columns[n], 1, part, r + done);
        for (int j = 0; J && j < n; j++)
            copy_column(machine->columns[j], factor_of(machine, j)[0], part, J + j * ld + done);
    }
    restore_subnormals(mode);
}
