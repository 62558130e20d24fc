/* The default method on WIDTH fits at once, each at its own stage.
 *
 * One short curve spends its time waiting on scalar square roots and on sums across vectors, which
 * lanes do not have. Each round evaluates every lane's trial, and a lane whose fit has ended takes
 * the next at once. A fit whose verdict needs trials, or whose J'J is too near singular for a
 * covariance away from a root, goes to the driver from where it stands. */
#include "lanes.h"

/* Ctrl-C is looked for after about so many operations. */
#define WORK_BETWEEN_BREATHS 2e6

static endings run_round(lanes *s, vec f)
{
    switch (s->n) {
#if QF_HAS_SIZED_ROUNDS
    case 2: return ROUND(2)(s, f);
    case 3: return ROUND(3)(s, f);
    case 4: return ROUND(4)(s, f);
    case 5: return ROUND(5)(s, f);
    case 6: return ROUND(6)(s, f);
    case 7: return ROUND(7)(s, f);
#endif
    default: return ROUND(0)(s, f);
    }
}

static int clear_away(lanes *s, endings end)
{
    const mask stages[] = {
        [QF_FROM_START] = end.refused, [QF_UNDER_WAY] = end.doubtful, [QF_STALLED] = end.stalled,
        [QF_ADRIFT] = end.adrift,
    };
    mask again = end.runaway & no(s->second) & less(s->nfev, all((double)s->batch->max_nfev));
    mask lost = end.runaway & no(again), ended = end.solved | end.exhausted | end.empty | lost;
    if (any(end.empty)) ISA(store_failures)(s, end.empty, QF_STATUS_NO_SIGNAL);
    if (any(lost)) ISA(store_failures)(s, lost, QF_STATUS_RUNAWAY);
    if (any(end.exhausted)) ISA(store_failures)(s, end.exhausted, QF_STATUS_EXHAUSTED);
    for (int stage = 0; stage <= QF_ADRIFT; stage++) {
        if (any(stages[stage]) && ISA(hand_over)(s, stages[stage], stage, &again)) return -1;
        ended |= stages[stage];
    }
    if (any(again)) ISA(begin_again)(s, again);
    if (any(ended & no(again))) ISA(refill)(s, ended & no(again));
    return 0;
}

int ISA(fit_lanes)(qf_machine *machine, const qf_batch *batch, void *memory)
{
    lanes s = {.machine = machine, .batch = batch, .n = machine->tape->n};
    s.inputs = aligned(memory);
    const qf_tape *tape = machine->tape;
    const double work = (double)batch->m * (tape->code_end - tape->prelude_end + s.n * s.n)
                        + tape->prelude_work + 1000;
    double work_done = 0;
    ISA(prepare_lanes)(&s);
    unsigned mode = flush_subnormals();
    s.mode = mode;
    ISA(refill)(&s, EVERY);
    /* Lanes without a fit borrow a start, since parameters of 0 lead functions down slow paths. */
    for (int j = 0; j < s.n; j++) s.x[j] = s.trial[j] = pick(s.busy, s.trial[j], all(s.trial[j][0]));
    int failed = 0;
    while (!failed && any(s.busy)) {
        failed = clear_away(&s, run_round(&s, ISA(evaluate_trials)(&s)));
        if (!failed && (work_done += work) > WORK_BETWEEN_BREATHS) {
            restore_subnormals(mode);
            failed = batch->breathe(batch->driver, work_done);
            flush_subnormals();
            work_done = 0;
        }
    }
    restore_subnormals(mode);
    return failed;
}
