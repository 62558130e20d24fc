/* For errors in x: the point of the curve that is nearest to each measured one.
 *
 * With e = f(x + delta) - y and rho = (sigma_x / sigma)^2 it minimizes
 * phi = e^2 + sum delta^2 / rho, by Gauss-Newton steps whose length follows the secant rule. */
#include <float.h>
#include <string.h>

#include "prelude.h"

#define MOST_TRIALS 100
#define TOLERANCE 1e-12 /* the share of phi that is not worth a step */

/* The rows of the work, which kernels.h begins, and then those of each predictor. */
enum { PHI = QF_FIRST_OWN_ROW, LENGTH, GOING, MODEL };
enum { DELTA = QF_FIRST_OWN_PREDICTOR_ROW, STEP, STIFFNESS /* 1 / rho */ };

#define ROW(row) (work + (row) * stride + i)
#define OF(j, row) ROW(QF_POINT_ROWS + (j) * QF_PREDICTOR_ROWS + (row))

INLINE void keep(mask which, double *place, vec value)
{
    store(place, pick(which, value, load(place)));
}

INLINE int approach(double *work, ptrdiff_t stride, ptrdiff_t count, const int k, int turn)
{
    int is_going = 0;
    for (ptrdiff_t i = 0; i < count; i += WIDTH) {
        const mask first = equal(all(turn), all(0));
        const mask going = turn ? no(is_zero(load(ROW(GOING))))
                                : less(lane_numbers(), all(count - i));
        if (turn && !any(going)) continue;
        const vec f = load(ROW(QF_VALUE)), e = f - load(ROW(QF_MEASURED_Y));
        vec phi = e * e, misfit = e, spread = all(1), size = v_abs(f);
        for (int j = 0; j < k; j++) {
            const vec rho = load(OF(j, QF_RATIO)), x = load(OF(j, QF_TRIAL));
            if (!turn) {
                store(OF(j, STEP), all(0));
                store(OF(j, STIFFNESS), pick(is_zero(rho), all(0), 1 / rho));
            }
            vec g = load(OF(j, QF_SLOPE)), delta = x - load(OF(j, QF_MEASURED_X));
            /* A vertical tangent, as a root has at 0, shows which way to go but not how far. */
            const mask is_vertical = equal(v_abs(g), all(INFINITY));
            if (any(is_vertical)) g = pick(is_vertical, v_copysign(1e3 * v_rsqrt(rho), g), g);
            g = pick(is_finite(g) & no(is_zero(rho)), g, all(0));
            store(OF(j, QF_SLOPE), g);
            phi += delta * delta * load(OF(j, STIFFNESS)), misfit -= g * delta;
            spread += g * g * rho, size += v_abs(g * x);
        }
        const mask better = first | (going & at_most(phi, load(ROW(PHI))));
        const vec weight = v_rsqrt(spread), distance = misfit * weight, pull = -distance * weight;
        vec before = all(0), along = all(0), now = all(0);
        for (int j = 0; j < k; j++) {
            const vec stiffness = load(OF(j, STIFFNESS)), old = load(OF(j, STEP));
            const vec delta = load(OF(j, QF_TRIAL)) - load(OF(j, QF_MEASURED_X));
            const vec step = pull * load(OF(j, QF_SLOPE)) * load(OF(j, QF_RATIO)) - delta;
            before += old * stiffness * old, along += old * stiffness * step;
            now += step * stiffness * step;
            keep(better, OF(j, DELTA), delta), keep(better, OF(j, STEP), step);
        }
        vec t = all(1);
        if (turn) {
            t = load(ROW(LENGTH));
            const vec secant = t * before / larger(before - along, before * 0.25);
            t = pick(better, larger(secant, t * 0.05), t * 0.25);
        }
        keep(better, ROW(PHI), phi), keep(better, ROW(MODEL), f);
        keep(better, ROW(QF_WEIGHT), weight), keep(better, ROW(QF_DISTANCE), distance);

        const vec w = load(ROW(QF_WEIGHT)), d = load(ROW(QF_DISTANCE));
        const vec rounding = pick(is_finite(size), 4 * DBL_EPSILON * size, all(0));
        const vec least = (TOLERANCE * load(ROW(PHI)) + rounding * (v_abs(d) + rounding)) * w * w;
        const mask is_done = no(less(least, pick(better, now, t * t * before)));
        const mask goes_on = going & no(is_done) & less(all(turn), all(MOST_TRIALS));
        /* The distance to the tangent is the more accurate, but a kink or an edge has none. */
        const mask is_stuck = going & no(goes_on) & no(better & is_done);
        if (any(is_stuck)) {
            const vec whole = v_copysign(v_sqrt(load(ROW(PHI))), d);
            const vec slope = (load(ROW(MODEL)) - load(ROW(QF_MEASURED_Y))) / whole;
            keep(is_stuck, ROW(QF_DISTANCE), whole);
            keep(is_stuck & less(1e-3 * v_abs(whole), v_abs(whole - d)), ROW(QF_WEIGHT), slope);
        }
        store(ROW(LENGTH), t), store(ROW(GOING), indicator(goes_on));
        for (int j = 0; j < k; j++)
            store(OF(j, QF_TRIAL), load(OF(j, QF_MEASURED_X)) + load(OF(j, DELTA))
                                       + pick(goes_on, t * load(OF(j, STEP)), all(0)));
        is_going |= any(goes_on);
    }
    return is_going;
}

/* Learn from the model's values and slopes at the trials, and set the next. Return whether any
 * point needs one; if none does, the trials are the nearest points. */
int ISA(approach)(double *work, ptrdiff_t stride, ptrdiff_t count, int k, int turn)
{
    return k == 1 ? approach(work, stride, count, 1, turn) : approach(work, stride, count, k, turn);
}

/* The operands are y, each x and its rho, and what the inner tape needs beside the trials. That
 * gives f and its slopes. The result is each nearest x, then `weight` and `offset`, such that
 * offset + weight f there is the distance. */
void ISA(find_nearest)(const qf_routine *r, const operand *slots, qf_inner *inner, double *out,
                       int S)
{
    const int k = (int)r->rows;
    const ptrdiff_t count = r->lengths[0] * S, stride = (count + WIDTH - 1) / WIDTH * WIDTH, i = 0;
    const size_t size = count * sizeof(double), padded = stride * sizeof(double);
    double *work = inner->room;
    const double *trials[QF_MOST_PREDICTORS];
    memcpy(ROW(QF_MEASURED_Y), slots[r->operands[0]].data, padded);
    for (int j = 0; j < k; j++) {
        memcpy(OF(j, QF_MEASURED_X), slots[r->operands[1 + 2 * j]].data, padded);
        memcpy(OF(j, QF_RATIO), slots[r->operands[2 + 2 * j]].data, padded);
        trials[j] = memcpy(OF(j, QF_TRIAL), OF(j, QF_MEASURED_X), padded);
    }
    ISA(enter)(inner, r, slots, 1 + 2 * k, trials, k);
    int turn = 0;
    do {
        const double *found = ISA(run_inner)(inner);
        memcpy(ROW(QF_VALUE), found, size);
        for (int j = 0; j < k; j++) memcpy(OF(j, QF_SLOPE), found + (j + 1) * count, size);
    } while (ISA(approach)(work, stride, count, k, turn++));

    for (int j = 0; j < k; j++) memcpy(out + j * count, trials[j], size);
    memcpy(out + k * count, ROW(QF_WEIGHT), size);
    for (ptrdiff_t i = 0; i < count; i += WIDTH)
        store(out + (k + 1) * count + i,
              v_fma(-load(ROW(MODEL)), load(ROW(QF_WEIGHT)), load(ROW(QF_DISTANCE))));
}
