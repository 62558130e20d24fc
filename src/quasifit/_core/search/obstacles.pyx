"""Why trials fail other than through curvature: a wall, a jump, or a variable that is clipped."""

cimport cython
from libc.math cimport INFINITY, fabs

from ..linalg.dense cimport clear

# Shrinking steps creep up to a wall, at the price of a Jacobian each. After so many, it is found by
# bisection, to this share of f.
cdef int MOST_WALLED_STEPS = 4
cdef double WALL_PRECISION = 1e-10
# A jump of f by this factor is a wall too: a penalty that the function returns in place of NaN.
cdef double PENALTY = 100
# A jump lies within this share of each parameter.
cdef double AT_HAND = 1e-3
# A variable keeps its promise if it gains this share of it.
cdef double KEPT_PROMISE = 0.1


@cython.final
cdef class Obstacles:
    def __init__(self, Workspace w):
        self.step = w.problem.arena.doubles(w.n)

    cdef void reset(self) noexcept nogil:
        self.walled_steps, self.rise, self.rise_length = 0, 0, 0

    cdef void look_for_jump(self, Workspace w, double predicted, double length) noexcept nogil:
        """After each trial. f jumps if one raises it as much as an earlier one did that was far
        longer. A long step that succeeds leaves the jump behind."""
        cdef double rise = w.trial.f - w.here.f
        if rise < 0 and length > self.rise_length:
            w.jump = 0
        if not 3 * predicted < rise < INFINITY:
            return
        if not 0.5 * self.rise < rise < 2 * self.rise:
            self.rise, self.rise_length = rise, length
        elif length < 0.1 * self.rise_length and is_modest(w, predicted):
            for j in range(w.n):
                if fabs(w.d[j]) > AT_HAND * (w.history.largest[j] or 1):
                    return
            if rise > PENALTY * w.here.f:
                w.wall = rise / 2
            else:
                w.jump = rise

    cdef int reaches_wall(self, Workspace w, double predicted) except -1 nogil:
        """For a step that ends beyond a wall. Return whether f has been followed down all the way
        to that, with w.trial the last point before it; and else leave w.trial as it was."""
        cdef double near = 0, far = 1, middle, best = w.here.f
        self.walled_steps += 1
        if self.walled_steps < MOST_WALLED_STEPS:
            return False
        while (far - near) * predicted > WALL_PRECISION * w.here.f:
            middle = (near + far) / 2
            if w.exhausted() or not w.move(w.spare, middle, w.d):
                break
            w.problem.speculate(w.spare)
            if not w.spare.f < w.wall:
                far = middle
            elif w.spare.f <= best:
                near, best = middle, w.spare.f
            else:
                self.walled_steps = 0
                return False
        if near > 0:
            w.move(w.trial, near, w.d)
            w.problem.evaluate(w.trial)
        w.is_against_wall = True
        return True

    cdef int holds_misleading(self, Workspace w) except -1 nogil:
        """Try each variable's part of the step alone, and set aside those that gain far less than
        their columns say, as one does that the function clips. Return whether there were any."""
        cdef double t, promise
        cdef int held = 0
        if w.n > MOST_TESTED:
            return False
        clear(w.n, self.step)
        for j in range(w.n):
            self.step[j] = t = w.d[j]
            promise = -w.problem.g[j] * t - 0.5 * (w.problem.norms[j] * t) ** 2
            if (promise > KEPT_PROMISE * w.decrease(w.model, w.d) and not w.exhausted()
                    and w.move(w.trial, 1, self.step)):
                w.problem.speculate(w.trial)
                w.held[j] = not w.here.f - w.trial.f > KEPT_PROMISE * promise
                w.is_clipped |= w.trial.f == w.here.f
                held += w.held[j]
            self.step[j] = 0
        if held:
            w.choose_free()
        return held > 0
