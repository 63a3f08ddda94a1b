"""A solve with a point's K that is checked by its residual, as an answer is by the checker."""

from collections.abc import Iterator

import numpy as np

from ..backends import HostArray
from .newton import FIRM, RESIDUAL_SHARE, SOFT, NewtonSystem, PrimalDual, largest

LEAST_TERMS = 1e-4  # of the right-hand side: what terms count for, where they should all be zero
CLEAR = 0.03  # of what passes: a residual that less regularisation would not improve
RUNAWAY = 1e10  # times the data: terms from which a small residual says nothing


class Equations:
    """Ku = b, solved from a start, which the nodes that are out of the system keep.

    `passed` says for which members the residual of `u` is no more than rounding.
    """

    @np.errstate(all="ignore")
    def __init__(
        self, system: NewtonSystem, D: HostArray, b: HostArray, start: PrimalDual | None = None
    ) -> None:
        diagonal = system.diagonal(D)
        self._system, self._diagonal, self._kept = system, diagonal, np.isfinite(diagonal)
        self._finite = np.where(self._kept, diagonal, 0.0)
        self._start = np.zeros(b.shape) if start is None else start.u
        self._rhs, self._terms = self._kept * b, self._kept * np.abs(b)
        if start is not None:
            self._rhs = self._rhs - self._kept * (start.image + self._finite * start.u)
            self._terms += self._kept * start.terms
        self._size = largest(self._terms)
        self._terms += LEAST_TERMS * self._size + np.finfo(float).tiny / RESIDUAL_SHARE
        self.u, self.passed = self._start, np.ones(len(b), bool)
        if not (np.abs(self._rhs) <= RESIDUAL_SHARE / 10 * self._terms).all():
            step = system.sweep(diagonal, self._rhs, system.damping(diagonal, FIRM))
            self.u, self.passed = self._start + step, self._left(system, slice(None), step) <= 1

    @np.errstate(all="ignore")
    def insist(self, members: HostArray) -> None:
        """Take the marked members one by one. Those that fail again keep their first answer."""
        for k in np.flatnonzero(members):
            own, system, least = slice(k, k + 1), self._system.alone(int(k)), 1.0
            for step in self._attempts(system, own):
                if (left := self._left(system, own, step)[0]) <= least:
                    self.u[own], self.passed[own], least = self._start[own] + step, True, left
                if least <= CLEAR:
                    break

    def _attempts(self, system: NewtonSystem, own: slice) -> Iterator[HostArray]:
        diagonal, rhs = self._diagonal[own], self._rhs[own]
        for size in (FIRM, SOFT):
            step = system.sweep(diagonal, rhs, system.damping(diagonal, size))
            system.refine(diagonal, rhs, step, self._kept[own] / self._all_terms(system, own, step))
            yield step

    def _all_terms(self, system: NewtonSystem, own: slice, step: HostArray) -> HostArray:
        return self._terms[own] + system.times(step, "Absolute") + np.abs(self._finite[own] * step)

    def _left(self, system: NewtonSystem, own: slice, step: HostArray) -> HostArray:
        """The largest residual, as a multiple of what passes. A step far along K's null space could
        make any look small, and is refused."""
        (by_A, by_Q), by_D = system.products(step, "Plain"), self._finite[own] * step
        residual, kept = self._rhs[own] - by_A - by_D, self._kept[own]
        residual[:, : system.n] -= by_Q
        terms = self._all_terms(system, own, step)
        data = self._size[own] + largest(kept[:, : system.n] * by_Q) + largest(by_D)
        shares = np.abs(residual) / (RESIDUAL_SHARE * terms)
        shares[terms > RUNAWAY * data + self._terms[own]] = np.inf
        return np.where(kept, shares, 0.0).max(axis=1, initial=0.0)
