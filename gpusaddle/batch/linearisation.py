"""From a result to the tangents of its optimal members, once it is known to be this problem's."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..backends import HostArray, arrays, cpu_backend
from ..backends.host import multiply
from ..backends.matrices import SLAB
from ..backends.members import Stack
from ..driver.run import reraise_ctrl_c
from ..errors import InputError
from ..games.sequence_form import worths
from ..lp import check
from ..lp.barrier.batched import BatchBarrier
from ..lp.model import HostPoint, Model
from ..lp.newton import NewtonSystem, largest
from ..problems.batch import Batch
from ..problems.games import Game, MatrixGame
from ..result import Result
from .models import Members
from .tangent import Tangent

DERIVATIVE_FIT = 1e-6  # the error up to which a result is this problem's, unless its own was larger
PARTED, PARTING_STEPS = 1e-13, 150  # the tolerance of a second solve, and its limit
TANGENT_NODES = 2**14  # rows and columns of the members taken at once, which stay in the cache


class Linearisation:
    def __init__(
        self, source: Any, members: Members, result: Any, solve: Callable[..., Result]
    ) -> None:
        self._source, self._members, self._result, self._solve = source, members, result, solve
        self._is_game, self._batched = isinstance(members.problem, Game), isinstance(source, Batch)
        self._is_own = self._batched and result._mark is not None and result._mark is source._mark
        self._backend, (m, n) = cpu_backend(threads=members.threads), members.problem.shape
        self._x, self._y = (np.atleast_2d(arrays.to_host(v)) for v in (result.x, result.y))
        if (self._x.shape, self._y.shape) != ((members.count, n), (members.count, m)):
            raise InputError("the result has another shape than this problem: is it another's?")

    def tangents(self, mu: float) -> Iterator[tuple[HostArray, Tangent]]:
        """A chunk at a time, each with its members' indices."""
        members = self._members
        optimal = np.atleast_1d(np.asarray(self._result.status) == "optimal")
        kernel = BatchBarrier(self._backend, members.plan) or None
        most = min(SLAB, TANGENT_NODES * members.entries / max(sum(members.problem.shape), 1))
        for span in members.chunks(most if kernel else 0):
            if len(within := np.flatnonzero(optimal[span])):
                model, own = members.model(span).members(within), span.start + within
                payoffs = members.payoffs(span).members(within) if self._is_game else None
                yield own, self._tangent(own, model, payoffs, kernel, mu)

    def _tangent(
        self, own: HostArray, model: Model, payoffs: Stack | None, kernel: BatchBarrier | None,
        mu: float,
    ) -> Tangent:  # fmt: skip
        x, y = self._x[own], self._y[own]
        point = self._in_model(payoffs, x, y)
        if not self._is_own:
            self._require_fit(own, model, payoffs, point)
        system = NewtonSystem(self._backend, model, self._units(own, model), kernel).reconciled()
        tangent = Tangent(system, *point, mu, self._result._regular[own] if self._is_own else False)
        if not tangent.unsettled.any():
            return tangent
        for k in np.flatnonzero(tangent.unsettled):
            if (closer := self._further(own[k])).error <= DERIVATIVE_FIT:
                x[k], y[k] = arrays.to_host(closer.x), arrays.to_host(closer.y)
        return Tangent(system, *self._in_model(payoffs, x, y), mu)

    def _in_model(self, payoffs: Stack | None, x: HostArray, y: HostArray) -> HostPoint:
        members = self._members
        return _completed(members.problem, payoffs, x, y) if payoffs else (x, members.sign * y)

    def _units(self, own: HostArray, model: Model) -> Any:
        if not self._is_own or self._result._log_units is None:
            return model.units
        return np.hsplit(np.ldexp(1.0, self._result._log_units[own]), [model.A.shape[1], -1])

    def _require_fit(
        self, own: HostArray, model: Model, payoffs: Stack | None, point: HostPoint
    ) -> None:
        claim = self._result.exploitability if payoffs else self._result.error
        claimed = 2 * np.atleast_1d(arrays.to_host(claim))[own] if claim is not None else 0.0 * own
        if payoffs:
            fits = _is_equilibrium(model, payoffs, *point, claimed)
        else:
            fits = np.ravel(check.measure(model, *point).error) <= np.fmax(DERIVATIVE_FIT, claimed)
        if not fits.all():
            what = f"member {own[np.argmin(fits)]}" if self._batched else "this problem"
            raise InputError(f"the result is not optimal for {what}: is it another's?")

    def _further(self, member: int) -> Result:
        """Along the central path, to where more slacks have parted from their multipliers."""
        problem = self._source[member] if self._batched else self._source
        options = {"tol": PARTED, "max_steps": PARTING_STEPS, "threads": self._members.threads}
        return reraise_ctrl_c(self._solve(problem, "barrier", **options))


def _completed(game: Game, A: Stack, q: HostArray, p: HostArray) -> tuple[HostArray, HostArray]:
    """The strategies, with each information set's worth under a best response."""
    paid, pays = multiply(A.times(q)), -multiply(A.T.times(p))
    if isinstance(game, MatrixGame):
        values = [v.max(axis=1, keepdims=True) for v in (paid, pays)]
    else:
        values = [worths(game._trees[k], v[0])[None] for k, v in enumerate((paid, pays))]
    return np.hstack([q, values[0]]), np.hstack([p, -values[1]])


def _is_equilibrium(
    lp: Model, payoffs: Stack, x: HostArray, y: HostArray, claimed: HostArray
) -> HostArray:
    """For completed strategies, the gap of the game's LP is their exploitability."""
    found, dot = check.measure(lp, x, y), lp.reductions.dot
    gap, size = dot(lp.c, x) - dot(lp.row_lower, y), largest(payoffs.values)
    feasible = np.maximum(found.primal, found.dual) <= DERIVATIVE_FIT
    return np.ravel(feasible & (gap <= np.fmax(DERIVATIVE_FIT * size, claimed[:, None])))
