"""Which rows and columns two related problems have in common, and a start from one to the other."""

from typing import Any, NamedTuple, Self

import numpy as np

from ..backends import HostArray, arrays
from ..errors import InputError
from ..result import PLACES, Basis, Regrets, Result, Start, Status

KINDS = "row", "column"
NEW_PLACES = PLACES.index("basic"), PLACES.index("free")  # of a row, and of a column


class Lineage(NamedTuple):
    """Once lines have been removed: the number that each had when it was added."""

    numbers: HostArray
    issued: int

    @classmethod
    def first(cls, size: int) -> Self:
        return cls(np.arange(size), size)


def common(problem: Any, axis: int, count: int, theirs: Lineage | None) -> tuple[Any, Any]:
    """The places of the lines that it shares with an earlier problem of `count`: here, and there.

    They are slices if it has lost none.
    """
    size, own = problem.shape[axis], problem._lineages[axis]
    if count <= size and (own is None or own is theirs):
        return slice(count), slice(count)
    old = theirs.numbers if theirs and own else np.arange(count)
    numbers, issued = own or Lineage.first(size)
    if old.max(initial=-1) >= issued:
        raise InputError(
            f"start's {'yx'[axis]} has {count} entries, but the problem has {size}, and "
            f"did not come from the start's: use `without` to remove {KINDS[axis]}s"
        )
    if np.array_equal(old, numbers[:count]):
        return slice(count), slice(count)
    there = old.searchsorted(numbers)
    here = np.flatnonzero(np.append(old, -1)[there] == numbers)
    return here, there[here]


class Ending(NamedTuple):
    """What a result has for a later solve. It shares nothing that the user can change."""

    x: HostArray
    y: HostArray
    codes: HostArray | None  # of the last basis
    lineages: tuple[Any, Any]
    has_point: bool  # or else x and y only stood beside a ray
    cold_work: float
    z: HostArray | None = None
    regrets: Regrets | None = None

    @classmethod
    def of(cls, result: Result) -> Self:
        x, y = np.array(arrays.to_host(result.x)), np.array(arrays.to_host(result.y))
        basis = result.basis or result._last_basis
        has_point = result.ray is None and result.status != Status.INFEASIBLE
        codes = basis._codes() if basis else None
        z = None if result.z is None else np.array(arrays.to_host(result.z))
        return cls(x, y, codes, result._lineages, has_point, result._cold_work, z, result._regrets)

    def start_for(self, problem: Any) -> Start:
        """It came from this one's problem, or begins with its rows and columns.

        New rows are basic, and new columns are at the bound that is nearest to zero. z is dropped
        unless the cones have as many rows.
        """
        x, y, codes, (m, n) = self.x, self.y, self.codes, problem.shape
        if (len(y), len(x)) != (m, n) or problem._lineages is not self.lineages:
            pairs = [common(problem, k, len(v), self.lineages[k]) for k, v in enumerate((y, x))]
            if codes is not None:
                parts = zip((m, n), NEW_PLACES, pairs, (codes[len(x) :], codes), strict=True)
                codes = np.concatenate([_placed(*part) for part in parts][::-1])
            y, x = _placed(m, 0.0, pairs[0], y), _placed(n, 0.0, pairs[1], x)
        same_cones = self.z is not None and self.z.shape == np.shape(getattr(problem, "h", 0))
        z = self.z if same_cones else None
        point = (x, y) if self.has_point else None
        return Start(point, Basis._of(codes, n), self.cold_work, z, self.regrets)


def _placed(size: int, new: float, places: tuple[Any, Any], old: HostArray) -> HostArray:
    values = np.empty(size, old.dtype)
    values.fill(new)
    values[places[0]] = old[places[1]]
    return values
