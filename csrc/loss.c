/* A loss as a change of residuals: r = raw sqrt(rho(z) / z) with z = (raw / scale)^2 has
 * sum r^2 = scale^2 sum rho(z), so every method minimizes it as an ordinary sum of squares. */
#include <float.h>

#include "elementary.h"
#include "internal.h"

typedef struct { vec r, slope; } residual;

/* ratio = rho / z, first = rho', and curvature = rho' + 2 z rho'', SciPy's weight in J'J. */
INLINE residual robust(const qf_loss *loss, vec raw, vec z, vec ratio, vec first, vec curvature)
{
    vec root = v_sqrt(pick(less(z, all(1e-30)), all(1), ratio));
    if (loss->information)
        return (residual){raw * root, v_sqrt(larger(all(DBL_EPSILON), curvature))};
    return (residual){raw * root, first / root};
}

/* The deviance residual: r^2 = 2 (mu - y - y log(mu / y)). It takes the mean mu
 * itself, which mu - y would lose if it is tiny. */
INLINE residual poisson(const qf_loss *loss, vec mu, vec y)
{
    vec raw = mu - y, u = raw / y;
    vec shape = pick(less(v_abs(u), all(0.125)), POLYNOMIAL(DEVIANCE, u) / y,
                     2 * (u - v_log(mu / y)) / (u * raw));
    vec root = v_sqrt(pick(is_zero(y), 2 / mu, shape));
    vec slope = 1 / (loss->information ? v_sqrt(mu) : mu * root);
    mask nothing = is_zero(y) & less(v_abs(mu), all(1e-300));
    return (residual){pick(nothing, all(0), raw * root), pick(nothing, all(0), slope)};
}

INLINE residual transform(const qf_loss *loss, vec raw, vec y)
{
    vec a = v_abs(raw * (1 / loss->scale)), z = a * a;
    switch (loss->kind) {
    case QF_SOFT_L1: {
        vec root = v_sqrt(1 + z), first = 1 / root;
        return robust(loss, raw, z, 2 / (1 + root), first, first * first * first);
    }
    case QF_HUBER: {
        vec first = 1 / larger(all(1), a);
        return robust(loss, raw, z, first * (2 - first), first, indicator(at_most(z, all(1))));
    }
    case QF_CAUCHY: {
        vec first = 1 / (1 + z);
        return robust(loss, raw, z, v_log1p(z) / z, first, (1 - z) * first * first);
    }
    case QF_ARCTAN: {
        vec first = 1 / (1 + z * z);
        return robust(loss, raw, z, v_atan(z) / z, first, first * (4 * first - 3));
    }
    case QF_POISSON:
        return poisson(loss, raw, y);
    default:
        return (residual){raw, all(1)};
    }
}

void ISA(apply_loss)(const qf_loss *shared, ptrdiff_t m, const double *raw, const double *y,
                     double *r, double *slope)
{
    const qf_loss loss = *shared;
    ptrdiff_t i = 0;
    if (!y) y = raw;
    for (; i + WIDTH <= m; i += WIDTH) {
        residual out = transform(&loss, load(raw + i), load(y + i));
        store(r + i, out.r);
        store(slope + i, out.slope);
    }
    for (; i < m; i++) {
        residual out = transform(&loss, all(raw[i]), all(y[i]));
        r[i] = out.r[0];
        slope[i] = out.slope[0];
    }
}
