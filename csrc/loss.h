/* A loss as a change of residuals: r = raw sqrt(rho(z) / z) with z = (raw / scale)^2 has
 * sum r^2 = scale^2 sum rho(z), so every method minimizes it as an ordinary sum of squares. */
#pragma once

#include <float.h>

#include "elementary.h"
#include "kernels.h"

typedef struct { vec r, slope, curvature; } residual;

/* ratio = rho / z, first = rho', and curvature = rho' + 2 z rho'', SciPy's weight in J'J. */
INLINE residual robust(mask information, vec raw, vec z, vec ratio, vec first, vec curvature)
{
    vec root = v_sqrt(pick(less(z, all(1e-30)), all(1), ratio));
    vec slope = UNLESS(information, v_sqrt(larger(all(DBL_EPSILON), curvature)), first / root);
    return (residual){raw * root, slope, curvature};
}

/* The deviance residual: r^2 = 2 (mu - y - y log(mu / y)). It takes the mean mu
 * itself, which mu - y would lose if it is tiny. */
INLINE residual poisson(mask information, vec mu, vec y)
{
    vec raw = mu - y, u = raw / y;
    vec shape = pick(less(v_abs(u), all(0.125)), POLYNOMIAL(DEVIANCE, u) / y,
                     2 * (u - v_log(mu / y)) / (u * raw));
    vec root = v_sqrt(pick(is_zero(y), 2 / mu, shape));
    vec slope = 1 / UNLESS(information, v_sqrt(mu), mu * root);
    mask nothing = is_zero(y) & less(v_abs(mu), all(1e-300));
    return (residual){pick(nothing, all(0), raw * root), pick(nothing, all(0), slope), all(1)};
}

/* f is y log(ratio) + rest. */
typedef struct { vec r, slope, ratio, rest; } scoring;

/* Fisher's scoring: with r = (mu - y) / sqrt mu, J'r is the gradient of the half deviance f and J'J
 * is its expected curvature. That needs no division beyond the logarithm's, but f is not r^2 /
 * 2. */
INLINE scoring poisson_scoring(vec mu, vec y)
{
    mask nothing = is_zero(y) & less(v_abs(mu), all(1e-300));
    vec slope = pick(nothing, all(0), v_rsqrt(mu)), excess = mu - y, ratio = y * slope * slope;
    vec product = ratio * mu, rounding = (y - product) - product_error(ratio, mu, product);
    return (scoring){excess * slope, slope, pick(is_zero(y), all(1), ratio), excess + rounding};
}

/* Where `information` is set, the rows of J are weighed for a covariance, not for a step. */
INLINE residual transform(const qf_loss *loss, vec raw, vec y, mask information)
{
    vec a = v_abs(raw * (1 / loss->scale)), z = a * a;
    switch (loss->kind) {
    case QF_SOFT_L1: {
        vec root = v_sqrt(1 + z), first = 1 / root;
        return robust(information, raw, z, 2 / (1 + root), first, first * first * first);
    }
    case QF_HUBER: {
        vec first = 1 / larger(all(1), a);
        vec curvature = indicator(at_most(z, all(1)));
        return robust(information, raw, z, first * (2 - first), first, curvature);
    }
    case QF_CAUCHY: {
        vec first = 1 / (1 + z);
        return robust(information, raw, z, v_log1p(z) / z, first, (1 - z) * first * first);
    }
    case QF_ARCTAN: {
        vec first = 1 / (1 + z * z);
        return robust(information, raw, z, v_atan(z) / z, first, first * (4 * first - 3));
    }
    case QF_POISSON:
        return poisson(information, raw, y);
    default:
        return (residual){raw, all(1), all(1)};
    }
}
