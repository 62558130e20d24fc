/* Integrating y' = f(t, y) with its sensitivities, for a different fit in each lane.
 *
 * Every lane has its own time and step, so none depends on another. For one fit all are alike. */
#pragma once

#include "../prelude/prelude.h"

enum { STAGES = 8 };

typedef struct {
    qf_inner *inner;
    int d, k, N;         /* states, directions, and states with their sensitivities */
    int modes, margins, timed_margins; /* see switches.c */
    /* The entries of dF/dy that are not 0, as (row, column). Those of the states, J, come
     * first. If they are few, the tape leaves it to us to apply them to the sensitivities. */
    int entries, state_entries, applied_entries;
    const ptrdiff_t *places;
    /* The inner tape's uniforms begin with the time, the modes and y. Its results are F, which has
     * N entries, and the rest of these. */
    vec *uniforms, *mode, *point;
    const int *F_slots, *margin_slots, *mode_slots, *delay_slots, *by_time_slots, *entry_slots;

    /* Time runs along t `direction`; t and h count along it, so both grow. */
    vec direction, t, h;
    vec *y, *F, *margin;                /* at t; the margins are followed by their slopes */
    vec *y_new, *F_new, *margin_new;    /* after the step being tried */
    vec *error, *weight;                /* its error estimate; 1 / the errors allowed */
    vec *stage[STAGES];
    vec *by_time, *entry, *W;           /* for the stiff method */
} ode;

INLINE void take_results(const ode *o, const int *slots, int count, vec *out)
{
    for (int i = 0; i < count; i++) out[i] = o->uniforms[slots[i]];
}

/* Run the tape at `point`: as far as F, the margins and J, or to its end. */
INLINE void run_at(ode *o, vec t, int is_whole)
{
    qf_machine *machine = o->inner->machine;
    const int end = is_whole ? machine->tape->prelude_end : machine->tape->prelude_value_end;
    o->uniforms[0] = t * o->direction;
    if (o->inner->prelude) ISA(run_prelude)(machine, o->inner->prelude, end);
    else ISA(run_uniforms)(machine, 0, end);
}

INLINE void slopes_at(ode *o, vec t, vec *F)
{
    run_at(o, t, 0);
    take_results(o, o->F_slots, o->N, F);
    const int d = o->d, N = o->N;
    for (int e = 0; e < o->applied_entries; e++) {
        const vec a = o->uniforms[o->entry_slots[e]], *s = o->point + o->places[2 * e + 1];
        vec *sum = F + o->places[2 * e];
        if (__builtin_expect(any(no(is_finite(a))), 0)) /* which a sensitivity of 0 beats */
            for (int j = d; j < N; j += d)
                sum[j] = pick(is_zero(s[j]), sum[j], v_fma(a, s[j], sum[j]));
        else
            for (int j = d; j < N; j += d) sum[j] = v_fma(a, s[j], sum[j]);
    }
}

INLINE void copy_vectors(int count, const vec *from, vec *to)
{
    for (int i = 0; i < count; i++) to[i] = from[i];
}

INLINE void copy_lanes(mask which, int count, const vec *from, vec *to)
{
    for (int i = 0; i < count; i++) to[i] = pick(which, from[i], to[i]);
}

/* Each tries a step, and sets y_new, F_new and the error. The tape has last run at y_new. */
void ISA(explicit_step)(ode *, vec h);
void ISA(stiff_step)(ode *, vec h);

/* explicit.c: for the step just tried. */
vec ISA(squared_stiffness)(const ode *, vec h);
void ISA(bulge)(const ode *, vec h, vec *out);

/* switches.c */
void ISA(settle_modes)(ode *, mask which);
vec ISA(first_crossing)(const ode *);
vec ISA(safe_length)(const ode *, vec h);
void ISA(cross)(ode *, mask which);
