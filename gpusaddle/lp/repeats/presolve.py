"""Presolve for the blocks of one kind: only what holds for all of them, so that they stay alike.

One block stands for all. A bound of a row that differs among the blocks becomes a further column,
a parameter. Parameters, hubs and columns that differ are foreign: presolve leaves them as they are,
and relies only on bounds that hold in every block. Costs may differ by a weight for each block.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...backends import HostArray
from ...backends.budget import Budget
from ...backends.matrices import Sparse, compact
from ...backends.members import Stack
from ..model import VECTORS, Model
from ..presolve.reductions import FOREIGN, Reduced, reduce
from .search import Kind

PROPORTIONAL = 1e-14  # the share by which a cost may differ from its weighted twin
# Blocks that stay alike may keep this many times the entries that each would keep by itself.
MOST_FORGONE = 1.5
RESTORED_AT_ONCE = 1 << 16  # entries, which stay in the cache


@dataclass(frozen=True, eq=False)
class WayBack:
    kind: Kind
    presolved: "_Presolved | None" = None

    def chunks(self) -> list[slice]:
        step = RESTORED_AT_ONCE // sum(self.kind.A.shape) + 1
        return [slice(first, first + step) for first in range(0, self.kind.count, step)]

    def restore(
        self, x: HostArray, y: HostArray, blocks: slice, whole_x: HostArray, whole_y: HostArray,
        ray: bool,
    ) -> None:  # fmt: skip
        """From tables for these blocks, with the hubs last, into the problem's own vectors."""
        if self.presolved:
            x, y = self.presolved.restore(x, y, blocks, ray)
        for whole, lines, table in (whole_x, self.kind.columns, x), (whole_y, self.kind.rows, y):
            whole[lines[blocks].astype(np.intp)] = table[:, : lines.shape[1]]


@dataclass(frozen=True, eq=False)
class Shrunk:
    """What is left of a kind. Its vectors are tables: a row for each block, or one for all."""

    way_back: WayBack
    A: Stack  # with the hubs last
    rows: HostArray  # that are kept, of a block's own
    columns: HostArray
    vectors: dict[str, HostArray]
    hub_costs: HostArray | float = 0.0  # to add
    offset: float = 0.0

    @property
    def kind(self) -> Kind:
        return self.way_back.kind


@dataclass(frozen=True, eq=False)
class _Presolved:
    reduced: Reduced  # of the block that stands for all
    columns: HostArray  # of that, which a table of x holds
    parameters: HostArray
    weights: HostArray

    def restore(
        self, x: HostArray, y: HostArray, blocks: slice, ray: bool
    ) -> tuple[HostArray, HostArray]:
        reduced, weights, count = self.reduced, self.weights[blocks], len(x)
        assert isinstance(reduced.model.A, Sparse)
        (m, n), constant = reduced.shape, 0.0 if ray else 1.0
        whole_x, whole_y, z = np.zeros((count, n)), np.zeros((count, m)), np.zeros((count, n))
        whole_x[:, self.columns] = x
        whole_x[:, n - self.parameters.shape[1] :] = constant * self.parameters[blocks]
        whole_y[:, reduced.kept_rows] = y = y[:, : len(reduced.kept_rows)] / weights
        z[:, reduced.kept_columns] = (
            constant * reduced.model.c - (reduced.model.A.by_columns @ y.T).T
        )
        for point in zip(whole_x, whole_y, z, strict=True):
            reduced.record.undo(*point, constant)
        return whole_x, whole_y * weights


def _table(vector: HostArray, lines: HostArray) -> HostArray:
    table = vector.take(lines)
    return table[:1].copy() if (table == table[0]).all() else table


def _differs(table: HostArray) -> HostArray:
    return (table != table[0]).any(axis=0)


def shrink(kind: Kind, model: Model, budget: Budget, presolve: bool) -> Shrunk | None:
    """None if the problem is better off with a presolve of each block by itself."""
    tables = {
        name: _table(getattr(model, name), kind.rows if "row" in name else kind.columns)
        for name in VECTORS
    }
    m, n = kind.rows.shape[1], kind.columns.shape[1]
    whole = Shrunk(WayBack(kind), kind.A, np.arange(m), np.arange(n), tables)
    if not presolve:
        return whole
    linked = np.zeros(n, bool)
    if model.Q:
        linked |= np.isin(kind.columns, model.Q.touched).any(axis=0)
    alone = _presolve(kind, model, {k: table[:1] for k, table in tables.items()}, linked, budget)
    linked[kind.A.pattern[m:].indices] = True
    shared = len(kind.A.values) == 1
    together = _presolve(kind, model, tables, linked, budget) if shared else None
    together = together or whole
    return None if alone and together.A.size > MOST_FORGONE * alone.A.size else together


def _weights(c: HostArray) -> tuple[HostArray, HostArray]:
    """Of each block's costs against the first's, and the costs that do not keep to them."""
    weights = np.ones((len(c), 1))
    if c[0].any():
        ratios = c[:, c[0] != 0] / c[0, c[0] != 0]
        usual = np.median(ratios[:, :: ratios.shape[1] // 16 + 1], axis=1, keepdims=True)
        weights = usual if ((usual > 0) & np.isfinite(usual)).all() else weights
    return weights, (np.abs(c - weights * c[0]) > PROPORTIONAL * np.abs(c)).any(axis=0)


@np.errstate(all="ignore")
def _presolve(
    kind: Kind, model: Model, tables: dict[str, HostArray], linked: HostArray, budget: Budget
) -> Shrunk | None:
    """None if nothing goes, or if there may be no optimum: the barrier will find the ray."""
    m, hubs = kind.rows.shape[1], kind.hub_columns
    sides = np.array(np.broadcast_arrays(tables["row_lower"], tables["row_upper"]))
    varied = _differs(sides[0]) | _differs(sides[1])
    parameters = np.where(np.isfinite(sides[0][:, varied]), *sides[:, :, varied])
    sides[:, :, varied] -= parameters
    if (sides != sides[:, :1]).any():  # the blocks differ in more than a shift
        return None
    weights, own_costs = _weights(tables["c"])
    foreign = linked | own_costs | _differs(tables["lower"]) | _differs(tables["upper"])
    first, added = kind.A.member(0).csr, len(hubs) + parameters.shape[1]
    shifts = -sp.eye_array(m, format="csr")[:, varied]
    one = Model(
        np.pad(np.where(foreign, 0.0, tables["c"][0]), (0, added)),
        Sparse(compact(sp.hstack([first[:m], shifts], "csr"))), sides[0, 0], sides[1, 0],
        np.concatenate([tables["lower"].min(axis=0), model.lower[hubs], parameters.min(axis=0)]),
        np.concatenate([tables["upper"].max(axis=0), model.upper[hubs], parameters.max(axis=0)]),
    )  # fmt: skip
    standing = FOREIGN * np.pad(foreign, (0, added), constant_values=True)
    if not (reduced := reduce(one, budget, standing)) or reduced.hint:
        return None
    assert isinstance(reduced.model.A, Sparse)
    left, kept = reduced.model, reduced.kept_columns
    place = np.argsort(kept)  # of the own columns, the hubs and the parameters, in what is left
    own, of_hubs, of_parameters = np.split(place, [len(kept) - added, len(kept) - shifts.shape[1]])
    columns, with_hubs = kept[own], np.append(own, of_hubs)

    def table(name: str, shared: Any) -> HostArray:
        return np.where(foreign[columns], tables[name][:, columns], shared)

    moved = parameters @ reduced.model.A.csr[:, of_parameters].T
    vectors = {
        "c": table("c", 0.0) + weights * left.c[own],
        "row_lower": left.row_lower - moved,
        "row_upper": left.row_upper - moved,
        "lower": table("lower", left.lower[own]),
        "upper": table("upper", left.upper[own]),
    }
    weights = np.broadcast_to(weights, (kind.count, 1))
    parameters = np.broadcast_to(parameters, (kind.count, parameters.shape[1]))
    offset = float(weights[:, 0] @ (left.offset + parameters @ left.c[of_parameters]))
    rows = [reduced.model.A.csr[:, with_hubs], first[m:][:, kept[with_hubs]]]
    A = Stack.of(Sparse(compact(sp.vstack(rows, "csr").sorted_indices())))
    way_back = WayBack(kind, _Presolved(reduced, kept[with_hubs], parameters, weights))
    hub_costs = weights.sum() * left.c[of_hubs]
    return Shrunk(way_back, A, reduced.kept_rows, columns, vectors, hub_costs, offset)
