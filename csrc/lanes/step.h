/* The next trial of each lane: the minimum of its model within the radius and the bounds. */
#pragma once

#include "algebra.h"

/* Each factorization is paid for by all the lanes, so the radius is met more loosely here. */
#define MOST_DAMPINGS 3
#define SHORT_ENOUGH 0.6
/* Dropping a variable would treat two equal components unequally. So where G is singular there is
 * always this much damping, which gives the shortest solution. */
#define LEAST_MU 1e-11

/* Newton's step in mu toward ||D d|| = radius (More, 1978), given the factors that gave d. */
INLINE vec next_mu(const int n, lanes *s, const vec *d, vec mu, vec length)
{
    for (int j = 0; j < n; j++) s->u[j] = s->D[j] * (s->D[j] * d[j]);
    vec form = eliminate(n, s->L, s->u);
    return mu + (length - s->radius) * length * length / (s->radius * form);
}

/* Return the model's matrix: G, or G + S in the lanes that trust their secant. */
INLINE const vec *choose_model(const int n, lanes *s)
{
    if (!any(s->trusted)) return s->G;
    for (size_t k = 0; k < AT(n, 0); k++) s->B[k] = pick(s->trusted, s->G[k] + s->S[k], s->G[k]);
    return s->B;
}

/* d := the step within the radius. It starts from the Gauss-Newton step and its factors. */
INLINE const vec *damp(const int n, lanes *s, mask stepping)
{
    vec pull = pick(is_zero(s->mu), all(0), s->mu * s->length); /* of the last step */
    for (int j = 0; j < n; j++) s->d[j] = s->newton[j];
    s->mu = all(0);
    s->length = scaled_norm(n, s->D, s->d);
    s->trusted &= stepping;
    mask too_long = stepping & less(QF_RADIUS_SLACK * s->radius, s->length);
    mask singular = stepping & no(s->is_regular), open = too_long | s->trusted | singular;
    if (!any(open)) return s->G;

    /* Newton's step from 0 falls far short where G is nearly singular; the last mu seldom does. */
    const vec least = pick(singular, all(LEAST_MU), all(0));
    vec low = least, high = all(INFINITY);
    vec plain_mu = larger(next_mu(n, s, s->d, all(0), s->length), 0.25 * pull / s->radius);
    plain_mu = pick(singular, larger(pick(too_long, plain_mu, least), least), plain_mu);
    vec mu = pick(s->trusted, least, plain_mu);
    const vec *B = choose_model(n, s);
    for (int attempt = 0; any(open); attempt++) {
        mask indefinite = no(factor(n, B, mu, s->D, s->free, s->L)) & open & s->trusted;
        for (int j = 0; j < n; j++) s->v[j] = -s->g[j];
        solve(n, s->L, s->v);
        vec length = scaled_norm(n, s->D, s->v);
        mask taken = open & no(indefinite);
        for (int j = 0; j < n; j++) s->d[j] = pick(taken, s->v[j], s->d[j]);
        s->length = pick(taken, length, s->length);
        s->mu = pick(taken, mu, s->mu);
        if (any(indefinite)) {
            s->trusted &= no(indefinite);
            choose_model(n, s);
            if (!any(s->trusted)) B = s->G;
        }
        mask is_long = less(QF_RADIUS_SLACK * s->radius, length);
        mask is_short = less(length, SHORT_ENOUGH * s->radius) & less(least, mu);
        open = (taken & (is_long | is_short)) | (indefinite & (too_long | singular));
        if (attempt == MOST_DAMPINGS || !any(open)) break;
        low = pick(taken & is_long, mu, low);
        high = pick(taken & is_short, mu, high);
        vec next = next_mu(n, s, s->v, mu, length);
        mask bracketed = less(low, next) & less(next, high);
        mu = pick(indefinite, plain_mu, pick(bracketed, next, 0.9 * low + 0.1 * high));
    }
    mask is_long = less(QF_RADIUS_SLACK * s->radius, s->length);
    if (any(is_long)) {
        vec share = s->radius / s->length;
        for (int j = 0; j < n; j++) s->d[j] = pick(is_long, share * s->d[j], s->d[j]);
        s->length = pick(is_long, s->radius, s->length);
    }
    return B;
}

INLINE vec lowest_step(const lanes *s, int j)
{
    return qf_step_limit(s->lower[j] - s->x[j], less(s->met[j], all(0)));
}

INLINE vec highest_step(const lanes *s, int j)
{
    return qf_step_limit(s->upper[j] - s->x[j], less(all(0), s->met[j]));
}

INLINE vec within_limits(const lanes *s, int j, vec step)
{
    return smaller(larger(step, lowest_step(s, j)), highest_step(s, j));
}

/* Follow d to the first limit, pin that variable, solve again for the others, and so on. */
INLINE void confine(const int n, lanes *s, const vec *B, mask stepping)
{
    mask open = NONE;
    for (int j = 0; j < n; j++) open |= no(equal(within_limits(s, j, s->d[j]), s->d[j]));
    const mask confined = open &= stepping;
    if (!any(open)) return;
    vec *base = s->v, *target = s->trial;
    for (int j = 0; j < n; j++) base[j] = all(0), target[j] = s->d[j], s->moving[j] = s->free[j];
    for (int round = 0;; round++) {
        vec first = all(1);
        for (int j = 0; j < n; j++) {
            vec limit = within_limits(s, j, target[j]);
            vec share = (limit - base[j]) / (target[j] - base[j]);
            s->u[j] = pick(equal(limit, target[j]), all(2), share);
            first = smaller(s->u[j], first);
        }
        mask pins = NONE;
        for (int j = 0; j < n; j++) {
            mask pinned = at_most(s->u[j], first);
            base[j] = within_limits(
                s, j, pick(pinned, target[j], v_fma(first, target[j] - base[j], base[j])));
            s->d[j] = pick(open, base[j], s->d[j]);
            s->moving[j] &= no(pinned);
            pins |= pinned;
        }
        open &= pins;
        if (round == QF_MOST_PINNINGS || !any(open)) break;
        factor(n, B, s->mu, s->D, s->moving, s->L);
        for (int j = 0; j < n; j++)
            target[j] = v_fma(s->mu * s->D[j], s->D[j] * base[j], s->g[j])
                        + row_product(n, B, j, base);
        solve(n, s->L, target);
        for (int j = 0; j < n; j++) target[j] = base[j] - target[j];
    }
    s->length = pick(confined, smaller(s->length, scaled_norm(n, s->D, s->d)), s->length);
}

/* For the lanes whose data dwarf their model: d := the solution for the linear parameters alone. */
INLINE void solve_linear_part(const int n, lanes *s)
{
    for (int j = 0; j < n; j++) {
        s->moving[j] = j < 64 && s->linear >> j & 1 ? s->free[j] : NONE;
        s->v[j] = -s->g[j];
    }
    factor(n, s->G, pick(s->is_regular, all(0), all(LEAST_MU)), s->D, s->moving, s->L);
    solve(n, s->L, s->v);
    for (int j = 0; j < n; j++) s->d[j] = pick(s->scaling, within_limits(s, j, s->v[j]), s->d[j]);
    s->length = pick(s->scaling, scaled_norm(n, s->D, s->d), s->length);
}

/* The model of a peak's shift is true in the product of the shift and the amplitude. So where the
 * step enlarges an amplitude, the shift is divided by that growth, as in variable projection.
 * Lengthening it for an amplitude that falls would throw fits into other minima. */
INLINE void allow_for_amplitudes(const int n, lanes *s, mask which)
{
    vec share = all(1);
    for (int j = 0, last = -1; j < n; j++) {
        const int k = s->amplitude[j];
        if (k < 0) continue;
        if (k != last) share = s->x[k] / (s->x[k] + s->d[k]), last = k;
        s->d[j] = pick(which & less(all(0), share) & less(share, all(1)), share * s->d[j], s->d[j]);
    }
}

/* Set the trial and its predicted decrease. Return the lanes in which it is not the point
 * itself. */
INLINE mask propose(const int n, lanes *s, mask stepping)
{
    const vec *B = damp(n, s, stepping);
    if (s->is_bounded) confine(n, s, B, stepping);
    if (any(s->scaling)) solve_linear_part(n, s);
    s->slope = all(0);
    for (int j = 0; j < n; j++) s->slope = v_fma(s->g[j], s->d[j], s->slope);
    s->by_gauss_newton = -s->slope - half_form(n, s->G, s->d);
    if (any(s->learning)) s->by_secant = s->by_gauss_newton - half_form(n, s->S, s->d);
    s->predicted = pick(s->trusted, s->by_secant, s->by_gauss_newton);
    allow_for_amplitudes(n, s, stepping & no(s->learning | s->scaling));

    mask moves = NONE;
    for (int j = 0; j < n; j++) {
        vec x = s->x[j], d = s->d[j], next = x + d;
        if (s->is_bounded) {
            next = pick(at_most(d, s->lower[j] - x), s->lower[j], larger(next, s->lower[j]));
            next = pick(at_most(s->upper[j] - x, d), s->upper[j], smaller(next, s->upper[j]));
        }
        s->trial[j] = pick(stepping, next, x);
        moves |= no(equal(next, x));
    }
    return moves;
}
