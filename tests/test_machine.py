"""Limits on cores and memory, read from made-up trees of control groups."""

import os
from types import SimpleNamespace

import psutil
import pytest

from tvdenoise import machine
from tvdenoise.io.limits import memory_limit
from tvdenoise.io.memory import free_memory

GIB = 2**30


@pytest.fixture
def host(tmp_path, monkeypatch):
    """Return a function that sets up a host of 64 cores and 256 GiB with the files given."""
    monkeypatch.setattr(machine, "_PROCESS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    memory = SimpleNamespace(total=256 * GIB, available=200 * GIB)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: memory)

    def set_up(groups, mounts, files):
        base = tmp_path.as_posix().replace(" ", r"\040")
        lines = [f"30 20 0:26 {root} {base}/{at} rw shared:4 - {kind}" for root, at, kind in mounts]
        for name, text in {"cgroup": groups, "mountinfo": "\n".join(lines), **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        machine._cpu_quota.cache_clear()
        return machine.usable_cores(), memory_limit() / GIB, free_memory() / GIB

    yield set_up
    machine._cpu_quota.cache_clear()


def test_a_slurm_job_is_bound_by_the_groups_above_its_own(host):
    files = {
        "my fs/job/step/memory.max": "max",
        "my fs/job/step/cpu.max": "max 100000",
        "my fs/job/memory.max": 8 * GIB,
        "my fs/job/memory.stat": f"anon {2 * GIB}\nfile {5 * GIB}\nshmem {GIB}",
        "my fs/job/cpu.max": "250000 100000",
        "my fs/other/memory.max": GIB,
    }
    mounts = [("/", r"my\040fs", "cgroup2 cgroup2 rw")]
    assert host("0::/job/step", mounts, files) == (3, 8, 5)


def test_version_1_has_a_tree_for_each_controller(host):
    files = {
        "cpu/a/b/cpu.cfs_quota_us": -1,
        "cpu/a/b/cpu.cfs_period_us": 100000,
        "cpu/a/cpu.cfs_quota_us": 50000,
        "cpu/a/cpu.cfs_period_us": 100000,
        "memory/memory.limit_in_bytes": 2**63 - 4096,
        "memory/c/memory.limit_in_bytes": 4 * GIB,
        "memory/c/memory.stat": f"rss 5\nshmem 7\ntotal_rss {GIB}\ntotal_shmem 0",
    }
    mounts = [
        ("/", "cpu", "cgroup cgroup rw,cpu,cpuacct"),
        ("/", "memory", "cgroup cgroup rw,memory"),
        ("/", "unified", "cgroup2 cgroup2 rw"),
    ]
    groups = "4:memory:/c\n3:cpuset:/\n2:cpu,cpuacct:/a/b\n0::/"
    assert host(groups, mounts, files) == (1, 4, 3)


@pytest.mark.parametrize(("group", "root"), [("/", "/"), ("/docker/1f", "/docker/1f"), ("/", "/x")])
def test_a_container_sees_only_its_own_branch(host, group, root):
    files = {"fs/cpu.max": "200000 100000", "fs/memory.max": "max", "fs/memory.high": 2 * GIB}
    assert host(f"0::{group}", [(root, "fs", "cgroup2 cgroup2 rw")], files) == (2, 2, 2)


def test_without_control_groups_the_whole_machine_is_usable(host):
    assert host("", [], {}) == (64, 256, 200)
