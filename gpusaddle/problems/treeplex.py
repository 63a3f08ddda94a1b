"""A player's strategy set, {p ≥ 0 : Ep = e}, recognised as a tree of information sets."""

from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from ..backends import HostArray
from ..backends.matrices import spans
from ..errors import InputError


class Level(NamedTuple):
    """Information sets: those at one depth, or all of them."""

    rows: HostArray  # of E
    parents: HostArray  # the sequence that leads to each, but for the roots, which come first
    sequences: HostArray  # their actions, set after set
    starts: HostArray  # where each set's actions begin
    counts: HostArray


class Treeplex:
    """`sets` has them all, by their `depths`. Finding them takes no pass for each depth."""

    def __init__(self, E: sp.csr_array, e: HostArray, name: str = "E") -> None:
        """Rows may come in any order and scale. A row with e ≠ 0 starts a tree."""
        self.E, self.e, self.size, self._name = E, e, E.shape[1], name
        rows, parents, self.depths = _search(E, np.flatnonzero(e))
        lengths, is_root = E.indptr[rows + 1] - E.indptr[rows], self.depths == 0
        entries, counts = spans(E.indptr[rows], lengths), lengths - ~is_root
        self._refuse(rows, counts < 1)

        is_parent = E.indices[entries] == np.repeat(parents, lengths)
        actions, starts = entries[~is_parent], np.cumsum(counts) - counts
        values, sequences = E.data[actions], E.indices[actions]
        unit = values[starts]
        self.masses = e[rows[is_root]] / unit[is_root]
        bad = np.append(self.masses <= 0, E.data[entries[is_parent]] != -unit[~is_root])
        self._refuse(rows, bad | np.logical_or.reduceat(values != np.repeat(unit, counts), starts))

        owners = np.bincount(sequences, minlength=self.size)
        if owners.max() > 1:
            raise self._error("a sequence belongs to two information sets")
        if not owners.all():
            raise self._error(f"sequence {owners.argmin()} is not reached from the root")
        self.units = np.ones(len(e))  # the entry that each row gives its actions
        self.units[rows] = unit
        self.sets = Level(rows, parents[~is_root], sequences, starts, counts)

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self._name} is not the sequence form of a game tree: {cause}")

    def _refuse(self, rows: HostArray, bad: HostArray) -> None:
        if bad.any():
            raise self._error(f"row {rows[bad][0]} does not share one parent among its actions")

    @cached_property
    def levels(self) -> list[Level]:
        """For passes in NumPy, which a deep tree makes slow."""
        rows, parents, sequences, starts, counts = self.sets
        edges = self.depths.searchsorted(np.arange(self.depths[-1] + 2)).tolist()
        levels = []
        for first, last in pairwise(edges):
            above = parents[max(first - edges[1], 0) : last - edges[1]]
            own = sequences[starts[first] : starts[last - 1] + counts[last - 1]]
            sets = slice(first, last)
            levels.append(Level(rows[sets], above, own, starts[sets] - starts[first], counts[sets]))
        return levels

    def __getstate__(self) -> dict[str, Any]:
        return {"E": self.E, "e": self.e, "_name": self._name}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The pickles of earlier releases have those too."""
        vars(self).update(vars(Treeplex(state["E"], state["e"], state["_name"])))

    @classmethod
    def simplex(cls, size: int) -> "Treeplex":
        return cls(sp.csr_array(np.ones((1, size))), np.ones(1))


def _search(E: sp.csr_array, roots: HostArray) -> tuple[HostArray, HostArray, HostArray]:
    """The rows that the roots reach, by depth; the sequence that leads to each; and its depth."""
    m, n = E.shape
    if len(roots) == m:
        return roots, np.full(m, -1), np.zeros(m, int)
    # The nodes are the rows, the sequences, and a source, which leads to the roots.
    source, columns = m + n, E.tocsc()
    ends = np.concatenate([E.indices + m, columns.indices, roots])
    starts = np.concatenate([E.indptr[:-1], E.nnz + columns.indptr, [len(ends)]])
    graph = sp.csr_array((np.ones(len(ends)), ends, starts), (source + 1, source + 1))
    before = breadth_first_order(graph, source)[1]
    rows = np.flatnonzero(before[:m] >= 0)
    replies = rows[before[rows] != source]
    above, depths = np.arange(m), np.zeros(m, int)
    above[replies], depths[replies] = before[before[replies]], 1
    while (further := depths[above]).any():  # each pass doubles the moves taken in
        depths, above = depths + further, above[above]
    rows = rows[np.argsort(depths[rows], kind="stable")]
    return rows, np.where(depths[rows] > 0, before[rows] - m, -1), depths[rows]
