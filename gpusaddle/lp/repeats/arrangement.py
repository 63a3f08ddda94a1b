"""The problem with its blocks side by side, which is the order of the steps and of the factor."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...backends import HostArray
from ...backends.matrices import Sparse, compact
from ...backends.members import Stack, numbered
from ...backends.repeated import Blocks, Border, Lines, Repeated
from ..model import VECTORS, HostPoint, Model
from ..units import Units, power_of_two
from .presolve import Shrunk, WayBack

RANKS = 3
SAMPLED_BLOCKS = 16  # whose units become those of all, where they share their values


def _ranks(bounds: Sequence[HostArray], of_rows: bool) -> HostArray:
    """As in presolve: boxed columns last; and boxed rows first, with the equations last."""
    lower, upper = bounds
    boxed: Any = (np.isfinite(lower) & np.isfinite(upper)).any(axis=0)
    return np.where((lower == upper).all(axis=0), 2, ~boxed) if of_rows else 1 * boxed


class _Side:
    """The places of the rows, or of the columns: rank by rank, the kinds' and then the border's."""

    def __init__(self, model: Model, kinds: Sequence[Shrunk], width: int, of_rows: bool) -> None:
        bounds = ("row_lower", "row_upper") if of_rows else ("lower", "upper")
        own = [_numbers(shrunk, of_rows) for shrunk in kinds]
        self._numbers, self.whole = own, model.A.shape[not of_rows]
        in_border = np.ones(self.whole, bool)
        for numbers in own:
            in_border[numbers.of_blocks] = False
        border = np.flatnonzero(in_border)
        border_ranks = _ranks([getattr(model, name)[None, border] for name in bounds], of_rows)
        self.border = border[np.argsort(border_ranks, kind="stable")]  # the problem's numbers
        ranks = [_ranks([shrunk.vectors[name] for name in bounds], of_rows) for shrunk in kinds]
        # Lines of one length come together, so that the processor foresees the ends of their loops.
        lengths = [Sparse(shrunk.A.pattern).lengths()[not of_rows] for shrunk in kinds]
        self.orders = [np.lexsort((a[: len(b)], b)) for a, b in zip(lengths, ranks, strict=True)]
        counts = np.array([np.bincount(r, minlength=RANKS) for r in (*ranks, border_ranks)]).T
        sizes = counts * [*(shrunk.kind.count for shrunk in kinds), 1]
        starts = np.cumsum(sizes).reshape(sizes.shape) - sizes
        self.size = int(sizes.sum())
        self.places = np.concatenate(list(map(np.arange, starts[:, -1], (starts + sizes)[:, -1])))
        in_order = self.places[np.argsort(self.border)]
        self.lines = []
        for k, numbers in enumerate(own):
            sections = list(zip(starts[:, k], counts[:, k], strict=True))
            hubs = in_order[border.searchsorted(numbers.hubs)]
            self.lines.append(Lines(len(numbers.of_blocks) // width, width, sections, hubs))

    def with_hubs(self, k: int) -> HostArray:
        """A kind's lines, in their new order."""
        order = self.orders[k]
        return np.append(order, len(order) + np.arange(len(self.lines[k].hubs)))

    def joined(self, vector: HostArray, tables: Sequence[HostArray]) -> HostArray:
        """From the problem's vector for the border, and a table for each kind."""
        out = np.empty(self.size, vector.dtype)
        out[self.places] = vector[self.border]
        for lines, order, table in zip(self.lines, self.orders, tables, strict=True):
            lines.put(out, table[:, order])
        return out

    def originals(self) -> HostArray:
        """The problem's number for each place."""
        tables = [own.of_blocks[:, own.kept] for own in self._numbers]
        return self.joined(np.arange(self.whole), tables)

    def units(self, units: HostArray, shared: Sequence[bool]) -> HostArray:
        tables = []
        for own, alike in zip(self._numbers, shared, strict=True):
            blocks = own.of_blocks[:: len(own.of_blocks) // SAMPLED_BLOCKS + 1 if alike else 1]
            table = units[blocks[:, own.kept]]
            tables.append(
                power_of_two(np.exp(np.log(table).mean(axis=0)))[None] if alike else table
            )
        return self.joined(units, tables)

    def table(self, k: int, vector: HostArray, blocks: slice) -> HostArray:
        """Of these blocks of a kind, with the lines in the order that they had."""
        return vector.take(self.lines[k].places(np.argsort(self.with_hubs(k)), blocks))

    def begun(self, vector: HostArray) -> HostArray:
        """A vector of the problem's, with the border's entries."""
        whole = np.empty(self.whole)
        whole[self.border] = vector[self.places]
        return whole


class _Numbers(NamedTuple):
    of_blocks: HostArray
    hubs: HostArray
    kept: HostArray


def _numbers(shrunk: Shrunk, of_rows: bool) -> _Numbers:
    if of_rows:
        return _Numbers(shrunk.kind.rows, shrunk.kind.hub_rows, shrunk.rows)
    return _Numbers(shrunk.kind.columns, shrunk.kind.hub_columns, shrunk.columns)


@dataclass(frozen=True, eq=False)
class Arranged:
    model: Model
    kinds: Sequence[Shrunk]
    rows: _Side
    columns: _Side

    def units(self, original: Model) -> Units:
        columns, rows, objective = original.units
        shared = [len(own.A.values) == 1 for own in self.kinds]
        return Units(self.columns.units(columns, shared), self.rows.units(rows, shared), objective)

    @property
    def restore(self) -> Callable[..., HostPoint]:
        """It does not keep the model, whose scaled twin is all that the steps need."""
        return partial(_restore, [own.way_back for own in self.kinds], self.rows, self.columns)

    def restrict(self, x: HostArray, y: HostArray) -> HostPoint:
        return x[self.columns.originals()], y[self.rows.originals()]


def _restore(
    ways: Sequence[WayBack], rows: _Side, columns: _Side, x: HostArray, y: HostArray, *,
    ray: bool = False,
) -> HostPoint:  # fmt: skip
    whole = columns.begun(x), rows.begun(y)
    for k, way in enumerate(ways):
        for blocks in way.chunks():
            way.restore(columns.table(k, x, blocks), rows.table(k, y, blocks), blocks, *whole, ray)
    return whole


def arrange(model: Model, kinds: Sequence[Shrunk], width: int) -> Arranged:
    assert isinstance(model.A, Sparse)
    rows, columns = (_Side(model, kinds, width, of_rows) for of_rows in (True, False))
    vectors = {
        name: (rows if "row" in name else columns).joined(
            getattr(model, name), [own.vectors[name] for own in kinds]
        )
        for name in VECTORS
    }
    blocks = []
    for k, own in enumerate(kinds):
        vectors["c"][columns.lines[k].hubs] += own.hub_costs
        pattern = numbered(own.A.pattern)[rows.with_hubs(k)][:, columns.with_hubs(k)]
        pattern = compact(pattern.sorted_indices())
        stack = Stack(pattern, own.A.values[:, pattern.data])
        blocks.append(Blocks(stack, rows.lines[k], columns.lines[k]))
    rest = Sparse(compact(model.A.csr[rows.border][:, columns.border].sorted_indices()))
    A = Repeated((rows.size, columns.size), blocks, Border(rest, rows.places, columns.places))
    Q = model.Q.restricted(columns.originals()) if model.Q else model.Q
    offset = model.offset + sum(own.offset for own in kinds)
    return Arranged(model.derive(A=A, Q=Q, offset=offset, **vectors), kinds, rows, columns)
