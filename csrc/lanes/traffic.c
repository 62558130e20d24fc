/* Fits coming into the lanes, and leaving them for the results or for the driver. */
#include "lanes.h"

#define VECTORS 25 /* of n entries each */
#define MATRICES 5
#define RECORD 6 /* vectors of doubles in a qf_handover */

/* The vectors that hold so many bytes. */
static size_t vectors_for(size_t bytes) { return (bytes + sizeof(vec) - 1) / sizeof(vec); }

size_t ISA(lanes_size)(const qf_tape *tape, ptrdiff_t m)
{
    size_t n = tape->n, vectors = (tape->input_count + 4) * (size_t)m + (VECTORS + RECORD) * n;
    vectors += 2 * vectors_for(tape->code_end * sizeof(step)) + vectors_for(m);
    return (vectors + MATRICES * AT(n, 0)) * sizeof(vec) + ISA(tables_size)(tape, m)
           + ISA(prelude_size)(tape, WIDTH) + ALIGNMENT;
}

static vec *take(vec **next, size_t count)
{
    vec *first = *next;
    for (; count > 0; count--) *(*next)++ = all(0);
    return first;
}

/* Find which of the first 64 parameters are linear, and which of those is each other one's
 * amplitude. */
static void find_structure(lanes *s, const qf_tape *tape, uint64_t *depends)
{
    const int *factors = tape->outputs + tape->n + 1;
    for (int k = 0; k < first_array(tape) + tape->array_count; k++)
        depends[k] = k < tape->n && k < 64 ? (uint64_t)1 << k : 0;
    for (const qf_instruction *i = tape->code; i < tape->code + tape->code_end; i++) {
        const qf_routine *routine = i->op == QF_ROUTINE ? tape->routines + i->a : NULL;
        uint64_t joint = routine ? 0 : depends[i->a] | depends[i->b] | depends[i->c];
        for (int k = 0; routine && k < routine->operand_count; k++)
            joint |= depends[routine->operands[k]];
        depends[i->out] = joint;
    }
    for (int j = 0; j < tape->n && j < 64; j++)
        s->linear |= depends[j] & ~(depends[tape->outputs[j]] | depends[factors[j]]);
    for (int j = 0; j < tape->n; j++) {
        uint64_t linear = depends[factors[j]] & s->linear;
        int has_one = __builtin_popcountll(linear) == 1 && !(depends[j] & s->linear);
        s->amplitude[j] = has_one && tape->n <= 64 ? __builtin_ctzll(linear) : -1;
    }
}

static void share(qf_rows rows, ptrdiff_t length, vec *out)
{
    for (ptrdiff_t i = 0; rows.data && !rows.stride && i < length; i++) out[i] = all(rows.data[i]);
}

/* Bounds that differ from fit to fit always may, since only then are they loaded for each. */
static int may_bind(qf_rows rows, int n)
{
    for (int j = 0; j < n; j++)
        if (!isinf(rows.data[j])) return 1;
    return rows.stride != 0;
}

static int count_points(const double *w, ptrdiff_t m)
{
    int count = 0;
    for (ptrdiff_t i = 0; i < m; i++) count += w[i] != 0;
    return count;
}

void ISA(prepare_lanes)(lanes *s)
{
    const qf_batch *b = s->batch;
    const qf_tape *tape = s->machine->tape;
    const int n = s->n;
    qf_history *h = &s->history;
    vec *next = s->inputs;
    take(&next, tape->input_count * b->m);
    s->y = take(&next, b->m), s->w = take(&next, b->w.data ? b->m : 0);
    s->weights = take(&next, b->noise ? b->m : 0);
    s->trial_weights = take(&next, b->noise ? b->m : 0);
    if (b->noise) ISA(run_uniforms)(b->noise, 0, b->noise->tape->prelude_value_end);
    vec **vectors[] = {&s->x, &s->lower, &s->upper, &s->g, &s->norms, &s->newton, &s->trial, &s->d,
                       &s->D, &s->met, &s->u, &s->v, &h->start, &h->largest, &h->longest,
                       &h->anchor, &h->lead, &h->last_norms, &h->last_effects};
    for (size_t k = 0; k < sizeof vectors / sizeof *vectors; k++) *vectors[k] = take(&next, n);
    s->free = (mask *)take(&next, n), s->moving = (mask *)take(&next, n);
    s->open = (mask *)take(&next, n);
    s->means = take(&next, b->priors.data ? n : 0);
    s->precisions = take(&next, b->priors.data ? n : 0);
    s->G = take(&next, AT(n, 0)), s->S = take(&next, AT(n, 0));
    s->L = take(&next, AT(n, 0)), s->B = take(&next, AT(n, 0)), s->M = take(&next, AT(n, 0));
    s->record = (double *)take(&next, RECORD * n);
    s->amplitude = (int *)take(&next, n);
    program *programs[] = {&s->for_tables, &s->for_blocks};
    for (int k = 0; k < 2; k++, next += vectors_for(tape->code_end * sizeof(step)))
        programs[k]->first = programs[k]->end = (step *)next;
    s->runs = (unsigned char *)take(&next, vectors_for(b->m));
    find_structure(s, tape, (uint64_t *)next);
    ISA(plan_lanes)(s, next);
    s->prelude = ISA(prelude_start)(tape, WIDTH, (char *)next + ISA(tables_size)(tape, b->m));

    for (int k = 0; k < tape->input_count; k++) share(b->inputs[k], b->m, s->inputs + k * b->m);
    share(b->w, b->m, s->w);
    share(b->lower, n, s->lower), share(b->upper, n, s->upper);
    s->is_bounded = may_bind(b->lower, n) || may_bind(b->upper, n);
    double points = b->w.data ? count_points(b->w.data, b->m) : b->m;
    s->point = (qf_point){n, s->x, s->lower, s->upper, s->g, s->norms, s->newton, all(0), all(0),
                          all(points), DBL_EPSILON};
}

INLINE const double *row_of(qf_rows rows, ptrdiff_t fit) { return rows.data + fit * rows.stride; }

INLINE void put_in_lane(const double *from, ptrdiff_t length, vec *to, int lane)
{
    double *place = (double *)to + lane;
    _Pragma("GCC unroll 4") for (ptrdiff_t i = 0; i < length; i++) place[i * WIDTH] = from[i];
}

INLINE mask only(int lane) { return equal(lane_numbers(), all(lane)); }

static void load_start(lanes *s, int lane)
{
    const qf_batch *b = s->batch;
    const ptrdiff_t fit = s->fits[lane];
    const double *start = row_of(b->start, fit), *lower = row_of(b->lower, fit);
    const double *upper = row_of(b->upper, fit);
    const mask own = only(lane);
    for (int j = 0; j < s->n; j++) {
        double x = start[j], low = lower[j], high = upper[j];
        if (s->is_bounded) {
            int is_inside = low <= x && x <= high;
            if (!b->touches_bounds) {
                low = qf_just_inside(low, high, x);
                high = qf_just_inside(high, low, x);
            }
            x = !is_inside ? NAN : x < low ? low : x > high ? high : x;
            s->lower[j] = pick(own, all(low), s->lower[j]);
            s->upper[j] = pick(own, all(high), s->upper[j]);
        }
        s->trial[j] = pick(own, all(x), s->trial[j]);
    }
    for (int j = 0; b->priors.data && j < s->n; j++) {
        const double *prior = row_of(b->priors, fit), weight = prior[s->n + j];
        s->means[j][lane] = prior[j];
        s->precisions[j][lane] = lower[j] == upper[j] ? 0 : weight * weight;
        s->variance[lane] = b->absolute_sigma;
    }
    s->fresh |= own;
    s->knows_background &= no(own);
    s->guard_returns = pick(own, all(0), s->guard_returns);
    s->shy_steps = pick(own, all(-1), s->shy_steps);
    s->walled_trials = pick(own, all(0), s->walled_trials);
}

static void load_data(lanes *s, int lane)
{
    const qf_batch *b = s->batch;
    const ptrdiff_t fit = s->fits[lane], m = b->m;
    for (int k = 0; k < s->machine->tape->input_count; k++)
        if (b->inputs[k].stride) put_in_lane(row_of(b->inputs[k], fit), m, s->inputs + k * m, lane);
    if (b->w.stride) {
        put_in_lane(row_of(b->w, fit), m, s->w, lane);
        s->point.points[lane] = count_points(row_of(b->w, fit), m);
    }
    put_in_lane(row_of(b->y, fit), m, s->y, lane);
}

/* Give these lanes the next fits, or leave them idle. */
void ISA(refill)(lanes *s, mask which)
{
    const qf_batch *b = s->batch;
    mask others = no(which);
    s->busy &= others, s->second &= others, s->scaling &= others, s->closing &= others;
    s->learning &= others, s->trusted &= others;
    s->nfev = pick(which, all(0), s->nfev);
    FOR_LANES (lane, which) {
        if (s->next_fit == b->count) break;
        s->fits[lane] = s->next_fit++;
        s->busy |= only(lane);
        load_data(s, lane);
        load_start(s, lane);
    }
}

void ISA(begin_again)(lanes *s, mask which)
{
    s->second |= which;
    s->scaling &= no(which);
    FOR_LANES (lane, which) load_start(s, lane);
}

void ISA(find_background)(lanes *s, mask which)
{
    const vec unknowns = qf_unknowns(&s->point);
    FOR_LANES (lane, which) {
        const qf_background found =
            s->batch->background(s->batch->driver, s->fits[lane], s->point.f[lane], unknowns[lane]);
        s->flat_cost[lane] = found.flat, s->signal_cost[lane] = found.signal;
        s->hope[lane] = found.hope;
    }
    s->knows_background |= which;
}

/* Make the covariance infinite for the variables that are `open`, and for all that are free if
 * nothing shows the variance of the residuals. Return the fits that have any such. */
static mask mark_undetermined(const lanes *s, const mask *open, vec freedom, vec *covariance)
{
    const mask lacks_variance = s->batch->absolute_sigma ? NONE : at_most(freedom, all(0));
    mask found = NONE;
    for (int i = 0; i < s->n; i++)
        for (int j = 0; j <= i; j++) {
            mask is_lost = s->moving[i] & s->moving[j] & (open[i] | open[j] | lacks_variance);
            covariance[AT(i, j)] = pick(is_lost, all(INFINITY), covariance[AT(i, j)]);
            found |= is_lost;
        }
    return found;
}

/* The last Gauss-Newton step is taken on trust: it is too short to change the covariance. That is
 * `variance` times the inverse. `open` is NULL if every variable is determined. */
void ISA(store_solutions)(const lanes *s, mask which, vec *inverse, vec variance, vec freedom,
                          const mask *open)
{
    const qf_batch *b = s->batch;
    const int n = s->n;
    vec cost = larger(all(0), s->point.f - s->point.promise), *x = s->u, *errors = s->v;
    for (size_t k = 0; k < AT(n, 0); k++) inverse[k] *= variance;
    const mask is_undetermined = open ? mark_undetermined(s, open, freedom, inverse) : NONE;
    const vec status = pick(is_undetermined, all(QF_STATUS_UNDETERMINED), s->status);
    for (int j = 0; j < n; j++) {
        x[j] = smaller(larger(s->x[j] + s->newton[j], s->lower[j]), s->upper[j]);
        errors[j] = v_sqrt(inverse[AT(j, j)]);
    }
    FOR_LANES (lane, which) {
        const ptrdiff_t fit = s->fits[lane];
        double *covariance = b->covariance + fit * n * n;
        b->status[fit] = (int8_t)status[lane];
        b->cost[fit] = cost[lane];
        b->nfev[fit] = (int32_t)s->nfev[lane];
        b->dof[fit] = (int32_t)larger(freedom, all(0))[lane];
        for (int i = 0; i < n; i++) {
            b->params[fit * n + i] = x[i][lane];
            b->errors[fit * n + i] = errors[i][lane];
            for (int j = 0; j <= i; j++)
                covariance[i * n + j] = covariance[j * n + i] = inverse[AT(i, j)][lane];
        }
    }
}

void ISA(store_failures)(const lanes *s, mask which, int status)
{
    const qf_batch *b = s->batch;
    const int n = s->n;
    FOR_LANES (lane, which) {
        const ptrdiff_t fit = s->fits[lane];
        b->status[fit] = (int8_t)status;
        b->cost[fit] = NAN;
        b->nfev[fit] = (int32_t)s->nfev[lane];
        b->dof[fit] = 0;
        for (int j = 0; j < n; j++) {
            b->params[fit * n + j] = s->x[j][lane];
            b->errors[fit * n + j] = NAN;
        }
        for (int k = 0; k < n * n; k++) b->covariance[fit * n * n + k] = NAN;
    }
}

/* Let the driver end these fits. Those that it sends back for a second attempt join `returned`. */
int ISA(hand_over)(lanes *s, mask which, int stage, mask *returned)
{
    const qf_history *h = &s->history;
    const vec *vectors[RECORD] = {s->x, h->start, h->largest, h->longest, h->anchor, h->lead};
    const int n = s->n;
    double *room = s->record;
    FOR_LANES (lane, which) {
        for (int k = 0; k < RECORD; k++)
            for (int j = 0; j < n; j++) room[k * n + j] = vectors[k][j][lane];
        qf_handover state = {
            .fit = s->fits[lane], .stage = stage, .is_second_attempt = any(s->second & only(lane)),
            .nfev = (int)s->nfev[lane], .x = room, .start = room + n, .largest = room + 2 * n,
            .longest = room + 3 * n, .anchor = room + 4 * n, .lead = room + 5 * n,
            .least_signal = h->least_signal[lane], .f_start = h->f_start[lane],
            .f_anchor = h->f_anchor[lane], .steps = h->steps[lane], .flight = h->flight[lane],
            .variance = s->variance[lane],
        };
        restore_subnormals(s->mode);
        int again = s->batch->take_over(s->batch->driver, &state);
        flush_subnormals();
        if (again < 0) return -1;
        if (again) *returned |= only(lane);
        s->nfev[lane] = state.nfev;
    }
    return 0;
}
