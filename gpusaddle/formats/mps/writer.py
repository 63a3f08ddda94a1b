"""The MPS writer: the free layout, with every number's shortest exact digits."""

import math
import re
import warnings
from collections.abc import Iterator

import scipy.sparse as sp

from ...errors import InputWarning
from ...problems.linear import LinearProgram
from ...problems.names import axis_names, distinct

# A name cannot hold a space or a control character, nor start like a comment or a marker.
MPS_UNWRITABLE = re.compile(r"[\s\x00-\x1f\x7f]|^[*$'\"]|^$")


def mps_names(names: list[str]) -> list[str]:
    safe = [MPS_UNWRITABLE.sub("_", name) for name in names]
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


def mps_lines(lp: LinearProgram) -> Iterator[str]:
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
    sides = zip(rows, forms, strict=True)
    yield from (f"    RHS {row} {rhs!r}" for row, (_, rhs, _) in sides if rhs)
    yield "RANGES"
    sides = zip(rows, forms, strict=True)
    yield from (f"    RNG {row} {width!r}" for row, (*_, width) in sides if width)
    yield "BOUNDS"
    for bounds in map(_bounds, columns, lp.lower.tolist(), lp.upper.tolist()):
        yield from bounds
    if (Q := sp.triu(sp.coo_array(lp._Q), format="csr").tocoo()).nnz:
        yield "QUADOBJ"
        for i, j, value in zip(Q.row, Q.col, Q.data.tolist(), strict=True):
            yield f"    {columns[i]} {columns[j]} {value!r}"
    yield "ENDATA"
