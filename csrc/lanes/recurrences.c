/* Exponentials, sines and cosines along runs of equally spaced points, by recurrence.
 *
 * An argument that is linear or quadratic in the predictors is u0 + slope k + curve k^2 at the k-th
 * point from the middle of a run, so a few values of the function give all the others by products.
 * Their relative error stays under about 1e-13. Where a model may depend on the very last bits, at
 * exp 0 and at the zeros of a sine, the values are computed directly. */
#include "../elementary.h"
#include "lanes.h"

#define MOST_RUNS (ROOM / WIDTH / LEAST_RUN) /* in a block */
/* The most by which an exponent may change from the middle of a run, and a phase in one step. */
#define MOST_RISE 300
#define MOST_TURN 100
/* Between these exponents a result is a normal number, and under the last it is 0. */
#define NORMAL_EXPONENT 700
#define ZERO_EXPONENT (-746)
/* Under this, exp u is 1 + u + u^2 / 2. */
#define TINY_EXPONENT 5e-6
/* A sine under this is computed directly. */
#define SMALL_SINE 0x1p-10

static __attribute__((noinline)) vec direct_exp(vec u) { return v_exp(u); }
static __attribute__((noinline)) vec direct_wave(vec u, int op)
{
    return op == QF_OP_cos ? v_cos(u) : v_sin(u);
}

/* out := op(values). Taking those of all a block's runs together spares the wait for each. */
INLINE void apply(const qf_machine *machine, int op, const vec *values, int count, vec *out)
{
    const operand in = {(double *)values, WIDTH};
    machine->loops[op]((double *)out, &in, &in, &in, count * WIDTH);
}

/* Exponentials */

/* An exponent is the product of two operands, of which the second may be a uniform. */
typedef struct { const vec *a, *b; ptrdiff_t b_step; } exponents;

INLINE vec exponent_at(exponents u, ptrdiff_t k) { return u.a[k] * u.b[k * u.b_step]; }

/* For a run's length: the points before its middle and after it, and what differences over them
 * are multiplied by. */
typedef struct { int count, back; double ahead, per_back, per_ahead, per_run; } spacing;

INLINE spacing spacing_of(int count)
{
    const int back = count / 2, ahead = count - 1 - back;
    return (spacing){count, back, ahead, 1.0 / back, 1.0 / ahead, 1.0 / (count - 1)};
}

/* The lanes in which a run would leave the normal numbers, or may have a tiny exponent. */
typedef struct { mask is_extreme, nears_zero; } hazards;

/* seeds := the exponents of the value in the middle of a run, and of the factors to the next point
 * and to the one before. */
INLINE hazards seed_exp(exponents u, ptrdiff_t first, spacing run, int degree, vec *seeds)
{
    const vec u0 = exponent_at(u, first + run.back), last = exponent_at(u, first + run.count - 1);
    vec slope = (last - exponent_at(u, first)) * run.per_run, curve = all(0);
    if (degree == 2) {
        const vec forward = (last - u0) * run.per_ahead;
        curve = (forward - slope) * run.per_back;
        slope = v_fma(curve, all(-run.ahead), forward);
    }
    const vec rise = v_fma(v_abs(curve), all(run.back), v_abs(slope)) * all(run.back);
    const mask is_normal = less(rise, all(MOST_RISE)) & less(all(-NORMAL_EXPONENT), u0)
                           & less(u0 + rise, all(NORMAL_EXPONENT));
    seeds[0] = u0;
    seeds[1] = pick(is_normal, curve + slope, all(0));
    seeds[2] = pick(is_normal, curve - slope, all(0));
    return (hazards){no(is_normal | less(u0 + rise, all(ZERO_EXPONENT))),
                     less(v_abs(u0), rise + 2 * TINY_EXPONENT)};
}

INLINE vec series_if_tiny(vec exponent, vec value)
{
    const vec series = v_fma(v_fma(exponent, all(0.5), all(1)), exponent, all(1));
    return pick(less(v_abs(exponent), all(TINY_EXPONENT)), series, value);
}

/* From the middle of a run outward, given the exponentials of its seeds. */
INLINE void spread_exp(vec *out, exponents u, int first, int count, int degree, const vec *seeds,
                       const int nears_zero)
{
    const ptrdiff_t middle = first + count / 2, last = first + count - 1;
    vec after = seeds[0], before = after, up = seeds[1], down = seeds[2];
    const vec growth = degree == 2 ? up * down : all(1);
    for (ptrdiff_t i = middle, j = middle - 1; j >= first; i++, j--) {
        before *= down;
        out[i] = nears_zero ? series_if_tiny(exponent_at(u, i), after) : after;
        out[j] = nears_zero ? series_if_tiny(exponent_at(u, j), before) : before;
        after *= up;
        up *= growth, down *= growth;
    }
    if (count % 2) out[last] = nears_zero ? series_if_tiny(exponent_at(u, last), after) : after;
}

INLINE void exp_along_runs(const qf_machine *machine, vec *out, exponents u, int degree,
                           const unsigned char *runs, int count)
{
    vec seeds[3 * MOST_RUNS], direct[ROOM / WIDTH];
    hazards found[MOST_RUNS];
    int r = 0;
    spacing run = {0};
    for (ptrdiff_t first = 0; first < count; first += runs[first]) {
        if (runs[first] < LEAST_RUN) continue;
        if (runs[first] != run.count) run = spacing_of(runs[first]);
        found[r] = seed_exp(u, first, run, degree, seeds + 3 * r);
        r++;
    }
    if (r) apply(machine, QF_OP_exp, seeds, 3 * r, seeds);
    r = 0;
    for (int first = 0; first < count; first += runs[first]) {
        const int length = runs[first];
        if (length < LEAST_RUN) {
            for (int k = first; k < first + length; k++) out[k] = direct_exp(exponent_at(u, k));
            continue;
        }
        /* These come first, since `out` may be an operand of u. */
        const int direct_count = any(found[r].is_extreme) ? length : 0;
        for (int k = 0; k < direct_count; k++) direct[k] = exponent_at(u, first + k);
        if (direct_count) apply(machine, QF_OP_exp, direct, length, direct);
        if (any(found[r].nears_zero)) spread_exp(out, u, first, length, degree, seeds + 3 * r, 1);
        else spread_exp(out, u, first, length, degree, seeds + 3 * r, 0);
        for (int k = 0; k < direct_count; k++)
            out[first + k] = pick(found[r].is_extreme, direct[k], out[first + k]);
        r++;
    }
}

/* Sines and cosines */

typedef struct { vec cos, sin; } angle;

INLINE angle sum_of(angle a, angle b)
{
    return (angle){v_fma(a.sin, -b.sin, a.cos * b.cos), v_fma(a.cos, b.sin, a.sin * b.cos)};
}

/* f(u0 + t) = f(u0) cos t + f'(u0) sin t, where t turns by the slope at each step. `sines` and
 * `cosines` are those of u0 and of the slope. */
INLINE void spread_wave(vec *out, const vec *u, int count, int op, const vec *sines,
                        const vec *cosines, vec least)
{
    const int middle = count / 2;
    const vec value = op == QF_OP_cos ? cosines[0] : sines[0];
    const vec derivative = op == QF_OP_cos ? -sines[0] : cosines[0];
    angle t = {cosines[1], sines[1]}, next = sum_of(t, t);
    const angle two_steps = next;
    out[middle] = value;
    for (int k = 1; k <= middle; k++) {
        const int later = middle + k < count ? middle + k : 0; /* which is then overwritten */
        const vec even = value * t.cos;
        vec before = v_fma(-derivative, t.sin, even), after = v_fma(derivative, t.sin, even);
        if (__builtin_expect(any(no(less(least, smaller(v_abs(before), v_abs(after))))), 0)) {
            before = pick(less(least, v_abs(before)), before, direct_wave(u[middle - k], op));
            after = pick(less(least, v_abs(after)), after, direct_wave(u[later], op));
        }
        out[later] = after, out[middle - k] = before;
        const angle after_next = sum_of(t, two_steps);
        t = next, next = after_next;
    }
}

static void wave_along_runs(const qf_machine *machine, vec *out, const vec *u, int op,
                            const unsigned char *runs, int count)
{
    vec seeds[2 * MOST_RUNS], sines[2 * MOST_RUNS], cosines[2 * MOST_RUNS];
    int r = 0;
    for (int first = 0; first < count; first += runs[first])
        if (runs[first] >= LEAST_RUN) {
            seeds[r++] = u[first + runs[first] / 2];
            seeds[r++] = (u[first + runs[first] - 1] - u[first]) * (1.0 / (runs[first] - 1));
        }
    if (r) apply(machine, QF_OP_sin, seeds, r, sines), apply(machine, QF_OP_cos, seeds, r, cosines);
    r = 0;
    for (int first = 0; first < count; first += runs[first]) {
        if (runs[first] < LEAST_RUN) {
            apply(machine, op, u + first, runs[first], out + first);
            continue;
        }
        const mask is_slow = less(v_abs(seeds[r + 1]), all(MOST_TURN));
        spread_wave(out + first, u + first, runs[first], op, sines + r, cosines + r,
                    pick(is_slow, all(SMALL_SINE), all(INFINITY)));
        r += 2;
    }
}

/* Run a step on a block of `count` points. */
void ISA(run_recurrence)(const qf_machine *machine, const step *own, const unsigned char *runs,
                         int count)
{
    const operand *a = own->a->step ? own->a : own->b, *b = own->a->step ? own->b : own->a;
    const vec *values = (const vec *)a->data;
    const vec factor = own->op == QF_OP_exp ? all(1) : load(b->data);
    vec *out = (vec *)own->out;
    if (own->op == QF_OP_sin || own->op == QF_OP_cos)
        wave_along_runs(machine, out, values, own->op, runs, count);
    else if (b->step)
        exp_along_runs(machine, out, (exponents){values, (const vec *)b->data, 1}, 2, runs, count);
    else if (own->degree == 2)
        exp_along_runs(machine, out, (exponents){values, &factor, 0}, 2, runs, count);
    else
        exp_along_runs(machine, out, (exponents){values, &factor, 0}, 1, runs, count);
}
