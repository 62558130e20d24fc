"""Random model programs, with aliases, in-place operators, buffers, masks, helpers and branches."""

import numpy as np
from hypothesis import strategies as st

X = np.linspace(0.25, 4, 31)
TRUTH = np.array([1.2, 0.7, 1.6])

PRELUDE = """
buffer = np.empty_like(X)

def add_to(target, amount):
    target += amount

def clamp(value):
    return max(value, 0.69) if np.isscalar(value) else value

class Box:
    def keep(self, value):
        self.value = value
        return self.value

box = Box()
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
STATEMENT = st.one_of(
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
)  # fmt: skip


@st.composite
def programs(draw):
    """Source that defines `model`, in which every parameter has a plain effect as well."""
    lines = [
        "def model(x, a, b, c):",
        "u, v, w = np.zeros_like(x), x / 4, 0.1 * a * x",
        *draw(st.lists(STATEMENT, min_size=1, max_size=7)),
        "return 9 * (a * np.sin(3 * x) + b * np.cos(5 * x) + c * np.sin(7 * x)) + u + v * w / 4",
    ]
    return "\n    ".join(lines)


def build(source):
    """The names that a program defines."""
    names = {"np": np, "X": X}
    exec(PRELUDE + source, names)
    return names
