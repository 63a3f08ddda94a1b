"""The way of an LP: presolve, move to the device, scale, iterate, undo, check.

The LP was validated when it was built. `verdicts.py` says what counts as an answer to the user's
own LP; a game, or the search for a ray, comes the same way with another goal.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..backends import Backend, HostArray
from ..driver.run import Run
from ..linalg import work
from ..result import Basis, Result
from .attempt import Attempt, Ended, Goal
from .choose import run_methods
from .device_lp import DeviceLp
from .model import HostPoint, Model
from .presolve import Presolved, can_presolve, presolve
from .rays import certify
from .scaling import scale
from .vertex.simplex import Simplex, obstacle, slack_basis

USUAL_PRICE = 5000  # of a cold solve, in steps of split, on LPs from applications
RESCUE = 5e9  # work, several seconds, that the simplex method gets after a stall, at the least
NEAR = 1e-3  # the error up to which it then starts from the best point


class Search:
    def __init__(self, run: Run, backend: Backend, model: Model, goal: Goal) -> None:
        self.run, self.backend, self.model, self.goal = run, backend, model, goal
        self._judged: Result | None = None
        self._attempt: Attempt | None = None  # the running one
        self._best_point: HostPoint | None = None  # the one judged, or else the start
        self._rescued = False

    def resume(self, basis: Basis, start: HostPoint | None) -> Result | None:
        """Pivot from the basis of a similar LP, for about as long as a cold solve would take."""
        self._best_point, most = (
            start,
            work.TRIFLE + USUAL_PRICE * work.split_step(self.model.A),
        )
        return self._simplex(basis, most, "simplex, from the start's basis")

    def conclude(self, start: HostPoint | None = None) -> Result:
        """A conclusive verdict, or the best one once every method has stalled.

        A warm start is tried on the LP as it stands. Then comes the presolved LP, and then the LP
        as it stands from a cold start.
        """
        if start is not None and (verdict := self._conclusive(*start)):
            return verdict
        for reduce, first in [(False, start)] * bool(start) + [(True, None), (False, None)]:
            if verdict := self._solve(reduce, first):
                return verdict
        return self.best()

    def _solve(self, reduce: bool, start: HostPoint | None) -> Result | None:
        """One attempt. None if it ends without a verdict, or presolve finds nothing to remove."""
        run, backend = self.run, self.backend

        # Presolve.
        reduced = self._presolve() if reduce else None
        if reduce and not reduced:
            return None
        model = reduced.model if reduced else self.model
        if verdict := reduced and self._follow_hint(reduced):
            return verdict
        if not sum(model.A.shape):
            nothing = np.zeros(0), np.zeros(0)
            return self._conclusive(*(reduced.restore(*nothing) if reduced else nothing))

        run.work += work.set_up(self.model.A)

        # Move to the device, and scale.
        scaling = scale(model, backend, entrywise=run.settings.options is not None)
        lp = DeviceLp(backend, scaling, model.offset, self.model.sizes)
        warm = start and scaling.apply(*self.model.clip(*start))
        first = warm and (backend.array(warm[0]), backend.array(warm[1]))

        # Each promising point is undone, and checked on the LP as it was given.
        def undo(x: HostArray, y: HostArray, ray: bool = False) -> HostPoint:
            x, y = scaling.undo(x, y)
            if reduced is None:
                return x, y
            return reduced.restore(*((x, y) if ray else model.clip(x, y)), ray=ray)

        goal = replace(self.goal, judge=self._judge, on_ray=self.goal.on_ray and self._on_ray)

        # Iterate.
        self._attempt = Attempt(run, lp, self.model, goal, undo, self._rescue, first)
        try:
            run_methods(self._attempt)
        except Ended as ended:
            verdict = ended.verdict
        if not verdict:
            self.best()
        self._attempt = None
        return verdict or (goal.on_ray(None, False) if goal.on_ray else None)

    def best(self) -> Result:
        """The verdict on the best point so far."""
        if self._attempt and self._attempt.best:
            self._attempt.judge(self._attempt.best)
        elif self._judged is None:
            self._judge(*(self._best_point or map(np.zeros, self.model.A.shape[::-1])))
        assert self._judged is not None
        return self._judged

    def _judge(self, x: HostArray, y: HostArray) -> Result:
        verdict = self.goal.judge(*self.model.clip(x, y))
        if self._judged is None or verdict.error < self._judged.error:
            self._judged, self._best_point = verdict, (x, y)
        return verdict

    def _conclusive(self, x: HostArray, y: HostArray) -> Result | None:
        verdict = self._judge(x, y)
        return verdict if verdict.status.conclusive else None

    def _on_ray(self, ray: HostArray | None, dual: bool) -> Result | None:
        assert self.goal.on_ray is not None
        return (self._rescue() if ray is None else None) or self.goal.on_ray(ray, dual)

    def _rescue(self) -> Result | None:
        """One try of the simplex method, whose bases keep the digits that other methods lose."""
        if self._rescued or obstacle(self.model):
            return None
        self._rescued, start = True, slack_basis(self.model)
        self.best()
        near = self._best_point if self._judged and self._judged.error <= NEAR else None
        return self._simplex(near or start, max(RESCUE, self.run.work), "simplex, after a stall")

    def _simplex(self, start: Basis | HostPoint, most_work: float, purpose: str) -> Result | None:
        simplex = Simplex(self.run, self.backend, self.model, self._judge, self.goal.on_ray)
        return simplex.solve(start, most_work, purpose)

    def _presolve(self) -> Presolved | None:
        if not (self.run.settings.presolve and can_presolve(self.model)):
            return None
        with self.run.budget.phase("presolve"):
            reduced = presolve(self.model, self.run.budget)
        if reduced:
            (m, n), (rows, columns) = self.model.A.shape, reduced.model.A.shape
            how = ", by folding a symmetry" * reduced.folded
            self.run.note(f"presolve left {rows} of {m} rows and {columns} of {n} columns{how}")
        return reduced

    def _follow_hint(self, reduced: Presolved) -> Result | None:
        if not (reduced.hint and self.goal.on_ray):
            return None
        (dual, direction), undo = reduced.hint, partial(reduced.restore, ray=True)
        ray = certify(self.model, reduced.model, undo, direction, dual=dual)
        return None if ray is None else self.goal.on_ray(ray, dual)
