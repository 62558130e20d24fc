/* A loss applied to stored residuals. */
#include "loss.h"

#include "internal.h"

void ISA(apply_loss)(const qf_loss *shared, ptrdiff_t m, const double *raw, const double *y,
                     double *r, double *slope)
{
    const qf_loss loss = *shared;
    const mask information = is_zero(all(!loss.information));
    ptrdiff_t i = 0;
    if (!y) y = raw;
    for (; i + WIDTH <= m; i += WIDTH) {
        residual out = transform(&loss, load(raw + i), load(y + i), information);
        store(r + i, out.r);
        store(slope + i, out.slope);
    }
    for (; i < m; i++) {
        residual out = transform(&loss, all(raw[i]), all(y[i]), information);
        r[i] = out.r[0];
        slope[i] = out.slope[0];
    }
}
