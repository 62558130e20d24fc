"""Models that solve differential equations, spelled in many ways. Each takes three parameters."""

import collections
import dataclasses
import math

import numpy as np
import scipy.integrate
import scipy.integrate as spi
from scipy import integrate
from scipy.integrate import odeint, solve_ivp
from scipy.interpolate import CubicSpline, interp1d

T = np.linspace(0, 10, 41)
TIGHT = {"rtol": 1e-11, "atol": 1e-12}
MODELS = []


def model(f):
    MODELS.append(f)
    return f


def chain(y, t, k1, k2):
    return [-k1 * y[0], k1 * y[0] - k2 * y[1]]


def time_first(t, y, k1, k2):
    return chain(y, t, k1, k2)


@model
def by_args(t, a, b, c):
    return odeint(chain, [c, 0], t, args=(a, b), **TIGHT)[:, 1]


@model
def by_closure(t, a, b, c):
    def slopes(state, _):
        prey, hunters = state
        return a * prey - prey * hunters, prey * hunters - b * hunters

    _, hunters = scipy.integrate.odeint(slopes, (c, 1.0), t, **TIGHT).T
    return hunters


@model
def by_dict(t, a, b, c):
    def slopes(y, t, rates):
        dy = np.zeros(2)
        dy[0] = -rates["in"] * y[0]
        dy[1] = -dy[0] - rates["out"] * y[1] ** 1.5
        return dy

    return spi.odeint(slopes, np.array([c, 0.1]), t, ({"in": a, "out": b},), **TIGHT).sum(axis=1)


@model
def one_number(t, a, b, c):
    return odeint(lambda y, t: -a * y / (b + y), c + 5, t, **TIGHT).flatten()


@model
def with_report(t, a, b, c):
    y, report = odeint(time_first, [c, 0], t, (a, b), full_output=True, tfirst=True, **TIGHT)
    assert report["message"] == "Integration successful."
    return np.log1p(y[:, -1])


@model
def from_an_earlier_time(t, a, b, c):
    return odeint(chain, [c, 0], np.concatenate(([-1], t)), (a, b), **TIGHT)[1:, 1]


@model
def on_a_grid(t, a, b, c):
    grid = np.linspace(0, 12, 200)
    return np.interp(t, grid, odeint(chain, [c, 0], grid, (a, b), **TIGHT)[:, 1])


@model
def at_scaled_times(t, a, b, c):
    return odeint(chain, [c, 0], a * t + 0.1 * c, (1, b), **TIGHT)[:, 1]


@model
def backward(t, a, b, c):
    return odeint(lambda y, t: a * y * math.cos(t) + b / 5, c, t[::-1], **TIGHT)[::-1, 0]


@model
def rate_matrix(t, a, b, c):
    K = np.array([[-a, b, 0], [a, -b - c, 0], [0, c, 0]])
    return odeint(lambda y, t: K @ y, [1, 0, 0], t, **TIGHT) @ [0.2, 1, 0.5]


STOICHIOMETRY = np.array([[-1, 0], [1, -2], [0, 1]])


@model
def stoichiometry(t, a, b, c):
    def slopes(t, y):
        return STOICHIOMETRY.dot(np.array([a, b]) * y[:2] ** np.array([1, 2]))

    return solve_ivp(slopes, (0, 10), [c, 0, 0], "LSODA", t, **TIGHT).y[2]


@model
def method_of_lines(t, a, b, c):
    def slopes(u, t):
        padded = np.concatenate([[c], u, u[-1:]])
        return 20 * a * np.diff(padded, 2) - 0.1 * b * u * u.mean()

    return odeint(slopes, np.zeros(20), t, **TIGHT).mean(axis=1)


@model
def cumulative(t, a, b, c):
    def slopes(y, t):
        return -a * np.cumsum(y) / 3 + b * np.roll(y, 1) / (1 + np.max(y) ** 2)

    return odeint(slopes, [c, 0.3, 0.1], t, **TIGHT)[:, 0]


@model
def by_t_eval(t, a, b, c):
    found = solve_ivp(time_first, [t[0], t[-1]], [c, 0], t_eval=t, args=(a, b), **TIGHT)
    if not found.success:
        return np.full(len(t), np.inf)
    return found["y"][1] * found.t


@model
def dense_and_unsorted(t, a, b, c):
    sol = integrate.solve_ivp(
        time_first, (0, 11), (c, 0), "DOP853", None, True, args=[a, b], **TIGHT
    ).sol
    return sol(t * 7 % 10)[1] + sol(2.5)[0]


@model
def dense_after_a_lag(t, a, b, c):
    sol = solve_ivp(time_first, (0, 10), (1, 0), dense_output=True, args=(a, b), **TIGHT).sol
    return np.where(t > c, sol(np.maximum(t - c, 0))[1], 0)


@model
def from_a_fitted_time(t, a, b, c):
    return solve_ivp(time_first, (-c, 10), [1, 0], t_eval=t, args=(a, b), **TIGHT).y[1]


@model
def after_a_first_phase(t, a, b, c):
    first = solve_ivp(time_first, (0, c), [1, 0], args=(a, b), **TIGHT)
    return (
        solve_ivp(time_first, (0, 10), first.y[:, -1], t_eval=t, args=(b, a), **TIGHT).y[1]
        + first.y[0][-1] * first.t[-1]
    )


@model
def repeated_doses(t, a, b, c):
    state, pieces = np.zeros(2), []
    for start in (0, 3.1, 6.1):
        end = start + (3.1 if start == 0 else 3 if start < 6 else 4)
        state[0] += c
        times = np.r_[start, t[(t >= start) & (t < end)], end]
        path = odeint(chain, state, times, (a, b), **TIGHT)
        state = path[-1].copy()
        pieces.append(path[1:-1, 1])
    return np.concatenate(pieces)


@model
def vectorized(t, a, b, c):
    def slopes(t, y):
        return np.vstack([y[1], -a * np.sin(y[0]) - 0.3 * b * y[1]])

    return solve_ivp(slopes, (0, 10), [c, 0], "Radau", t, vectorized=True, **TIGHT).y[0]


@model
def complex_states(t, a, b, c):
    found = solve_ivp(
        lambda t, y: (1j * a - 0.3 * b) * y + 0.1, (0, 10), [c + 0j], t_eval=t, **TIGHT
    )
    return found.y[0].imag


@model
def infusion_of_fitted_length(t, a, b, c):
    def slopes(y, t):
        if t < 2 * c:
            return a - b * y[0]
        return -b * y[0]

    return odeint(slopes, [0], t, hmax=0.05, **TIGHT)[:, 0]


@model
def short_daily_pulses(t, a, b, c):
    def slopes(y, t):
        dose = 20 * a if 1.05 < t % 3 <= 1.05 + c / 20 else 0
        return [dose - b * y[0]]

    return odeint(slopes, [0], t, hmax=0.01, mxstep=5000, **TIGHT)[:, 0]


@model
def threshold_on_a_state(t, a, b, c):
    def slopes(y, t):
        return [a / 3, (y[0] > c / 2) * 2.0 - b * y[1]]

    return odeint(slopes, [0, 1], t, **TIGHT)[:, 1]


@model
def tank_that_empties(t, a, b, c):
    def slopes(y, t):
        outflow = a / 2 * math.sqrt(y[0]) if y[0] > 0 else 0.0
        return -outflow, outflow - b * max(y[1], 0)

    return odeint(slopes, [c, 0], t, mxstep=5000, **TIGHT)[:, 1]


@model
def changes_its_state(t, a, b, c):
    def slopes(y, t):
        y = np.array(y)
        y[y < 0] = 0
        return np.array([-a * y[0] * y[1], a * y[0] * y[1] - b * y[1] / 3])

    return odeint(slopes, [c, 0.05], t, **TIGHT)[:, 1]


KNOTS = np.linspace(-1, 14, 31)
INPUT = np.exp(-((KNOTS - 4) ** 2))
LINEAR, CUBIC = interp1d(KNOTS, INPUT, fill_value="extrapolate"), CubicSpline(KNOTS, INPUT)


@model
def tabulated_input(t, a, b, c):
    def slopes(y, t):
        return a * LINEAR(t) - b * y[0], np.interp(t, KNOTS, c * INPUT) + CUBIC(t - c) * y[0] - y[1]

    return odeint(slopes, [0, 0], t, hmax=0.1, **TIGHT)[:, 1]


@model
def stiff(t, a, b, c):
    def slopes(t, y):
        bound = 1e5 * a * y[0] * y[1] - 1e5 * y[2]
        return -bound + 0.1 * np.sin(c * t) ** 2, -bound + b * y[2], bound - b * y[2]

    return solve_ivp(slopes, (0, 10), [3, 1, 0], "LSODA", t, **TIGHT).y[0]


@model
def pulses_of_one_comparison(t, a, b, c):
    def slopes(y, t):
        pulses = (abs(t - 2 * c) < 0.02) + ((t - 5.1) ** 2 < 1e-4) + (np.sin(3 * t) > 0.9998)
        return 20 * a * pulses - b * y

    return odeint(slopes, 0, t, hmax=0.004, mxstep=5000, **TIGHT)[:, 0]


@model
def driven_from_rest(t, a, b, c):
    def slopes(y, t):
        return a * np.interp(t, [0, 2, 3, 10], [0, 0, 5, 1]) + max(t - 2 * c, 0) - b * y

    return odeint(slopes, 0, t, hmax=0.1, **TIGHT)[:, 0]


@model
def weibull_from_rest(t, a, b, c):
    return odeint(lambda y, t: a * t**b * (c - y), 0, t, **TIGHT)[:, 0]


STAIRS = interp1d(KNOTS, INPUT, "previous", fill_value="extrapolate")


@model
def stairs_as_input(t, a, b, c):
    return odeint(lambda y, t: a * STAIRS(t) + c * INPUT[int(t)] - b * y, 0, t, hmax=0.1, **TIGHT)[
        :, 0
    ]


@model
def precession_interpolated(t, a, b, c):
    grid = np.linspace(0, 10, 80)
    path = odeint(lambda m, t: np.cross(m, [a, 0, c]) - b * m / 5, [0, 0, 1], grid, **TIGHT)
    return interp1d(grid, path.T)(t)[1] + interp1d(grid, path, "cubic", axis=0)(t)[:, 2]


class Reactor:
    order = 2

    def slopes(self, y, t, a, b):
        return a - b * y**self.order

    def __call__(self, t, a, b, c):
        return odeint(self.slopes, [c], t, (a, b), **TIGHT).squeeze()


@model
def of_a_class(t, a, b, c):
    return Reactor()(t, a, b, c)


@model
def two_states_in_a_row(t, a, b, c):
    return odeint(chain, [c, 0], t[::2], (a, b), **TIGHT).T.ravel()[: len(t)]


@model
def point_by_point(t, a, b, c):
    return np.array([odeint(chain, [c, 0], [0, u], (a, b), **TIGHT)[-1, 1] for u in t])


@model
def a_number_or_an_array(t, a, b, c):
    def slopes(y, t):
        if t < 2 * c:
            return 0
        return b * (2 * c - t) * y if y > 0.4 * a else b * (2 * c - t) * y[0] ** 2 / (0.4 * a)

    return odeint(slopes, a, t, **TIGHT)[:, 0]


@model
def a_list_or_an_array(t, a, b, c):
    def slopes(t, y):
        if t < c:
            return [0, 0]
        return np.array(chain(y, t, a, b)) if t < 6.1 else (0, -b * y[1])

    return solve_ivp(slopes, (0, 10), [1, 0], t_eval=t, **TIGHT).y[1]


@model
def guarded_afterwards(t, a, b, c):
    y = odeint(chain, [1, 0], t, (a, b), **TIGHT)[:, 1]
    if np.any(np.isnan(y)):
        return np.full(len(t), 1e10)
    return c * y / y.max() if y.max() > 0 else y


@model
def a_choice_between_two_phases(t, a, b, c):
    left = odeint(chain, [c, 0], [0, 1], (a, b), **TIGHT)[-1, 0]
    if left < 0:
        left = 0
    return odeint(chain, [left, 0.2], t, (b, a), **TIGHT)[:, 1]


@model
def the_doses_so_far(t, a, b, c):
    def slopes(y, t):
        return sum(c * np.exp(a * (given - t)) for given in range(8) if t >= given) - b * y

    return odeint(slopes, 0, t, hmax=0.1, **TIGHT)[:, 0]


@dataclasses.dataclass
class Rates:
    forming: float = 1
    breaking: float = 1
    floor: float = 0.05

    def slopes(self, y, t):
        return Amounts(-self.forming * y[0], self.forming * y[0] - self.breaking * y[1])


Amounts, USUAL_RATES = collections.namedtuple("Amounts", "source product"), Rates()


@model
def of_records(t, a, b, c):
    rates = dataclasses.replace(USUAL_RATES, forming=a, breaking=b)
    floor = dataclasses.asdict(USUAL_RATES)["floor"]
    return odeint(rates.slopes, [c, 0], t, **TIGHT)[:, 1] + floor


@model
def since_the_last_dose(t, a, b, c):
    def slopes(y, t):
        return c * np.exp(a * (max(given for given in (0, 3, 7) if given <= t) - t)) - b * y

    return odeint(slopes, 0, t, hmax=0.1, **TIGHT)[:, 0]
