"""Random model programs, with aliases, masks, branches, loops and work across points."""

import linecache

import numpy as np
from hypothesis import strategies as st

X = np.linspace(0.25, 4, 31)
TRUTH = np.array([1.2, 0.7, 1.6])

PRELUDE = """
import math
import threading
from scipy import integrate, ndimage, signal, special, stats

buffer = np.empty_like(X)
KERNEL = np.array([0.1, 0.5, 0.3, 0.1])

def bent(value, knee):
    if value < knee:
        return 0.3 * value
    return 0.3 * knee + math.tanh(value - knee) * 0.3

def halve_if(target, amount):
    if amount > 1.1:
        target *= 0.5
        return target
    return target + 0.1

def add_to(target, amount):
    target += amount

def clamp(value):
    return max(value, 0.69) if np.isscalar(value) else value

class Box:
    def keep(self, value):
        self.value = value
        return self.value

box, lock, journal, noted = Box(), threading.Lock(), [], set()

def note(target, what):
    target += [what]
"""
ARRAY = st.sampled_from(["u", "v", "w"])
PARAMETER = st.sampled_from(["a", "b", "c"])
TERM = st.one_of(
    PARAMETER,
    st.builds("{} * x / 4".format, PARAMETER),
    st.builds("np.exp(-{} * x)".format, PARAMETER),
    st.builds("np.tanh({}) / 2".format, ARRAY),
    st.builds("np.sin({} / 4) * {} / 2".format, ARRAY, PARAMETER),
    st.builds("np.logaddexp(0, {} - {}) / 4".format, ARRAY, PARAMETER),
    st.builds("np.maximum(0.3, {} * x) / 4".format, PARAMETER),
)
MASK = st.sampled_from(["x > 2", "x < 1", "np.floor(x / 0.75) % 2 == 0", "(x > 1) & ~(x > 3)"])
PART = st.sampled_from(["[::2]", "[:10]", "[5:]", "[x > 2]"])
ALIAS = st.sampled_from([
    "{}", "{}.copy()", "np.asarray({})", "np.array({})", "{}.astype(float, copy=False)", "{}[:]",
    "{}.reshape(-1)", "np.real({})", "+{}", "np.atleast_1d({})", "np.nan_to_num({}, False)",
])  # fmt: skip
TEST = st.sampled_from([
    "np.isscalar({})", "isinstance({}, float)", "isinstance({}, np.ndarray)", "np.iterable({})",
    "hasattr({}, '__len__')", "type({}) is np.float64", "np.ndim({}) == 0", "np.all({} > 0)",
])  # fmt: skip
OPERATOR = st.sampled_from(["+=", "-=", "*= 1 + 0.2 *", "/= 2 + 0.1 *"])
# A fit's parameters stay on one side of these, so that its cost is smooth; other points do not.
LIMIT = st.sampled_from(["0.4", "0.95", "2.4"])
CONDITION = st.one_of(
    st.builds("{} > {}".format, PARAMETER, LIMIT),
    st.builds("not {} < {} < 2.4".format, LIMIT, PARAMETER),
    st.builds("{} < {} or math.isnan({})".format, PARAMETER, LIMIT, PARAMETER),
    st.builds("np.any({} > 99) and {} >= {}".format, ARRAY, PARAMETER, LIMIT),
)
NUMBER = st.one_of(
    st.builds("max({}, {})".format, PARAMETER, LIMIT),
    st.builds("min({}, float({}))".format, LIMIT, PARAMETER),
    st.builds("math.sin({})".format, PARAMETER),
    st.builds("({} if {} else 0.5)".format, PARAMETER, CONDITION),
    st.builds("np.tanh({}{})".format, ARRAY, st.sampled_from([".mean()", "[7]", ".sum() / 40"])),
    st.builds("np.max(np.tanh({} / 9) + 9 * x) / 40".format, ARRAY),
)
ACROSS = st.sampled_from([
    "np.cumsum({}) / 30", "np.convolve({}, KERNEL, 'same')", "np.convolve({0}, {0})[:31] / 99",
    "np.pad({}[2:], (0, 2), 'edge')", "np.roll({}, 3)[::-1]", "ndimage.gaussian_filter1d({}, 1.5)",
    "signal.fftconvolve({}, x, 'same') / 60", "np.fft.irfft(np.fft.rfft({}) * 1j, 31)",
    "np.interp(x / 2 + 0.3, x, {})", "integrate.cumulative_trapezoid({}, x, initial=0) / 4",
    "abs(1 / (2 + 1j * {}))", "special.wofz({} + 1j).imag", "np.exp(1j * {} / 4).real",
    "special.j0({} / 4)", "special.gammainc(2, 1 + {} ** 2)", "stats.norm.cdf({}, 1, 3)",
    "np.array([bent(value, 1.0) for value in {}])", "np.vectorize(bent)(x, 1 + np.tanh({}))",
    "np.piecewise({}, [x < 2], [np.tanh, 0.2])", "halve_if({}, a)",
])  # fmt: skip
ITEM = st.sampled_from(["x[i]", "u[i]", "v[i - 1]", "w[i]", "w[0]", "held", "a", "b * x[i]"])
TURN = st.one_of(
    st.builds("{}[i] = math.tanh({} / 4) + {} / 4".format, ARRAY, ITEM, ITEM),
    st.builds("{}[i] += bent({}, {}) / 2".format, ARRAY, ITEM, PARAMETER),
    st.builds("{}[i - 1] *= 1 + np.sin({}) / 9".format, ARRAY, ITEM),
    st.builds("held = np.tanh({} / 4) * {} / 2".format, ITEM, PARAMETER),
    st.builds("if x[i] > 2: {}[i] = {} / 2".format, ARRAY, ITEM),
    st.builds("if {0} > {1}: {2}[i] += ({0} - {1}) ** 2 / 40".format, ITEM, PARAMETER, ARRAY),
    st.builds("if {}: continue".format, CONDITION),
    st.builds("listed.append(0.0 if x[i] < {0} else (x[i] - {0}) ** 2 / 9)".format, PARAMETER),
    st.builds("listed.append({} / 4)".format, ITEM),
)
LOOP = st.builds(
    lambda head, turns: "\n        ".join([head, *turns]),
    st.sampled_from(["for i in range(len(x)):", "for i, _ in enumerate(x[3:], 2):"]),
    st.lists(TURN, min_size=1, max_size=3),
)
PLAIN = st.one_of(
    st.builds("{} = {} + 0 * x".format, ARRAY, TERM),
    st.builds(lambda to, alias, of: f"{to} = {alias.format(of)}", ARRAY, ALIAS, ARRAY),
    st.builds("{} {} ({})".format, ARRAY, OPERATOR, TERM),
    st.builds("{} += {}".format, ARRAY, TERM),
    st.builds("{} = np.zeros_like(x)".format, ARRAY),
    st.builds("{} = np.full_like(x, {})".format, ARRAY, PARAMETER),
    st.builds("np.multiply(x / 4, {}, out=buffer); {} = buffer".format, PARAMETER, ARRAY),
    st.builds("np.add({0}, {1}, out={0}, where={2})".format, ARRAY, TERM, MASK),
    st.builds("np.copyto({}, {})".format, ARRAY, TERM),
    st.builds("{}{} += {}".format, ARRAY, PART, PARAMETER),
    st.builds("{}[{}] = {}".format, ARRAY, MASK, st.sampled_from(["0.5", "a", "b"])),
    st.builds("{0} = np.where({1}, {0}, {2})".format, ARRAY, MASK, TERM),
    st.builds("{0}[{0} > 50] = 50".format, ARRAY),
    st.builds("add_to({}, {})".format, ARRAY, TERM),
    st.builds("{} = {} * clamp({})".format, ARRAY, ARRAY, PARAMETER),
    st.builds("{} = box.keep({})".format, ARRAY, ARRAY),
    st.builds(
        lambda test, of, to, term: f"if {test.format(of)}: {to} = {to} + {term}",
        TEST, ARRAY | PARAMETER, ARRAY, TERM,
    ),
    st.builds("{} = {} * {} / 2".format, ARRAY, ARRAY, NUMBER),
    st.builds(lambda to, across, of: f"{to} = {across.format(of)}", ARRAY, ACROSS, ARRAY),
    st.builds("{0}[x > {1}] += (x[x > {1}] - {1}) ** 2 / 9".format, ARRAY, PARAMETER),
)  # fmt: skip
# The fits start at TRUTH, and so on the special case of each of these.
SPECIAL = st.one_of(
    st.builds("{0} = {0} + (x / 4 if a == 1.2 else (x / 4) ** (a / 1.2))".format, ARRAY),
    st.builds("{0} = {0} + np.round(x - {1}, 11) ** 2 / 9".format, ARRAY, PARAMETER),
    st.builds("{0} = {0} + np.poly1d([b - 0.7, 1, 0])(x / 4)".format, ARRAY),
    st.builds("{0} = {0} + stats.genextreme.cdf(x, (c - 1.6) / 4, 2)".format, ARRAY),
)
EFFECT = st.one_of(
    st.builds("note(journal, {})".format, PARAMETER),
    st.just("note(journal, 1.0)"),
    st.builds("lock.acquire(); {} = {} * clamp(a); lock.release()".format, ARRAY, ARRAY),
    st.builds("old = np.seterr(over='ignore'); held = {}; np.seterr(**old)".format, NUMBER),
    st.just("if c > 9: np.random.seed(1)"),
    st.just("if a < -9: note(journal, 'never')"),
    st.just("if b > 9: (lambda own: own.add('never'))(noted)"),
)
SIMPLE = PLAIN.filter(lambda line: not line.startswith("if"))
STATEMENT = st.one_of(
    PLAIN,
    PLAIN,
    LOOP,
    SPECIAL,
    EFFECT,
    st.builds("if {}: {}".format, CONDITION, SIMPLE),
    st.builds("if {}: {}\n    else: {}".format, CONDITION, SIMPLE, SIMPLE),
    st.builds("assert {} > 0.45".format, PARAMETER),
    st.builds("if {} < 0.4: return {}".format, PARAMETER, ARRAY),
)


@st.composite
def programs(draw):
    """Source that defines `model`, in which every parameter has a plain effect as well."""
    lines = [
        "def model(x, a, b, c):",
        "u, v, w, held, listed = np.zeros_like(x), x / 4, 0.1 * a * x, 0.5, [0.0]",
        *draw(st.lists(STATEMENT, min_size=1, max_size=7)),
        "u = u + held / 4 + np.resize(np.array(listed), 31) + np.mean(listed)",
        "return 9 * (a * np.sin(3 * x) + b * np.cos(5 * x) + c * np.sin(7 * x)) + u + v * w / 4",
    ]
    return "\n    ".join(lines)


def build(source, has_source=True):
    """The names that a program defines."""
    names = {"np": np, "X": X}
    text, filename = PRELUDE + source + "\n", f"<program {hash(source)}>"
    if has_source:
        linecache.cache[filename] = len(text), None, text.splitlines(True), filename
    exec(compile(text, filename + "?" * (not has_source), "exec"), names)
    return names
