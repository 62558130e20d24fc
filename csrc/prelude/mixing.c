/* The routines that move or combine points. _trace/tape/routine.pyx says what each computes. */
#include <string.h>

#include "prelude.h"

/* `integers` continue, after the places, with the lengths of `count` runs: in each the places rise
 * by 1, fall by 1 or stay. */
INLINE void gather_row(const qf_routine *r, const double *a, double *out, const int S)
{
    const ptrdiff_t row = r->length / r->rows, *places = r->integers, *runs = places + row;
    for (ptrdiff_t i = 0; !r->count && i < row; i++)
        put_point(out + i * S, places[i] < 0 ? all(0) : point_at(a + places[i] * S, S), S);
    for (ptrdiff_t k = 0; k < r->count; places += runs[k], out += runs[k++] * S) {
        const ptrdiff_t length = runs[k], rise = length > 1 ? places[1] - places[0] : 0;
        const double *from = a + (places[0] < 0 ? 0 : places[0]) * S;
        const vec first = places[0] < 0 ? all(0) : point_at(from, S);
        if (rise == 1) memcpy(out, from, length * S * sizeof *a);
        for (ptrdiff_t i = 0; rise == 0 && i < length * S; i += WIDTH) store(out + i, first);
        for (ptrdiff_t i = 0; rise == -1 && i < length; i++)
            memcpy(out + i * S, from - i * S, S * sizeof *a);
    }
}

/* All rows are alike, as in a broadcast. */
INLINE void gather(const qf_routine *r, const double *a, double *out, const int S)
{
    const ptrdiff_t size = r->length * S;
    gather_row(r, a, out, S);
    for (ptrdiff_t done = size / r->rows; done < size; done *= 2)
        memcpy(out + done, out, (done < size - done ? done : size - done) * sizeof *out);
}

INLINE void join(const qf_routine *r, const operand *slots, double *out, const int S)
{
    for (int k = 0; k < r->operand_count; out += r->lengths[k++] * S) {
        const double *part = slots[r->operands[k]].data;
        if (r->lengths[k] == 1) put_point(out, point_at(part, S), S);
        else memcpy(out, part, r->lengths[k] * S * sizeof(double));
    }
}

/* The sum of `count` points, each times its weight unless there are none. */
INLINE vec weighted_sum(const double *a, const double *weights, ptrdiff_t count, const int S)
{
    vec sums[4] = {all(0), all(0), all(0), all(0)};
    const int points = WIDTH / S; /* in a vector */
    ptrdiff_t i = 0;
    for (; i + 4 * points <= count; i += 4 * points) {
        UNROLLED for (int k = 0; k < 4; k++) {
            const ptrdiff_t at = i + k * points;
            vec term = load(a + at * S);
            if (!weights) sums[k] += term;
            else sums[k] = v_fma(term, S == 1 ? load(weights + at) : all(weights[at]), sums[k]);
        }
    }
    vec sum = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    if (S == 1) sum = all(total(sum));
    for (; i < count; i++) sum = v_fma(point_at(a + i * S, S), all(weights ? weights[i] : 1), sum);
    return sum;
}

INLINE void sum(const qf_routine *r, const double *a, double *out, const int S)
{
    const ptrdiff_t count = r->lengths[0] / r->rows;
    for (ptrdiff_t row = 0; row < r->rows; row++)
        put_point(out + row * S, weighted_sum(a + row * count * S, NULL, count, S), S);
}

INLINE void multiply_by_matrix(const qf_routine *r, const double *a, double *out, const int S)
{
    const ptrdiff_t results = r->length / r->rows, count = r->lengths[0] / r->rows;
    for (ptrdiff_t row = 0; row < r->rows; row++, a += count * S) {
        const double *weights = r->numbers;
        for (ptrdiff_t i = 0; i < results; i++, out += S) {
            const ptrdiff_t first = r->integers[2 * i], band = r->integers[2 * i + 1];
            put_point(out, weighted_sum(a + first * S, weights, band, S), S);
            weights += band;
        }
    }
}

/* `integers` are where each row of the matrix starts and where the last ends, then the columns. */
INLINE void multiply_by_sparse(const qf_routine *r, const double *a, double *out, const int S)
{
    const ptrdiff_t results = r->length / r->rows, count = r->lengths[0] / r->rows;
    const ptrdiff_t *starts = r->integers, *columns = starts + results + 1;
    for (ptrdiff_t row = 0; row < r->rows; row++, a += count * S)
        for (ptrdiff_t i = 0; i < results; i++, out += S) {
            vec sum = all(0);
            for (ptrdiff_t k = starts[i]; k < starts[i + 1]; k++)
                sum = v_fma(point_at(a + columns[k] * S, S), all(r->numbers[k]), sum);
            put_point(out, sum, S);
        }
}

/* As in NumPy, the first of equals wins, and so does the first NaN. */
INLINE void find_greatest(const qf_routine *r, const double *a, double *out, const int S)
{
    const ptrdiff_t count = r->lengths[0] / r->rows;
    for (ptrdiff_t row = 0; row < r->rows; row++) {
        vec best = point_at(a + row * count * S, S), place = all((double)(row * count));
        vec first_nan = pick(is_nan(best), place, all(INFINITY)), here = place;
        for (ptrdiff_t i = row * count + 1; i < (row + 1) * count; i++) {
            vec value = point_at(a + i * S, S);
            here += 1;
            place = pick(less(best, value), here, place);
            best = larger(value, best);
            first_nan = smaller(first_nan, pick(is_nan(value), here, all(INFINITY)));
        }
        put_point(out + row * S, pick(is_finite(first_nan), first_nan, place), S);
    }
}

INLINE void scan(const qf_routine *r, const double *b, const double *a, double *out, const int S)
{
    const ptrdiff_t count = r->length / r->rows;
    for (ptrdiff_t first = 0; first < r->length; first += count) {
        vec y = point_at(b + first * S, S);
        put_point(out + first * S, y, S);
        for (ptrdiff_t i = first + 1; i < first + count; i++) {
            vec term = point_at(b + i * S, S);
            y = a ? v_fma(point_at(a + i * S, S), y, term) : y + term;
            put_point(out + i * S, y, S);
        }
    }
}

/* A routine's second operand, or the constants that take its place and are not repeated for each
 * lane. */
typedef struct { const double *data; ptrdiff_t count; int point, lane; } table;

INLINE table table_of(const qf_routine *r, const operand *slots, const int S)
{
    return r->operand_count > 1 ? (table){slots[r->operands[1]].data, r->lengths[1], S, 1}
                                : (table){r->numbers, r->count, 1, 0};
}

INLINE vec tap(table taps, ptrdiff_t t, const int S)
{
    return taps.lane ? point_at(taps.data + t * S, S) : all(taps.data[t]);
}

INLINE void convolve(const qf_routine *r, const double *a, table taps, double *out, double *scratch,
                     const int S)
{
    const ptrdiff_t *delays = r->integers, size = r->lengths[0] * S;
    double *padded = scratch + SLACK;
    memset(scratch, 0, SLACK * sizeof(double));
    memcpy(padded, a, size * sizeof(double));
    memset(padded + size, 0, SLACK * sizeof(double));
    /* A kernel whose width is a parameter has room to spare. */
    ptrdiff_t low = 0, end = taps.count;
    while (low < end && !any(no(is_zero(tap(taps, low, S))))) low++;
    while (low < end && !any(no(is_zero(tap(taps, end - 1, S))))) end--;
    ptrdiff_t high = low;
    for (ptrdiff_t j = 0; j < r->length * S; j += SLACK) {
        while (low < end && j - delays[low] * S >= size) low++;
        while (high < end && j - delays[high] * S > -SLACK) high++;
        vec sums[TILE];
        UNROLLED for (int k = 0; k < TILE; k++) sums[k] = all(0);
        for (ptrdiff_t t = low; t < high; t++) {
            const double *from = padded + j - delays[t] * S;
            const vec weight = tap(taps, t, S);
            UNROLLED for (int k = 0; k < TILE; k++)
                sums[k] = v_fma(load(from + k * WIDTH), weight, sums[k]);
        }
        UNROLLED for (int k = 0; k < TILE; k++) store(out + j + k * WIDTH, sums[k]);
    }
}

/* One pass in Stockham's order. `from` interleaves p `count` transforms of length L, and `to`
 * gets `count` of length p L: H(k) = sum over q of H_q(k) cos(t) + H_q(-k) sin(t), where
 * t = 2 pi q k / (p L). */
INLINE void hartley_pass(const double *from, double *to, const ptrdiff_t p, ptrdiff_t L,
                         ptrdiff_t count, const double *cosines, const int S, const int is_last)
{
    const ptrdiff_t n = p * L * count, run = count * S;
    const double *sines = cosines + n;
    for (ptrdiff_t k = 0, low = 0; k < p * L; k++, low = low + 1 == L ? 0 : low + 1, to += run) {
        const double *ahead = from + low * p * run, *behind = from + (low ? L - low : 0) * p * run;
        const int step = is_last && S == 1 ? 1 : WIDTH;
        for (ptrdiff_t i = 0; i < run; i += step) {
            vec even = point_at(ahead + i, step), odd = all(0);
            for (ptrdiff_t q = 1, angle = 0; q < p; q++) {
                angle += k * count;
                angle -= angle < n ? 0 : n;
                even = v_fma(point_at(ahead + q * run + i, step), all(cosines[angle]), even);
                odd = v_fma(point_at(behind + q * run + i, step), all(sines[angle]), odd);
            }
            put_point(to + i, even + odd, step);
        }
    }
}

/* `integers` are the factors of a row's length. */
INLINE void hartley(const qf_routine *r, const double *a, double *out, double *scratch, const int S)
{
    const ptrdiff_t n = r->length / r->rows;
    for (ptrdiff_t row = 0; row < r->rows; row++) {
        const double *from = a + row * n * S;
        for (ptrdiff_t k = 0, L = 1; k < r->count; L *= r->integers[k++]) {
            double *to = (r->count - k) % 2 ? out + row * n * S : scratch;
            const ptrdiff_t p = r->integers[k], count = n / (p * L);
            if (p == 4 && count == 1) hartley_pass(from, to, 4, L, 1, r->numbers, S, 1);
            else if (p == 4) hartley_pass(from, to, 4, L, count, r->numbers, S, 0);
            else if (p == 2) hartley_pass(from, to, 2, L, count, r->numbers, S, 0);
            else if (p == 3) hartley_pass(from, to, 3, L, count, r->numbers, S, 0);
            else if (count == 1) hartley_pass(from, to, p, L, 1, r->numbers, S, 1);
            else hartley_pass(from, to, p, L, count, r->numbers, S, 0);
            from = to;
        }
    }
}

/* How many of the knots are at most x. Neighbouring points mostly fall near `guess`. */
INLINE ptrdiff_t knots_up_to(double x, const double *knots, table t, ptrdiff_t guess)
{
    ptrdiff_t low = 0, high = t.count;
    if (guess == 0 || !(x < knots[(guess - 1) * t.point])) {
        for (low = guess; low < high && low < guess + 4; low++)
            if (x < knots[low * t.point]) return low;
    }
    while (low < high) {
        const ptrdiff_t middle = low + (high - low) / 2;
        if (x < knots[middle * t.point]) high = middle;
        else low = middle + 1;
    }
    return low;
}

INLINE void locate(const qf_routine *r, const double *x, table knots, double *out, const int S)
{
    ptrdiff_t found[WIDTH] = {0};
    for (ptrdiff_t i = 0; i < r->length * S; i += S)
        for (int lane = 0; lane < S; lane++) {
            const double *own = knots.data + lane * knots.lane;
            found[lane] = knots_up_to(x[i + lane], own, knots, found[lane]);
            out[i + lane] = (double)found[lane];
        }
}

INLINE void take(const qf_routine *r, const double *places, table t, double *out, const int S)
{
    const vec lanes = S == 1 ? all(0) : lane_numbers() * (double)t.lane;
    for (ptrdiff_t i = 0; i < r->length * S; i += WIDTH) {
        vec place = smaller(larger(load(places + i), all(0)), all((double)(t.count - 1)));
        store(out + i, v_gather(t.data, v_fma(place, all(t.point), lanes)));
    }
}

INLINE void mix(const qf_routine *r, const operand *slots, double *out, double *scratch,
                const int S)
{
    const double *a = slots[r->operands[0]].data;
    const double *b = r->operand_count > 1 ? slots[r->operands[1]].data : NULL;
    switch (r->kind) {
    case QF_GATHER: gather(r, a, out, S); break;
    case QF_JOIN: join(r, slots, out, S); break;
    case QF_SUM: sum(r, a, out, S); break;
    case QF_MATRIX: multiply_by_matrix(r, a, out, S); break;
    case QF_SPARSE: multiply_by_sparse(r, a, out, S); break;
    case QF_ARGMAX: find_greatest(r, a, out, S); break;
    case QF_SCAN: scan(r, a, b, out, S); break;
    case QF_CONVOLVE: convolve(r, a, table_of(r, slots, S), out, scratch, S); break;
    case QF_HARTLEY: hartley(r, a, out, scratch, S); break;
    case QF_LOCATE: locate(r, a, table_of(r, slots, S), out, S); break;
    case QF_TAKE: take(r, a, table_of(r, slots, S), out, S); break;
    }
}

void ISA(mix)(const qf_routine *r, const operand *slots, double *out, double *scratch, int S)
{
    if (S == 1) mix(r, slots, out, scratch, 1);
    else mix(r, slots, out, scratch, WIDTH);
}
