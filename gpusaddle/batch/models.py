"""Members of a batch as one `Model`, whose every array has a leading axis."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..backends import HostArray
from ..backends.arrays import to_host
from ..backends.matrices import SLAB, compact
from ..backends.members import Stack
from ..backends.resources import count_cores
from ..linalg.curvature import Curvature
from ..lp.model import Model
from ..problems.batch import BOUNDS, Batch
from ..problems.games import Game
from ..problems.validation import INFINITE


class Members:
    """Of a batch, or of a single problem as if it were a batch of one."""

    def __init__(self, source: Any, threads: int | None = None) -> None:
        self._threads = threads or count_cores()
        self.problem: Any = source.problem if isinstance(source, Batch) else source
        self._given = source._arguments if isinstance(source, Batch) else {}
        self.count = len(source) if isinstance(source, Batch) else 1
        self.sign = -1.0 if getattr(self.problem, "maximize", False) else 1.0
        self._patterns = {name: self._pattern(name) for name in "AQ" if hasattr(self.problem, name)}
        self.entries = sum(p.nnz + sum(p.shape) for p in self._patterns.values())  # of each

    def _pattern(self, name: str) -> sp.csr_array:
        """Of a dense matrix, the entries that any member has, unless those are most."""
        if sp.issparse(own := getattr(self.problem, name)):
            return own
        used = self._given[name].any(axis=0) if name in self._given else to_host(own) != 0
        used = used | used.T if name == "Q" else used
        return compact(sp.csr_array(used | (2 * used.sum() > used.size)))

    def chunks(self, most: float = SLAB) -> list[slice]:
        """Ranges of members with about this many entries in all."""
        height = max(int(most // (self.entries + 1)), 1)
        return [slice(k, min(k + height, self.count)) for k in range(0, self.count, height)]

    def stack(self, name: str, span: slice) -> Stack:
        own, pattern = getattr(self.problem, name), self._patterns[name]
        if sp.issparse(own):
            return Stack(own, self._given[name][span] if name in self._given else own.data[None])
        whole = self._given[name][span] if name in self._given else to_host(own)[None]
        if pattern.nnz < own.size:
            whole = whole[:, *pattern.nonzero()]
        return Stack(pattern, np.ascontiguousarray(whole, float).reshape(len(whole), pattern.nnz))

    def _vector(self, name: str, span: slice) -> HostArray:
        count, own = span.stop - span.start, np.ravel(getattr(self.problem, name))
        if name not in self._given:
            return np.tile(own, (count, 1))
        values = self._given[name][span].reshape(count, len(own))
        return (
            np.where(np.abs(values) >= INFINITE, BOUNDS[name], values) if name in BOUNDS else values
        )

    def model(self, span: slice) -> Model:
        """A minimisation."""
        if isinstance(self.problem, Game):
            game = game_model(self.problem, self.stack("A", span), span.stop - span.start)
            return replace(game, threads=self._threads)
        curvature = None
        if "Q" in self._patterns:
            Q = self.stack("Q", span)
            Q = Q if self.sign > 0 else Stack(Q.pattern, -Q.values)
            curvature = Curvature(Q, np.maximum(Q.diagonal(), 0.0), False)
        c, offset = (self.sign * self._vector(name, span) for name in ("c", "offset"))
        rest: dict[str, Any] = {name: self._vector(name, span) for name in BOUNDS} | {
            "offset": offset
        }
        return Model(c, self.stack("A", span), curvature=curvature, threads=self._threads, **rest)


def game_model(game: Game, A: Stack, count: int) -> Model:
    """min eᵀu with Eᵀu − Aq ≥ 0, Fq = f and q ≥ 0. The first multipliers are the row player's."""
    (rows, columns), (m, n) = game._trees, A.shape
    fixed = np.append(rows.E.T.tocsr().data, columns.E.data)
    parts = A.pattern, rows.E.T.tocsr(), columns.E
    firsts = np.cumsum([1, *(part.nnz for part in parts)])
    numbered = [
        sp.csr_array((first + np.arange(part.nnz), part.indices, part.indptr), part.shape)
        for part, first in zip(parts, firsts, strict=False)
    ]
    pattern = compact(sp.block_array([numbered[:2], [numbered[2], None]], format="csr"))
    pattern.sort_indices()
    values = np.hstack([-A.values, np.tile(fixed, (len(A.values), 1))])
    sets = len(rows.e)
    vectors = (
        np.append(np.zeros(n), rows.e),
        np.append(np.zeros(m), columns.e),
        np.append(np.full(m, np.inf), columns.e),
        np.append(np.zeros(n), np.full(sets, -np.inf)),
        np.full(n + sets, np.inf),
    )
    c, row_lower, row_upper, lower, upper = (np.tile(v, (count, 1)) for v in vectors)
    return Model(
        c, Stack(pattern, values.take(pattern.data - 1, axis=1)), row_lower, row_upper, lower, upper
    )
