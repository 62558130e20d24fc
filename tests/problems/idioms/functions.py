"""Special functions and distributions."""

import numpy as np
from scipy import special, stats
from scipy.stats import norm

_OF_ONE = """j0 j1 y0 y1 i0 i1 i0e i1e k0 k1 k0e k1e log_ndtr log_expit exp10 exp2 psi loggamma
    rgamma dawsn erfi exp1 expi ellipk ellipe erfinv erfcinv ndtri spence entr zetac sinc
    factorial"""
_OF_TWO = """jv yv iv ive kv kve gammainc gammaincc beta betaln poch binom xlog1py boxcox owens_t
    stdtr chdtr pdtr struve hyp0f1 zeta eval_legendre gammaincinv"""
_CONTINUOUS = {
    0: "norm expon logistic cauchy laplace gumbel_r gumbel_l rayleigh maxwell uniform moyal",
    1: """lognorm gamma weibull_min t chi2 skewnorm exponnorm invgauss gennorm fisk pareto invgamma
        genextreme nakagami rice loggamma triang""",
    2: "beta f johnsonsu burr12 exponweib",
}
_FROZEN = stats.gamma(2.5, scale=0.7)
_SPREAD = np.array([[2, 0.3, -0.4], [0.3, 1, 0.2], [-0.4, 0.2, 1.5]])
_CLOUD = stats.multivariate_normal([0, 1, 0], _SPREAD)


def _distribution(name, method, count):
    def model(x, a, b, c):
        shapes = (0.3 + abs(b) / 5, 2 + a)[:count]
        return a * getattr(getattr(stats, name), method)(x, *shapes, loc=c / 2, scale=2 + b)

    model.__name__ = f"{name}_{method}"
    return model


def _function(name, count):
    def model(x, a, b, c):
        first = (2 + a,)[: count - 1] if name != "zeta" else (3 + a,)
        return a * getattr(special, name)(*first, (x + c) / (12 + b))

    model.__name__ = name
    return model


MORE = [
    lambda x, a, b, c: (
        stats.truncnorm.pdf(x, -a / c, np.inf, a, c) + stats.truncnorm.sf(x, b, 4, 1)
    ),
    lambda x, a, b, c: (
        stats.truncnorm.cdf(x, 5 + a, 12, -5) + stats.truncnorm.logpdf(x, -9, 30, b, c)
    ),
    lambda x, a, b, c: stats.multivariate_normal([c, 1], [[a, b], [b, 2]]).pdf(np.c_[x, x % 2]),
    lambda x, a, b, c: stats.multivariate_normal.logpdf(
        np.c_[x, x % 2, x % 3], [a, b, 0], _SPREAD * c
    ),
    lambda x, a, b, c: (
        a * stats.multivariate_normal.pdf(x, c, b) + _CLOUD.pdf(x[:, None] - [a, b, c])
    ),
    *(_function(name, 1) for name in _OF_ONE.split()),
    *(_function(name, 2) for name in _OF_TWO.split()),
    *(
        _distribution(name, method, count)
        for count, names in _CONTINUOUS.items()
        for name in names.split()
        for method in ("pdf", "cdf", "sf")
    ),
    lambda x, a, b, c: special.betainc(2 + a, 1 + b, x / (6 + c)),
    lambda x, a, b, c: special.betainc(40 + a, 30 * c, x / 6) + special.gammainc(9 * c, 5 * x + b),
    lambda x, a, b, c: special.hyp1f1(a, c, -b * x / 3),
    lambda x, a, b, c: special.hyp2f1(a, b, c, -x / 9),
    lambda x, a, b, c: sum(special.kv(v, c * x) for v in (0, 0.5, 1, 1.5, 2, 3)) * a + b,
    lambda x, a, b, c: special.jv(1, c * x) / (c * x) + special.iv(0, a * x) + special.jn(2, b * x),
    lambda x, a, b, c: special.airy(a - x)[0] + special.sici(c * x)[1] + special.fresnel(b * x)[0],
    lambda x, a, b, c: special.expn(2, c * x) + special.eval_hermite(3, a * x) + np.i0(b * x / 9),
    lambda x, a, b, c: special.lambertw(c * x).real + special.spherical_jn(1, a * x + 4) + b,
    lambda x, a, b, c: special.polygamma(1, c + x) + special.log_ndtr(9 * a * (b - x)),
    lambda x, a, b, c: a * norm.pdf(x, b, c) + norm(loc=c, scale=b).cdf(x) + _FROZEN.sf(x - a),
    lambda x, a, b, c: norm.logpdf(x, a, c) + stats.expon.ppf(x / 7, scale=c) + norm.isf(x / 7, b),
    lambda x, a, b, c: a * stats.poisson.pmf(np.floor(x), c) + stats.poisson.cdf(x, 1 + b),
    lambda x, a, b, c: a * stats.binom.pmf(np.round(x), 5, c / 4) + stats.nbinom.pmf(2, x, c / 4),
    lambda x, a, b, c: a * stats.vonmises.pdf(x, c, loc=b),
]
