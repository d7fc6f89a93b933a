"""The cores and the memory that this process may use, and the locks that its forks inherit.

Slurm, systemd and containers set their limits on a Linux control group. The process is bound by
its own group and by every group above it, under version 1 or version 2 of that interface.
"""

import math
import os
import re
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath
from typing import Any

_PROCESS = Path("/proc/self")


def hold_during_fork(lock: Any) -> None:
    """Hold a lock during every fork, so that no child inherits it from a thread that is gone."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(
            before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release
        )


def usable_cores() -> int:
    """Return the number of cores that this process can keep busy."""
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    return max(1, math.ceil(min(cores, _cpu_quota())))


def memory_limits() -> list[tuple[int, int]]:
    """Return, for each control group that limits memory, the bytes allowed and the bytes in use.

    Cached files do not count as in use, since the kernel gives them up on demand.
    """
    limits = []
    for group in _groups("memory"):
        stat = dict(re.findall(r"^(\w+) (\d+)$", _text(group / "memory.stat"), re.MULTILINE))
        stated = [
            _text(group / "memory.max"),
            _text(group / "memory.high"),  # above this the kernel all but halts the process
            _text(group / "memory.limit_in_bytes"),
            stat.get("hierarchical_memory_limit", ""),  # covers groups that a container hides
        ]
        if allowed := [int(limit) for limit in stated if limit.isdecimal()]:
            names = ("total_rss", "total_shmem") if "total_rss" in stat else ("anon", "shmem")
            limits.append((min(allowed), sum(int(stat.get(name, 0)) for name in names)))
    return limits


@cache
def _cpu_quota() -> float:
    """Return the seconds of CPU time allowed in each second."""
    quota = math.inf
    for group in _groups("cpu"):
        words = _text(group / "cpu.max").split() or [
            _text(group / "cpu.cfs_quota_us"),
            _text(group / "cpu.cfs_period_us"),
        ]
        with suppress(ValueError, ZeroDivisionError):  # "max", or no such file
            allowed, period = map(int, words)
            if allowed > 0:
                quota = min(quota, allowed / period)
    return quota


def _groups(controller: str) -> list[Path]:
    """Return the folders of this process's control groups and of their ancestors."""
    paths = {}
    for names, path in re.findall(r"^\d+:([^:\n]*):(.*)$", _text(_PROCESS / "cgroup"), re.M):
        if not names or controller in names.split(","):
            paths["cgroup" if names else "cgroup2"] = PurePosixPath(path)
    folders = []
    mounts = r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$"
    for root, mount, kind, options in re.findall(mounts, _text(_PROCESS / "mountinfo"), re.M):
        if kind not in paths or (kind == "cgroup" and controller not in options.split(",")):
            continue
        # A container mounts only its own branch of the tree.
        path, root = paths[kind], _unescaped(root)
        is_visible = path.is_relative_to(root) and ".." not in path.parts
        below = path.relative_to(root) if is_visible else PurePosixPath()
        folders += [Path(_unescaped(mount), branch) for branch in (below, *below.parents)]
    return folders


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), field)


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes()).strip()
    except OSError:
        return ""
