/* A loss applied to stored residuals. */
#include "loss.h"

#include "internal.h"

INLINE residual wanted(const qf_loss *loss, vec raw, vec y)
{
    const mask for_covariance = equal(all(loss->information), all(QF_FOR_COVARIANCE));
    residual out = transform(loss, raw, y, for_covariance);
    if (loss->information == QF_INFLUENCE) out.r *= out.slope, out.slope = out.curvature;
    return out;
}

void ISA(apply_loss)(const qf_loss *shared, ptrdiff_t m, const double *raw, const double *y,
                     double *r, double *slope)
{
    const qf_loss loss = *shared;
    ptrdiff_t i = 0;
    if (!y) y = raw;
    for (; i + WIDTH <= m; i += WIDTH) {
        residual out = wanted(&loss, load(raw + i), load(y + i));
        store(r + i, out.r);
        store(slope + i, out.slope);
    }
    for (; i < m; i++) {
        residual out = wanted(&loss, all(raw[i]), all(y[i]));
        r[i] = out.r[0];
        slope[i] = out.slope[0];
    }
}
