"""Run a script, and the libraries under it, with SciPy's least squares replaced by quasifit's.

usage: python -m quasifit script.py [arguments ...]
       python -m quasifit -m module [arguments ...]
"""

import importlib.util
import os
import runpy
import sys

from ._patch import patch_scipy


def main(arguments: list[str]) -> None:
    if arguments[:1] in (["-h"], ["--help"]):
        print(__doc__)
        return
    is_module = arguments[:1] == ["-m"]
    if not arguments[is_module:]:
        sys.exit(__doc__)
    sys.argv[:] = target, *_ = arguments[is_module:]
    patch_scipy()
    if is_module:
        if importlib.util.find_spec(target) is None:
            sys.exit(f"quasifit: there is no module named {target}")
        runpy.run_module(target, run_name="__main__", alter_sys=True)
        return
    if not os.path.exists(target):
        sys.exit(f"quasifit: there is no file {target}")
    if not sys.flags.safe_path:  # as Python does for a script, in place of the working directory
        sys.path[0] = os.path.dirname(os.path.realpath(target))
    runpy.run_path(target, run_name="__main__")


if __name__ == "__main__":
    main(sys.argv[1:])
