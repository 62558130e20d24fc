"""NIST's Statistical Reference Datasets for nonlinear regression, read from NIST's own files."""

import os
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from .mgh import Problem

MISSING = "NIST's .dat files are in neither $QUASIFIT_NIST_DIR nor ../shared/data/nist"


def files():
    beside = Path(__file__).resolve().parents[3] / "shared" / "data" / "nist"
    for folder in (os.environ.get("QUASIFIT_NIST_DIR"), beside):
        if folder and (found := sorted(Path(folder).glob("*.dat"))):
            return found
    return []


def read(path):
    """The data, starts and certified values, and the model made from the file's formula."""
    text = path.read_text()
    rows = np.array(re.findall(r"b\d+ =\s+(\S+)\s+(\S+)\s+(\S+)\s+(\S+)", text), float)
    left, right = re.search(r"^\s*(y|log\[y\])\s*=(.*?)\+\s+e\s*$", text, re.S | re.M).groups()
    formula = " ".join(right.split()).translate(str.maketrans("[]", "()"))
    formula = re.sub(r"x(\d)", lambda match: f"x[{int(match[1]) - 1}]", formula)
    parameters = ", ".join(f"b{j + 1}" for j in range(len(rows)))
    names = {name: getattr(np, name) for name in ("exp", "sin", "cos", "arctan", "pi")}
    model = eval(f"lambda x, {parameters}: {formula}", names)
    y, *x = np.loadtxt(text.rpartition("Data:")[2].splitlines()[1:], unpack=True)
    x, y = np.squeeze(x), y if left == "y" else np.log(y)
    return SimpleNamespace(
        name=path.stem,
        model=model,
        x=x,
        y=y,
        problems=[Problem(lambda p: model(x, *p) - y, start.copy()) for start in rows.T[:2]],
        certified=rows[:, 2],
        stderr=rows[:, 3],
    )
