/* A round of the lanes after its evaluation: judge each trial, end fits, and propose the next.
 *
 * Loops over a few parameters are several times quicker when unrolled, so this file is built once
 * for each small number of them, as SIZE, and with SIZE 0 for any number. */
#include "arrival.h"

/* After so many trials that are not finite, the driver's search along a wall is quicker. */
#define MOST_WALLED_TRIALS 8
/* A fit that has taken so many needs the driver's corrections for a valley that bends. */
#define MOST_EVALUATIONS 250
/* A residual that has shrunk by this factor is exact, or heads for a root at 0. */
#define VANISHED (DBL_EPSILON * DBL_EPSILON)
/* A model whose residuals are so many times the data may have a few rows that dwarf the others. */
#define DWARFING 1e3
/* A step that promises this share of f heads for a root. */
#define NEAR_ROOT 0.99
/* The least square of a variable's share of a null vector, as for the driver. */
#define LEAST_PART 1e-10

INLINE void choose_free(const int n, lanes *s)
{
    for (int j = 0; j < n; j++) {
        s->free[j] = less(all(0), s->norms[j]);
        if (s->is_bounded) s->free[j] &= no(qf_is_pressed(&s->point, j, s->history.largest[j]));
    }
}

/* Whether a fit should take one more step, which is likely to end at a root. That is a minimum
 * whatever the rank of J, so it spares the driver. */
INLINE mask nears_root(const lanes *s)
{
    const qf_point *p = &s->point;
    if (!s->batch->seeks_roots) return NONE;
    return (no(s->is_regular) | at_most(p->points, all(s->n))) & less(NEAR_ROOT * p->f, p->promise)
           & no(qf_is_exact(p, &s->history));
}

/* open[j] := whether variable j has a part in a null vector of G. Each variable that L has dropped
 * gives one. */
static void find_open(lanes *s, const vec *L, const vec *diagonal, mask *open)
{
    const int n = s->n;
    vec *null = s->u;
    for (int j = 0; j < n; j++) open[j] = NONE;
    for (int j = 0; j < n; j++) {
        const mask is_dropped = s->moving[j] & is_zero(L[AT(j, j)]);
        if (!any(is_dropped)) continue;
        open[j] |= is_dropped;
        null[j] = all(1);
        for (int i = j - 1; i >= 0; i--) {
            null[i] = all(0);
            for (int k = i + 1; k <= j; k++) null[i] = v_fma(-L[AT(k, i)], null[k], null[i]);
            open[i] |= is_dropped & less(LEAST_PART * diagonal[j], null[i] * null[i] * diagonal[i]);
        }
    }
}

/* A robust loss weighs the rows of J anew for a covariance, which takes a trial of its own. */
INLINE int needs_closing(const lanes *s)
{
    return s->batch->loss.kind != QF_LINEAR && s->batch->loss.kind != QF_POISSON;
}

/* What the priors add at a solution: their number, the share of it that they leave to the
 * residuals as freedom, and their part of the cost. */
typedef struct { vec count, freedom, cost; } prior_sums;

static prior_sums sum_priors(const lanes *s, const vec *inverse)
{
    prior_sums sums = {all(0), all(0), all(0)};
    for (int j = 0; j < s->n; j++) {
        const vec precision = s->variance * s->precisions[j];
        const vec gap = s->x[j] + s->newton[j] - s->means[j];
        sums.count += indicator(less(all(0), s->precisions[j]));
        sums.freedom = v_fma(precision, inverse[AT(j, j)], sums.freedom);
        sums.cost = v_fma(0.5 * precision * gap, gap, sums.cost);
    }
    return sums;
}

/* Store the fits whose J'J, which is `G`, gives an accurate covariance. Return the others.
 * `L` is NULL, or the factors of G on all the parameters that are not fixed. */
INLINE mask finish(const int n, lanes *s, mask which, const vec *G, const vec *L)
{
    vec *covariance = s->B, freedom = s->point.points;
    for (int j = 0; j < n; j++) {
        s->moving[j] = no(qf_is_fixed(&s->point, j));
        freedom -= indicator(s->moving[j]);
    }
    if (!L) factor(n, G, all(0), NULL, s->moving, s->M), L = s->M;
    const mask is_root =
        s->batch->seeks_roots ? which & qf_is_exact(&s->point, &s->history) : NONE;
    for (int j = 0; j < n; j++) s->v[j] = G[AT(j, j)];
    invert(n, L, s->u, covariance);
    prior_sums priors = {all(0), all(0), all(0)};
    if (s->batch->priors.data) priors = sum_priors(s, covariance);
    const vec left = freedom + priors.freedom;
    mask accurate = at_most(all(QF_LEAST_FREEDOM), left) | is_root, *open = NULL;
    for (int j = 0; j < n; j++)
        accurate &= no(s->moving[j])
                    | ((less(all(0), L[AT(j, j)]) | is_root)
                       & less(covariance[AT(j, j)] * s->v[j], all(QF_MOST_INFLATION)));
    if (any(is_root)) find_open(s, L, s->v, open = s->open);
    const vec cost = larger(all(0), s->point.f - s->point.promise - priors.cost);
    vec variance = 2 * cost / larger(left, all(QF_LEAST_FREEDOM));
    if (s->batch->absolute_sigma) {
        variance = all(1);
    } else if (needs_closing(s)) {
        variance = qf_sandwich(s->influence, s->point.points, left);
        accurate &= is_finite(variance);
    }
    if (s->batch->priors.data) {
        const mask differs = less(QF_SETTLED_VARIANCE * s->variance, v_abs(variance - s->variance));
        const vec most = all(fmin(MOST_EVALUATIONS, s->batch->max_nfev));
        accurate &= no(differs) | (less(s->nfev, most) & less(all(QF_LEAST_COST), variance));
        s->reweighed = which & accurate & differs & less(all(0), priors.count);
        s->variance = pick(s->reweighed, variance, s->variance);
    }
    const mask is_final = which & accurate & no(s->reweighed);
    ISA(store_solutions)(s, is_final, covariance, variance, freedom + priors.count, open);
    return which & no(accurate);
}

INLINE void conclude(const int n, lanes *s, mask claims, endings *end)
{
    const int counts = s->batch->loss.kind == QF_POISSON;
    mask plain = claims & qf_is_plain(&s->point, &s->history, counts), closed = s->closing;
    end->doubtful |= claims & no(plain);
    if (needs_closing(s)) {
        s->closing = plain;
        if (!any(closed)) return;
        for (int i = 0; i < n; i++)
            for (int j = 0; j <= i; j++) s->B[AT(i, j)] = trial_sum(s, i, j);
        end->doubtful |= finish(n, s, closed, s->B, NULL);
        end->solved = closed & no(end->doubtful | s->reweighed);
    } else if (any(plain)) {
        mask pressed = NONE;
        for (int j = 0; j < n; j++) pressed |= no(s->free[j] | qf_is_fixed(&s->point, j));
        end->doubtful |= finish(n, s, plain, s->G, any(plain & pressed) ? NULL : s->L);
        end->solved = plain & no(end->doubtful | s->reweighed);
    }
}

static vec size_of_data(const lanes *s)
{
    vec squares = all(0);
    for (ptrdiff_t i = 0; i < s->batch->m; i++) {
        vec y = s->batch->w.data ? s->y[i] * s->w[i] : s->y[i];
        squares = v_fma(y, y, squares);
    }
    return v_sqrt(squares);
}

/* Before the first step, look at what Gauss-Newton promises. */
INLINE void look_ahead(const int n, lanes *s, mask starting, endings *end)
{
    mask is_far = starting & less(s->radius, scaled_norm(n, s->D, s->newton)), is_singular = NONE;
    if (!any(is_far)) return;
    if (s->linear) s->scaling = is_far & qf_is_dwarfed(s->point.promise, s->radius);
    for (int j = 0; j < n; j++) {
        vec inflation = s->L[AT(j, j)] * s->G[AT(j, j)];
        is_singular |= s->free[j] & (is_zero(inflation) | less(all(QF_MOST_INFLATION), inflation));
    }
    if (any(is_far & is_singular) && !s->batch->seeks_roots) /* which have no data to go by */
        end->refused |= is_far & is_singular
                        & less(DWARFING * size_of_data(s), v_sqrt(2 * s->point.f));
}

endings ROUND(SIZE)(lanes *s, vec f)
{
    const int n = SIZE ? SIZE : s->n;
    const qf_batch *b = s->batch;
    qf_point *p = &s->point;
    endings end = {NONE, NONE, NONE, NONE, NONE, NONE, NONE, NONE};
    p->n = n;
    s->nfev += indicator(no(s->closing));
    end.refused = arrive(n, s, f);
    mask running = s->busy & no(end.refused | s->closing);

    choose_free(n, s);
    s->is_regular = factor(n, s->G, all(0), NULL, s->free, s->L);
    for (int j = 0; j < n; j++) s->newton[j] = -s->g[j];
    p->promise = 0.5 * solve(n, s->L, s->newton);

    const mask is_faint = b->background ? running & qf_may_lack_signal(p, &s->history) : NONE;
    if (any(is_faint)) {
        if (any(is_faint & no(s->knows_background)))
            ISA(find_background)(s, is_faint & no(s->knows_background));
        end.empty = is_faint & qf_lacks_signal(p, s->flat_cost, s->signal_cost, s->hope);
        running &= no(end.empty);
    }

    mask flat = qf_is_flat(p, b->ftol) | (no(s->learning) & qf_will_be_flat(p, s->gain, b->ftol));
    mask claims = running & (flat | qf_is_short(p, &s->history, b->xtol));
    claims &= no(nears_root(s));
    s->status = pick(claims, pick(flat, all(QF_STATUS_FTOL), all(QF_STATUS_XTOL)), s->status);
    if (any(claims | s->closing)) conclude(n, s, claims, &end);
    running &= no(claims);

    mask watched = running & qf_window_is_full(&s->history);
    if (any(watched)) {
        end.stalled = watched & at_most(s->history.f_anchor - p->f, b->ftol * p->f);
        if (b->hurries) end.adrift = watched & qf_drifts(p, &s->history, b->patience);
        end.runaway |= qf_watch(&s->history, p, watched, b->patience);
        end.adrift &= no(end.runaway);
        end.stalled &= no(end.runaway | end.adrift);
    }
    running &= no(end.stalled | end.adrift | end.runaway);
    end.doubtful |= running
                    & (at_most(all(MOST_WALLED_TRIALS), s->walled_trials)
                       | at_most(all(MOST_EVALUATIONS), s->nfev) | no(less(all(0), s->radius))
                       | less(p->f, larger(VANISHED * VANISHED * s->history.f_start,
                                           all(QF_LEAST_COST))));
    running &= no(end.doubtful);
    end.exhausted = running & at_most(all((double)b->max_nfev), s->nfev);
    running &= no(end.exhausted);

    s->scaling = NONE;
    if (any(s->fresh)) look_ahead(n, s, running & s->fresh, &end);
    running &= no(end.refused);
    s->scaling &= running;
    s->fresh = s->reweighed, s->reweighed = NONE;
    mask moves = propose(n, s, running);
    mask is_worthwhile = moves & less(0.1 * QF_FTOL_SHARE * b->ftol * p->f, s->predicted);
    end.stalled |= running & no(is_worthwhile | s->scaling);
    return end;
}
