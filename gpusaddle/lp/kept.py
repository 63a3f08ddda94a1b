"""What one solve of an LP or a QP leaves for the next. Nothing else outlives a solve.

Each part is used again only after a look at whether it still fits.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..backends import Backend, Matrix, cpu
from ..backends.cones import NO_CONES, Cones
from ..backends.csr import compiled_rows
from ..linalg.conic import kkt_with
from ..linalg.kkt import Kkt
from ..linalg.quadratic import Quadratic
from ..problems.conic import ConeProgram
from ..problems.lineage import common
from ..problems.linear import LinearProgram
from ..result import Basis
from .model import Model, Sizes
from .scaling import Scaling, scale
from .units import Units


class Kept:
    def __init__(self, lasting: bool = False) -> None:
        """Unless it is `lasting`, no other solve follows, and nothing large is held for one."""
        self.lasting = lasting
        self.model: Model | None = None  # of the present solve
        self.basis: Basis | None = None  # at which its pivots stand, until another method runs
        self.cold_work = 0.0  # as its start knows it
        self.has_old_scaling = False  # whether it has used one that was made for other vectors
        self.lost_bets = 0  # re-solves in a row whose pivots, or active sets, were given up
        self.carried: Any = None  # an earlier problem's units, for compiled code
        self.skips: set[str] = set()  # ways that did not pay for a matrix of this pattern
        self._units: Units | None = None  # the same units
        self._problem: Any = None
        self._session: Any = None
        self._session_of: tuple[tuple[int, int], tuple[Any, Any]] = (0, 0), (None, None)
        self._small_qp: Any = None
        self._backend: Backend | None = None
        self._scaling: Scaling | None = None
        self._systems: dict[str, Kkt] = {}

    def model_of(self, problem: LinearProgram | ConeProgram) -> Model:
        """A `Solver`'s problem is its own, and so needs no validation."""
        last, before = self._problem, self.model
        if not self.lasting:
            model = Model.of(problem)
        elif before and _shares_matrices(problem, last):
            alike = last.maximize == problem.maximize
            model = Model.trusting(problem, (before.A, before.Q) if alike else None)
        else:
            model = Model.trusting(problem)
        self.follow(problem, model)
        return model

    def follow(self, problem: Any, model: Model) -> None:
        """The solve of this problem begins."""
        last, before = self._problem, self.model
        self._problem, self.model = problem, model
        self.basis, self.has_old_scaling = None, False
        if before is None:
            return
        if before.A is not model.A and before.A.size != model.A.size:
            self.skips.clear()
        units, carried, self._units, self.carried = self._units, self.carried, None, None
        if "units" in vars(before):
            units, carried = before.units, None
        if model.cones or not (units and model.compiled and _has_lost_none(problem, last)):
            return
        if (len(units.rows), len(units.columns)) != model.A.shape:
            columns, rows = compiled_rows(model.A).extended_units(units.columns, units.rows)
            units, carried = Units(columns, rows, units.objective), None
        self._units, self.carried = units, carried or cpu.native.model.Units(*units)

    def rough_units(self, model: Model) -> Any:
        """For a compiled method, which needs only their orders of magnitude."""
        carried = model is self.model and "units" not in vars(model) and self.carried
        return carried or model.compiled_units

    def session(self, model: Model) -> Any:
        """The simplex method's. Its scaling and its factors stay while A at most grows, and its
        edge weights through any change."""
        compiled, old = model.compiled or model.compile(), None
        if lasting := self.lasting and model is self.model:
            old, self._session = self._session, None
        if old and old.follow(compiled):
            session = old
        else:
            session = cpu.native.simplex.Session(compiled, model.compiled_units)
        if old and session is not old:
            session.inherit(old, self._origins(model))
        if lasting:
            self._session_of = self._problem.shape, self._problem._lineages
            self._session = session
        return session

    def distrust_session(self) -> None:
        """Its scaling may no longer suit the data."""
        self._session = None

    def _origins(self, model: Model) -> np.ndarray:
        """The session's number for each column and row, or −1. A game's LP begins with lines of its
        own."""
        (shape, lineages), origins, first = self._session_of, [], 0
        for axis in (1, 0):
            own = model.A.shape[axis] - self._problem.shape[axis]
            numbers = np.full(self._problem.shape[axis], -1)
            here, there = common(self._problem, axis, shape[axis], lineages[axis])
            numbers[here] = first + own + np.arange(shape[axis])[there]
            origins += [first + np.arange(own), numbers]
            first += own + shape[axis]
        return np.concatenate(origins)

    def small_qp(self, model: Model, most_flops: float) -> Any:
        """The order and the store of kernels/cpu/small_qp.h. None if the factor is too large."""
        if not (self._small_qp and self._small_qp.serves(model.compiled)):
            self._small_qp = cpu.native.SmallQp(model.compiled, most_flops)
        return self._small_qp if self._small_qp.is_planned() else None

    def scaling(
        self, model: Model, backend: Backend, units: Callable[[], Units], entrywise: bool
    ) -> Scaling:
        """While A is the same, its factors stay, and so does its scaled twin on the device."""
        last, self._scaling = self._scaling, None
        last = last if last and last.suits(model, entrywise) else None
        self.has_old_scaling |= last is not None
        rough = last and model is self.model and self._units
        scaling = scale(model, backend, rough or units(), entrywise=entrywise, last=last)
        self._scaling = scaling if self.lasting else None
        return scaling

    def rough_sizes(self, model: Model) -> Sizes:
        """For a method's estimates of its error."""
        if not (self.carried and model is self.model):
            return model.sizes
        return Sizes(*model.compiled.sizes(self.rough_units(model)))

    def kkt(
        self, purpose: str, backend: Backend, A: Matrix, Q: Quadratic, cones: Cones = NO_CONES
    ) -> Kkt:
        """While its pattern is the same, it keeps its order and its layout."""
        kkt = self._systems.pop(purpose, None)
        if not (kkt and kkt.cones.is_like(cones) and kkt.fits(A, Q)):
            kkt = kkt_with(backend, A, Q, cones)
        if self.lasting:
            self._systems[purpose] = kkt
        return kkt

    def use(self, backend: Backend) -> None:
        """What was made for another is let go."""
        if backend is not self._backend:
            self._backend, self._scaling, self._systems = backend, None, {}


def _shares_matrices(problem: LinearProgram | ConeProgram, last: Any) -> bool:
    return all(getattr(last, k, None) is getattr(problem, k, None) for k in ("_A", "_Q", "G"))


def _has_lost_none(problem: Any, last: Any) -> bool:
    if problem._lineages is last._lineages:
        return True
    pairs = (common(problem, axis, last.shape[axis], last._lineages[axis]) for axis in (0, 1))
    return all(isinstance(here, slice) for here, _ in pairs)
