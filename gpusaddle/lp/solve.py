"""One LP's way through the methods: presolve, scale, move to the device, iterate, undo, judge."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..backends import Array, Backend
from ..driver.run import Run
from ..result import Result
from .attempt import Attempt, Ended, Goal, Point
from .choose import run_methods
from .device_lp import DeviceLp
from .model import Model
from .presolve import Presolved, can_presolve, presolve
from .rays import certify
from .scaling import scale


class Search:
    def __init__(self, run: Run, backend: Backend, model: Model, goal: Goal) -> None:
        self.run, self.backend, self.model, self.goal = run, backend, model, goal
        self._judged: Result | None = None
        self._attempt: Attempt | None = None  # the running one

    def best(self) -> Result:
        """The verdict on the best point so far."""
        if self._attempt and self._attempt.best:
            self._attempt.judge(self._attempt.best)
        elif self._judged is None:
            self._judge(*map(np.zeros, self.model.A.shape[::-1]))
        assert self._judged is not None
        return self._judged

    def _judge(self, x: Array, y: Array) -> Result:
        verdict = self.goal.judge(*self.model.clip(x, y))
        if self._judged is None or verdict.error < self._judged.error:
            self._judged = verdict
        return verdict

    def conclude(self, start: Point | None = None) -> Result:
        """A conclusive verdict, or the best one once every method has stalled.

        A warm start is tried on the LP as it stands. Then comes the presolved LP, and then the LP
        as it stands from a cold start.
        """
        if start is not None and (verdict := self._conclusive(*start) or self._try(None, start)):
            return verdict
        if (reduced := self._presolve()) and (verdict := self._try(reduced, None)):
            return verdict
        return self._try(None, None) or self.best()

    def _conclusive(self, x: Array, y: Array) -> Result | None:
        verdict = self._judge(x, y)
        return verdict if verdict.status.conclusive else None

    def _try(self, reduced: Presolved | None, start: Point | None) -> Result | None:
        on_ray = self.goal.on_ray
        return self._iterate(reduced, start) or (on_ray(None, False) if on_ray else None)

    def _presolve(self) -> Presolved | None:
        if not (self.run.settings.presolve and can_presolve(self.model)):
            return None
        reduced = presolve(self.model, self.run.budget)
        if reduced is not None:
            (m, n), (rows, columns) = self.model.A.shape, reduced.model.A.shape
            self.run.note(f"presolve left {rows} of {m} rows and {columns} of {n} columns")
        return reduced

    def _iterate(self, reduced: Presolved | None, start: Point | None) -> Result | None:
        backend, model = self.backend, reduced.model if reduced else self.model
        if not sum(model.A.shape):
            nothing = np.zeros(0), np.zeros(0)
            return self._conclusive(*(reduced.restore(*nothing) if reduced else nothing))
        if reduced and reduced.hint and self.goal.on_ray:
            dual, direction = reduced.hint
            ray = certify(
                self.model, model, partial(reduced.restore, ray=True), direction, dual=dual
            )
            if ray is not None and (verdict := self.goal.on_ray(ray, dual)):
                return verdict
        scaling = scale(model, backend.on_host(), entrywise=self.run.settings.options is not None)

        def restore(x: Array, y: Array, ray: bool = False) -> Point:
            x, y = scaling.undo(x, y)
            if reduced is None:
                return x, y
            return reduced.restore(*((x, y) if ray else model.clip(x, y)), ray=ray)

        lp = DeviceLp(backend, scaling, model.offset, self.model.norms)
        if start:
            x, y = scaling.apply(*self.model.clip(*start))
            start = backend.array(x), backend.array(y)
        goal = replace(self.goal, judge=self._judge)
        self._attempt = Attempt(self.run, lp, self.model, goal, restore, start)
        try:
            run_methods(self._attempt)
            verdict = None
        except Ended as ended:
            verdict = ended.verdict
        if verdict is None:
            self.best()
        self._attempt = None
        return verdict
