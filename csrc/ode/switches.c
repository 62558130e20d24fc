/* Jumps in f, as at the end of an infusion.
 *
 * Each comparison or floor in f is held at a value, its mode, so that a step sees a smooth f. The
 * mode is right for as long as its margins are not negative. */
#include "ode.h"

#define MOST_DEPTH 16 /* of switches that depend on switches */

/* Set the modes for y, and then F and the margins. */
void ISA(settle_modes)(ode *o, mask which)
{
    copy_vectors(o->N, o->y, o->point);
    for (int turn = 0, has_changed = o->modes; has_changed && turn < MOST_DEPTH; turn++) {
        run_at(o, o->t, 1);
        has_changed = 0;
        for (int j = 0; j < o->modes; j++) {
            const vec mode = o->uniforms[o->mode_slots[j]];
            const mask changes = which & is_finite(mode) & no(equal(mode, o->mode[j]));
            has_changed |= any(changes);
            o->mode[j] = pick(changes, mode, o->mode[j]);
        }
    }
    slopes_at(o, o->t, o->F_new);
    take_results(o, o->margin_slots, 2 * o->margins, o->margin_new);
    copy_lanes(which, o->N, o->F_new, o->F);
    copy_lanes(which, 2 * o->margins, o->margin_new, o->margin);
}

/* The share of the step just tried at which a margin first vanishes; infinite if none does. */
vec ISA(first_crossing)(const ode *o)
{
    vec first = all(INFINITY);
    for (int e = 0; e < o->margins; e++) {
        const mask crosses = less(o->margin_new[e], all(0));
        if (!any(crosses)) continue;
        const vec before = larger(o->margin[e], all(0));
        vec share = before / (before - o->margin_new[e]);
        const mask rises = less(all(0), o->margin[o->margins + e] * o->direction);
        share = pick(is_nan(share) | rises, all(0.5), share);
        first = pick(crosses, smaller(first, share), first);
    }
    return first;
}

/* A margin such as |t - c| - w may vanish and return within one step. If the step just tried could
 * hide that, return how long a step to try instead; else infinity. */
vec ISA(safe_length)(const ode *o, vec h)
{
    vec length = all(INFINITY);
    for (int e = 0; e < o->margins; e++) {
        const vec m0 = o->margin[e], v0 = o->margin[o->margins + e] * o->direction;
        const vec m1 = o->margin_new[e], v1 = o->margin_new[o->margins + e] * o->direction;
        const mask is_clear = at_most(all(0), m1);
        const mask turns = is_clear & less(v0, all(0)) & less(all(0), v1);
        /* Where its two tangents reach 0. */
        if (any(turns))
            length = pick(turns & less(m1 / v1 - m0 / v0, h), smaller(-m0 / v0, length), length);
        /* The control of errors follows the states, but not what depends on the time alone. */
        const vec surprise = v_abs(m1 - m0 - 0.5 * h * (v0 + v1));
        if (e < o->timed_margins)
            length = pick(is_clear & less(0.5 * larger(m0, m1), surprise), smaller(0.4 * h, length),
                          length);
    }
    return length;
}

/* These lanes stand just beyond a switch. If a parameter delays it, the old slope acts for that
 * much longer, and the sensitivities jump by the difference. */
void ISA(cross)(ode *o, mask which)
{
    vec *delay = o->stage[0], *before = o->stage[1];
    copy_vectors(o->N, o->y, o->point);
    run_at(o, o->t, 1);
    for (int j = 0; j < o->k; j++) {
        delay[j] = all(0);
        for (int e = 0; e < o->margins; e++) {
            const vec own = o->uniforms[o->delay_slots[j * o->margins + e]];
            const mask counts = less(o->margin[e], all(0)) & is_finite(own) & no(is_zero(own));
            delay[j] = pick(counts, own, delay[j]);
        }
    }
    copy_vectors(o->d, o->F, before);
    ISA(settle_modes)(o, which);
    if (!o->k) return;
    for (int j = 0; j < o->k; j++) {
        vec *s = o->y + (j + 1) * o->d;
        for (int i = 0; i < o->d; i++)
            s[i] = pick(which, v_fma(before[i] - o->F[i], delay[j], s[i]), s[i]);
    }
    ISA(settle_modes)(o, which);
}
