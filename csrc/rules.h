/* Where a fit stands, and its bounds. The rules here, in region.h and in verdict.h are written on
 * `vec`: a vector of fits in the lanes, and one double in the driver. */
#pragma once

#include <float.h>

#ifndef WIDTH
#include "scalar.h"
#endif

/* Outside these limits a sum of squares is too near underflow or overflow to be trusted. */
#define QF_LEAST_COST 1e-200
#define QF_MOST_COST 1e200

/* How far inside a bound at 0 a function is called. Its fourth power can be divided by. */
#define QF_BESIDE_ZERO 1e-70
/* A parameter whose start or other bound is under this lives at such sizes itself, */
#define QF_MINUTE 1e-35
/* and may come this near. */
#define QF_NEAREST_ZERO 1e-250

/* The arrays have n entries. */
typedef struct {
    int n;
    const vec *x, *lower, *upper;
    const vec *g, *norms; /* J'r, and the norms of the columns of J */
    const vec *newton;    /* the undamped Gauss-Newton step */
    vec promise;          /* the decrease of f that it predicts */
    vec f, points;        /* r'r / 2, and the number of residuals */
    double eps;           /* their relative rounding error */
} qf_point;

/* Whether x is 0, or as near to it as a bound there allows. */
INLINE mask qf_is_at_zero(vec x)
{
    return equal(v_abs(x), all(QF_BESIDE_ZERO)) | at_most(v_abs(x), all(QF_NEAREST_ZERO));
}

/* The nearest number to `bound` that a function is called at, for a fit from `start`. */
static inline double qf_just_inside(double bound, double other, double start)
{
    if (!isfinite(bound) || bound == other) return bound;
    double inside = nextafter(bound, other), size = fabs(start);
    int is_minute = fabs(other) < QF_MINUTE
                    || (size < QF_MINUTE && size > QF_NEAREST_ZERO && size != QF_BESIDE_ZERO);
    if (bound == 0 && fabs(other) > QF_NEAREST_ZERO / QF_MINUTE)
        return copysign(is_minute ? QF_NEAREST_ZERO : QF_BESIDE_ZERO, other);
    return inside == other ? bound : inside;
}

INLINE mask qf_is_fixed(const qf_point *p, int j) { return equal(p->lower[j], p->upper[j]); }

/* Whether a step of parameter j has brought it onto a bound. */
INLINE mask qf_lands(const qf_point *p, int j, vec before, vec after)
{
    return no(equal(before, after)) & (equal(after, p->lower[j]) | equal(after, p->upper[j]));
}

/* Whether parameter j cannot go downhill. Nearer to its bound than f can resolve counts as
 * touching, unless the slope is simply tiny; `largest` is its largest size so far. */
INLINE mask qf_is_pressed(const qf_point *p, int j, vec largest)
{
    vec room = pick(less(all(0), p->g[j]), p->x[j] - p->lower[j], p->upper[j] - p->x[j]);
    mask unresolved = at_most(room * v_abs(p->g[j]), 4 * DBL_EPSILON * v_abs(p->f));
    return qf_is_fixed(p, j) | is_zero(room) | (unresolved & at_most(room, 1e-8 * largest));
}

/* Sums over the points of a robust loss's influence psi: of psi^2, psi' and psi'^2. */
typedef struct { vec squares, slopes, slope_squares; } qf_influence;

/* What turns inv(J'J), without the loss's weights, into the covariance: Huber's sandwich (Robust
 * Statistics, 1981, section 7.6). Each parameter takes up the slope of one point that the fit leans
 * on. To first order that is his factor K for small samples. Infinite if no slope is left. */
INLINE vec qf_sandwich(qf_influence sums, vec points, vec freedom)
{
    const vec slopes = sums.slopes - (points - freedom) * sums.slope_squares / sums.slopes;
    return pick(less(all(0), sums.slopes) & less(1e-9 * sums.slopes, slopes) & less(all(0), freedom),
                sums.squares * freedom / (slopes * slopes), all(INFINITY));
}

/* With fewer degrees of freedom, which priors make fractional, the noise has no estimate. */
#define QF_LEAST_FREEDOM 0.5
/* The variance by which priors are weighed has settled when it changes by less than this share. */
#define QF_SETTLED_VARIANCE 1e-4
