"""Orders in which to factor a symmetric matrix, compared by the flops that each would take.

An order begins with its leaves: pivots that do not touch each other. If those are K's columns, what
is left is the Schur complement of the rows, and the other way about. So one factorisation serves
every form, and choosing a form is choosing an order.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..backends import HostArray, cpu
from ..backends.budget import Budget, Phase
from ..backends.cpu import interruptible
from .metis import Dissection

ROWS, COLUMNS = "the Schur complement of the rows", "the Schur complement of the columns"
WHOLE = "K itself"

HUB = 10  # times the median degree
DENSE_LINE = 50  # a shorter line is never worth keeping out of the leaves
# Eliminating a line of length d takes d² operations. A form that takes this many times more of them
# than the cheapest leaves do is not worth ordering.
MOST_PAIRS = 3
# The rows' form is the most accurate, so it is preferred unless it takes this many times the work.
PREFERENCE = 1.3
NODE_FLOPS = 2000  # what a pivot costs beside its arithmetic, with its share of the solves
ENTRY_FLOPS = 600  # and the same for an entry of the factor
DISSECTION_FLOPS = 4e3  # for each edge: from here nested dissection repays its own price
DISSECTION_EFFORT = 1500  # for each, as work.py counts
PAIR_EFFORT = 2  # of finding what the leaves leave, for each pair of a leaf's entries
QUICK_EFFORT = 2e6  # up to which every form is ordered
RIVALS_EFFORT = 0.03  # and beyond it, for each flop of the first form: a few percent of its solve
RIVALS_GRACE = 3  # times that, at which another form is given up
LONG_DISSECTION = 4e5  # edges from which METIS is worth beginning before its order is needed
LONG_ORDERING = 4e4  # from here an ordering is worth a thread, and must be interruptible


@dataclass(frozen=True)
class Graph:
    """The pattern of a symmetric matrix: both triangles, and no diagonal."""

    starts: HostArray  # int64
    neighbours: HostArray  # int32

    @property
    def size(self) -> int:
        return len(self.starts) - 1

    def count(self, marks: HostArray) -> int:
        """Of K's nodes that these stand for."""
        return int(np.count_nonzero(marks))

    def tree(self, order: HostArray) -> Any:
        return cpu.native.ldl.Tree(self.starts, self.neighbours, order)


@dataclass(frozen=True)
class Contracted(Graph):
    """Each node stands for a group of those of a whole graph, whose factor is the one counted."""

    whole: Graph
    groups: Any
    sizes: HostArray

    def count(self, marks: HostArray) -> int:
        return int(self.sizes @ marks)

    def tree(self, order: HostArray) -> Any:
        return self.whole.tree(self.groups.expand(order))


class Groups(NamedTuple):
    """Of nodes that are ordered as one, the last first."""

    numbers: HostArray  # of each node's
    columns: int  # how many groups, the first ones, count as K's columns

    @classmethod
    def of(cls, leaders: HostArray, as_columns: HostArray) -> "Groups":
        """From a node of each node's group, and the marks of those nodes."""
        leads, numbers = leaders == np.arange(len(leaders)), np.zeros(len(leaders), np.int32)
        columns, rows = np.flatnonzero(leads & as_columns), np.flatnonzero(leads & ~as_columns)
        numbers[np.append(columns, rows)] = np.arange(len(columns) + len(rows))
        return cls(numbers[leaders], len(columns))

    def contract(self, graph: Graph) -> Contracted:
        groups = cpu.native.ldl.Groups(self.numbers, int(self.numbers.max()) + 1)
        starts, neighbours = groups.contract(graph.starts, graph.neighbours)
        return Contracted(starts, neighbours, graph, groups, np.bincount(self.numbers))


@dataclass(frozen=True)
class Order:
    graph: Graph
    form: str
    leaves: HostArray
    tree: Any
    rival: "_Dissection | None" = None  # of what the leaves leave, where that is worth a try

    @property
    def work(self) -> float:
        """Of a factorisation and its solves, in flops of a dense product."""
        return self.tree.flops + ENTRY_FLOPS * self.tree.entries + NODE_FLOPS * len(self.leaves)


class Limits(NamedTuple):
    flops: float = math.inf  # of a factorisation
    effort: float = math.inf  # of the ordering itself, from its beginning, as work.py counts
    for_price: bool = False  # whether only its price is wanted, so that METIS is not begun


class Ordering:
    """The search for the cheapest order. It stops at its limits, and can go on from there.

    The form whose leaves leave the fewest edges is nearly always the best, and goes first. The
    others get a turn if that is quick, or if its factor is dear.
    """

    def __init__(self, graph: Graph, columns: int, most_entries: float) -> None:
        """The first `columns` nodes are K's columns."""
        self._long = len(graph.neighbours) > LONG_ORDERING
        self._forms = [_Form(graph, most_entries, *form) for form in _candidates(graph, columns)]

    def least_flops(self) -> float:
        return min(form.least_flops for form in self._forms)

    def within(self, budget: Budget, threads: int, limits: Limits) -> Order | None:
        search = partial(self._search, threads, limits)
        if not (best := interruptible(budget, search, long=self._long)):
            return None
        if best.order and best.order.tree.flops > limits.flops:  # another form may yet be cheaper
            return best.order
        self._forms = [best]
        return best.finished(early=threads > 1 and not limits.for_price)

    def _search(self, threads: int, limits: Limits, stop: Any) -> "_Form | None":
        def each(work: Callable[..., None], forms: list[_Form], limits: Limits) -> None:
            work = partial(work, limits=limits, threads=threads, stop=stop)
            if self._long and min(threads, len(forms)) > 1:
                with ThreadPoolExecutor(threads) as pool:
                    list(pool.map(work, forms))
            else:
                list(map(work, forms))

        each(_Form.eliminate, [form for form in self._forms if form.may_be_first], limits)
        for first in sorted(self._forms, key=_Form.promise):
            first.advance(limits, threads, stop)
            if first.least_flops <= limits.flops:
                break
        if not first.order:
            return None
        effort = QUICK_EFFORT + RIVALS_EFFORT * first.price()
        if first.effort <= effort:
            flops = min(limits.flops, PREFERENCE * first.price())
            rivals = [form for form in self._forms if form is not first]
            each(_Form.advance, rivals, Limits(flops, RIVALS_GRACE * effort))
        return min((form for form in self._forms if form.order), key=_Form.price)


@dataclass(eq=False)
class _Form:
    graph: Graph
    most_entries: float
    name: str
    leaves: HostArray
    least_flops: float
    effort: float = 0.0  # so far
    order: Order | None = None
    _core: Graph | None = None  # what the leaves leave
    _greedy: Any = None
    _dissection: "_Dissection | None" = None

    def __post_init__(self) -> None:
        self._core_effort = PAIR_EFFORT * self.least_flops

    @property
    def may_be_first(self) -> bool:
        """The rows seldom make the best leaves, unless they come in groups."""
        return self.name != COLUMNS or isinstance(self.graph, Contracted)

    def promise(self) -> float:
        """The less, the better."""
        if not (core := self._core):
            return math.inf
        edges = len(core.neighbours) * (self.graph.count(~self.leaves) / max(core.size, 1)) ** 2
        return edges / (PREFERENCE if self.name == ROWS else 1)

    def price(self) -> float:
        assert self.order
        return self.order.work / (PREFERENCE if self.name == ROWS else 1)

    def _may_go_on(self, limits: Limits) -> bool:
        affordable = self.least_flops <= limits.flops and self._core_effort <= limits.effort
        return affordable and not (self.order or math.isinf(self.least_flops))

    def eliminate(self, limits: Limits, threads: int, stop: Any) -> None:
        if self._core or not self._may_go_on(limits):
            return
        pattern = self.graph.starts, self.graph.neighbours
        # With its working copies, an edge takes about twice the memory of a factor's entry.
        core = Graph(*cpu.native.ldl.eliminate(*pattern, self.leaves, self.most_entries / 2, stop))
        if core.size + np.count_nonzero(self.leaves) < self.graph.size:
            self.least_flops = math.inf
        else:
            self._core = core

    def advance(self, limits: Limits, threads: int, stop: Any) -> None:
        self.eliminate(limits, threads, stop)
        if not ((core := self._core) and self._may_go_on(limits)):
            return
        greedy = self._greedy or cpu.native.ldl.BlockOrder(core.starts, core.neighbours, threads)
        effort, (least, most) = limits.effort - self._core_effort, _worth_dissecting(core)
        # Where no limit can stop the greedy order, METIS begins as soon as it is sure to be wanted.
        early = threads > 1 and math.isinf(effort) and not limits.for_price
        if early and least < min(most, limits.flops):
            whole = greedy.run(threads, least, effort, stop)
            if not (whole or stop.is_set() or self._dissection) and greedy.least_flops < most:
                self._dissection = _Dissection(core)
                self._dissection.begin()
        if greedy.run(threads, limits.flops, effort, stop):
            tree = _tree(self.graph, self.leaves, greedy.order())
            self.order = Order(self.graph, self.name, self.leaves, tree)
        self.least_flops = max(self.least_flops, greedy.least_flops)
        self.effort, self._greedy = self._core_effort + greedy.work, None if self.order else greedy
        if self.least_flops > limits.flops:
            self._dissection = None

    def finished(self, early: bool) -> Order:
        """Its order, with a dissection if that is worth a try. A long one may begin `early`."""
        assert self.order
        if core := self._core:
            least, most = _worth_dissecting(core)
            if least < self.order.tree.flops < most:
                self.order = replace(self.order, rival=self._dissection or _Dissection(core))
            self._core = self._dissection = None
        if self.order.rival and self.order.rival.long and early:
            self.order.rival.begin()
        return self.order


def _candidates(graph: Graph, columns: int) -> list[tuple[str, HostArray, float]]:
    """Each form that is worth a try, with its leaves and the flops that those take."""
    degrees = np.diff(graph.starts).astype(float)
    is_column = np.arange(graph.size) < columns
    minima = np.zeros(graph.size, bool)
    cpu.native.ldl.local_minima(graph.starts, graph.neighbours, minima)
    # Neighbours come in order: a column's first, or a row's last, shows if it meets its own kind.
    joined = degrees > 0
    outermost = np.where(is_column, graph.starts[:-1], graph.starts[1:] - 1)[joined]
    joined[joined] = (graph.neighbours[outermost] < columns) == is_column[joined]
    forms = {ROWS: is_column & ~joined, WHOLE: minima, COLUMNS: ~is_column & ~joined}
    for form, leaves in forms.items():
        if degrees[leaves].max(initial=0) > DENSE_LINE:
            forms[form] = leaves & (degrees <= max(DENSE_LINE, 8 * np.median(degrees[leaves])))
    pairs = {form: np.square(degrees[leaves]).sum() for form, leaves in forms.items()}
    rest = {form: graph.count(~leaves) for form, leaves in forms.items()}
    most = MOST_PAIRS * (pairs[WHOLE] + degrees.sum())
    if pairs[ROWS] <= most and np.count_nonzero(forms[WHOLE] != forms[ROWS]) <= 0.02 * rest[ROWS]:
        del forms[WHOLE]  # nearly the same order
    if rest[COLUMNS] > rest[ROWS]:
        del forms[COLUMNS]
    return [(form, leaves, pairs[form]) for form, leaves in forms.items() if pairs[form] <= most]


def _tree(graph: Graph, leaves: HostArray, rest: HostArray) -> Any:
    order = np.concatenate([np.flatnonzero(leaves), np.flatnonzero(~leaves)[rest]], dtype=np.int32)
    return graph.tree(order)


def _worth_dissecting(core: Graph) -> tuple[float, float]:
    """The flops between which it is: it must repay its price, and a full factor stays full."""
    return DISSECTION_FLOPS * _edges(core), core.size**3 / 6


def _edges(graph: Graph) -> float:
    """With what its nodes cost a dissection."""
    return len(graph.neighbours) + 20 * graph.size


def dissected(budget: Budget, order: Order) -> Order:
    """The same form by nested dissection, where that is worth a try and turns out better."""
    rival, order = order.rival, replace(order, rival=None)
    if not rival:
        return order
    with budget.phase(Phase.ORDERING):
        if (rest := rival.order(budget)) is None:
            return order
        other = replace(order, tree=_tree(order.graph, order.leaves, rest))
    return min(order, other, key=lambda o: o.work)


class _Dissection:
    """With the hubs last: they are a separator already, and one that METIS is slow to find."""

    def __init__(self, graph: Graph) -> None:
        degrees = np.diff(graph.starts)
        self._hubs = degrees > max(DENSE_LINE, HUB * np.median(degrees))
        self._graph, self.long = graph, len(graph.neighbours) > LONG_DISSECTION
        self._child: Dissection | None = None
        self.effort = DISSECTION_EFFORT * _edges(graph)

    def begin(self) -> Dissection:
        if not self._child:
            graph, rest = self._graph, ~self._hubs
            starts, neighbours = graph.starts, graph.neighbours
            if self._hubs.any():
                marks = np.ones(len(neighbours), bool)
                part = sp.csr_array((marks, neighbours, starts), (graph.size,) * 2)[rest][:, rest]
                starts, neighbours = part.indptr, part.indices
            self._child = Dissection(starts, neighbours)
        return self._child

    def order(self, budget: Budget) -> HostArray | None:
        found, rest = self.begin().order(budget), np.flatnonzero(~self._hubs)
        return None if found is None else np.append(rest[found], np.flatnonzero(self._hubs))
