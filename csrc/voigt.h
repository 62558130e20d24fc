/* The Voigt profile V and its derivatives.
 * V itself is SciPy's, which keeps its relative accuracy far into the tails. The derivatives need
 * only be accurate beside the peak's, and come from a vector series for the Faddeeva function w. */
#pragma once

#include "elementary.h"
#include "kernels.h"

enum voigt_variable { BY_X, BY_SIGMA, BY_GAMMA };

typedef struct { vec re, im; } complex_vec;

INLINE complex_vec complex_product(complex_vec a, complex_vec b)
{
    return (complex_vec){v_fma(a.re, b.re, -a.im * b.im), v_fma(a.re, b.im, a.im * b.re)};
}

INLINE complex_vec complex_inverse(complex_vec a)
{
    vec scale = 1 / v_fma(a.re, a.re, a.im * a.im);
    return (complex_vec){a.re * scale, -a.im * scale};
}

/* Weideman (1994): w = 2 p(Z) / (L - iz)^2 + 1 / (sqrt(pi) (L - iz)), Z = (L + iz) / (L - iz). */
INLINE complex_vec faddeeva(complex_vec z)
{
    const double L = 5.25;
    complex_vec q = complex_inverse((complex_vec){L + z.im, -z.re});
    complex_vec Z = complex_product((complex_vec){L - z.im, z.re}, q), p = {all(0), all(0)};
    for (int k = 0; k < TERMS(FADDEEVA); k++) {
        p = complex_product(p, Z);
        p.re += 2 * FADDEEVA[k];
    }
    p = complex_product(p, q);
    p.re += M_2_SQRTPI / 2;
    return complex_product(p, q);
}

/* With u = x + i gamma and z = u / (sigma sqrt 2), V = Re w(z) / (sigma sqrt(2 pi)). */
INLINE vec voigt_slope_near(vec x, vec sigma, vec gamma, enum voigt_variable by)
{
    vec scale = M_SQRT1_2 / sigma;
    complex_vec z = {x * scale, gamma * scale}, w = faddeeva(z), zw = complex_product(z, w);
    complex_vec slope = {-2 * zw.re, M_2_SQRTPI - 2 * zw.im};
    vec part = by == BY_X       ? slope.re
               : by == BY_GAMMA ? -slope.im
                                : -M_SQRT2 * (w.re + complex_product(z, slope).re);
    return part * scale * scale * (M_2_SQRTPI / 2);
}

/* Far out those differences cancel, so differentiate the series
 * V = Re(i/pi sum (2k-1)!! sigma^2k / u^(2k+1)). */
INLINE vec voigt_slope_far(vec x, vec sigma, vec gamma, enum voigt_variable by)
{
    complex_vec v = complex_inverse((complex_vec){x, gamma}), square = complex_product(v, v);
    complex_vec t = {square.re * sigma * sigma, square.im * sigma * sigma}, sum = {all(1), all(0)};
    for (int k = 10; k > 0; k--) {
        double ratio = by == BY_SIGMA ? (2 * k + 1) * (k + 1.0) / k : 2 * k + 1;
        sum = complex_product(sum, t);
        sum = (complex_vec){v_fma(sum.re, all(ratio), all(1)), sum.im * ratio};
    }
    sum = complex_product(sum, square);
    return M_1_PI * (by == BY_X       ? sum.im
                     : by == BY_GAMMA ? sum.re
                                      : -2 * sigma * complex_product(sum, v).im);
}

INLINE vec v_voigt_slope(vec x, vec sigma, vec gamma, enum voigt_variable by)
{
    mask far = less(200 * sigma * sigma, v_fma(x, x, gamma * gamma));
    return pick(far, voigt_slope_far(x, sigma, gamma, by), voigt_slope_near(x, sigma, gamma, by));
}

INLINE vec v_voigt(vec x, vec sigma, vec gamma)
{
    return each3(qf_special.voigt_profile, x, sigma, gamma);
}
