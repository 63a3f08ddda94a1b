"""The text that NVRTC compiles, and the names of its instantiations. This needs no CuPy."""

import re
from functools import cache
from pathlib import Path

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


def cones(routine: str) -> str:
    return f"gs::cones<gs::{routine}>"


def sparse_rows(kernel: str, rule: str, real: str, index: str) -> str:
    return f"gs::sparse_rows<gs::{kernel}<{real}>, gs::{rule}, {real}, {index}>"


def plain_product(launcher: str, rule: str, real: str, stored: str) -> str:
    """For `segments`, `stored` is the index type; for the dense launchers, the entries' type."""
    return f"gs::{launcher}<gs::{rule}, {real}, {stored}>"
