"""The format of pickled results: a dict of plain values with a version number.

A later format must still read every earlier one; tests/data holds a sample of each.
"""

import sys
from importlib import import_module
from typing import Any

# 1: release 0.1.0.
# 2: the data of a FitResult have `x_unit` and `y_unit`, which in format 1 are None.
#    A BatchResult has `last_params`, which for format 1 are its `params`.
#    A FitResult has `_quality`, computed from the data for format 1, and what a search did.
#    It has `tied`, and its setup has ties and errors in x; format 1 had none.
# 3: a FitResult may have `_mirror`, which for earlier formats is None.
# 4: a FitResult has `_likelihood`, `_p_value` and `_misleading`, which for earlier formats are
#    computed from its setup. That has a noise model and titles; earlier formats had none.
#    It may have priors and constraints, and be a JointResult; the class's defaults mean none.
#    A BatchResult has `dof`, which for earlier formats is NaN, and the labels of its `axes`.
FORMAT = 4

# The tasks in a pickled lazy result name internal classes, by the modules that held them then.
_FORMER_MODULES = {
    "_curve.parameters": "_intake.parameters",
    "_guess": "_models",
    "_guess.forms": "_models.forms",
    "_guess.polynomial": "_models.polynomial",
    "_guess.shapes": "_models.shapes",
    "_settings": "_solve.settings",
}
for _former, _present in _FORMER_MODULES.items():
    sys.modules[f"quasifit.{_former}"] = import_module(f"quasifit.{_present}")


def stamped(state: dict[str, Any]) -> dict[str, Any]:
    return {**state, "format": FORMAT}


def check_format(state: dict[str, Any]) -> dict[str, Any]:
    """The state in today's format."""
    if state["format"] > FORMAT:
        raise ValueError(
            f"This result was stored in format {state['format']} by a newer quasifit; this one "
            f"reads formats up to {FORMAT}."
        )
    return {key: value for key, value in state.items() if key != "format"}
