"""Importing the packages that are extras."""

import importlib
from typing import Any


def require(module: str, extra: str, feature: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{feature} needs {package}. Install it with `pip install {package}`, or install "
            f"quasifit with its extra: quasifit[{extra}]."
        ) from error
