"""Checks that the package's folders import only from lower layers, and its modules in no circle.

It reads the text of the sources, since import checkers do not see Cython's.
"""

import re
import sys
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "src" / "quasifit"
# From the top. Those in one layer do not import each other. docs/architecture.md gives their jobs.
LAYERS = [
    ["__init__", "__main__"],
    ["_patch"],
    ["_scipy", "_batch", "_joint", "models"],
    ["_fit"],
    ["_curve", "_storage"],
    ["_starts", "_link", "_show"],
    ["_solve", "_models", "_foreign"],
    ["_trace"],
    ["_intake"],
    ["_core"],
    ["_limits", "_optional", "_signatures"],
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}
IMPORT = re.compile(r"^\s*from (\.+|quasifit\.?)([\w.]*) c?import (\([^)]*\)|.*)", re.MULTILINE)
# Within a folder, a part may name its owner's type. That import is never run.
FOR_TYPES = re.compile(r"^if TYPE_CHECKING:\n(    .*\n)+", re.MULTILINE)
Module = tuple[str, ...]


def imports_of(module: Module, text: str, modules: set[Module]) -> Iterator[Module]:
    for start, path, names in IMPORT.findall(text):
        folder = module[: -len(start)] if start[0] == "." else ()
        target = (*folder, *filter(None, path.split(".")))
        for name in re.findall(r"\w+", names.partition("#")[0]):
            choices = (*target, name), (*target, name, "__init__"), target, (*target, "__init__")
            yield next(choice for choice in choices if choice in modules)


def faults(package: Path) -> list[str]:
    files = [path for path in package.rglob("*") if path.suffix in (".py", ".pyx", ".pxd")]
    named = {path: path.relative_to(package).with_suffix("").parts for path in files}
    graph: dict[Module, set[Module]] = {module: set() for module in named.values()}
    found = []
    for path, module in named.items():
        text = path.read_text()
        graph[module] |= set(imports_of(module, FOR_TYPES.sub("", text), set(graph))) - {module}
        for target in set(imports_of(module, text, set(graph))):
            if target[0] != module[0] and DEPTH[target[0]] <= DEPTH[module[0]]:
                found.append(f"{'.'.join(module)} imports {'.'.join(target)}, which is not lower")
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        found.append("A circle: " + " imports ".join(map(".".join, reversed(error.args[1]))))
    return found


if __name__ == "__main__":
    sys.exit("\n".join(faults(PACKAGE)) or None)
