"""The model while presolve shrinks it. Rows and columns keep their first numbers throughout."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...backends import Array
from ...backends.matrices import Sparse, compact, explicit, row_slabs, spans
from ..model import Model, cone

ROUNDING = 1e-13  # relative differences below this are taken for none


@dataclass
class Point:
    """x, y and the reduced costs z, during postsolve. For a ray, constants have `weight` zero."""

    x: Array
    y: Array
    z: Array
    weight: float

    def bound(self, values: Array) -> Array:
        return values if self.weight else cone(values)


class Hint(NamedTuple):
    """A single row that cannot hold, or a single column that gains without end."""

    dual: bool
    direction: Array  # a unit vector over the rows, or over the columns


class Entries(NamedTuple):
    rows: Array
    columns: Array
    values: Array

    def pick(self, which: Array | slice) -> "Entries":
        return Entries(self.rows[which], self.columns[which], self.values[which])

    def times(self, x: Array, m: int) -> Array:
        return np.bincount(self.rows, self.values * x[self.columns], m)

    def transposed_times(self, y: Array, n: int) -> Array:
        return np.bincount(self.columns, self.values * y[self.rows], n)


class Workspace:
    def __init__(self, model: Model) -> None:
        csr: sp.csr_array = explicit(model.A)
        self.m, self.n = csr.shape
        self.c, self.offset = model.c.copy(), model.offset
        self.lower, self.upper = model.lower.copy(), model.upper.copy()
        self.row_lower, self.row_upper = model.row_lower.copy(), model.row_upper.copy()
        self.live_rows, self.live_columns = np.ones(self.m, bool), np.ones(self.n, bool)
        self.undo: list[Callable[[Point], None]] = []
        self.hint: Hint | None = None
        self.adopt(csr)

    @property
    def size(self) -> int:
        return int(np.count_nonzero(self.live_rows) + np.count_nonzero(self.live_columns))

    def adopt(self, csr: sp.csr_array) -> None:
        self.starts, self.row_counts = csr.indptr, np.diff(csr.indptr)
        rows = np.repeat(np.arange(self.m, dtype=csr.indices.dtype), self.row_counts)
        self.entries = Entries(rows, csr.indices, csr.data)
        self.column_counts = np.zeros(self.n, dtype=int)
        for slab in self.slabs():
            self.column_counts += np.bincount(slab.columns, minlength=self.n)

    def csr(self) -> sp.csr_array:
        _, columns, values = self.entries
        return sp.csr_array((values, columns, self.starts), shape=(self.m, self.n))

    def slabs(self) -> Iterator[Entries]:
        """The entries in pieces of whole rows, so that temporaries stay small."""
        for first, last in row_slabs(self.starts):
            yield self.entries.pick(slice(self.starts[first], self.starts[last]))

    def in_rows(self, rows: Array) -> Entries:
        return self.entries.pick(spans(self.starts[rows], self.row_counts[rows]))

    def in_columns(self, mask: Array) -> Entries:
        return self.entries.pick(np.flatnonzero(mask[self.entries.columns]))

    def remove_rows(self, rows: Array) -> None:
        self.live_rows[rows] = False
        self._drop(spans(self.starts[rows], self.row_counts[rows]))

    def remove_columns(self, columns: Array) -> Entries:
        """Returns the entries that went with them."""
        self.live_columns[columns] = False
        return self._drop(np.flatnonzero(~self.live_columns[self.entries.columns]))

    def _drop(self, positions: Array) -> Entries:
        gone = self.entries.pick(positions)
        if len(positions):
            keep = np.ones(len(self.entries.rows), bool)
            keep[positions] = False
            self.entries = self.entries.pick(keep)
            self.row_counts = self.row_counts - np.bincount(gone.rows, minlength=self.m)
            self.column_counts = self.column_counts - np.bincount(gone.columns, minlength=self.n)
            self.starts = np.zeros_like(self.starts)
            np.cumsum(self.row_counts, out=self.starts[1:])
        return gone

    def shift_rows(self, entries: Entries, x: Array) -> None:
        """Move these entries, at the values x, to the right-hand side."""
        terms = entries.values * x[entries.columns]
        shift, size = (np.bincount(entries.rows, t, self.m) for t in (terms, np.abs(terms)))
        for bound in (self.row_lower, self.row_upper):
            bound -= shift
            bound[np.abs(bound) < 1e-15 * size] = 0.0

    def fix(self, columns: Array, values: Array) -> None:
        costs, x = self.c[columns], np.zeros(self.n)
        x[columns] = values
        entries, n = self.remove_columns(columns), self.n
        self.shift_rows(entries, x)
        self.offset += float(np.sum(costs * values))

        def undo(point: Point) -> None:
            point.x[columns] = point.weight * values
            point.z[columns] = point.weight * costs - entries.transposed_times(point.y, n)[columns]

        self.undo.append(undo)

    def suspect(self, dual: bool, signs: Array) -> None:
        if signs.any():
            live = self.live_rows if dual else self.live_columns
            self.hint = Hint(
                dual, (np.eye(1, len(signs), int(np.argmax(signs != 0)))[0] * signs)[live]
            )

    def reduced(self) -> Model:
        rows, columns = self.live_rows, self.live_columns
        renumbered = (np.cumsum(columns) - 1).astype(self.entries.columns.dtype)
        starts = np.append(self.starts[:-1][rows], self.starts[-1])
        shape = np.count_nonzero(rows), np.count_nonzero(columns)
        csr = sp.csr_array((self.entries.values, renumbered[self.entries.columns], starts), shape)
        bounds = (
            self.row_lower[rows],
            self.row_upper[rows],
            self.lower[columns],
            self.upper[columns],
        )
        return Model(self.c[columns], Sparse(compact(csr)), *bounds, self.offset)


def image(factor: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The interval factor · [lower, upper]."""
    a, b = factor * lower, factor * upper
    return np.minimum(a, b), np.maximum(a, b)


def tighten(lower: Array, upper: Array, targets: Array, low: Array, high: Array) -> list[Array]:
    """Intersect the bounds of `targets`, in place, with the offered intervals.

    Returns three masks over the offers: those that were taken, the one that now sets each lower
    bound, and the one for each upper bound. Of offers that contradict each other, one is taken.
    """

    def intersect(offers: Array) -> tuple[Array, Array]:
        floor, ceiling = lower.copy(), upper.copy()
        np.maximum.at(floor, targets[offers], low[offers])
        np.minimum.at(ceiling, targets[offers], high[offers])
        return floor[targets], ceiling[targets]

    def has_room(floor: Array, ceiling: Array) -> Array:
        return floor - ceiling <= ROUNDING * np.abs(floor)

    taken = has_room(np.maximum(low, lower[targets]), np.minimum(high, upper[targets]))
    taken = (taken & has_room(*intersect(taken))) | one_each(targets, taken, len(lower))
    floor, ceiling = intersect(taken)
    setters = (low == floor) & (low > lower[targets]), (high == ceiling) & (high < upper[targets])
    lower[targets[taken]] = np.minimum(floor, ceiling)[taken]
    upper[targets[taken]] = ceiling[taken]
    return [taken, *(one_each(targets, sets & taken, len(lower)) for sets in setters)]


def one_each(groups: Array, eligible: Array, count: int) -> Array:
    """A mask that keeps one eligible member of each group."""
    index, chosen = np.arange(len(groups)), np.full(count, -1)
    chosen[groups[eligible]] = index[eligible]
    return chosen[groups] == index
