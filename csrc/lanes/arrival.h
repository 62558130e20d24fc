/* What each lane makes of its trial: whether to move there, and what the step has taught it. */
#pragma once

#include "step.h"

/* The lanes whose step has landed on a bound, and has left some parameter without effect. */
INLINE mask silences(const int n, const lanes *s, vec f, const vec *norms)
{
    mask lands = NONE, evaporates = NONE;
    for (int j = 0; j < n; j++) lands |= qf_lands(&s->point, j, s->x[j], s->trial[j]);
    for (int j = 0; any(lands) && j < n; j++)
        evaporates |= qf_has_evaporated((qf_side){s->x[j], s->norms[j], s->point.f},
                                        (qf_side){s->trial[j], norms[j], f});
    return lands & evaporates;
}

/* Make a parameter dearer that the step has thrown too far. Return the lanes that take it back. */
INLINE mask take_back(const int n, lanes *s, mask arriving, vec f, const vec *norms)
{
    mask back = NONE, crossed = NONE;
    if (s->is_bounded) {
        mask silenced = arriving & silences(n, s, f, norms);
        back = silenced & less(s->shy_steps, all(0));
        s->shy_steps = pick(back, all(QF_SHY_STEPS), s->shy_steps);
        for (int j = 0; any(back) && j < n; j++) s->met[j] = pick(back, all(0), s->met[j]);
        arriving &= no(silenced);
    }
    mask may_return = less(s->guard_returns, all(QF_MOST_GUARD_RETURNS));
    for (int j = 0; j < n; j++) {
        qf_side before = {s->x[j], s->norms[j], s->point.f}, after = {s->trial[j], norms[j], f};
        if (!any(arriving & (qf_has_evaporated(before, after) | qf_has_emerged(after, s->D[j]))))
            continue;
        mask guarded = arriving & may_return & qf_has_crossed_guard(before, after);
        mask lost = guarded | (arriving & qf_was_lost(before, after, s->history.largest[j]));
        mask flung = arriving & qf_was_flung(before, after, s->D[j], s->length);
        s->D[j] = pick(lost, larger(qf_restraint(before, after, s->length), s->D[j]),
                       pick(flung, after.norm, s->D[j]));
        back |= lost | flung;
        crossed |= guarded;
    }
    s->guard_returns += indicator(crossed);
    return back;
}

/* S stands for the sum of r_i r_i'', so S d should be the change of g less the mean of G d over the
 * step. It is sized as by Dennis, Gay and Welsch (1981), and then given a symmetric rank-one
 * update. */
INLINE void update_secant(const int n, lanes *s, mask which)
{
    vec *mean = s->B, *miss = s->u, *Sd = s->v, wanted = all(0), present = all(0);
    FOR (int i = 0; i < n; i++)
        FOR (int j = 0; j <= i; j++) mean[AT(i, j)] = 0.5 * (s->G[AT(i, j)] + trial_sum(s, i, j));
    FOR (int j = 0; j < n; j++) {
        miss[j] = trial_sum(s, n, j) - s->g[j] - row_product(n, mean, j, s->d);
        Sd[j] = row_product(n, s->S, j, s->d);
        wanted = v_fma(miss[j], s->d[j], wanted);
        present = v_fma(Sd[j], s->d[j], present);
    }
    vec size = pick(less(v_abs(wanted), 0.5 * v_abs(present)), 2 * v_abs(wanted / present), all(1));
    vec along = wanted - size * present, terms = all(0);
    FOR (int j = 0; j < n; j++) {
        miss[j] -= size * Sd[j];
        terms += v_abs(miss[j] * s->d[j]);
    }
    vec weight = pick(less(1e-3 * terms, v_abs(along)), 1 / along, all(0));
    FOR (int i = 0; i < n; i++)
        FOR (int j = 0; j <= i; j++) {
            vec *entry = s->S + AT(i, j);
            *entry = pick(which, v_fma(weight * miss[i], miss[j], size * *entry), *entry);
        }
}

INLINE void observe(const int n, lanes *s, mask tried, vec actual)
{
    mask judged = tried & s->learning;
    mask starts = tried & no(s->learning) & qf_needs_secant(s->by_gauss_newton, actual, s->point.f);
    s->trusted = (judged & qf_trusts_secant(s->trusted, s->by_gauss_newton, s->by_secant, actual))
                 | (s->trusted & no(judged));
    s->learning |= starts;
    if (any(starts))
        for (size_t k = 0; k < AT(n, 0); k++) s->S[k] = pick(starts, all(0), s->S[k]);
}

INLINE void move_to_trial(const int n, lanes *s, mask which, vec f, const vec *norms)
{
    const mask is_shy = less(all(0), s->shy_steps);
    s->shy_steps -= indicator(which & is_shy);
    FOR (int i = 0; i < n; i++) {
        if (s->is_bounded) {
            vec met = indicator(at_most(highest_step(s, i), s->d[i]))
                      - indicator(at_most(s->d[i], lowest_step(s, i)));
            s->met[i] = pick(which, pick(is_shy, all(0), met), s->met[i]);
        }
        s->x[i] = pick(which, s->trial[i], s->x[i]);
        s->g[i] = pick(which, trial_sum(s, n, i), s->g[i]);
        s->norms[i] = pick(which, norms[i], s->norms[i]);
        s->D[i] = pick(which, larger(QF_SCALE_MEMORY * s->D[i], norms[i]), s->D[i]);
        FOR (int j = 0; j <= i; j++)
            s->G[AT(i, j)] = pick(which, trial_sum(s, i, j), s->G[AT(i, j)]);
    }
    s->point.f = pick(which, f, s->point.f);
}

/* The trial's weights change f by themselves, which the history must not take for a gain. */
INLINE void take_weights(lanes *s, mask which, vec f)
{
    for (ptrdiff_t i = 0; i < s->batch->m; i++)
        s->weights[i] = pick(which, s->trial_weights[i], s->weights[i]);
    s->point.points = pick(which, s->trial_points, s->point.points);
    const vec change = pick(which & no(s->fresh), f - s->judged_f, all(0));
    s->history.f_anchor += change, s->history.f_last += change;
}

/* Go on from the point reached with nothing learned. */
INLINE void restart(const int n, lanes *s, mask which)
{
    for (int j = 0; j < n; j++) {
        s->D[j] = pick(which, s->norms[j], s->D[j]);
        s->met[j] = pick(which, all(0), s->met[j]);
    }
    vec radius = qf_first_radius(scaled_norm(n, s->D, s->x), s->point.f);
    s->radius = pick(which, pick(s->second, QF_SECOND_RADIUS * radius, radius), s->radius);
    s->mu = pick(which, all(0), s->mu);
    s->learning &= no(which);
    s->trusted &= no(which);
}

/* Judge the trials, at which the sum of squares is 2 f. Return the lanes that could not start. */
INLINE mask arrive(const int n, lanes *s, vec f)
{
    vec *norms = s->M, total = f;
    for (int j = 0; j < n; j++) {
        norms[j] = v_sqrt(trial_sum(s, j, j));
        total += norms[j] + trial_sum(s, n, j);
    }
    mask is_sound = is_finite(total), tried = s->busy & no(s->fresh | s->closing);
    mask started = s->fresh & is_sound & less(all(QF_LEAST_COST), f) & less(f, all(QF_MOST_COST));
    vec actual = pick(is_sound, s->point.f - (s->batch->noise ? s->judged_f : f), all(-INFINITY));
    s->walled_trials += indicator(tried & no(is_sound));

    mask scaled = s->scaling & less(QF_GOOD_RATIO * s->predicted, actual);
    tried &= no(s->scaling);
    mask accepted = tried & less(QF_LEAST_RATIO * s->predicted, actual);
    vec radius = qf_next_radius(s->radius, s->length, s->slope, s->predicted, actual);
    mask back = take_back(n, s, accepted, f, norms);
    s->radius = pick(tried, pick(back, smaller(radius, s->length), radius), s->radius);
    accepted &= no(back);

    if (!s->batch->noise) observe(n, s, tried & is_sound, actual);
    if (any(accepted & s->learning)) update_secant(n, s, accepted & s->learning);
    s->gain = pick(accepted & is_zero(s->mu), actual, all(0));
    mask moved = accepted | scaled | started;
    if (s->batch->noise) take_weights(s, moved, f);
    move_to_trial(n, s, moved, f, norms);
    if (any(started | scaled)) {
        restart(n, s, started | scaled);
        qf_begin(&s->history, &s->point, started);
    }
    qf_record(&s->history, &s->point, moved);
    return s->fresh & no(started);
}
