/* [J r]'[J r] at every lane's trial. */
#include "../loss.h"
#include "lanes.h"

#define CAREFUL_ROUNDS 50

/* Fetch a little of the coming fits' data, so that memory works while these fits compute. */
INLINE void fetch_ahead(lanes *s, ptrdiff_t count)
{
    const qf_batch *b = s->batch;
    ptrdiff_t end = (s->next_fit + WIDTH < b->count ? s->next_fit + WIDTH : b->count) * b->y.stride;
    for (; count > 0 && s->fetched < end; count -= 2, s->fetched += 8)
        __builtin_prefetch(b->y.data + s->fetched, 0, 2);
}

/* r := the residuals of a block, and slope := the weights of its rows of J. Return the deviance. */
INLINE vec weigh_counts(operand model, const vec *y, const vec *w, int count, vec *r, vec *slope)
{
    vec sum = all(0), ratio[ROOM / WIDTH], rest[ROOM / WIDTH];
    for (int i = 0; i < count; i++, model.data += model.step) {
        scoring point = poisson_scoring(load(model.data), y[i]);
        mask absent = w ? is_zero(w[i]) : NONE;
        r[i] = pick(absent, all(0), point.r);
        slope[i] = pick(absent, all(0), point.slope);
        ratio[i] = point.ratio, rest[i] = point.rest;
    }
    /* In one loop with the roots, the logarithms would make too long a chain to overlap. */
    for (int i = 0; i < count; i++)
        sum += pick(w ? is_zero(w[i]) : NONE, all(0), v_fma(y[i], v_log(ratio[i]), rest[i]));
    return sum;
}

INLINE void weigh_misfits(operand model, const vec *y, const vec *w, int count, vec *r)
{
    _Pragma("GCC unroll 2") for (int i = 0; i < count; i++, model.data += model.step)
        r[i] = pick(is_zero(w[i]), all(0), (load(model.data) - y[i]) * w[i]);
}

/* A closing trial leaves the rows of J without the loss's weights, for the sandwich. */
static void weigh_robustly(lanes *s, const vec *w, int count, vec *r, vec *slope)
{
    const qf_loss loss = s->batch->loss;
    qf_influence sums = s->influence;
    for (int i = 0; i < count; i++) {
        const residual out = transform(&loss, r[i], r[i], NONE);
        const vec psi = out.r * out.slope, weight = pick(s->closing, all(1), out.slope);
        const vec curvature = w ? pick(is_zero(w[i]), all(0), out.curvature) : out.curvature;
        r[i] = out.r;
        slope[i] = w ? weight * w[i] : weight;
        sums.squares = v_fma(psi, psi, sums.squares), sums.slopes += curvature;
        sums.slope_squares = v_fma(curvature, curvature, sums.slope_squares);
    }
    s->influence = sums;
}

/* r := the residuals of a block under the noise of the model's own values, which is NaN where that
 * is not positive; see weights.pyx. `given` is NULL, or 0 at the gaps. Return the weights. */
static const vec *weigh_by_noise(lanes *s, operand model, int first, int count, const vec *given,
                                 vec *r)
{
    qf_machine *noise = s->batch->noise;
    const qf_tape *tape = noise->tape;
    operand *mean = noise->slots + tape->uniform_count;
    if (tape->input_count) *mean = model;
    ISA(run)(noise, tape->prelude_end, tape->value_end, count * WIDTH);
    operand sigma = noise->slots[tape->outputs[tape->n]];
    if (tape->input_count) mean->step = WIDTH;
    const vec *y = s->y + first, *before = s->weights + first;
    vec *w = s->trial_weights + first, squares = all(0), points = all(0);
    for (int i = 0; i < count; i++, model.data += model.step, sigma.data += sigma.step) {
        const vec size = load(sigma.data), difference = load(model.data) - y[i];
        const mask absent = (is_zero(size) & is_zero(difference)) | (given ? is_zero(given[i]) : NONE);
        const vec misfit = pick(absent, all(0), difference), judged = misfit * before[i];
        w[i] = pick(absent, all(0), pick(less(all(0), size) & is_finite(size), 1 / size, all(NAN)));
        r[i] = misfit * w[i];
        squares = v_fma(judged, judged, squares), points += indicator(no(absent));
    }
    s->judged_f += 0.5 * squares, s->trial_points += points;
    return w;
}

/* A fixed parameter's derivative need not even be finite. */
static void clear_fixed(const lanes *s)
{
    const int n = s->n;
    for (int j = 0; j < n; j++) {
        mask fixed = qf_is_fixed(&s->point, j);
        for (int k = 0; any(fixed) && k <= n; k++) {
            vec *entry = s->machine->sums + (k < j ? j * (n + 1) + k : k * (n + 1) + j);
            *entry = pick(fixed, all(0), *entry);
        }
    }
}

/* Add a row for each prior to the sums. Return their cost, given that of the data. */
static vec add_priors(lanes *s, vec f)
{
    const int n = s->n;
    const vec first = larger(2 * f / s->point.points, all(QF_LEAST_COST));
    vec *sums = s->machine->sums, squares = all(0);
    s->variance = pick(is_zero(s->variance), first, s->variance);
    for (int j = 0; j < n; j++) {
        const vec precision = s->variance * s->precisions[j], gap = s->trial[j] - s->means[j];
        sums[j * (n + 1) + j] += precision;
        sums[n * (n + 1) + j] += precision * gap;
        squares = v_fma(precision * gap, gap, squares);
    }
    s->judged_f += 0.5 * squares;
    return 0.5 * squares;
}

INLINE void copy_from_table(const step *own, ptrdiff_t first, ptrdiff_t count)
{
    const unsigned char *index = own->index + first;
    const vec *table = (const vec *)own->a->data;
    vec *out = (vec *)own->out;
    _Pragma("GCC unroll 4") for (ptrdiff_t k = 0; k < count; k++) out[k] = table[index[k]];
}

/* The tape after its prelude, on `count` points from `first` on. */
static void run_block(const lanes *s, int first, int count)
{
    const qf_machine *machine = s->machine;
    for (const step *own = s->for_blocks.first, *end = s->for_blocks.end; own < end; own++)
        if (own->index) copy_from_table(own, first, count);
        else if (own->degree) ISA(run_recurrence)(machine, own, s->runs + first, count);
        else machine->loops[own->op](own->out, own->a, own->b, own->c, count * WIDTH);
}

static vec add_up(lanes *s)
{
    qf_machine *machine = s->machine;
    const qf_tape *tape = machine->tape;
    const int n = s->n, kind = s->batch->loss.kind;
    const ptrdiff_t m = s->batch->m;
    vec *r = (vec *)(machine->weighted + n * SPACING), *slope = r + SPACING / WIDTH;
    vec deviance = all(0), misplaced = all(0);
    /* Plain residuals need not be stored, which saves a pass over each block. */
    const int subtracts_later = kind == QF_LINEAR && !s->batch->w.data && !s->batch->noise
                                && machine->slots[tape->outputs[n]].step
                                && machine->column_count <= FEW;

    for (int j = 0; j < n; j++) {
        store(machine->slots[j].data, s->trial[j]);
        misplaced += 0 * s->trial[j];
    }
    for (int k = tape->input_count - tape->whole_input_count; k < tape->input_count; k++)
        machine->slots[tape->uniform_count + k].data = (double *)(s->inputs + k * m);
    if (s->prelude) ISA(run_prelude)(machine, s->prelude, tape->prelude_end);
    else ISA(run_uniforms)(machine, 0, tape->prelude_end);
    for (const step *own = s->for_tables.first; own < s->for_tables.end; own++)
        machine->loops[own->op](own->out, own->a, own->b, own->c, own->length);
    ISA(clear_products)(machine);
    s->influence = (qf_influence){all(0), all(0), all(0)};
    s->judged_f = s->trial_points = all(0);
    for (int first = 0, count; first < m; first += count) {
        for (count = 0; first + count < m && count + s->runs[first + count] <= s->block;)
            count += s->runs[first + count];
        const int length = count * WIDTH;
        const vec *y = s->y + first, *w = s->batch->w.data ? s->w + first : NULL;
        for (int k = 0; k < tape->input_count; k++)
            machine->slots[tape->uniform_count + k].data = (double *)(s->inputs + k * m + first);
        if (s->prelude) ISA(export_arrays)(machine, s->prelude, first);
        fetch_ahead(s, count);
        run_block(s, first, count);

        const operand model = machine->slots[tape->outputs[n]], data = {(double *)y, WIDTH};
        if (kind == QF_POISSON)
            deviance += w ? weigh_counts(model, y, w, count, r, slope)
                          : weigh_counts(model, y, NULL, count, r, slope);
        else if (s->batch->noise)
            w = weigh_by_noise(s, model, first, count, w, r);
        else if (w)
            weigh_misfits(model, y, w, count, r);
        else if (!subtracts_later)
            machine->loops[QF_OP_subtract]((double *)r, &model, &data, &data, length);
        if (kind != QF_LINEAR && kind != QF_POISSON) weigh_robustly(s, w, count, r, slope);
        ISA(weigh_columns)(machine, (const double *)(kind == QF_LINEAR ? w : slope), length);
        machine->columns[machine->places[n]] = subtracts_later ? model : (operand){(double *)r, WIDTH};
        ISA(add_block)(machine, subtracts_later ? data.data : NULL, length);
    }
    ISA(finish_sums)(machine);
    if (s->is_bounded) clear_fixed(s);
    /* A parameter that is not finite must spoil f even if the model ignores it. */
    const vec f = (kind == QF_POISSON ? deviance : 0.5 * trial_sum(s, n, n)) + misplaced;
    return s->batch->priors.data ? f + add_priors(s, f) : f;
}

/* Return f, and leave the rest in the machine's sums. */
vec ISA(evaluate_trials)(lanes *s)
{
    /* A model that needs care in one round mostly does in the next. */
    if (s->careful_rounds > 0) return s->careful_rounds--, add_up(s);
    ISA(set_care)(s->machine, 0);
    vec f = add_up(s), diagonal = all(0);
    ISA(set_care)(s->machine, 1);
    for (int j = 0; j < s->n; j++) diagonal += trial_sum(s, j, j);
    if (!any(s->busy & is_finite(f) & is_nan(diagonal))) return f;
    s->careful_rounds = CAREFUL_ROUNDS;
    return add_up(s);
}
