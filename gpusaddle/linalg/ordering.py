"""Orders in which to factor a symmetric matrix, compared by the flops that each would take.

An order begins with its leaves: pivots that do not touch each other. If those are K's columns, what
is left is the Schur complement of the rows, and the other way about. So one factorisation serves
every form, and choosing a form is choosing an order.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..backends import Backend, HostArray, cpu
from ..backends.budget import Phase
from ..backends.cpu import interruptible
from .metis import nested_dissection

ROWS, COLUMNS = "the Schur complement of the rows", "the Schur complement of the columns"
WHOLE = "K itself"

HUB = 10  # times the median degree
DENSE = 50  # a shorter line is never worth keeping out of the leaves
# Eliminating a line of length d takes d² operations. A form that takes this many times more of them
# than the cheapest leaves do is not worth ordering.
MOST_PAIRS = 3
# The rows' form is the most accurate, so it is preferred unless it takes this many times the work.
PREFERENCE = 1.3
NODE_FLOPS = 2000  # what a pivot costs beside its arithmetic, with its share of the solves
ENTRY_FLOPS = 600  # and the same for an entry of the factor
DISSECTION_FLOPS = 3e3  # for each edge: from here nested dissection repays its own price
LONG_ENTRIES = 4e4  # from here an ordering is worth a thread, and must be interruptible


@dataclass(frozen=True)
class Graph:
    """The pattern of a symmetric matrix: both triangles, and no diagonal."""

    starts: HostArray  # int64
    neighbours: HostArray  # int32

    @property
    def size(self) -> int:
        return len(self.starts) - 1


@dataclass(frozen=True)
class Order:
    form: str
    leaves: HostArray
    core: Graph  # what the leaves leave
    tree: Any

    @property
    def work(self) -> float:
        """Of a factorisation and its solves, in flops of a dense product."""
        return self.tree.flops + ENTRY_FLOPS * self.tree.entries + NODE_FLOPS * len(self.leaves)


class Ordering:
    """The search for the cheapest order. It stops at a limit on flops, and can go on from there."""

    def __init__(self, graph: Graph, columns: int, most_entries: float) -> None:
        """The first `columns` nodes are K's columns."""
        self._long = len(graph.neighbours) > LONG_ENTRIES
        self._forms = [_Form(graph, most_entries, *form) for form in _candidates(graph, columns)]

    def within(self, backend: Backend, most_flops: float) -> Order | None:
        def attempt(stop: Any) -> list[Order | None]:
            work = partial(_Form.advance, most_flops=most_flops, stop=stop)
            if not self._long or backend.threads == 1:
                return list(map(work, self._forms))
            with ThreadPoolExecutor(backend.threads) as threads:
                return list(threads.map(work, self._forms))

        def price(order: Order) -> float:
            return order.work / (PREFERENCE if order.form == ROWS else 1)

        orders = filter(None, interruptible(backend.budget, attempt, long=self._long))
        return min(orders, key=price, default=None)


@dataclass(eq=False)
class _Form:
    graph: Graph
    most_entries: float
    name: str
    leaves: HostArray
    least_flops: float
    _core: Graph | None = None
    _greedy: Any = None
    _order: Order | None = None

    def advance(self, most_flops: float, stop: Any) -> Order | None:
        if self._order or self.least_flops > most_flops:
            return self._order
        if self._core is None:
            pattern = self.graph.starts, self.graph.neighbours
            # With its working copies, an edge takes about twice the memory of a factor's entry.
            core = Graph(
                *cpu.native.ldl.eliminate(*pattern, self.leaves, self.most_entries / 2, stop)
            )
            if core.size + np.count_nonzero(self.leaves) < self.graph.size:
                self.least_flops = math.inf
                return None
            self._core, self._greedy = (
                core,
                cpu.native.ldl.MinimumFill(core.starts, core.neighbours),
            )
        if self._greedy.run(most_flops, stop):
            rest, self._greedy = self._greedy.order(), None
            tree = _tree(self.graph, self.leaves, rest)
            self._order = Order(self.name, self.leaves, self._core, tree)
        return self._order


def _candidates(graph: Graph, columns: int) -> list[tuple[str, HostArray, float]]:
    """Each form that is worth a try, with its leaves and the flops that those take."""
    degrees = np.diff(graph.starts).astype(float)
    is_column = np.arange(graph.size) < columns
    minima = np.zeros(graph.size, bool)
    cpu.native.ldl.local_minima(graph.starts, graph.neighbours, minima)
    # A column's neighbours come in order, so its first shows whether Q joins it to another.
    joined = is_column & (degrees > 0)
    joined[joined] = graph.neighbours[graph.starts[:-1][joined]] < columns
    forms = {ROWS: is_column & ~joined, WHOLE: minima, COLUMNS: ~is_column}
    for form, leaves in forms.items():
        if degrees[leaves].max(initial=0) > DENSE:
            forms[form] = leaves & (degrees <= max(DENSE, 8 * np.median(degrees[leaves])))
    pairs = {form: np.square(degrees[leaves]).sum() for form, leaves in forms.items()}
    rest = {form: graph.size - np.count_nonzero(leaves) for form, leaves in forms.items()}
    most = MOST_PAIRS * (pairs[WHOLE] + degrees.sum())
    if pairs[ROWS] <= most and np.count_nonzero(forms[WHOLE] != forms[ROWS]) <= 0.02 * rest[ROWS]:
        del forms[WHOLE]  # nearly the same order
    if rest[COLUMNS] > rest[ROWS]:
        del forms[COLUMNS]
    return [(form, leaves, pairs[form]) for form, leaves in forms.items() if pairs[form] <= most]


def _tree(graph: Graph, leaves: HostArray, rest: HostArray) -> Any:
    order = np.concatenate([np.flatnonzero(leaves), np.flatnonzero(~leaves)[rest]], dtype=np.int32)
    return cpu.native.ldl.Tree(graph.starts, graph.neighbours, order)


def dissected(backend: Backend, graph: Graph, order: Order) -> Order:
    """The same form by nested dissection, where that is worth a try and turns out better."""
    core = order.core
    edges, dense_flops = len(core.neighbours), core.size**3 / 3
    if not DISSECTION_FLOPS * (edges + 20 * core.size) < order.tree.flops < dense_flops / 2:
        return order
    with backend.budget.phase(Phase.ORDERING):
        if (rest := _with_hubs_last(backend, core)) is None:
            return order
        other = replace(order, tree=_tree(graph, order.leaves, rest))
    return min(order, other, key=lambda o: o.work)


def _with_hubs_last(backend: Backend, graph: Graph) -> HostArray | None:
    """Hubs are a separator already, and one that METIS is slow to find."""
    degrees = np.diff(graph.starts)
    hubs = degrees > max(DENSE, HUB * np.median(degrees))
    parts, rest = (graph.starts, graph.neighbours), np.flatnonzero(~hubs)
    if hubs.any():
        marks = np.ones(len(graph.neighbours), bool)
        part = sp.csr_array((marks, graph.neighbours, graph.starts), (graph.size,) * 2)[rest][
            :, rest
        ]
        parts = part.indptr, part.indices
    found = nested_dissection(backend.budget, *parts)
    return None if found is None else np.append(rest[found], np.flatnonzero(hubs))
