/* The trust region of the default method: its radius, its scaling D, and steps to take back. */
#pragma once

#include "rules.h"

/* A trial is accepted if it gains this share of its predicted decrease. */
#define QF_LEAST_RATIO 1e-4
/* One that gains less than this share shrinks the radius. */
#define QF_POOR_RATIO 0.25
/* One that gains more makes the radius twice its length, or half the old radius if that is more. */
#define QF_GOOD_RATIO 0.75
/* A step may exceed the radius by this factor. */
#define QF_RADIUS_SLACK 1.1
/* D_j is the norm of column j of J, or this share of the last D_j if that is more. */
#define QF_SCALE_MEMORY 0.9
/* The first radius is ||D x0||, but at least this share of ||r0||. */
#define QF_LEAST_RADIUS 1e-3
/* The data dwarf the model if the first Gauss-Newton step changes r by so many radii. */
#define QF_DWARFED 5
/* A second attempt at a fit that ran away begins with this share of the first radius. */
#define QF_SECOND_RADIUS 0.1
/* A step is solved for again at most so often, each time with more variables pinned to bounds. */
#define QF_MOST_PINNINGS 12
/* A step goes at most this share of the way to a bound that it has not met before. */
#define QF_APPROACH 0.9
/* A step onto a bound that leaves other parameters without effect, as an amplitude of 0 does, is
 * taken back once. For so many steps no bound is then touched, while they find their places. */
#define QF_SHY_STEPS 4
/* A column that shrinks by this factor in one step, beside the residuals, has lost its
 * parameter. */
#define QF_EVAPORATED 1e-4
/* How often a fit is kept from the flat side of a guard, such as max(width, 0). */
#define QF_MOST_GUARD_RETURNS 1
/* A column that grows by this factor in one step was too faint to set a scale, if in its new
 * scale */
#define QF_EMERGED 10
/* its parameter's move was so many times the length of the step, or of r. */
#define QF_FLUNG 5
/* The secant model starts learning after a step whose decrease Gauss-Newton missed by this
 * share, */
#define QF_MISPREDICTED 0.02
/* and which gained under this share of f: the residuals will stay large, and their curvature
 * matters. */
#define QF_SLOW_DECREASE 0.3

INLINE vec qf_first_radius(vec scaled_x, vec f)
{
    vec size = v_sqrt(2 * f);
    return larger(pick(is_zero(scaled_x), size, scaled_x), QF_LEAST_RADIUS * size);
}

INLINE mask qf_is_dwarfed(vec promise, vec radius)
{
    return less(QF_DWARFED * radius, v_sqrt(2 * promise));
}

/* After a trial of this scaled length and slope g'd. A poor one leads to the minimum of the
 * parabola through what is known, within a tenth and a half of the step. */
INLINE vec qf_next_radius(vec radius, vec length, vec slope, vec predicted, vec actual)
{
    vec share = smaller(larger(0.5 * slope / (slope + actual), all(0.1)), all(0.5));
    vec otherwise = pick(less(QF_GOOD_RATIO * predicted, actual), larger(0.5 * radius, 2 * length),
                         radius);
    return pick(less(actual, QF_POOR_RATIO * predicted), share * length, otherwise);
}

/* A model is often degenerate on a bound and cannot leave it, so the first step there stops
 * short. */
INLINE vec qf_step_limit(vec to_bound, mask was_met)
{
    return pick(was_met, to_bound, QF_APPROACH * to_bound);
}

INLINE mask qf_needs_secant(vec by_gauss_newton, vec actual, vec f)
{
    return less(QF_MISPREDICTED * by_gauss_newton, v_abs(by_gauss_newton - actual))
           & less(all(0), actual) & less(actual, QF_SLOW_DECREASE * f);
}

/* It is taken up when its error is a third of Gauss-Newton's, and dropped as soon as it is
 * worse. */
INLINE mask qf_trusts_secant(mask is_trusted, vec by_gauss_newton, vec by_secant, vec actual)
{
    return less(pick(is_trusted, all(1), all(3)) * v_abs(by_secant - actual),
                v_abs(by_gauss_newton - actual));
}

/* One parameter over a step that lowered f. */
typedef struct { vec x, norm, f; } qf_side;

INLINE mask qf_has_evaporated(qf_side before, qf_side after)
{
    vec least = QF_EVAPORATED * before.norm;
    return less(after.norm * after.norm * before.f, least * least * after.f);
}

/* A parameter with a faint column is cheap to move, and may be flung to where it has no effect and
 * cannot come back from. Across 0, only what is beyond its `largest` size so far counts as far. */
INLINE mask qf_was_lost(qf_side before, qf_side after, vec largest)
{
    vec near = pick(less(before.x * after.x, all(0)), largest, v_abs(before.x));
    return qf_has_evaporated(before, after) & less(1.1 * near, v_abs(after.x));
}

INLINE mask qf_has_crossed_guard(qf_side before, qf_side after)
{
    mask is_far = less(0.5 * v_abs(before.x), v_abs(after.x - before.x));
    return qf_has_evaporated(before, after) & no(qf_is_at_zero(after.x))
           & (less(before.x * after.x, all(0)) | (is_zero(after.norm) & is_far));
}

/* The D_j that makes such a move a quarter as long, and no longer than the parameter. */
INLINE vec qf_restraint(qf_side before, qf_side after, vec length)
{
    vec size = pick(is_zero(before.x), all(INFINITY), v_abs(before.x));
    return length / smaller(0.25 * v_abs(after.x - before.x), size);
}

INLINE mask qf_has_emerged(qf_side after, vec D) { return less(QF_EMERGED * D, after.norm); }

/* The column of an idle parameter, such as the angle of a round spot, is rounding noise. That shows
 * once the other parameters have moved and given it a real one, whose norm is the right D_j. */
INLINE mask qf_was_flung(qf_side before, qf_side after, vec D, vec length)
{
    vec reach = larger(length, v_sqrt(2 * before.f));
    return qf_has_emerged(after, D)
           & less(QF_FLUNG * reach, after.norm * v_abs(after.x - before.x));
}
