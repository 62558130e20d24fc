"""The manual's code and the examples run, and the manual keeps up with the package."""

import doctest
import inspect
import re
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import quasifit
from quasifit._solve.methods import METHODS, MINIMIZERS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", re.S)


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text()


@pytest.mark.parametrize(
    "path", [p for p in PAGES if BLOCK.search(p.read_text())], ids=lambda path: path.name
)
def test_code_runs_and_prints_what_is_shown(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    for k, (code, shown) in enumerate(BLOCK.findall(path.read_text())):
        (script := tmp_path / f"block{k}.py").write_text(code)
        exec(compile(code, str(script), "exec"), names)
        printed = capsys.readouterr().out
        assert not shown or printed == shown
    plt.close("all")


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", path.read_text()):
        target = target or path.name
        assert (path.parent / target).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (path.parent / target).read_text(), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize(
    "function",
    [
        quasifit.covariance,
        quasifit.least_squares_batch,
        quasifit.Fitter,
        quasifit.compare,
        quasifit.fit_jointly,
    ],
)
def test_a_docstrings_example_prints_what_is_shown(function):
    (example,) = doctest.DocTestFinder().find(function, globs=vars(quasifit) | {"np": np})
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried and not failed


EXPECTED = {
    "bundle_adjustment": "native",
    "compiled_model": "10,000  100.0%  converged",
    "dask_cube": "Scatter about the true rotation curve: 0.",
    "demo": "100,000  100.0%  converged",
    "dose_response_screen": "TOO_FEW_POINTS",
    "global_lifetimes": "The long lifetime is 2.",
    "lifetime_image": "16,384  100.0%  converged",
    "pharmacokinetics": "500  100.0%  converged",
    "spectrum": "The splitting is 0.59",
}


@pytest.mark.parametrize(
    "path",
    [
        pytest.param(path, marks=[pytest.mark.long] * (path.stem not in ("demo", "spectrum")))
        for path in sorted((ROOT / "examples").glob("*.py"))
    ],
    ids=lambda path: path.stem,
)
def test_example(path, tmp_path):
    run = subprocess.run(
        [sys.executable, path], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert run.returncode == 0, run.stderr
    assert EXPECTED[path.stem] in run.stdout


def test_the_manual_names_everything_public():
    api = page("api")
    for name in quasifit.__all__:
        assert name in api
        if inspect.isfunction(function := getattr(quasifit, name)):
            listed = re.search(rf"^{name}\((.*?)->", api, re.S | re.M)[1]
            arguments = set(inspect.signature(function).parameters) - {"scipy_keywords"}
            assert arguments <= set(re.findall(r"\w+", listed))
    for cls in (quasifit.FitResult, quasifit.BatchResult):
        members = [name for name in (*vars(cls), *cls.__annotations__) if name[0] != "_"]
        assert [name for name in members if f"`{name}" not in api] == []
    assert all(f"`{status.name}`" in page("troubleshooting") for status in quasifit.Status)
    assert all(f"`{name}`" in page("getting-started") for name in quasifit.models.__all__)
    for name, method in (METHODS | MINIMIZERS).items():
        assert name in page("methods")
        assert all(f"`{option}`" in page("methods") for option in method.options)
