/* The verdict on a point: converged, undetermined, runaway, stalled or without a signal.
 *
 * These are the tests that need no further values of f. The lanes finish a fit only if it passes
 * them plainly. Any other point, theirs or the driver's, goes on to the trials of
 * _core/verdict/. */
#pragma once

#include "rules.h"

/* Converged when the predicted decrease is under this share of ftol f. */
#define QF_FTOL_SHARE 1e-2
/* A residual within so many rounding errors of the model's terms is exact. */
#define QF_EXACT 8
/* A change of r is measurable if it is so many rounding errors of those terms. */
#define QF_MEASURABLE 1e4
/* Normal equations serve a covariance, and no direction is in doubt, while no variance is inflated
 * by more than this. */
#define QF_MOST_INFLATION 1e7
/* A column under this share of its longest has faded, */
#define QF_FADED 1e-2
/* and under this share it has gone. */
#define QF_GONE 1e-8
/* On a plateau a long step promises little. One under this share of its parameter is trusted. */
#define QF_TRUSTED_STEP 1e-3
/* A parameter that has changed r by less than this share of it has been held by a symmetry. */
#define QF_UNMOVED 1e-10
/* A Poisson fit needs a second look if a parameter times its column's norm is under this. */
#define QF_FAINT_COUNTS 0.03
/* Terms that have grown by this factor beside the data can only be cancelling one another. */
#define QF_CANCELLING 30
/* Unless the fit is as close as this to the data. */
#define QF_CLOSE 1e-6
/* A residual is blurred by rounding errors of this share of it. */
#define QF_BLURRED 1e-2
/* Growth is judged over so many accepted steps, */
#define QF_WINDOW 4
/* in a parameter that is at least so many times its start. */
#define QF_GROWN 2
/* It must grow by this share of itself in them, or be so many times its start, and so many times
 * the size at which it could have matched the data. */
#define QF_LEAST_GROWTH 0.02
#define QF_FAR 10
#define QF_FAR_FOR_DATA 100
/* A Gauss-Newton step of so many times the parameter is beyond any minimum, and mere noise decides
 * whether it rises. */
#define QF_SURE_LEAD 100
/* A parameter drifts if f falls by less than this share of the patience during a window. */
#define QF_DRIFT 1e-2
/* One that covers this share of the way to a bound in a window will get there. */
#define QF_BOUND_AHEAD 1e-2
/* A shape is loose if a column of J changes by this share over a step of one standard error, as
 * where an amplitude is under three of its errors. The column must do so for the parameter and for
 * its logarithm: that of a in a x^k changes much, though k is well determined. */
#define QF_LOOSE 0.35
/* A step under so many standard errors is too short to show that, */
#define QF_TELLING_STEP 1e-2
/* and one that gains this share of f has left behind what earlier ones showed. */
#define QF_FRESH_GAIN 0.2

/* The arrays have n entries. */
typedef struct {
    vec *start, *largest; /* x at the start, and the largest |x| since */
    vec *longest;         /* the largest norms of the columns */
    vec least_signal;     /* about the size of the data */
    vec f_start;
    vec *anchor, *lead;   /* x at the start of the window, and newton / x there */
    vec f_anchor, steps;
    vec flight; /* the growth at which a runaway was first suspected */
    vec *last_norms, *last_effects, f_last; /* at the point last recorded; an effect is norm |x| */
    mask is_loose;                          /* whether the noise leaves the model's shape open */
} qf_history;

/* The size of the terms that cancel in r, which sets the size of its rounding errors. */
INLINE vec qf_signal(const qf_point *p)
{
    vec size = v_sqrt(2 * p->f);
    for (int j = 0; j < p->n; j++) size = larger(p->norms[j] * v_abs(p->x[j]), size);
    return size;
}

/* That of one residual. */
INLINE vec qf_variance(const qf_point *p) { return 2 * p->f / p->points; }

INLINE void qf_begin(qf_history *h, const qf_point *p, mask which)
{
    for (int j = 0; j < p->n; j++) {
        h->start[j] = pick(which, p->x[j], h->start[j]);
        h->anchor[j] = pick(which, p->x[j], h->anchor[j]);
        h->lead[j] = pick(which, all(0), h->lead[j]);
        h->largest[j] = pick(which, all(0), h->largest[j]);
        h->longest[j] = pick(which, all(0), h->longest[j]);
    }
    h->least_signal = pick(which, all(INFINITY), h->least_signal);
    h->flight = pick(which, all(INFINITY), h->flight);
    h->f_start = pick(which, p->f, h->f_start);
    h->f_anchor = pick(which, p->f, h->f_anchor);
    h->steps = pick(which, all(-1), h->steps);
    h->f_last = pick(which, p->f, h->f_last);
    h->is_loose &= no(which);
}

/* At the start and after each step; `moved` is false where the point is the one last recorded. */
INLINE void qf_record(qf_history *h, const qf_point *p, mask moved)
{
    const vec gain = (h->f_last - p->f) / p->f, step = v_sqrt(gain * p->points);
    mask bends = is_zero(all(1));
    for (int j = 0; j < p->n; j++) {
        h->largest[j] = larger(v_abs(p->x[j]), h->largest[j]);
        h->longest[j] = larger(p->norms[j], h->longest[j]);
        const vec norm = p->norms[j], effect = norm * v_abs(p->x[j]);
        bends |= less(QF_LOOSE * step * norm, v_abs(norm - h->last_norms[j]))
                 & less(QF_LOOSE * step * effect, v_abs(effect - h->last_effects[j]));
        h->last_norms[j] = norm, h->last_effects[j] = effect;
    }
    h->is_loose &= no(less(all(QF_FRESH_GAIN), gain));
    h->is_loose |= bends & less(all(QF_TELLING_STEP), step);
    h->f_last = p->f;
    h->least_signal = smaller(qf_signal(p), h->least_signal);
    h->steps += pick(moved, all(1), all(0));
}

/* Has it converged? */

/* The least signal is used, since terms that have run off to infinity hide any residual. */
INLINE mask qf_is_exact(const qf_point *p, const qf_history *h)
{
    vec rounding = QF_EXACT * DBL_EPSILON * h->least_signal;
    return at_most(2 * p->f, rounding * rounding);
}

INLINE mask qf_is_flat(const qf_point *p, double ftol)
{
    return at_most(p->promise, QF_FTOL_SHARE * ftol * p->f);
}

/* Whether f less the promise is as near the minimum as that, for a fit that Gauss-Newton predicts
 * well: each of its steps misses by about the square root of its promise over the last one's
 * gain. */
INLINE mask qf_will_be_flat(const qf_point *p, vec last_gain, double ftol)
{
    vec excess = p->promise / (QF_FTOL_SHARE * ftol * p->f);
    return at_most(excess, all(1 / QF_FTOL_SHARE)) & less(excess * excess * p->promise, last_gain);
}

/* Whether the Gauss-Newton step moves no parameter by more than xtol of its size, or than rounding.
 * A step that is short only because a parameter is huge still changes r a lot. */
INLINE mask qf_is_short(const qf_point *p, const qf_history *h, double xtol)
{
    mask is_short = at_most(p->promise, (xtol > p->eps ? xtol : p->eps) * h->f_start);
    vec rounding = p->eps * qf_signal(p);
    for (int j = 0; j < p->n; j++) {
        vec negligible = larger(rounding, xtol * v_abs(p->x[j]) * p->norms[j]);
        is_short &= at_most(v_abs(p->newton[j]) * p->norms[j], negligible);
    }
    return is_short;
}

/* Is each column of J real? */

/* A change of r that is measurable, and that the data can tell from noise. */
INLINE vec qf_resolution(const qf_point *p)
{
    return larger(v_sqrt(qf_variance(p)), QF_MEASURABLE * DBL_EPSILON * qf_signal(p));
}

INLINE mask qf_has_faded(const qf_point *p, const qf_history *h, int j)
{
    return less(p->norms[j], QF_FADED * h->longest[j]);
}

/* Whether J may mislead about parameter j, because it is idle, on a plateau or on a saddle.
 * `signal` and `resolution` are those of the point. */
INLINE mask qf_is_suspect(const qf_point *p, const qf_history *h, int j, vec signal, vec resolution)
{
    vec x = p->x[j], norm = p->norms[j], effect = norm * v_abs(x), step = v_abs(p->newton[j]);
    vec journey = v_abs(x - h->start[j]);
    vec size = pick(qf_has_faded(p, h, j), v_abs(x), h->largest[j]);
    mask is_on_plateau = less(effect, resolution) & less(QF_TRUSTED_STEP * size, step);
    mask is_gone = at_most(norm, QF_GONE * h->longest[j]) & at_most(norm * journey, resolution);
    mask is_rounding = less(effect, QF_MEASURABLE * DBL_EPSILON * signal) & no(qf_is_at_zero(x));
    mask is_unmoved = less((journey + step) * norm, QF_UNMOVED * v_sqrt(2 * p->f))
                      & no(qf_is_pressed(p, j, h->largest[j]));
    return no(qf_is_fixed(p, j)) & (is_on_plateau | is_gone | is_rounding | is_unmoved);
}

/* Whether a parameter that brings a Poisson mean near 0 has a huge column, though f is nearly
 * linear in it. */
INLINE mask qf_has_faint_counts(const qf_point *p, const qf_history *h, int j)
{
    return less(p->norms[j] * v_abs(p->x[j]), all(QF_FAINT_COUNTS))
           & no(qf_is_pressed(p, j, h->largest[j]));
}

/* Whether a parameter has become so huge, as an angle can, that its rounding hides a poor fit. */
INLINE mask qf_is_blurred(const qf_point *p, const qf_history *h, vec signal)
{
    vec size = v_sqrt(2 * p->f);
    return less(QF_BLURRED * size, DBL_EPSILON * signal) & less(QF_BLURRED * h->least_signal, size);
}

/* Whether a point that passes a tolerance is a minimum with true errors, if J'J is well
 * conditioned. */
INLINE mask qf_is_plain(const qf_point *p, const qf_history *h, int counts)
{
    vec signal = qf_signal(p), resolution = qf_resolution(p);
    mask doubt = qf_is_blurred(p, h, signal);
    for (int j = 0; j < p->n; j++) {
        doubt |= qf_is_suspect(p, h, j, signal, resolution);
        if (counts) doubt |= qf_has_faint_counts(p, h, j);
    }
    return no(doubt);
}

/* Is there a signal? A line may well be flat, but a peak without height has no place or width. */

/* Whether the fit should be compared with a constant, since it promises only a few variances. */
INLINE mask qf_may_lack_signal(const qf_point *p, const qf_history *h)
{
    return h->is_loose & less(p->promise * p->points, (p->n + 8) * p->f);
}

/* Whether it is about as good as the constant, whose cost is `flat`, and will not get under the
 * cost `signal` even if it gains `hope` times its promise. */
INLINE mask qf_lacks_signal(const qf_point *p, vec flat, vec signal, vec hope)
{
    return less(p->f, flat + qf_variance(p)) & less(signal, p->f - hope * p->promise);
}

INLINE vec qf_unknowns(const qf_point *p)
{
    vec count = all(0);
    for (int j = 0; j < p->n; j++) count += pick(qf_is_fixed(p, j), all(0), all(1));
    return count;
}

/* Are parameters running away? */

/* As when a exp(-k t) + c turns into a straight line by way of infinite a and c. */
INLINE mask qf_terms_cancel(const qf_point *p, const qf_history *h)
{
    return less(QF_CANCELLING * h->least_signal, qf_signal(p))
           & less(QF_CLOSE * h->least_signal, v_sqrt(2 * p->f));
}

/* Beside a start near 0 any value is large, so the data are asked too. */
INLINE mask qf_has_gone_far(const qf_point *p, const qf_history *h, int j)
{
    vec x = v_abs(p->x[j]);
    return less(QF_FAR * v_abs(h->start[j]), x)
           & less(QF_FAR_FOR_DATA * h->least_signal, h->longest[j] * x);
}

/* Whether parameter j has grown, has nothing in its way, and is asked to double again. One that has
 * lost its effect in doing so is merely undetermined, and leaves the others their estimates. */
INLINE mask qf_heads_out(const qf_point *p, const qf_history *h, int j, vec resolution)
{
    vec x = p->x[j], bound = pick(less(all(0), x), p->upper[j], p->lower[j]);
    return less(QF_GROWN * v_abs(h->start[j]), v_abs(x)) & no(is_finite(bound))
           & less(x * x, p->newton[j] * x) & less(0.5 * h->largest[j], v_abs(x))
           & less(resolution, p->norms[j] * v_abs(x));
}

INLINE mask qf_window_is_full(const qf_history *h) { return at_most(all(QF_WINDOW), h->steps); }

/* Whether f has fallen by less than this share of the variance during the window. */
INLINE mask qf_is_slow(const qf_point *p, const qf_history *h, double share)
{
    return less(h->f_anchor - p->f, share * qf_variance(p));
}

/* Whether some parameter is on its way to infinity, with less than this share of the variance left
 * to gain there.
 *
 * Far out, r = r0 + v u with u = x^-k, and newton / x = (1 - u* / u) / k for a minimum at u*. So
 * this lead falls as x grows toward a minimum, and rises if u* < 0, where there is none. What is
 * left to gain is about the window's gain over the share by which x grew in it. */
INLINE mask qf_runs_away(const qf_point *p, const qf_history *h, double share)
{
    mask runs = is_zero(all(1)), will_stop = runs;
    vec gain = h->f_anchor - p->f, allowed = share * qf_variance(p), resolution = qf_resolution(p);
    for (int j = 0; j < p->n; j++) {
        vec x = p->x[j], way = x - h->anchor[j], growth = way / x;
        runs |= qf_heads_out(p, h, j, resolution) & less(growth, all(1))
                & (less(all(QF_LEAST_GROWTH), growth) | qf_has_gone_far(p, h, j))
                & less(gain, allowed * growth) & less(all(1), h->lead[j])
                & at_most(smaller(h->lead[j], all(QF_SURE_LEAD)), p->newton[j] / x);
        vec bound = pick(less(all(0), way), p->upper[j], p->lower[j]);
        will_stop |= less(QF_BOUND_AHEAD * v_abs(bound - x), v_abs(way))
                     & no(qf_is_at_zero(bound));
    }
    return runs & no(will_stop);
}

/* Whether parameter j was asked, at both ends of the window, for a step beyond all reason. It is
 * then losing its effect, as a width does that shrinks between two points, and will never converge,
 * unless a bound stops it. */
INLINE mask qf_is_adrift(const qf_point *p, const qf_history *h, int j)
{
    vec bound = pick(less(all(0), p->newton[j]), p->upper[j], p->lower[j]);
    return (no(is_finite(bound)) | qf_is_at_zero(bound))
           & less(all(QF_SURE_LEAD), v_abs(h->lead[j]))
           & less(QF_SURE_LEAD * v_abs(p->x[j]), v_abs(p->newton[j]))
           & less(h->largest[j], v_abs(p->newton[j]));
}

/* Before `qf_watch`, where a window is full. */
INLINE mask qf_drifts(const qf_point *p, const qf_history *h, double patience)
{
    mask is_slow = qf_is_slow(p, h, QF_DRIFT * patience), adrift = is_zero(all(1));
    for (int j = 0; any(is_slow) && j < p->n; j++) adrift |= qf_is_adrift(p, h, j);
    return is_slow & adrift;
}

/* The most by which any parameter has grown. */
INLINE vec qf_growth(const qf_point *p, const qf_history *h)
{
    vec most = all(0);
    for (int j = 0; j < p->n; j++)
        most = pick(qf_is_at_zero(h->start[j]), most, larger(v_abs(p->x[j] / h->start[j]), most));
    return most;
}

/* Where a window is `full`, judge it and begin the next. Return where the fit has run away.
 * The point's Gauss-Newton step is read only if the window was slow. */
INLINE mask qf_watch(qf_history *h, const qf_point *p, mask full, double patience)
{
    mask is_slow = full & qf_is_slow(p, h, 1), runs = is_slow;
    if (any(runs)) runs &= qf_runs_away(p, h, 1);
    if (any(runs)) {
        h->flight = pick(runs, smaller(qf_growth(p, h), h->flight), h->flight);
        runs &= qf_runs_away(p, h, patience);
    }
    for (int j = 0; j < p->n; j++) {
        h->anchor[j] = pick(full, p->x[j], h->anchor[j]);
        h->lead[j] = pick(full, pick(is_slow, p->newton[j] / p->x[j], all(0)), h->lead[j]);
    }
    h->f_anchor = pick(full, p->f, h->f_anchor);
    h->steps = pick(full, all(0), h->steps);
    return runs;
}
