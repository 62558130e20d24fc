/* Elementary functions on vectors: within 4 ulp, with NumPy's results for special values. */
#pragma once

#include <stddef.h>

#include "coefficients.h"
#include "simd.h"

#define TERMS(table) ((int)(sizeof table / sizeof *table))
#define POLYNOMIAL(table, t) horner(table, TERMS(table), t)

INLINE vec horner(const double *coefficients, int terms, vec t)
{
    vec sum = all(coefficients[0]);
    int k = 1;
#if WIDTH < 8
    /* Without tables the polynomials are long, and several chains divide the wait of one. */
    if (terms > 16) {
        const vec square = t * t, fourth = square * square;
        vec part[4];
        UNROLLED for (k = 0; k < 4; k++) part[k] = all(coefficients[k]);
        UNROLLED for (; k < terms / 4 * 4; k++)
            part[k % 4] = v_fma(part[k % 4], fourth, all(coefficients[k]));
        sum = v_fma(v_fma(part[0], t, part[1]), square, v_fma(part[2], t, part[3]));
    } else if (terms > 5) {
        const vec square = t * t;
        vec next = all(coefficients[k++]);
        UNROLLED for (; k + 1 < terms; k += 2) {
            sum = v_fma(sum, square, all(coefficients[k]));
            next = v_fma(next, square, all(coefficients[k + 1]));
        }
        sum = v_fma(sum, t, next);
    }
#endif
    UNROLLED for (; k < terms; k++) sum = v_fma(sum, t, all(coefficients[k]));
    return sum;
}

INLINE vec nearest_multiple(vec x, double per_unit)
{
    return v_fma(x, all(per_unit), all(ROUNDER)) - ROUNDER;
}

/* Scalar functions lane by lane, for rare functions and rare arguments. */

static inline vec each(double (*f)(double), vec a)
{
    for (int i = 0; i < WIDTH; i++) a[i] = f(a[i]);
    return a;
}

static inline vec together(void (*f)(double *, ptrdiff_t), vec a)
{
    double values[WIDTH];
    for (int i = 0; i < WIDTH; i++) values[i] = a[i];
    f(values, WIDTH);
    for (int i = 0; i < WIDTH; i++) a[i] = values[i];
    return a;
}

static inline vec each2(double (*f)(double, double), vec a, vec b)
{
    for (int i = 0; i < WIDTH; i++) a[i] = f(a[i], b[i]);
    return a;
}

static inline vec each3(double (*f)(double, double, double), vec a, vec b, vec c)
{
    for (int i = 0; i < WIDTH; i++) a[i] = f(a[i], b[i], c[i]);
    return a;
}

/* Only the lanes that need `scalar` take it, so that no lane depends on its neighbours. */
#define UNLESS(rare, scalar, usual) \
    (__builtin_expect(any(rare), 0) ? pick(rare, scalar, usual) : (usual))

/* 1 / a within an ulp, and three times sooner than by a division of eight numbers. */
INLINE vec v_reciprocal(vec a)
{
#if WIDTH == 8
    vec y = _mm512_rcp14_pd(a), e = _mm512_fnmadd_pd(a, y, all(1));
    e = _mm512_range_pd(e, all(1), 6); /* 1 unless e is smaller, so that 0 and infinity survive */
    return v_fma(y, v_fma(v_fma(e, e, e), e, e), y);
#else
    return 1 / a;
#endif
}

/* Exponentials */

INLINE vec reduce_by_ln2(vec x, vec *k)
{
    *k = nearest_multiple(x, M_LOG2E);
    return v_fma(*k, all(-LN2[1]), v_fma(*k, all(-LN2[0]), x));
}

#if WIDTH == 8

/* Entry k of a table of 16, where k is in the low bits of `index`. */
INLINE vec look_up(const double *table, vec index)
{
    return _mm512_permutex2var_pd(load(table), (__m512i)index, load(table + 8));
}

/* exp(x + low) = 2^(k / 16) exp r for |x| <= 750. The table saves five terms. */
INLINE vec exp_in_range(vec x, const vec *low)
{
    vec index = v_fma(x, all(M_LOG2E), all(ROUNDER / 16)), k = index - ROUNDER / 16;
    vec r = v_fma(k, all(-LN2[1]), v_fma(k, all(-LN2[0]), x)), step = look_up(EXP_STEPS, index);
    if (low) r += *low;
    return v_ldexp(v_fma(POLYNOMIAL(SHORT_EXP, r), step * r, step), k);
}

#else

INLINE vec exp_in_range(vec x, const vec *low)
{
    vec k, r = reduce_by_ln2(x, &k);
    if (low) r += *low;
    const vec y = 1 + v_fma(POLYNOMIAL(EXP, r), r * r, r);
    if (any(no(less(v_abs(k), all(1020))))) return v_ldexp(y, k);
    return (vec)((bits)y + ((bits)(k + ROUNDER) << 52)); /* the same, for a normal number */
}

#endif

INLINE vec v_exp(vec x) { return exp_in_range(clamp(x, -750, 750), NULL); }

/* exp(x + low), where low is a rounding error of x. */
INLINE vec extended_exp(vec x, vec low)
{
    low = pick(less(v_abs(x), all(750)), low, all(0));
    return exp_in_range(clamp(x, -750, 750), &low);
}

/* factor exp(x + low), where low is a rounding error of x. */
INLINE vec scaled_exp(vec factor, vec x, vec low)
{
    vec k, r = reduce_by_ln2(clamp(x, -750, 750), &k);
    r += pick(less(v_abs(x), all(750)), low, all(0));
    return v_ldexp(v_fma(factor, v_fma(POLYNOMIAL(EXP, r), r * r, r), factor), k);
}

INLINE vec v_expm1(vec x)
{
    vec k, r = reduce_by_ln2(clamp(x, -50, 750), &k);
    vec y = v_fma(POLYNOMIAL(EXP, r), r * r, r) + (1 - v_ldexp(all(1), -k));
    return pick(is_zero(x), x, v_ldexp(y, k));
}

INLINE vec v_cosh(vec x)
{
    vec half = scaled_exp(all(0.5), v_abs(x), all(0));
    return half + 0.25 / half;
}

INLINE vec v_sinh(vec x)
{
    vec e = v_expm1(v_abs(x)), y = v_copysign(0.5 * (e + e / (e + 1)), x);
    mask huge = less(all(700), v_abs(x));
    return UNLESS(huge, each(sinh, x), y);
}

INLINE vec v_tanh(vec x)
{
    vec e = v_expm1(smaller(all(50), 2 * v_abs(x)));
    return v_copysign(e / (e + 2), x);
}

INLINE vec v_expit(vec x)
{
    vec e = v_exp(-v_abs(x));
    return pick(less(x, all(0)), e, all(1)) * v_reciprocal(1 + e);
}

/* Logarithms and powers */

#if WIDTH == 8

/* x = 2^k (1 + r) / c, with c from a table and r exact. Return k log 2 - log c, which is exact too,
 * and put the rest of it in `low`. */
INLINE vec reduce_by_table(vec x, vec *r, vec *low)
{
    vec m = _mm512_getmant_pd(x, _MM_MANT_NORM_1_2, _MM_MANT_SIGN_nan), k = _mm512_getexp_pd(x);
    mask is_high = at_most(all(2 - 1.0 / 32), m);
    vec index = m + ROUNDER / 16;
    k = pick(is_high, k + 1, k);
    *r = v_fma(pick(is_high, 0.5 * m, m), look_up(LOG_STEPS, index), all(-1));
    *low = v_fma(k, all(LN2[1]), look_up(LOG_OF_STEPS + 16, index));
    return v_fma(k, all(LN2[0]), look_up(LOG_OF_STEPS, index));
}

/* log x + low */
INLINE vec log_plus(vec x, vec low)
{
    vec r, rest, first = reduce_by_table(x, &r, &rest);
    vec tail = v_fma(v_fma(POLYNOMIAL(SHORT_LOG, r), r, all(-0.5)), r * r, rest + low);
    vec y = (first + r) + tail;
    mask rare = no(is_finite(y));
    return UNLESS(rare, pick(is_zero(x), all(-INFINITY), pick(less(x, all(0)), all(NAN), x)), y);
}

/* log x as a sum of two doubles: a power multiplies its error by up to 700. */
INLINE vec extended_log(vec x, vec *low)
{
    vec r, rest, first = reduce_by_table(x, &r, &rest), half = -0.5 * r, square = half * r;
    vec second = first + r, third = second + square;
    rest += (r - (second - first)) + (square - (third - second));
    rest = v_fma(POLYNOMIAL(SHORT_LOG, r), r * r * r, rest + product_error(half, r, square));
    vec sum = third + rest;
    *low = rest - (sum - third);
    return sum;
}

#else

/* Return f with x = 2^k (1 + f) and 1 + f within a factor sqrt 2 of 1, for finite x > 0. */
INLINE vec reduce_to_unity(vec x, vec *k)
{
    mask subnormal = less(x, all(0x1p-1022));
    bits u = (bits)UNLESS(subnormal, x * 0x1p54, x);
    bits exponent = (u + (0x3ff0000000000000u - 0x3fe6a09e667f3bcdu)) >> 52;
    vec bias = UNLESS(subnormal, all(0x1p52 + 1023 + 54), all(0x1p52 + 1023));
    *k = (vec)(exponent | (bits)all(0x1p52)) - bias;
    return (vec)(u - ((exponent - 1023) << 52)) - 1;
}

/* log x + low, from log(1 + f) = 2 atanh s with s = f / (2 + f). */
INLINE vec log_plus(vec x, vec low)
{
    vec k, f = reduce_to_unity(x, &k), s = f / (2 + f), z = s * s;
    vec rest = z * v_fma(POLYNOMIAL(LOG, z), z, all(TWO_THIRDS[0]));
    vec y = v_fma(k, all(LN2[0]), f + v_fma(s, rest - f, v_fma(k, all(LN2[1]), low)));
    mask rare = no(less(all(0), x) & less(x, all(INFINITY)));
    return UNLESS(rare, pick(is_zero(x), all(-INFINITY), pick(less(x, all(0)), all(NAN), x)), y);
}

/* log x as a sum of two doubles: a power multiplies its error by up to 700. */
INLINE vec extended_log(vec x, vec *low)
{
    vec k, f = reduce_to_unity(x, &k), u = 2 + f, inverse = 1 / u;
    vec s = f * inverse, su = s * u;
    vec s_low = ((f - su) - product_error(s, u, su) - s * (f - (u - 2))) * inverse;
    vec z = s * s, cube = z * s;
    vec cube_low = v_fma(product_error(s, s, z), s, product_error(z, s, cube));
    vec third = cube * TWO_THIRDS[0];
    vec rest = cube * v_fma(z, POLYNOMIAL(LOG, z), all(TWO_THIRDS[1]));
    rest += v_fma(cube_low, all(TWO_THIRDS[0]), product_error(cube, all(TWO_THIRDS[0]), third));
    rest += v_fma(s_low, v_fma(v_fma(z, z, z), all(2), all(2)), k * LN2[1]);
    vec whole = k * LN2[0], first = whole + 2 * s, second = first + third;
    rest += (2 * s - (first - whole)) + (third - (second - first));
    vec sum = second + rest;
    *low = rest - (sum - second);
    return sum;
}

#endif

INLINE vec v_log(vec x) { return log_plus(x, all(0)); }

INLINE vec v_log1p(vec x)
{
    vec u = 1 + x;
    return pick(is_zero(x), x, log_plus(u, (x - (u - 1)) / u));
}

/* x^y in the lanes that are `wanted`. A fit that strays to a negative base gets its NaN at once. */
INLINE vec library_pow(vec x, vec y, mask wanted)
{
    const mask is_complex = less(x, all(0)) & is_finite(x) & less(v_abs(y), all(0x1p51))
                            & no(equal((y + ROUNDER) - ROUNDER, y));
    return any(wanted & no(is_complex)) ? each2(pow, x, y) : all(NAN);
}

INLINE vec v_pow(vec x, vec y)
{
    vec low, high = extended_log(x, &low), t = y * high;
    vec power = extended_exp(t, v_fma(y, low, product_error(y, high, t)));
    mask rare = no(less(all(0), x) & is_finite(x) & less(v_abs(y), all(1e300)));
    return UNLESS(rare, library_pow(x, y, rare), power);
}

/* Trigonometry */

/* x - k pi/2 for a whole k, to full relative accuracy if |x| < 1e6. */
INLINE vec less_quarter_turns(vec x, vec k)
{
#if WIDTH > 2
    UNROLLED for (int i = 0; i < 3; i++) x = v_fma(k, all(-FUSED_HALF_PI[i]), x);
    return x;
#else
    vec first = x - k * HALF_PI[0], part = k * -HALF_PI[1], second = first + part;
    return second + ((sum_error(first, part, second) - k * HALF_PI[2]) - k * HALF_PI[3]);
#endif
}

/* sin(x + odd pi/2) for odd = 0 or 1, from the sine of an angle within pi/2 of 0. */
INLINE vec turned_sine(vec x, const int odd)
{
    vec half_turns = (odd ? v_fma(x, all(M_1_PI), all(0.5)) : x * M_1_PI) + ROUNDER;
    vec r = less_quarter_turns(x, v_fma(half_turns - ROUNDER, all(2), all(-odd))), z = r * r;
    vec sine = v_fma(POLYNOMIAL(SIN, z), z * r, r);
    return (vec)((bits)sine ^ ((bits)half_turns << 63));
}

INLINE mask beyond_reduction(vec x) { return less(all(1e6), v_abs(x)); }

INLINE vec v_sin(vec x)
{
    vec y = pick(is_zero(x), x, turned_sine(x, 0));
    return UNLESS(beyond_reduction(x), each(sin, x), y);
}

INLINE vec v_cos(vec x)
{
    vec y = turned_sine(x, 1);
    return UNLESS(beyond_reduction(x), each(cos, x), y);
}

INLINE vec v_tan(vec x)
{
    vec k = nearest_multiple(x, M_2_PI), r = less_quarter_turns(x, k), z = r * r;
    vec sine = v_fma(POLYNOMIAL(SIN, z), z * r, r);
    vec cosine = v_fma(POLYNOMIAL(COS, z), z, all(1));
    mask even = is_zero(v_fma(nearest_multiple(k, 0.5), all(2), -k));
    vec y = pick(is_zero(x), x, pick(even, sine, -cosine) / pick(even, cosine, sine));
    return UNLESS(beyond_reduction(x), each(tan, x), y);
}

INLINE vec v_atan(vec x)
{
    vec a = v_abs(x);
    mask middle = less(all(M_SQRT2 - 1), a), far = less(all(M_SQRT2 + 1), a);
    vec t = pick(far, all(-1), pick(middle, a - 1, a)) / pick(far, a, pick(middle, a + 1, all(1)));
    vec eighths = indicator(middle) + indicator(far), z = t * t;
    const double quarter_pi_low = (HALF_PI[0] - M_PI_2 + HALF_PI[1] + HALF_PI[2]) / 2;
    vec rest = v_fma(POLYNOMIAL(ATAN, z), z * t, eighths * quarter_pi_low);
    return v_copysign(v_fma(eighths, all(M_PI_4), t + rest), x);
}

INLINE vec v_atan2(vec y, vec x)
{
    vec angle = v_atan(y / x);
    angle = pick(less(x, all(0)), angle + v_copysign(all(M_PI), y), angle);
    mask rare = is_zero(x) | no(is_finite(x));
    return UNLESS(rare, each2(atan2, y, x), angle);
}

INLINE vec v_hypot(vec a, vec b)
{
    vec length = v_sqrt(v_fma(a, a, b * b));
    mask rare = no(less(all(1e-140), length) & is_finite(length));
    return UNLESS(rare, each2(hypot, a, b), length);
}

/* Error functions */

/* One polynomial serves all x >= 0 in the variable of Shepherd and Laframboise (1981). */
INLINE vec erfcx_of_positive(vec x)
{
    vec near = smaller(all(1e17), x), inverse = v_reciprocal(near + 4);
    vec t = v_fma(near * inverse, all(2), all(-1));
    t = v_fma(v_fma(-t, near, v_fma(t + 1, all(-4), near)), inverse, t);
    vec scale = 0.5 * v_reciprocal(x + 0.5);
    return v_fma(POLYNOMIAL(ERFCX, t), scale, scale);
}

INLINE vec v_erfcx(vec x)
{
    vec y = erfcx_of_positive(v_abs(x)), square = x * x;
    mask negative = less(x, all(0));
    return UNLESS(negative, scaled_exp(all(2), square, product_error(x, x, square)) - y, y);
}

/* These two are given exp(-x x), which their derivatives share. */

INLINE vec erfc_by_gaussian(vec x, vec gaussian)
{
    const vec a = smaller(all(30), v_abs(x)), rounding = product_error(a, a, a * a);
    const vec y = erfcx_of_positive(a) * v_fma(-rounding, gaussian, gaussian);
    return pick(less(x, all(0)), 2 - y, y);
}

INLINE vec erf_by_gaussian(vec x, vec gaussian)
{
    /* Beyond 1 only the absolute error of erfc matters, and beyond 6 it is nothing. */
    const vec a = smaller(all(6), v_abs(x));
    const vec tail = POLYNOMIAL(ERF_TAIL, v_fma(v_reciprocal(a + 2.5), all(7), all(-1.625)));
    const vec far = v_copysign(v_fma(-tail, gaussian, all(1)), x);
    const mask is_near = less(a, all(1));
    return any(is_near) ? pick(is_near, v_fma(POLYNOMIAL(ERF, x * x), x, x), far) : far;
}
