/* The easy case of the default method, on WIDTH fits at once with one fit in each vector lane.
 *
 * Most fits in a batch take a few Gauss-Newton steps that all lie inside the trust region and the
 * bounds and gain what they promise. A short curve then spends its time waiting on scalar square
 * roots and sums across vectors, which lanes do not have. A fit that needs anything more is left
 * with status 0, and the driver does it from its start. No lane's result depends on another's. */
#include <float.h>

#include "internal.h"
#include "region.h"
#include "verdict.h"

/* Slower fits need the driver's secant model, and would hold up their neighbours. */
#define MOST_EVALUATIONS 20

typedef struct {
    qf_machine *machine;
    const qf_batch *batch;
    int n;
    ptrdiff_t fits[WIDTH], ahead_count;
    const double *ahead;
    vec *inputs, *y, *w;              /* m each */
    vec *x, *lower, *upper, *d;       /* n each, as are the next two */
    vec *D, *g, *norms;
    qf_history history;
    vec *L, *inverse;                 /* J'J = L diag(1 / L_jj) L' with a unit L, and inv(L) */
} lanes;

size_t ISA(lanes_size)(const qf_tape *tape, ptrdiff_t m)
{
    size_t n = tape->n;
    return ((tape->input_count + 2) * (size_t)m + 12 * n + 2 * n * n) * sizeof(vec) + ALIGNMENT;
}

static void gather(const lanes *s, qf_rows rows, ptrdiff_t length, vec *out)
{
    const double *row[WIDTH];
    UNROLLED for (int lane = 0; lane < WIDTH; lane++)
        row[lane] = rows.data + s->fits[lane] * rows.stride;
    for (ptrdiff_t i = 0; i < length; i++) {
        vec value;
        UNROLLED for (int lane = 0; lane < WIDTH; lane++) value[lane] = row[lane][i];
        out[i] = value;
    }
}

static void load_fits(lanes *s, ptrdiff_t first)
{
    const qf_batch *b = s->batch;
    for (int lane = 0; lane < WIDTH; lane++)
        s->fits[lane] = first + lane < b->count ? first + lane : first;
    /* Rows that all fits share stay where the first call put them. */
    for (int k = 0; k < s->machine->tape->input_count; k++)
        if (first == 0 || b->inputs[k].stride) gather(s, b->inputs[k], b->m, s->inputs + k * b->m);
    if (b->w.data && (first == 0 || b->w.stride)) gather(s, b->w, b->m, s->w);
    if (first == 0 || b->lower.stride) gather(s, b->lower, s->n, s->lower);
    if (first == 0 || b->upper.stride) gather(s, b->upper, s->n, s->upper);
    gather(s, b->y, b->m, s->y);
    gather(s, b->start, s->n, s->x);
    s->ahead = b->y.data + s->fits[WIDTH - 1] * b->y.stride + b->m;
    s->ahead_count = first + 2 * WIDTH <= b->count ? WIDTH * b->y.stride : 0;
}

/* Fetch a little of the next fits' data, so that memory works while these fits compute. */
INLINE void fetch_ahead(lanes *s)
{
    for (int line = 0; line < 8 && s->ahead_count > 0; line++) {
        __builtin_prefetch(s->ahead, 0, 2);
        s->ahead += 8, s->ahead_count -= 8;
    }
}

INLINE mask is_fixed(const lanes *s, int j) { return equal(s->lower[j], s->upper[j]); }
INLINE vec *sum(const lanes *s, int i, int j) { return s->machine->sums + i * (s->n + 1) + j; }

/* Sum [J r]'[J r] at x. A fixed parameter gets a row of the identity, and so no step. */
static void linearize(lanes *s, const qf_loss *loss)
{
    qf_machine *machine = s->machine;
    const qf_tape *tape = machine->tape;
    const ptrdiff_t m = s->batch->m, points = BLOCK / WIDTH;
    for (int j = 0; j < s->n; j++) store(machine->slots[j].data, s->x[j]);
    ISA(run)(machine, 0, tape->uniform_end, WIDTH);
    ISA(clear_sums)(machine);
    for (ptrdiff_t first = 0; first < m; first += points) {
        int length = (int)(m - first < points ? m - first : points) * WIDTH;
        for (int k = 0; k < tape->input_count; k++)
            machine->slots[tape->uniform_count + k].data = (double *)(s->inputs + k * m + first);
        fetch_ahead(s);
        ISA(run_block)(machine, loss, (double *)(s->y + first),
                       s->batch->w.data ? (double *)(s->w + first) : NULL, length, 1);
        ISA(add_products)(machine->columns, s->n + 1, length, machine->sums);
    }
    for (int j = 0; j < s->n; j++) {
        mask fixed = is_fixed(s, j);
        for (int k = 0; any(fixed) && k <= s->n; k++) {
            vec *entry = k < j ? sum(s, j, k) : sum(s, k, j);
            *entry = pick(fixed, all(k == j), *entry);
        }
    }
}

/* Factor J'J, and return the lanes in which it is safely positive definite. */
static mask factor(lanes *s)
{
    const int n = s->n;
    mask safe = is_zero(all(0));
    for (int i = 0; i < n; i++) {
        vec *row = s->L + i * n, *unscaled = s->inverse, pivot = *sum(s, i, i);
        for (int j = 0; j < i; j++) {
            vec entry = *sum(s, i, j);
            for (int k = 0; k < j; k++) entry = v_fma(-unscaled[k], s->L[j * n + k], entry);
            unscaled[j] = entry;
            row[j] = entry * s->L[j * n + j];
            pivot = v_fma(-entry, row[j], pivot);
        }
        safe &= less(*sum(s, i, i) * (1 / QF_MOST_INFLATION), pivot);
        safe &= less(all(QF_LEAST_COST), pivot);
        row[i] = 1 / pivot;
    }
    return safe;
}

/* d := -inv(J'J) g. Return the decrease that it predicts. */
static vec solve(lanes *s)
{
    const int n = s->n;
    vec *d = s->d, twice_predicted = all(0);
    for (int i = 0; i < n; i++) {
        vec entry = -*sum(s, n, i);
        for (int k = 0; k < i; k++) entry = v_fma(-s->L[i * n + k], d[k], entry);
        d[i] = entry;
        twice_predicted = v_fma(entry * s->L[i * n + i], entry, twice_predicted);
    }
    for (int i = n - 1; i >= 0; i--) {
        vec entry = d[i] * s->L[i * n + i];
        for (int k = n - 1; k > i; k--) entry = v_fma(-s->L[k * n + i], d[k], entry);
        d[i] = entry;
    }
    return 0.5 * twice_predicted;
}

/* Overwrite L with inv(J'J), and return the lanes in which that is accurate. */
static mask invert(lanes *s)
{
    const int n = s->n;
    vec *L = s->L, *M = s->inverse, *pivots = s->d;
    for (int i = 0; i < n; i++) {
        pivots[i] = L[i * n + i];
        M[i * n + i] = all(1);
        for (int j = 0; j < i; j++) {
            vec entry = all(0);
            for (int k = j; k < i; k++) entry = v_fma(-L[i * n + k], M[k * n + j], entry);
            M[i * n + j] = entry;
        }
    }
    mask accurate = is_zero(all(0));
    for (int i = 0; i < n; i++) {
        for (int j = 0; j <= i; j++) {
            vec entry = all(0);
            for (int k = i; k < n; k++)
                entry = v_fma(M[k * n + i] * pivots[k], M[k * n + j], entry);
            L[i * n + j] = L[j * n + i] = pick(is_fixed(s, i), all(0), entry);
        }
        accurate &= less(L[i * n + i] * *sum(s, i, i), all(QF_MOST_INFLATION));
    }
    return accurate;
}

typedef struct { vec status, cost, nfev; } outcome;

/* Step until every lane has converged or given up. A lane that has ended keeps its x, and so its
 * factor; the last step, which is too short to change the covariance, is left in d. */
static outcome iterate(lanes *s)
{
    const qf_batch *b = s->batch;
    const int n = s->n;
    outcome end = {all(0), all(0), all(0)};
    vec f_before = all(0), promised = all(0), length = all(0), radius = all(0);
    mask running = is_zero(all(0));
    qf_point p = {n, s->x, s->lower, s->upper, s->g, s->norms, s->d, all(0), all(0),
                  all((double)b->m), DBL_EPSILON};

    for (int nfev = 1; any(running) && nfev <= MOST_EVALUATIONS && nfev <= b->max_nfev; nfev++) {
        linearize(s, &b->loss);
        vec f = p.f = 0.5 * *sum(s, n, n);
        running &= factor(s) & less(f, all(QF_MOST_COST));
        vec predicted = p.promise = solve(s);
        for (int j = 0; j < n; j++) {
            s->g[j] = *sum(s, n, j);
            s->norms[j] = pick(is_fixed(s, j), all(0), v_sqrt(*sum(s, j, j)));
        }
        if (nfev == 1) {
            qf_begin(&s->history, &p, is_zero(all(0)));
            for (int j = 0; j < n; j++) {
                s->D[j] = s->norms[j];
                radius = v_fma(s->D[j] * s->x[j], s->D[j] * s->x[j], radius);
                running &= at_most(s->lower[j], s->x[j]) & at_most(s->x[j], s->upper[j]);
            }
            radius = qf_first_radius(v_sqrt(radius), f);
            running &= less(all(QF_LEAST_COST), f);
        } else {
            running &= less(QF_POOR_RATIO * promised, f_before - f);
            radius = qf_next_radius(radius, length, -2 * promised, promised, f_before - f);
        }
        qf_record(&s->history, &p, running);

        length = all(0);
        for (int j = 0; j < n; j++) {
            vec x = s->x[j], d = s->d[j];
            s->D[j] = larger(QF_SCALE_MEMORY * s->D[j], s->norms[j]);
            length = v_fma(s->D[j] * d, s->D[j] * d, length);
            running &= is_fixed(s, j) | (less(QF_APPROACH * (s->lower[j] - x), d)
                                         & less(d, QF_APPROACH * (s->upper[j] - x)));
        }
        length = v_sqrt(length);
        running &= at_most(length, QF_RADIUS_SLACK * radius);

        mask flat = qf_is_flat(&p, b->ftol);
        mask claims = running & (flat | qf_is_short(&p, &s->history, b->xtol));
        mask converged = claims;
        if (any(claims)) converged &= qf_is_plain(&p, &s->history, b->loss.kind == QF_POISSON);
        vec status = pick(flat, all(QF_STATUS_FTOL), all(QF_STATUS_XTOL));
        end.status = pick(converged, status, end.status);
        end.cost = pick(converged, larger(all(0), f - predicted), end.cost);
        end.nfev = pick(converged, all(nfev), end.nfev);
        running &= no(claims);
        for (int j = 0; j < n; j++) s->x[j] += pick(running, s->d[j], all(0));
        f_before = f;
        promised = predicted;
    }
    for (int j = 0; j < n; j++) s->x[j] += s->d[j];
    return end;
}

static vec degrees_of_freedom(const lanes *s)
{
    vec count = all((double)s->batch->m);
    for (ptrdiff_t i = 0; s->batch->w.data && i < s->batch->m; i++)
        count -= indicator(is_zero(s->w[i]));
    for (int j = 0; j < s->n; j++) count -= indicator(no(is_fixed(s, j)));
    return count;
}

static void store_results(lanes *s, ptrdiff_t first, outcome end)
{
    const qf_batch *b = s->batch;
    const int n = s->n;
    vec freedom = degrees_of_freedom(s);
    mask sound = less(all(0), freedom);
    if (b->loss.kind != QF_LINEAR) {
        linearize(s, &(qf_loss){b->loss.kind, b->loss.scale, 1});
        sound &= factor(s);
    }
    sound &= invert(s);
    vec variance = b->absolute_sigma ? all(1) : 2 * end.cost / freedom, *errors = s->d;
    for (int k = 0; k < n * n; k++) s->L[k] *= variance;
    for (int j = 0; j < n; j++) errors[j] = v_sqrt(s->L[j * n + j]);

    for (int lane = 0; lane < WIDTH && first + lane < b->count; lane++) {
        const ptrdiff_t fit = first + lane;
        b->status[fit] = lane_of(sound, lane) ? (int8_t)end.status[lane] : 0;
        b->cost[fit] = end.cost[lane];
        b->nfev[fit] = (int32_t)end.nfev[lane];
        for (int j = 0; j < n; j++) {
            b->params[fit * n + j] = s->x[j][lane];
            b->errors[fit * n + j] = errors[j][lane];
        }
        for (int k = 0; k < n * n; k++) b->covariance[fit * n * n + k] = s->L[k][lane];
    }
}

void ISA(fit_lanes)(qf_machine *machine, const qf_batch *batch, void *memory)
{
    const int n = machine->tape->n;
    lanes s = {.machine = machine, .batch = batch, .n = n, .inputs = aligned(memory)};
    s.y = s.inputs + machine->tape->input_count * batch->m;
    s.w = s.y + batch->m;
    s.x = s.w + batch->m;
    s.lower = s.x + n, s.upper = s.lower + n, s.d = s.upper + n, s.D = s.d + n;
    s.g = s.D + n, s.norms = s.g + n, s.L = s.norms + n, s.inverse = s.L + n * n;
    qf_history *h = &s.history;
    h->start = s.inverse + n * n, h->largest = h->start + n, h->longest = h->largest + n;
    h->anchor = h->longest + n, h->lead = h->anchor + n;

    unsigned mode = flush_subnormals();
    for (ptrdiff_t first = 0; first < batch->count; first += WIDTH) {
        load_fits(&s, first);
        store_results(&s, first, iterate(&s));
    }
    restore_subnormals(mode);
}
