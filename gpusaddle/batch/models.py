"""Members of a batch as one `Model`, whose every array has a leading axis."""

import copy
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..backends import Backend, HostArray
from ..backends.arrays import at_home, to_host
from ..backends.matrices import SLAB, Matrix, compact
from ..backends.members import Stack, numbered
from ..backends.resources import count_cores
from ..games.as_lp import game_lp
from ..linalg.quadratic import EMPTY, Quadratic
from ..lp.barrier.batched import MemberPlan, plan_for
from ..lp.model import Model
from ..problems.batch import BOUNDS, Batch, distinct_members
from ..problems.games import Game, MatrixGame
from ..problems.validation import INFINITE

# Over the members that a team of threads solves at once. BLAS takes their products on one thread.
CHUNK_ENTRIES = SLAB / 8
UNTHREADED = 1e5  # entries, over all the members: BLAS takes such products on one thread unasked


def _matrices(problem: Any) -> dict[str, Any]:
    return {name: getattr(problem, name) for name in ("A", "Q") if hasattr(problem, name)}


def _full(rows: int, columns: int) -> sp.csr_array:
    """The pattern with every entry."""
    places, starts = np.tile(np.arange(columns), rows), columns * np.arange(rows + 1)
    return compact(sp.csr_array((np.ones(len(places)), places, starts), (rows, columns)))


_small_full = lru_cache(4)(_full)  # a layer asks for the same ones in every pass


def has_all_entries(problem: Any) -> bool:
    return not any(isinstance(matrix, Matrix) for matrix in _matrices(problem).values())


class Members:
    """Of a batch, or of a single problem as if it were a batch of one."""

    _device: Backend | None = None  # the GPU that its matrices are to be on

    def __init__(self, source: Any, threads: int | None = None) -> None:
        self.threads = threads or count_cores()
        self.problem: Any = source.problem if isinstance(source, Batch) else source
        self._given = source._arguments if isinstance(source, Batch) else {}
        self._rounding = max(getattr(source, "_roundings", {}).values(), default=0.0)
        self.count = len(source) if isinstance(source, Batch) else 1
        self.sign = -1.0 if getattr(self.problem, "maximize", False) else 1.0
        self._patterns = {name: self._pattern(name) for name in _matrices(self.problem)}
        self.entries = sum(p.nnz + sum(p.shape) for p in self._patterns.values())  # of each
        self._last: tuple[slice, Model] | None = None

    def on(self, backend: Backend) -> "Members":
        """The same, with the values of their matrices on the backend's device."""
        if (device := backend if backend.on_device else None) is self._device:
            return self
        other = copy.copy(self)
        other._device, other._last = device, None
        return other

    @staticmethod
    def of(source: Any, threads: int | None) -> "Members":
        """Made anew, since the user may have changed the arrays; unless a batch is frozen."""
        if not (isinstance(source, Batch) and source._frozen):
            return Members(source, threads)
        source._members = source._members or Members(source, threads)
        return source._members

    def _pattern(self, name: str) -> sp.csr_array:
        """Of a dense matrix, the entries that any member has, unless those are most."""
        if sp.issparse(own := getattr(self.problem, name)):
            return own
        values = self._values(name, slice(None))
        with at_home(values) as xp:
            used = to_host(xp.any(values[:1], axis=0))
            if 2 * np.count_nonzero(used) <= used.size:
                used = to_host(xp.any(values, axis=0))
        used = used | used.T if name == "Q" else used
        if 2 * np.count_nonzero(used) <= used.size:
            return compact(sp.csr_array(used))
        return (_full if used.size > CHUNK_ENTRIES else _small_full)(*used.shape)

    def chunks(self, most: float = SLAB) -> list[slice]:
        """Ranges of members with about this many entries in all."""
        height = max(int(most // (self.entries + 1)), 1)
        return [slice(k, min(k + height, self.count)) for k in range(0, self.count, height)]

    @property
    def blas_limit(self) -> int | None:
        """For a derivative, whose kernels its threads would hinder. But any limit in a forked
        process starts them anew, and they then spin for longer than a small batch takes."""
        unasked = self.count * self.entries <= UNTHREADED and self.threads >= count_cores()
        return None if unasked else 1

    @cached_property
    def plan(self) -> MemberPlan | None:
        """For the kernels that take members side by side."""
        first = self.chunks(CHUNK_ENTRIES)[:1]
        return plan_for(self.model(*first)) if first else None

    def _values(self, name: str, span: slice) -> HostArray:
        """Of a matrix, for each member or once for all."""
        if name in self._given:
            return distinct_members(self._given[name][span])
        own = getattr(self.problem, name)
        return (own.data if sp.issparse(own) else to_host(own))[None]

    def stack(self, name: str, span: slice) -> Stack:
        own, pattern = getattr(self.problem, name), self._patterns[name]
        whole: Any = self._values(name, span)
        whole = self._device.array(whole) if self._device and name == "A" else to_host(whole)
        if sp.issparse(own):
            return Stack(own, whole)
        with at_home(whole) as xp:
            whole = xp.reshape(whole, (len(whole), own.size))
            if pattern.nnz < own.size:
                places = np.ravel_multi_index(pattern.nonzero(), own.shape)
                whole = xp.take(whole, xp.asarray(places), axis=1)
            return Stack(pattern, xp.ascontiguousarray(whole, dtype=float))

    def _vector(self, name: str, span: slice) -> HostArray:
        count, own = span.stop - span.start, np.ravel(getattr(self.problem, name))
        if name not in self._given:
            return own[None].repeat(count, axis=0)
        values = self._given[name][span].reshape(count, len(own))
        return np.where(abs(values) >= INFINITE, BOUNDS[name], values) if name in BOUNDS else values

    def payoffs(self, span: slice) -> Stack:
        """Of each game. A constant changes no strategy of a matrix game, and costs digits."""
        A = self.stack("A", span)
        with at_home(A.values) as xp:
            values = xp.broadcast_to(A.values, (span.stop - span.start, A.entries))
            if isinstance(self.problem, MatrixGame) and A.entries == A.shape[0] * A.shape[1]:
                values = values - xp.median(values, axis=1, keepdims=True)
        return Stack(A.pattern, values)

    def model(self, span: slice) -> Model:
        """A minimisation. The last is kept: a small batch's plan, solve and derivative share it."""
        if not ((last := self._last) and last[0] == span):
            self._last = last = span, self._model(span)
        return last[1]

    def _model(self, span: slice) -> Model:
        if isinstance(self.problem, Game):
            return self.game_lp(self.payoffs(span).values)
        Q: Quadratic = EMPTY
        if "Q" in self._patterns:
            stack = self.stack("Q", span)
            stack = stack if self.sign > 0 else Stack(stack.pattern, -stack.values)
            diagonal = np.maximum(stack.diagonal(), 0.0)
            if self._device:
                stack = Stack(stack.pattern, self._device.array(stack.values))
            Q = Quadratic(stack, diagonal, False)
        c, offset = (self.sign * self._vector(name, span) for name in ("c", "offset"))
        rest: dict[str, Any] = {name: self._vector(name, span) for name in BOUNDS}
        rest |= {"offset": offset, "rounding": self._rounding, "threads": self.threads}
        return Model(c, self.stack("A", span), Q=Q, device=self._device, **rest)

    def game_lp(self, payoffs: HostArray) -> Model:
        """With these entries of each member's A."""
        pattern, constraints = self._game_pattern
        with at_home(payoffs) as xp:
            constants = xp.broadcast_to(xp.asarray(constraints), (len(payoffs), len(constraints)))
            values = xp.concat([-payoffs, constants], axis=1)
            A = Stack(pattern, xp.take(values, xp.asarray(pattern.data - 1), axis=1))
        return game_lp(self.problem, A, threads=self.threads).repeated(len(payoffs))

    @cached_property
    def _game_pattern(self) -> tuple[sp.csr_array, HostArray]:
        """The LP's matrix, which numbers the entries of A, Eᵀ and F from 1; and the last two's."""
        rows, columns = self.problem._trees
        parts = self._patterns["A"], rows.E.T.tocsr(), columns.E
        firsts = np.cumsum([1, *(part.nnz for part in parts)])
        A, ET, F = map(numbered, parts, firsts)
        pattern = compact(sp.block_array([[A, ET], [F, None]], format="csr"))
        pattern.sort_indices()
        return pattern, np.append(parts[1].data, parts[2].data)
