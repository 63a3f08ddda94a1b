"""A player's strategy set, {p ≥ 0 : Ep = e}, recognised as a tree of information sets."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..backends import HostArray
from ..backends.matrices import spans
from ..errors import InputError


class Level(NamedTuple):
    """The information sets at one depth."""

    rows: HostArray  # of E
    parents: HostArray  # the sequence that leads to each; at the first level there is none
    sequences: HostArray  # their actions, set after set
    starts: HostArray  # where each set's actions begin
    counts: HostArray


class Treeplex:
    def __init__(self, E: sp.csr_array, e: HostArray, name: str = "E") -> None:
        """Rows may come in any order and scale. A row with e ≠ 0 starts a tree."""
        self.E, self.e, self.size, self._name = E, e, E.shape[1], name
        columns, self._owned = E.T.tocsr(), np.zeros(self.size, bool)
        pending = (np.diff(E.indptr) > 0) | (e != 0)
        self.levels: list[Level] = []
        self.units = np.ones(len(e))  # the entry that each row gives its actions
        rows = np.flatnonzero(e)
        while len(rows):
            pending[rows] = False
            self.levels.append(self._level(rows))
            reached = self.levels[-1].sequences
            first = columns.indptr[reached]
            rows = np.unique(columns.indices[spans(first, columns.indptr[reached + 1] - first)])
            rows = rows[pending[rows]]
        if not self._owned.all():
            raise self._error(f"sequence {np.argmin(self._owned)} is not reached from the root")

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self._name} is not the sequence form of a game tree: {cause}")

    def _level(self, rows: HostArray) -> Level:
        E, first_level = self.E, not self.levels
        lengths = E.indptr[rows + 1] - E.indptr[rows]
        at, owner = spans(E.indptr[rows], lengths), np.repeat(np.arange(len(rows)), lengths)
        sequences, values = E.indices[at], E.data[at]
        is_parent, counts = self._owned[sequences], lengths - (not first_level)
        bad = (np.bincount(owner, is_parent, len(rows)) != (not first_level)) | (counts < 1)
        if not bad.any():
            starts, actions = np.cumsum(counts) - counts, values[~is_parent]
            unit = actions[starts]
            bad = np.bincount(owner[~is_parent], actions != np.repeat(unit, counts)) > 0
            bad |= self.e[rows] / unit <= 0 if first_level else values[is_parent] != -unit
        if bad.any():
            raise self._error(f"row {rows[bad][0]} does not share one parent among its actions")
        self.units[rows] = unit
        if first_level:
            self.masses = self.e[rows] / unit
        children = sequences[~is_parent]
        if len(np.unique(children)) < len(children):
            raise self._error("a sequence belongs to two information sets")
        self._owned[children] = True
        return Level(rows, sequences[is_parent], children, starts, counts)

    @cached_property
    def sets(self) -> Level:
        """All the levels, one after the other."""
        rows, parents, sequences, _, counts = map(np.concatenate, zip(*self.levels, strict=True))
        return Level(rows, parents, sequences, np.cumsum(counts) - counts, counts)

    @classmethod
    def simplex(cls, size: int) -> "Treeplex":
        return cls(sp.csr_array(np.ones((1, size))), np.ones(1))
