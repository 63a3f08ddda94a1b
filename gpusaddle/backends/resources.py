"""The memory and the cores that this process may really use: under limits, and in a container."""

import ctypes
import math
import os
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
import psutil

ROOT = Path("/")
# A control group's limit, its usage, and the part of that which is a cache: in version 2, and 1.
MEMORY_FILES = (
    ("memory.max", "memory.current", "inactive_file"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)
LARGEST_KEPT = 30 << 20  # bytes: glibc learns nothing from a block beyond 32 MiB
ARENA = 64 << 20  # bytes of address space that glibc reserves for a thread's heap, used or not
ARENAS_PER_CORE = 8  # glibc's own limit
ARENAS_SHARE = 1 / 8  # of a limited address space
M_ARENA_MAX = -8  # from malloc.h


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []


def _number(words: list[str]) -> float:
    """No limit is written as "max" or −1, or not at all."""
    return int(words[0]) if words and words[0].isdecimal() else math.inf


@cache
def _groups(root: Path, controller: str) -> list[Path]:
    """The process's own group and those above it, whose limits all hold. A container may see its
    own as the top."""
    found, top = [], root / "sys/fs/cgroup"
    for line in _words(root / "proc/self/cgroup"):
        _, names, path = [*line.split(":", 2), "", ""][:3]
        if path.startswith("/") and (not names or controller in names.split(",")):
            own = Path(path[1:])
            found += [top / names / part for part in (own, *own.parents)]
    return [group for group in found if group.is_dir()]


def _room_in_groups() -> Iterator[float]:
    for group in _groups(ROOT, "memory"):
        for limit, usage, cached in MEMORY_FILES:
            if (most := _number(_words(group / limit))) < 2**62:
                facts, used = _words(group / "memory.stat"), _number(_words(group / usage))
                spare = _number(facts[facts.index(cached) + 1 :]) if cached in facts else 0
                yield most - (used - spare if math.isfinite(used) else 0)


def _room_under_limits() -> dict[str, float]:
    """By what is limited, as psutil names it."""
    rooms = {}
    if sys.platform == "linux":
        import resource

        for kind, used in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                rooms[used] = limit - getattr(psutil.Process().memory_info(), used)
    return rooms


def ration_arenas() -> None:
    """Under a limit, a few threads' arenas could take the room that a solve has counted on."""
    room = _room_under_limits().get("vms")
    if room is None or "MALLOC_ARENA_MAX" in os.environ:
        return
    arenas = 1 + int(ARENAS_SHARE * room / ARENA)
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None)
    if mallopt and arenas < ARENAS_PER_CORE * count_cores():
        mallopt(M_ARENA_MAX, arenas)


def keep_heap(size: int) -> None:
    """Have glibc keep about this many freed bytes, and not fault them in anew for each use.

    It keeps twice the largest block that has been freed, up to a limit.
    """
    np.empty(min(size, LARGEST_KEPT), np.uint8)


def free_memory() -> int:
    rooms = psutil.virtual_memory().available, *_room_in_groups(), *_room_under_limits().values()
    return int(max(min(rooms), 0))


@cache
def _quota(root: Path) -> float:
    shares = [math.inf]
    for group in _groups(root, "cpu"):
        first = [*_words(group / "cpu.cfs_quota_us"), *_words(group / "cpu.cfs_period_us")]
        if len(words := _words(group / "cpu.max") or first) == 2:
            shares.append(_number(words) / _number(words[1:]))
    return min(shares)


def count_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, _quota(ROOT)))
