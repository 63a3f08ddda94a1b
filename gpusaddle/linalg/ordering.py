"""Orders in which to factor a symmetric matrix, compared by the flops that each would take.

An order begins with its leaves: pivots that do not touch each other. If those are K's columns, what
is left is the Schur complement of the rows, and the other way about. So one factorisation serves
every form, and choosing a form is choosing an order.
"""

import ctypes
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..backends import Backend, HostArray, cpu
from ..backends.cpu import interruptible

ROWS, COLUMNS = "the Schur complement of the rows", "the Schur complement of the columns"
WHOLE = "K itself"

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

_METIS = threading.Lock()  # its random numbers are the process's own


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


def cheapest_order(
    backend: Backend, graph: Graph, columns: int, most_flops: float, most_entries: float
) -> Order | None:
    """The first `columns` nodes are K's columns. None if every form is beyond the limits."""
    candidates = _candidates(graph, columns, most_flops)
    long = len(graph.neighbours) > LONG_ENTRIES

    def attempt(stop: Any) -> list[Order | None]:
        work = partial(_minimum_fill, graph, most_flops, most_entries, stop)
        if not long or backend.threads == 1:
            return list(map(work, candidates, candidates.values()))
        with ThreadPoolExecutor(backend.threads) as threads:
            return list(threads.map(work, candidates, candidates.values()))

    orders = filter(None, interruptible(backend.budget, attempt, long=long))
    return min(orders, key=lambda o: o.work / (PREFERENCE if o.form == ROWS else 1), default=None)


def _candidates(graph: Graph, columns: int, most_flops: float) -> dict[str, HostArray]:
    """The leaves of each form that is worth a try."""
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
    most = min(most_flops, MOST_PAIRS * (pairs[WHOLE] + degrees.sum()))
    if pairs[ROWS] <= most and np.count_nonzero(forms[WHOLE] != forms[ROWS]) <= 0.02 * rest[ROWS]:
        del forms[WHOLE]  # nearly the same order
    if rest[COLUMNS] > rest[ROWS]:
        del forms[COLUMNS]
    return {form: leaves for form, leaves in forms.items() if pairs[form] <= most}


def _minimum_fill(
    graph: Graph, most_flops: float, most_entries: float, stop: Any, form: str, leaves: HostArray
) -> Order | None:
    pattern = graph.starts, graph.neighbours
    # With its working copies, an edge takes about twice the memory of an entry of the factor.
    core = Graph(*cpu.native.ldl.eliminate(*pattern, leaves, most_entries / 2, stop))
    if core.size + np.count_nonzero(leaves) < graph.size:
        return None
    rest = cpu.native.ldl.minimum_fill(core.starts, core.neighbours, most_flops, stop)
    return Order(form, leaves, core, _tree(graph, leaves, rest)) if len(rest) == core.size else None


def _tree(graph: Graph, leaves: HostArray, rest: HostArray) -> Any:
    order = np.concatenate([np.flatnonzero(leaves), np.flatnonzero(~leaves)[rest]], dtype=np.int32)
    return cpu.native.ldl.Tree(graph.starts, graph.neighbours, order)


def dissected(backend: Backend, graph: Graph, order: Order) -> Order:
    """The same form by nested dissection, where that is worth a try and turns out better."""
    core = order.core
    edges, dense_flops = len(core.neighbours), core.size**3 / 3
    if not DISSECTION_FLOPS * (edges + 20 * core.size) < order.tree.flops < dense_flops / 2:
        return order
    tree = backend.budget.wait(lambda: _tree(graph, order.leaves, _nested_dissection(core)))
    return min(order, replace(order, tree=tree), key=lambda o: o.work)


def _nested_dissection(graph: Graph) -> HostArray:
    import pymetis  # which most solves never need

    index = pymetis.zero_copy_dtype()
    starts, neighbours = graph.starts.astype(index), graph.neighbours.astype(index)
    # PyMetis's own call holds the GIL, and so would keep a limit or Ctrl-C waiting.
    metis = getattr(ctypes.CDLL(pymetis._internal.__file__), "METIS_NodeND", None)
    with _METIS:
        if metis is None:
            return np.array(pymetis.nested_dissection(pymetis.CSRAdjacency(starts, neighbours))[0])
        size, (order, inverse) = np.array([graph.size], index), np.zeros((2, graph.size), index)
        arguments = size, starts, neighbours, None, None, order, inverse
        if (
            metis(*(None if a is None else a.ctypes.data_as(ctypes.c_void_p) for a in arguments))
            != 1
        ):
            raise MemoryError("METIS could not order the matrix")
    return order
