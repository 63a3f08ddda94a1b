"""Looks at a matrix that is only on a GPU, for a symmetry and for blocks.

Folding and the search for repeated blocks run on the host. These looks spare them the copy where
they could find nothing. The first is the colour refinement of kernels/cpu/presolve/colours.h.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..backends import Array, HostArray, arrays
from ..backends.entries import Segments
from ..backends.kernel import Namespace

COLOURING_ROUNDS = 8


def _hashed(xp: Namespace, values: Array) -> Array:
    """Whole numbers, whose sums are exact in any order."""
    return xp.floor(2.0**30 * xp.sin(xp.where(xp.isfinite(values), values, 0.1) + 0.5))


def has_like_lines(
    A: Any, most: float, rows: Sequence[HostArray] = (), columns: Sequence[HostArray] = ()
) -> bool:
    """Whether at most this share of a `Resident`'s lines differ. Given the vectors of the rows and
    of the columns, numbers count; and else only the pattern."""
    with arrays.at_home(A.there.values) as xp:
        entries = A.there.entries

        def first_colours(vectors: Sequence[HostArray], size: int) -> Array:
            colours = xp.zeros(size)
            for vector in vectors:
                colours = _hashed(xp, 3 * colours + _hashed(xp, arrays.upload(vector)))
            return colours

        of_rows, of_columns = map(first_colours, (rows, columns), A.shape)
        weights = _hashed(xp, entries.values) if rows else 0.0
        for _ in range(COLOURING_ROUNDS):
            met = entries.by_row.sum(_hashed(xp, weights + entries.of_columns(of_columns)))
            of_rows = _hashed(xp, 3 * of_rows + met)
            met = entries.by_column.sum(_hashed(xp, weights + entries.of_rows(of_rows)))
            of_columns = _hashed(xp, 3 * of_columns + met)
            ordered = xp.sort(xp.concat([of_rows, of_columns]))
            if int(xp.count_nonzero(ordered[1:] != ordered[:-1])) >= most * sum(A.shape):
                return False
    return True


def share_in_parts(A: Any, hubs: HostArray, count: int) -> float:
    """Of a `Resident`'s lines: those that, without the marked columns and rows, lie in connected
    parts so small that there could be `count` of them."""
    with arrays.at_home(A.there.values) as xp:
        entries, marks, lines = A.there.entries, arrays.upload(hubs), len(hubs)
        cut = entries.of_columns(marks[: A.shape[1]]) | entries.of_rows(marks[A.shape[1] :])
        parts = replace(entries, values=xp.where(cut, 0.0, 1.0)).parts(1)
        sizes = Segments(xp, parts, lines).lengths
        return int(xp.sum(xp.where(count * sizes <= lines, sizes, 0))) / lines
