/* The Voigt profile V and its derivatives, from the Faddeeva function w.
 * V is accurate to 2e-13 of itself, like SciPy's; the derivatives, to 1e-9 of their largest. */
#pragma once

#include "elementary.h"
#include "kernels.h"

enum voigt_part { VALUE, BY_X, BY_SIGMA, BY_GAMMA, DISPERSION /* Im w in place of Re w */ };

typedef struct { vec re, im; } complex_vec;

INLINE complex_vec complex_product(complex_vec a, complex_vec b)
{
    return (complex_vec){v_fma(a.re, b.re, -a.im * b.im), v_fma(a.re, b.im, a.im * b.re)};
}

/* a b + c */
INLINE complex_vec complex_step(complex_vec a, complex_vec b, double c)
{
    return (complex_vec){v_fma(a.re, b.re, v_fma(-a.im, b.im, all(c))),
                         v_fma(a.re, b.im, a.im * b.re)};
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
    complex_vec Z = complex_product((complex_vec){L - z.im, z.re}, q);
    complex_vec square = complex_product(Z, Z);
    complex_vec odd = {all(0), all(0)}, p = odd; /* two chains, which run side by side */
    for (int k = 0; k < TERMS(FADDEEVA); k += 2) {
        odd = complex_step(odd, square, 2 * FADDEEVA[k]);
        p = complex_step(p, square, 2 * FADDEEVA[k + 1]);
    }
    odd = complex_product(odd, Z);
    p = (complex_vec){p.re + odd.re, p.im + odd.im};
    p = complex_product(p, q);
    p.re += M_2_SQRTPI / 2;
    return complex_product(p, q);
}

/* With u = x + i gamma and z = u / (sigma sqrt 2), V = Re w(z) / (sigma sqrt(2 pi)). */
INLINE vec voigt_near(vec x, vec sigma, vec gamma, enum voigt_part part)
{
    vec scale = M_SQRT1_2 / sigma, unit = scale * (M_2_SQRTPI / 2);
    complex_vec z = {x * scale, gamma * scale}, w = faddeeva(z), zw = complex_product(z, w);
    complex_vec slope = {-2 * zw.re, M_2_SQRTPI - 2 * zw.im};
    switch (part) {
    case VALUE: /* NaN where the real part is lost beside the imaginary one */
        return pick(less(v_abs(w.im), 300 * w.re), w.re * unit, all(NAN));
    case DISPERSION: return w.im * unit;
    case BY_X: return slope.re * scale * unit;
    case BY_GAMMA: return -slope.im * scale * unit;
    default: return -M_SQRT2 * (w.re + complex_product(z, slope).re) * scale * unit;
    }
}

/* Far out those differences cancel, so use the series
 * V = Re(i/pi sum (2k-1)!! sigma^2k / u^(2k+1)), term by term. */
INLINE vec voigt_far(vec x, vec sigma, vec gamma, enum voigt_part part)
{
    complex_vec v = complex_inverse((complex_vec){x, gamma}), square = complex_product(v, v);
    complex_vec t = {square.re * sigma * sigma, square.im * sigma * sigma}, sum = {all(1), all(0)};
    UNROLLED for (int k = 12; k > 0; k--) {
        double ratio = part == VALUE || part == DISPERSION ? 2 * k - 1 : 2 * k + 1;
        if (part == BY_SIGMA) ratio *= 1 + 1.0 / k;
        sum = complex_product(sum, t);
        sum = (complex_vec){v_fma(sum.re, all(ratio), all(1)), sum.im * ratio};
    }
    sum = complex_product(sum, part == VALUE || part == DISPERSION ? v : square);
    switch (part) {
    case VALUE: return -M_1_PI * sum.im;
    case BY_X: return M_1_PI * sum.im;
    case DISPERSION:
    case BY_GAMMA: return M_1_PI * sum.re;
    default: return -M_2_PI * sigma * complex_product(sum, v).im;
    }
}

INLINE vec v_voigt_part(vec x, vec sigma, vec gamma, enum voigt_part part)
{
    mask far = less(200 * sigma * sigma, v_fma(x, x, gamma * gamma));
    vec near = any(no(far)) ? voigt_near(x, sigma, gamma, part) : x;
    return any(far) ? pick(far, voigt_far(x, sigma, gamma, part), near) : near;
}

INLINE vec v_voigt(vec x, vec sigma, vec gamma)
{
    vec y = v_voigt_part(x, sigma, gamma, VALUE);
    mask rare = no(less(all(1e-100), sigma) & less(1e-20 * sigma, gamma) & less(all(1e-100), y));
    return UNLESS(rare, each3(qf_special.voigt_profile, x, sigma, gamma), y);
}

/* w(x + i y) is sqrt(pi) V for sigma = sqrt(1 / 2). Below the axis, w(z) = 2 exp(-z^2) - w(-z). */
#define ROOT_PI (2 / M_2_SQRTPI)

INLINE vec faddeeva_real(vec x, vec y)
{
    vec w = ROOT_PI * v_voigt(x, all(M_SQRT1_2), v_abs(y));
    return UNLESS(less(y, all(0)), 2 * v_exp((y - x) * (y + x)) * v_cos(2 * x * y) - w, w);
}

INLINE vec faddeeva_imag(vec x, vec y)
{
    vec w = ROOT_PI * v_voigt_part(x, all(M_SQRT1_2), v_abs(y), DISPERSION);
    return UNLESS(less(y, all(0)), w - 2 * v_exp((y - x) * (y + x)) * v_sin(2 * x * y), w);
}

/* A slope of Re w, given by w' = 2 i / sqrt(pi) - 2 z w, which cancels far out. */
INLINE vec faddeeva_slope(vec x, vec y, vec near, enum voigt_part part)
{
    mask far = less(all(100), v_fma(x, x, y * y)) & at_most(all(0), y);
    return any(far) ? pick(far, ROOT_PI * voigt_far(x, all(M_SQRT1_2), y, part), near) : near;
}
