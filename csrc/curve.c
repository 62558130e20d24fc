/* The residuals and Jacobian of one traced curve, a block of points at a time. */
#include <string.h>

#include "internal.h"

/* Leave J in machine->columns, with its rows times w unless that is NULL. */
void ISA(weigh_columns)(qf_machine *machine, const double *w, int length)
{
    const operand weights = {(double *)w, WIDTH};
    for (int j = 0; j < machine->tape->n; j++) {
        const operand *output = machine->slots + machine->tape->outputs[j];
        operand *column = machine->columns + machine->places[j];
        if (!output->step) {
            *column = (operand){w ? weights.data : machine->ones, WIDTH};
        } else if (w) {
            *column = (operand){machine->weighted + machine->places[j] * SPACING, WIDTH};
            machine->loops[QF_OP_times](column->data, output, &weights, &weights, length);
        } else {
            *column = *output;
        }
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
    machine->columns[machine->places[n]] = (operand){r, WIDTH};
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

void ISA(clear_products)(qf_machine *machine)
{
    const size_t count = machine->column_count;
    memset(machine->products, 0, count * count * sizeof(vec));
}

/* Add the products of the columns to those of the earlier blocks. `y` is for `add_products`. */
void ISA(add_block)(qf_machine *machine, const double *y, int length)
{
    const int has_ones = machine->columns[0].data == machine->ones;
    ISA(add_products)(machine->columns, machine->column_count, has_ones, y, length,
                      machine->products);
}

INLINE vec factor_of(const qf_machine *machine, int j)
{
    return load(machine->slots[machine->tape->outputs[machine->tape->n + 1 + j]].data);
}

INLINE vec product_of(const qf_machine *machine, ptrdiff_t a, ptrdiff_t b)
{
    return machine->products[a < b ? b * machine->column_count + a : a * machine->column_count + b];
}

INLINE void scale_products(const qf_machine *machine, const ptrdiff_t n)
{
    const ptrdiff_t last = machine->column_count - 1;
    const int *places = machine->places;
    vec *sums = machine->sums, *gradient = sums + n * (n + 1), *factors = gradient;
    _Pragma("GCC unroll 6") for (ptrdiff_t i = 0; i < n; i++) {
        const vec own = factors[i] = factor_of(machine, i);
        _Pragma("GCC unroll 6") for (ptrdiff_t j = 0; j <= i; j++)
            sums[i * (n + 1) + j] = product_of(machine, places[i], places[j]) * own * factors[j];
    }
    const vec *with_r = machine->products + last * (last + 1);
    for (ptrdiff_t i = 0; i < n; i++) gradient[i] = with_r[places[i]] * factors[i];
    gradient[n] = with_r[last];
}

/* The sums := the products, times the columns' uniform factors. */
void ISA(finish_sums)(qf_machine *machine)
{
    switch (machine->tape->n) {
    case 3: scale_products(machine, 3); break;
    case 4: scale_products(machine, 4); break;
    case 5: scale_products(machine, 5); break;
    case 6: scale_products(machine, 6); break;
    default: scale_products(machine, machine->tape->n);
    }
}

static void set_parameters(qf_machine *machine, const qf_curve *curve, const double *x,
                           ptrdiff_t first, int with_derivatives)
{
    const qf_tape *tape = machine->tape;
    const int end = with_derivatives ? tape->prelude_end : tape->prelude_value_end;
    for (int j = 0; j < tape->n; j++) store(machine->slots[j].data, all(x[j]));
    if (machine->prelude) ISA(prepare_curve)(machine, curve, x, end, first);
    else ISA(run_uniforms)(machine, 0, end);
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

/* Keep of some columns only the last vector, of which the first `count` lanes are points. */
static void keep_last_vector(qf_machine *machine, int first_column, int whole, int count)
{
    for (int j = first_column; j < machine->column_count; j++) {
        operand *column = machine->columns + j;
        vec last = load(column->data + whole);
        *column = (operand){machine->weighted + j * SPACING, 0};
        store(column->data, pick(less(lane_numbers(), all(count)), last, all(0)));
    }
}

/* It adds up in the order of `curve_sums`, and so gives the same bits. */
static double cost_alone(qf_machine *machine, const qf_curve *curve, const double *x)
{
    const int last = machine->column_count - 1;
    vec squares = all(0);
    set_parameters(machine, curve, x, 0, 0);
    for (ptrdiff_t first = 0; first < curve->m; first += BLOCK) {
        int count = curve->m - first < BLOCK ? (int)(curve->m - first) : BLOCK;
        int whole = count / WIDTH * WIDTH;
        run_points(machine, curve, first, count, 0);
        ISA(add_products)(machine->columns + last, 1, 0, NULL, whole, &squares);
        if (whole == count) continue;
        keep_last_vector(machine, last, whole, count - whole);
        ISA(add_products)(machine->columns + last, 1, 0, NULL, WIDTH, &squares);
    }
    return total(squares) / 2;
}

double ISA(curve_sums)(qf_machine *machine, const qf_curve *curve, const double *x, double *g,
                       double *G)
{
    const int n = machine->tape->n;
    unsigned mode = flush_subnormals();
    if (!g) {
        const double f = cost_alone(machine, curve, x);
        restore_subnormals(mode);
        return f;
    }
    set_parameters(machine, curve, x, 0, 1);
    ISA(clear_products)(machine);
    for (ptrdiff_t first = 0; first < curve->m; first += BLOCK) {
        int count = curve->m - first < BLOCK ? (int)(curve->m - first) : BLOCK;
        int whole = count / WIDTH * WIDTH;
        run_points(machine, curve, first, count, 1);
        ISA(add_block)(machine, NULL, whole);
        if (whole == count) continue;
        keep_last_vector(machine, 0, whole, count - whole);
        ISA(add_block)(machine, NULL, WIDTH);
    }
    ISA(finish_sums)(machine);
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
        if (r) copy_column(machine->columns[machine->places[n]], 1, part, r + done);
        for (int j = 0; J && j < n; j++)
            copy_column(machine->columns[machine->places[j]], factor_of(machine, j)[0], part,
                        J + j * ld + done);
    }
    restore_subnormals(mode);
}
