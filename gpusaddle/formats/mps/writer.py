"""The MPS writer: the free layout, with every number's shortest exact digits."""

import bz2
import gzip
import io
import lzma
import math
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import scipy.sparse as sp

from ...backends.matrices import Matrix
from ...errors import InputError, InputWarning
from ...problems.linear import LinearProgram
from ...problems.names import axis_names, distinct
from ..atomic import replacing

COMPRESSORS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
# A name cannot hold a space or a control character, nor start like a comment or a marker.
UNWRITABLE = re.compile(r"[\s\x00-\x1f\x7f]|^[*$'\"]|^$")


def write(path: str | os.PathLike[str], problem: LinearProgram) -> None:
    """Write the LP `problem` as MPS, atomically; compressed if `path` ends in .gz, .bz2 or .xz.

    >>> write("model.mps.gz", LinearProgram([2, 1], [[1, 1]], 3, None))  # doctest: +SKIP
    """
    if not isinstance(problem, LinearProgram) or isinstance(problem.A, Matrix):
        raise InputError("only a LinearProgram whose A has entries can be written as MPS")
    if {".lp", ".nfg", ".efg", ".csv", ".npy"} & set(Path(os.fspath(path).lower()).suffixes[-2:]):
        raise InputError("gpusaddle writes MPS only: end the path in .mps")
    if (problem.row_lower > problem.row_upper).any():
        raise InputError("MPS cannot hold a row whose lower bound is above its upper bound")
    write_lines(path, _lines(problem))


def write_lines(path: str | os.PathLike[str], lines: Iterator[str]) -> None:
    compress = COMPRESSORS.get(Path(path).suffix.lower())
    with replacing(path) as raw, compress(raw, "wb") if compress else nullcontext(raw) as packed:
        stream = io.TextIOWrapper(packed, "utf-8", "backslashreplace", newline="\n")
        stream.writelines(f"{line}\n" for line in lines)
        stream.detach()


def mps_names(names: list[str]) -> list[str]:
    safe = [UNWRITABLE.sub("_", name) for name in names]
    while len(set(safe)) < len(safe):
        safe = [name.replace(" ", "") for name in distinct(safe)]
    return safe


def writable(names: list[str]) -> list[str]:
    if (safe := mps_names(names)) != names:
        warnings.warn("some names were changed to fit MPS", InputWarning, stacklevel=6)
    return safe


def _row(lower: float, upper: float) -> tuple[str, float, float]:
    """The type, the right-hand side and the range."""
    if lower == upper:
        return "E", lower, 0.0
    if math.isinf(lower):
        return ("N", 0.0, 0.0) if math.isinf(upper) else ("L", upper, 0.0)
    if math.isinf(upper):
        return "G", lower, 0.0
    # The reader finds the other side by a sum, which rounds least at the larger side.
    return ("G", lower, upper - lower) if abs(lower) <= abs(upper) else ("L", upper, upper - lower)


def _bounds(name: str, lower: float, upper: float) -> Iterator[str]:
    if lower == upper:
        yield f" FX BND {name} {lower!r}"
        return
    if math.isinf(lower):
        yield f" {'FR' if math.isinf(upper) else 'MI'} BND {name}"
    elif lower != 0 or upper < 0:
        yield f" LO BND {name} {lower!r}"
    if math.isfinite(upper):
        yield f" UP BND {name} {upper!r}"


def _lines(lp: LinearProgram) -> Iterator[str]:
    columns, rows = map(writable, axis_names(lp))
    objective = "COST"
    while objective in rows:
        objective += "_"
    forms = list(map(_row, lp.row_lower.tolist(), lp.row_upper.tolist()))
    yield f"NAME {' '.join(lp.name.split())}".rstrip()
    yield from ("OBJSENSE", "    MAX") if lp.maximize else ()
    yield from ("ROWS", f" N {objective}")
    yield from (f" {kind} {row}" for row, (kind, _, _) in zip(rows, forms, strict=True))
    yield "COLUMNS"
    A = sp.csc_array(lp.A)
    for j, (column, cost) in enumerate(zip(columns, lp.c.tolist(), strict=True)):
        span = slice(A.indptr[j], A.indptr[j + 1])
        if cost or span.start == span.stop:
            yield f"    {column} {objective} {cost!r}"
        for i, value in zip(A.indices[span].tolist(), A.data[span].tolist(), strict=True):
            yield f"    {column} {rows[i]} {value!r}"
    yield "RHS"
    yield from [f"    RHS {objective} {-lp.offset!r}"] * (lp.offset != 0)
    yield from (
        f"    RHS {row} {rhs!r}" for row, (_, rhs, _) in zip(rows, forms, strict=True) if rhs
    )
    yield "RANGES"
    yield from (
        f"    RNG {row} {width!r}" for row, (*_, width) in zip(rows, forms, strict=True) if width
    )
    yield "BOUNDS"
    for bounds in map(_bounds, columns, lp.lower.tolist(), lp.upper.tolist()):
        yield from bounds
    yield "ENDATA"
