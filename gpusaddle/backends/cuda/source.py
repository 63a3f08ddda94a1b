"""The text that NVRTC compiles, and the names of its instantiations. This needs no CuPy."""

import re
from collections.abc import Iterator
from functools import cache
from itertools import product
from pathlib import Path
from typing import get_args

from ..kernel import KERNELS
from ..matrices import Rule
from ..routine import ROUTINES

NVRTC_OPTIONS = ("--std=c++17",)
REALS = {4: "float", 8: "double"}  # by size in bytes
INDICES = {4: "int", 8: "long long"}
TOTAL = "gs::total<double>"


def source_folder() -> Path:
    """A wheel carries the headers beside this file; a checkout has them at its top."""
    shipped = Path(__file__).parent / "kernels"
    return shipped if shipped.is_dir() else Path(__file__).parents[3] / "kernels"


@cache
def source() -> str:
    """The launchers with their headers pasted in, so that CuPy's cache notices any change."""
    seen = set()

    def paste(path: Path) -> str:
        if (path := path.resolve()) in seen:
            return ""
        seen.add(path)
        text = path.read_text("utf-8").replace("#pragma once\n", "")
        return re.sub(r'#include "(.+)"\n', lambda found: paste(path.parent / found[1]), text)

    # Comments go, and with them everything that is not ASCII: CuPy writes the source to a file.
    return re.sub(r" *//.*", "", paste(source_folder() / "cuda" / "launch.h"))


def elementwise(kernel: str, real: str) -> str:
    return f"gs::elementwise<gs::{kernel}<{real}>, {real}>"


def tasks(routine: str) -> str:
    return f"gs::tasks<gs::{routine}>"


def sparse_rows(kernel: str, rule: str, real: str, index: str) -> str:
    return f"gs::sparse_rows<gs::{kernel}<{real}>, gs::{rule}, {real}, {index}>"


def plain_product(launcher: str, rule: str, real: str, stored: str) -> str:
    """For `segments`, `stored` is the index type; for the dense launchers, the entries' type."""
    return f"gs::{launcher}<gs::{rule}, {real}, {stored}>"


def instantiations() -> Iterator[str]:
    """Everything that the backend can launch. Only plain products are fused with other kernels."""
    yield TOTAL
    yield from map(tasks, ROUTINES)
    for real in REALS.values():
        for kernel in KERNELS:
            yield elementwise(kernel, real)
            yield from (sparse_rows(kernel, "Plain", real, index) for index in INDICES.values())
        for rule, index in product(get_args(Rule), INDICES.values()):
            yield plain_product("segments", rule, real, index)
            if rule != "Plain":
                yield sparse_rows("Store", rule, real, index)
        for launcher, rule in product(("dense_rows", "dense_columns"), get_args(Rule)):
            yield from (plain_product(launcher, rule, real, stored) for stored in REALS.values())
