"""The cores and memory that control groups allow, on made-up file systems."""

import os

import pytest

from quasifit._limits import memory_limit, usable_cores

V2 = "30 25 0:26 {} /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw"
V1 = """31 25 0:27 {0} /sys/fs/cgroup/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct
32 25 0:28 {0} /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory
33 25 0:29 {0} /sys/fs/cgroup/cpuset rw - cgroup cgroup rw,cpuset"""
IN_V1 = "5:cpuset:/\n4:memory:/job/step\n3:cpu,cpuacct:/job/step\n0::/"
CASES = {
    "v2 at the root": ("0::/", V2.format("/"), {"cpu.max": "250000 100000", "memory.max": "7000"}),
    "v2 from an ancestor": (
        "0::/job/step",
        V2.format("/"),
        {
            "job/cpu.max": "300000 100000",
            "job/memory.max": "7000",
            "job/step/cpu.max": "max 100000",
            "job/step/memory.max": "9000",
            "other/cpu.max": "100000 100000",
        },
    ),
    "v2 mounted below its root": (
        "0::/job/step",
        V2.format("/job"),
        {"cpu.max": "800000 100000", "step/cpu.max": "3 1", "step/memory.max": "7000"},
    ),
    "v1": (
        IN_V1,
        V1.format("/"),
        {
            "cpu,cpuacct/cpu.cfs_quota_us": "-1",
            "cpu,cpuacct/cpu.cfs_period_us": "100000",
            "cpu,cpuacct/job/step/cpu.cfs_quota_us": "150000",
            "cpu,cpuacct/job/step/cpu.cfs_period_us": "50000",
            "memory/memory.limit_in_bytes": "9223372036854771712",
            "memory/job/memory.limit_in_bytes": "7000",
        },
    ),
    "v1 in a container": (
        IN_V1,
        V1.format("/job/step"),
        {
            "cpu,cpuacct/cpu.cfs_quota_us": "3000",
            "cpu,cpuacct/cpu.cfs_period_us": "1000",
            "memory/memory.limit_in_bytes": "7000",
        },
    ),
}


@pytest.fixture(autouse=True)
def many_cores(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)


def lay_out(root, groups, mounts, files):
    named = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (named | {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts}).items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text + "\n")
    return str(root)


@pytest.mark.parametrize("case", CASES)
def test_the_tightest_limit_above_us_holds(case, tmp_path):
    root = lay_out(tmp_path, *CASES[case])
    assert (usable_cores(root), memory_limit(root)) == (3, 7000)


def test_missing_or_garbled_files_set_no_limit(tmp_path):
    unlimited = usable_cores(str(tmp_path)), memory_limit(str(tmp_path))
    root = lay_out(tmp_path, "junk", V2.format("/"), {"cpu.max": "5 0", "memory.max": "?"})
    assert (usable_cores(root), memory_limit(root)) == unlimited
    assert unlimited[0] == 64
