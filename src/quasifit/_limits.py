"""The cores and memory that this process may use, in a container or out of one."""

import os
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache

_SECONDS_KEPT = 5


def _lines(path: str) -> list[str]:
    try:
        with open(path) as file:
            return file.read().splitlines()
    except (OSError, ValueError):
        return []


def _groups(controller: str, root: str) -> Iterator[str]:
    """The folders of our control group and of its ancestors, whose limits all bind us."""
    paths = {}
    for line in _lines(f"{root}/proc/self/cgroup"):
        _, controllers, path = [*line.split(":", 2), "", ""][:3]
        if not controllers or controller in controllers.split(","):
            paths["cgroup" if controllers else "cgroup2"] = path
    mounts = []
    for line in _lines(f"{root}/proc/self/mountinfo"):
        if " - cgroup" in line:
            own, _, source = (part.split() for part in line.partition(" - "))
            if source[0] == "cgroup2" or controller in source[-1].split(","):
                mounts.append((source[0], own[3], own[4].replace("\\040", " ")))
    usual = [("cgroup2", "/", "/sys/fs/cgroup"), ("cgroup", "/", f"/sys/fs/cgroup/{controller}")]
    for version, mounted, folder in mounts or usual:
        path, top = paths.get(version, "/"), mounted.rstrip("/")
        below = path[len(top) :].split("/") if f"{path}/".startswith(f"{top}/") else []
        steps = [] if ".." in below else list(filter(None, below))
        for depth in range(len(steps) + 1):
            yield "/".join([root + folder, *steps[:depth]])


def _numbers(*paths: str) -> list[int]:
    """Raises ValueError for "max", which is no limit."""
    return [int(word) for path in paths for line in _lines(path) for word in line.split()]


@lru_cache(1)
def _quotas(root: str, moment: float) -> list[int]:
    """In cores. Reading them takes longer than a small batch, so they are kept for a `moment`."""
    found = []
    for group in _groups("cpu", root):
        with suppress(ValueError, ZeroDivisionError):
            quota, period = _numbers(f"{group}/cpu.max") or _numbers(
                f"{group}/cpu.cfs_quota_us", f"{group}/cpu.cfs_period_us"
            )
            found += [-(-quota // period)] if quota > 0 else []
    return found


def usable_cores(root: str = "") -> int:
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    return min([cores, *_quotas(root, time.monotonic() // _SECONDS_KEPT)])


def memory_limit(root: str = "") -> float:
    """In bytes."""
    limit = float("inf")
    with suppress(AttributeError, ValueError, OSError):
        limit = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for group in _groups("memory", root):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with suppress(ValueError):
                limit = min([limit, *(k for k in _numbers(f"{group}/{name}") if k > 0)])
    return limit
