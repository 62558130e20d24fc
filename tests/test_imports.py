"""The check of imports that `make lint` runs."""

import runpy
from pathlib import Path

import pytest

faults = runpy.run_path(str(Path(__file__).parents[1] / ".ci" / "check_imports.py"))["faults"]


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ("from .._core.b cimport f", "", []),
        ("", "from .._curve import (\n    a,\n)", ["_core.b imports _curve.a, which is not lower"]),
        ("from .c import g", "", ["A circle"]),
    ],
)
def test_it_finds_imports_upward_and_in_a_circle(first, second, expected, tmp_path):
    sources = {"_curve/a.py": first, "_core/b.pyx": second, "_curve/c.py": "from . import a"}
    for name, text in sources.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    assert [fault.split(":")[0] for fault in faults(tmp_path)] == expected
