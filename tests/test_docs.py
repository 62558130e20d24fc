"""The manual's code and the examples run, and the manual keeps up with the package."""

import doctest
import inspect
import re
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import quasifit
from quasifit._solve.methods import METHODS, MINIMIZERS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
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


PUBLIC = {
    name: getattr(module, name) for module in (quasifit, quasifit.models) for name in module.__all__
}
FUNCTIONS = [name for name, thing in PUBLIC.items() if inspect.isfunction(thing)] + ["Fitter"]


@pytest.mark.parametrize("name", [*FUNCTIONS, "FitResult"])
def test_a_docstring_ends_with_an_example_that_prints_what_is_shown(name):
    text = inspect.getdoc(PUBLIC[name])
    assert re.findall(r"^(.+)\n-+$", text, re.M)[-1] == "Examples"
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried and not failed


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_docstring_describes_each_argument_and_the_signature_is_plain(name):
    text, signature = inspect.getdoc(PUBLIC[name]), inspect.signature(PUBLIC[name])
    text = text.partition("Examples")[0]
    headings = (
        " ".join(re.findall(r"^(\S.*)\n    \S", text, re.M)) if "Parameters\n" in text else text
    )
    assert set(signature.parameters) <= set(re.findall(r"\w+", headings))
    assert "As for" not in text and ":" not in str(signature)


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
    listed = re.findall(r"^\.\. auto\w+:: (?:quasifit\.)?(\w+)", page("api"), re.M)
    assert sorted(listed) == sorted(quasifit.__all__)
    assert all(f"\n{path.stem}\n" in page("index") for path in PAGES[2:] if path.stem != "index")
    assert all(f"`{status.name}`" in page("troubleshooting") for status in quasifit.Status)
    assert all(f"`{name}`" in page("getting-started") for name in quasifit.models.__all__)
    for name, method in (METHODS | MINIMIZERS).items():
        assert name in page("methods")
        assert all(f"`{option}`" in page("methods") for option in method.options)
