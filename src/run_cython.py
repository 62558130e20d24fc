"""Translate those of some Cython modules that are out of date, in one process.

usage: run_cython.py CYTHON FOLDER SOURCE... -- OPTION...

Meson would start Cython for each module, and starting takes twice as long as translating.
"""

import subprocess
import sys
from pathlib import Path


def is_stale(source: Path, folder: Path, options: str) -> bool:
    """`options` are kept beside the C file, as is Cython's list of what that depends on."""
    output = folder / f"{source.stem}.c"
    try:
        listing = output.with_suffix(".c.dep").read_text().partition(": ")[2]
        inputs = [Path(line.strip().replace("\\ ", " ")) for line in listing.split("\\\n")]
        newest = max(path.stat().st_mtime_ns for path in [source, *inputs])
        is_same = output.with_suffix(".options").read_text() == options
        return not is_same or newest > output.stat().st_mtime_ns
    except OSError:
        return True


def main(cython: str, folder_name: str, *rest: str) -> int:
    folder, split = Path(folder_name), rest.index("--")
    options = rest[split + 1 :]
    stale = [Path(name) for name in rest[:split] if is_stale(Path(name), folder, repr(options))]
    for source in stale:
        (folder / f"{source.stem}.options").unlink(missing_ok=True)
    if stale and subprocess.call([cython, *options, "--depfile", "-o", folder, *stale]):
        return 1
    for source in stale:
        (folder / f"{source.stem}.options").write_text(repr(options))
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
