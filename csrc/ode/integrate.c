/* The steps of an integration: their size, their method, and the results that they pass. */
#include <float.h>

#include "../elementary.h"
#include "ode.h"

/* The sensitivities need fewer digits than the states. */
#define SENSITIVITY_TOLERANCE 30
/* A state that is still this far below the others, or below its `atol`, needs no digits. */
#define NEGLIGIBLE 1e-4
/* The share of a step by which a switch may be overshot. */
#define OVERSHOOT 1e-9
#define STIFF_STEPS 3      /* that are seen at the edge of stability before the method changes */
#define PATIENCE 150       /* explicit steps, after which less is taken for stiff */
#define FORCED_COST 20     /* in steps, of one that is taken in spite of its error */
#define STILL 1e-10        /* the share of their size by which states move in the shortest step */
#define MOST_EXTRA 1e7     /* steps, on account of a limit on their size */

typedef struct {
    ode o;
    const qf_ode_settings *settings;
    const double *atol;
    int S, is_sorted;
    const double *times;
    ptrdiff_t m, next; /* no lane that is stepping needs a time before this one */
    double *out;
    vec end, longest, steps_left;
    vec haze;   /* the share of `atol` that stands in for the size of states that all start at 0 */
    vec *peak;  /* of each state, of the sensitivities in each direction, and of all states */
    vec *reach; /* 1 / the size of each direction's parameter */
    vec *terms; /* of the interpolant */
} integration;

INLINE vec time_of(const integration *s, ptrdiff_t i)
{
    return point_at(s->times + i * s->S, s->S) * s->o.direction;
}

/* Within a few percent, and continuous: the bits of a number are nearly its logarithm. */
INLINE vec inverse_fifth_root(vec a)
{
    const bits one = (bits)all(1), b = (bits)a;
    return (vec)(one + (one >> 2) - (one >> 4) + (one >> 6) - (b >> 2) + (b >> 4) - (b >> 6));
}

/* The error of the step just tried, as a share of what is allowed; NaN if it is not finite. */
static vec error_of(const integration *s)
{
    const ode *o = &s->o;
    const double rtol = s->settings->rtol;
    const mask is_at_rest = is_zero(s->peak[o->d + o->k]);
    vec top = all(0), lowest = all(0), worst = all(0), spoilt = all(0);
    for (int i = 0; i < o->d; i++) top = larger(larger(v_abs(o->y_new[i]), s->peak[i]), top);
    for (int i = 0; i < o->d; i++) {
        /* Whatever `atol` says, a state is resolved beside its own greatest value. */
        const vec size = larger(v_abs(o->y[i]), v_abs(o->y_new[i])), atol = all(s->atol[i]);
        const vec share = pick(is_at_rest, atol, smaller(larger(rtol * top, s->haze * atol), atol));
        const vec least = NEGLIGIBLE * share;
        lowest = larger(least, lowest);
        const vec absolute = larger(smaller(rtol * s->peak[i], atol), least);
        o->weight[i] = v_reciprocal(v_fma(all(rtol), size, absolute + 1e-290));
        worst = larger(v_abs(o->error[i]) * o->weight[i], worst);
        spoilt += o->error[i] + o->y_new[i] + o->F_new[i];
    }
    for (int j = 0; j < o->k; j++) {
        vec error = all(0), size = s->peak[o->d + j];
        for (int i = (j + 1) * o->d; i < (j + 2) * o->d; i++)
            error = larger(v_abs(o->error[i]), error), size = larger(v_abs(o->y_new[i]), size);
        size = v_fma(v_fma(all(0.01), top, lowest * (1 / rtol)), s->reach[j], size + 1e-290);
        const vec weight = v_reciprocal(SENSITIVITY_TOLERANCE * rtol * size);
        for (int i = (j + 1) * o->d; i < (j + 2) * o->d; i++) o->weight[i] = weight;
        worst = larger(error * weight, worst);
    }
    return pick(is_finite(spoilt), worst, all(NAN));
}

static void note_peaks(integration *s)
{
    const ode *o = &s->o;
    const int d = o->d;
    vec top = all(0);
    for (int i = 0; i < d; i++) top = larger(s->peak[i] = larger(v_abs(o->y[i]), s->peak[i]), top);
    for (int j = 0; j < o->k; j++) {
        vec peak = s->peak[d + j];
        for (int i = (j + 1) * d; i < (j + 2) * d; i++) peak = larger(v_abs(o->y[i]), peak);
        s->peak[d + j] = peak;
    }
    s->peak[d + o->k] = top;
}

INLINE void put_lanes(mask which, double *to, vec value, int S)
{
    put_point(to, pick(which, value, point_at(to, S)), S);
}

/* Store the results at the times that these lanes' step passes, up to t_new. */
static void pass_times(integration *s, mask which, vec h, vec t_new, int is_explicit)
{
    const ode *o = &s->o;
    const int N = o->N, S = s->S;
    const vec signed_h = h * o->direction, inverse = v_reciprocal(h);
    vec *rise = s->terms, *first = rise + N, *second = first + N, *bulge = second + N;
    int is_prepared = 0;
    for (ptrdiff_t point = s->next; point < s->m; point++) {
        const vec t = time_of(s, point);
        const mask is_reached = which & at_most(t, t_new), is_passed = is_reached & less(o->t, t);
        if (s->is_sorted && !any(is_reached)) break;
        if (!any(is_passed)) continue;
        for (int i = 0; !is_prepared && i < N; i++) {
            rise[i] = o->y_new[i] - o->y[i];
            first[i] = v_fma(signed_h, o->F[i], -rise[i]);
            second[i] = rise[i] - signed_h * o->F_new[i] - first[i];
            bulge[i] = all(0);
        }
        if (!is_prepared++ && is_explicit) ISA(bulge)(o, h, bulge);
        const vec u = is_explicit ? (t - o->t) * inverse : all(1), v = 1 - u;
        double *out = s->out + point * S;
        for (int i = 0; i < N; i++, out += s->m * S) {
            const vec inner = v_fma(u, v_fma(v, bulge[i], second[i]), first[i]);
            put_lanes(is_passed, out, v_fma(u, v_fma(v, inner, rise[i]), o->y[i]), S);
        }
        for (int i = 0; s->settings->with_slopes && i < o->d; i++, out += s->m * S) {
            const vec slope = rise[i] + (v - u) * (first[i] + 2 * u * v * bulge[i])
                              + u * (2 * v - u) * second[i];
            put_lanes(is_passed, out, slope * inverse * o->direction, S);
        }
    }
}

/* The stiff method stops at each time, since its long steps would interpolate badly. */
static vec next_time(const integration *s, mask going)
{
    vec next = s->end;
    for (ptrdiff_t point = s->next; point < s->m; point++) {
        const vec t = time_of(s, point);
        const mask is_ahead = less(s->o.t, t);
        next = pick(is_ahead, smaller(t, next), next);
        if (s->is_sorted && !any(going & no(is_ahead))) break;
    }
    return next;
}

/* A mode may guard a root or a logarithm, so that no step beyond its switch is finite. Once these
 * lanes' steps have shrunk to nothing, Euler's takes them across. */
static void step_across(ode *o, mask which, vec h)
{
    for (int i = 0; i < o->N; i++) {
        o->y_new[i] = pick(which, v_fma(h * o->direction, o->F[i], o->y[i]), o->y_new[i]);
        o->point[i] = o->y_new[i];
    }
    copy_lanes(which, o->N, o->F, o->F_new);
    run_at(o, o->t + h, 0);
}

/* No step resolves a jump in f that is not a switch, as in a table of steps, so the shortest step
 * is taken in spite of its error. At a pole it is not: there the states still move in no time. */
static mask is_at_a_jump(const integration *s, mask unresolved, vec h)
{
    if (!any(unresolved)) return unresolved;
    const ode *o = &s->o;
    vec steepest = all(0);
    for (int i = 0; i < o->d; i++) steepest = larger(v_abs(o->F[i]), steepest);
    return unresolved & at_most(h * steepest, STILL * s->peak[o->d + o->k] + 1e-30 * s->atol[0]);
}

/* Whether the stiff method would do better, after this step. At tight tolerances stiffness shortens
 * steps well inside the stability limit of h lambda = 3.3. */
static mask is_stiff(const integration *s, mask accepted, vec h, int turn, vec *score)
{
    const double limit = turn > PATIENCE ? 0.5 : 2.5;
    const mask is_limited = less(all(limit * limit), ISA(squared_stiffness)(&s->o, h));
    *score = pick(accepted, pick(is_limited, *score + 1, *score * 0.7), *score);
    const vec steps = (s->end - s->o.t) / h;
    const mask is_hopeless = less(s->steps_left, steps) & less(all(10 * PATIENCE), all(turn));
    return (less(all(STIFF_STEPS), *score) & less(all(60 + 2.0 * s->m), steps)) | is_hopeless;
}

/* Step these lanes to the end, or until they fail. Return those that turn out to be stiff. */
static mask advance(integration *s, mask going, const int is_explicit)
{
    ode *o = &s->o;
    mask stiff = going & no(going), was_rejected = stiff;
    vec to_switch = all(INFINITY), score = all(0), longest_taken = o->h;
    s->next = 0;
    for (int turn = 0; any(going); turn++) {
        const vec stop = is_explicit ? s->end : next_time(s, going);
        const vec wanted = smaller(o->h, to_switch);
        const mask lands = at_most(stop - o->t, wanted * (1 + OVERSHOOT));
        const vec h = pick(going & lands, stop - o->t, wanted), t_new = pick(lands, stop, o->t + h);
        if (is_explicit) ISA(explicit_step)(o, h);
        else ISA(stiff_step)(o, h);
        vec error = error_of(s);
        const mask is_short = less(h, o->h);
        const vec shortest = 16 * DBL_EPSILON * v_abs(o->t) + 1e-40 * s->longest;
        const mask is_unresolved = going & at_most(h, shortest) & less(all(1), error);
        const mask is_forced = is_at_a_jump(s, is_unresolved, h);
        mask accepted = (going & at_most(error, all(1))) | is_forced, crosses = going & no(going);

        /* A step that something else has cut short says little about the next. */
        const vec most = pick(was_rejected, all(1), all(turn ? 6 : 50));
        const vec factor = 0.88 * inverse_fifth_root(larger(error, all(1e-10)));
        const vec limited = larger(smaller(factor, most), all(0.05));
        const vec next = h * pick(is_nan(error), all(0.2), limited);
        was_rejected = no(accepted);
        if (o->margins) {
            const vec nothing = OVERSHOOT * longest_taken + 64 * DBL_EPSILON * v_abs(o->t);
            const mask is_stuck = going & is_nan(error) & less(h, nothing);
            if (any(is_stuck)) step_across(o, is_stuck, h);
            take_results(o, o->margin_slots, 2 * o->margins, o->margin_new);
            const vec share = ISA(first_crossing)(o);
            const vec slack = OVERSHOOT * o->h + 8 * DBL_EPSILON * v_abs(t_new);
            const mask is_far = is_finite(share) & less(slack, (1 - share) * h) & no(is_stuck);
            vec length = smaller(pick(is_far, share * h, all(INFINITY)), ISA(safe_length)(o, h));
            length = larger(length, all(0)) + 0.5 * slack;
            const mask is_cut = less(length + 0.25 * slack, h) & no(is_stuck);
            to_switch = pick(is_cut & accepted, length, all(INFINITY));
            accepted = (accepted & no(is_cut)) | is_stuck;
            crosses = accepted & is_finite(share);
            longest_taken = pick(accepted, larger(h, longest_taken), longest_taken);
        }
        const mask keeps_size = is_short & no(was_rejected);
        const vec size = smaller(pick(keeps_size, larger(next, o->h), next), s->longest);
        o->h = pick(going, larger(size, shortest), o->h);
        const mask is_lost = no(at_most(error, all(1)) | accepted) & at_most(h, shortest);

        if (any(accepted)) {
            if (is_explicit && turn > 16 && (turn % 4 == 0 || turn > PATIENCE))
                stiff |= accepted & is_stiff(s, accepted, h, turn, &score);
            pass_times(s, accepted, h, t_new, is_explicit);
            o->t = pick(accepted, t_new, o->t);
            copy_lanes(accepted, o->N, o->y_new, o->y);
            copy_lanes(accepted, o->N, o->F_new, o->F);
            copy_lanes(accepted, 2 * o->margins, o->margin_new, o->margin);
            if (any(crosses)) {
                ISA(cross)(o, crosses);
                o->h = pick(crosses, larger(o->h, 1e-4 * longest_taken), o->h);
            }
            note_peaks(s);
        }
        s->steps_left -= indicator(going) + FORCED_COST * indicator(is_forced);
        going &= less(o->t, s->end) & less(all(0), s->steps_left) & no(is_lost);
        stiff &= less(all(0), s->steps_left);
        going &= no(stiff);
        while (s->is_sorted && s->next < s->m && !any(going & less(o->t, time_of(s, s->next))))
            s->next++;
    }
    return stiff;
}

static vec *take(vec **room, size_t count) { return (*room += count) - count; }

static void lay_out(integration *s, const qf_routine *r, qf_inner *inner)
{
    const qf_tape *tape = r->inner;
    const qf_ode_settings *given = s->settings;
    ode *o = &s->o;
    const int d = o->d = (int)given->states, k = o->k = (int)given->directions;
    const int N = o->N = d * (k + 1);
    o->inner = inner, o->modes = (int)given->modes, o->margins = (int)given->margins;
    o->entries = (int)given->entries, o->state_entries = (int)given->state_entries;
    o->applied_entries = (int)given->applied_entries, o->timed_margins = (int)given->timed_margins;
    o->places = r->integers + tape->input_count;
    o->uniforms = (vec *)inner->machine->slots[0].data, o->mode = o->uniforms + 1;
    o->point = o->mode + o->modes;
    o->F_slots = tape->outputs, o->margin_slots = o->F_slots + N;
    o->entry_slots = o->margin_slots + 2 * o->margins, o->mode_slots = o->entry_slots + o->entries;
    o->delay_slots = o->mode_slots + o->modes, o->by_time_slots = o->delay_slots + o->margins * k;

    vec *room = (vec *)inner->room;
    vec **columns[] = {&o->y, &o->F, &o->y_new, &o->F_new, &o->error, &o->weight, &o->by_time,
                       &s->reach};
    for (size_t j = 0; j < sizeof columns / sizeof *columns; j++) *columns[j] = take(&room, N);
    for (int j = 0; j < STAGES; j++) o->stage[j] = take(&room, N);
    s->peak = take(&room, N + 1), s->terms = take(&room, 4 * N);
    o->margin = take(&room, 2 * o->margins), o->margin_new = take(&room, 2 * o->margins);
    o->entry = take(&room, o->entries), o->W = take(&room, (size_t)d * d);
}

/* The operands are the times, the first and the last time, y there with its sensitivities, the
 * parameter of each direction, and what the inner tape needs. The result has a row for each of
 * those N values, and then perhaps for each state's slope. It is NaN at any time not reached. */
void ISA(integrate)(const qf_routine *r, const operand *slots, qf_inner *inner, double *out, int S)
{
    const int *operands = r->operands;
    integration s = {.settings = (const qf_ode_settings *)r->numbers, .S = S, .out = out,
                     .times = slots[operands[0]].data, .m = r->lengths[0], .is_sorted = 1};
    ode *o = &s.o;
    s.atol = (const double *)(s.settings + 1);
    lay_out(&s, r, inner);
    ISA(enter)(inner, r, slots, 3 + o->N + o->k, NULL, 0);

    const vec start = load(slots[operands[1]].data);
    o->direction = pick(less(load(slots[operands[2]].data), start), all(-1), all(1));
    s.end = o->t = start * o->direction;
    for (int i = 0; i < o->N; i++) o->y[i] = load(slots[operands[3 + i]].data);
    for (int j = 0; j < o->k; j++) {
        const vec size = v_abs(load(slots[operands[3 + o->N + j]].data));
        s.reach[j] = pick(less(all(1e-60), size), 1 / size, all(1));
    }
    for (int j = 0; j < o->modes; j++) o->mode[j] = all(0);
    for (int i = 0; i <= o->d + o->k; i++) s.peak[i] = all(0);
    ISA(settle_modes)(o, equal(all(0), all(0)));
    note_peaks(&s);
    s.haze = NEGLIGIBLE * indicator(is_zero(s.peak[o->d + o->k]));

    const int rows = (int)(r->length / s.m);
    for (ptrdiff_t point = 0; point < s.m; point++) {
        const vec t = time_of(&s, point);
        s.is_sorted &= point == 0 || !any(no(at_most(time_of(&s, point - 1), t)));
        s.end = pick(is_finite(t), larger(t, s.end), s.end);
        for (int i = 0; i < rows; i++)
            put_point(out + (i * s.m + point) * S,
                      pick(equal(t, o->t), i < o->N ? o->y[i] : o->F[i - o->N], all(NAN)), S);
    }
    const vec span = s.end - o->t;
    s.longest = smaller(all(s.settings->longest_step), span * s.settings->longest_share);
    s.steps_left = s.settings->most_steps + s.m + smaller(span / s.longest, all(MOST_EXTRA));
    o->h = smaller(span * 1e-3, s.longest);
    vec spoilt = span;
    for (int i = 0; i < o->d; i++) spoilt += o->y[i] + o->F[i];
    advance(&s, advance(&s, less(all(0), span) & is_finite(spoilt), 1), 0);
}
