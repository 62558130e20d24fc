# The rules that the driver shares with the lanes, here on one fit.

cdef extern from "rules.h" nogil:
    const double QF_LEAST_COST, QF_MOST_COST

    ctypedef struct qf_point:
        int n
        const double* x
        const double* lower
        const double* upper
        const double* g
        const double* norms
        const double* newton
        double promise, f, points, eps

    ctypedef struct qf_influence:
        double squares, slopes, slope_squares

    const double QF_LEAST_FREEDOM, QF_SETTLED_VARIANCE
    double qf_sandwich(qf_influence, double points, double freedom)
    bint qf_is_at_zero(double x)
    double qf_just_inside(double bound, double other, double start)
    bint qf_lands(const qf_point*, int j, double before, double after)
    bint qf_is_pressed(const qf_point*, int j, double largest)


cdef extern from "region.h" nogil:
    const double QF_LEAST_RATIO, QF_POOR_RATIO, QF_GOOD_RATIO, QF_RADIUS_SLACK, QF_SCALE_MEMORY
    const double QF_SECOND_RADIUS
    const int QF_MOST_GUARD_RETURNS, QF_MOST_PINNINGS, QF_SHY_STEPS

    ctypedef struct qf_side:
        double x, norm, f

    double qf_first_radius(double scaled_x, double f)
    bint qf_is_dwarfed(double promise, double radius)
    double qf_next_radius(double radius, double length, double slope, double predicted,
                          double actual)
    double qf_step_limit(double to_bound, bint was_met)
    bint qf_needs_secant(double by_gauss_newton, double actual, double f)
    bint qf_trusts_secant(bint is_trusted, double by_gauss_newton, double by_secant, double actual)
    bint qf_has_evaporated(qf_side before, qf_side after)
    bint qf_was_lost(qf_side before, qf_side after, double largest)
    bint qf_has_crossed_guard(qf_side before, qf_side after)
    double qf_restraint(qf_side before, qf_side after, double length)
    bint qf_was_flung(qf_side before, qf_side after, double D, double length)


cdef extern from "verdict.h" nogil:
    const double QF_FTOL_SHARE, QF_EXACT, QF_MOST_INFLATION, QF_MEASURABLE, QF_CANCELLING, QF_GONE

    ctypedef struct qf_history:
        double* start
        double* largest
        double* longest
        double* anchor
        double* lead
        double* last_norms
        double* last_effects
        double least_signal, f_start, f_anchor, steps, flight, f_last
        bint is_loose

    double qf_signal(const qf_point*)
    double qf_variance(const qf_point*)
    double qf_resolution(const qf_point*)
    void qf_begin(qf_history*, const qf_point*, bint which)
    void qf_record(qf_history*, const qf_point*, bint moved)
    bint qf_is_exact(const qf_point*, const qf_history*)
    bint qf_is_short(const qf_point*, const qf_history*, double xtol)
    bint qf_has_faded(const qf_point*, const qf_history*, int j)
    bint qf_is_suspect(const qf_point*, const qf_history*, int j, double signal, double resolution)
    bint qf_has_faint_counts(const qf_point*, const qf_history*, int j)
    bint qf_is_blurred(const qf_point*, const qf_history*, double signal)
    bint qf_may_lack_signal(const qf_point*, const qf_history*)
    bint qf_lacks_signal(const qf_point*, double flat, double signal, double hope)
    double qf_unknowns(const qf_point*)
    bint qf_terms_cancel(const qf_point*, const qf_history*)
    bint qf_has_gone_far(const qf_point*, const qf_history*, int j)
    bint qf_heads_out(const qf_point*, const qf_history*, int j, double resolution)
    bint qf_window_is_full(const qf_history*)
    bint qf_is_slow(const qf_point*, const qf_history*, double share)
    bint qf_drifts(const qf_point*, const qf_history*, double patience)
    double qf_growth(const qf_point*, const qf_history*)
    bint qf_watch(qf_history*, const qf_point*, bint full, double patience)
