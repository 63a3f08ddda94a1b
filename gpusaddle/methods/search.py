"""One LP's way through the methods: presolve, scale, move to the device, iterate, undo, judge."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..backends import Array, Backend
from ..lp.model import Model
from ..lp.presolve import Presolved, presolve
from ..lp.rays import RayGauge, certify
from ..lp.resident import Resident
from ..lp.scaling import scale
from ..result import Result
from .driver import Report, Run
from .plan import Plan, presolve_choices
from .stage import LinearMethod, Point, Stage

PROMISING = 1e-3  # a direction this close to a ray is offered to the checker
CONVINCING = 1e-6  # and one this close that still fails sets off the auxiliary problems
NEAR_MISSES = 8  # after this many looks. The smooth methods never come so close, and need not.
FUTILE_CHECKS = 12  # rejections of points that the method takes for far better than needed


@dataclass
class Goal:
    """What a search is for. `judge` takes a point of the model and has the only say."""

    judge: Callable[[Array, Array], Result]
    ripe: Callable[[Report], float]  # from a report, about the error that `judge` would find
    # Gets a checked ray, and whether it is a dual one; or None on suspicion alone. It may conclude.
    on_ray: Callable[[Array | None, bool], Result | None] | None = None


class Search:
    def __init__(self, run: Run, backend: Backend, model: Model, goal: Goal) -> None:
        self.run, self.backend, self.model, self.goal = run, backend, model, goal
        self._judged: Result | None = None
        self._lead: tuple[float, Point, Callable[..., Point]] | None = None

    def best(self) -> Result:
        """The verdict on the best point so far."""
        if self._lead is not None:
            _, (x, y), restore = self._lead
            self._judge(*restore(self.backend.host(x), self.backend.host(y)))
        elif self._judged is None:
            self._judge(*map(np.zeros, self.model.A.shape[::-1]))
        assert self._judged is not None
        return self._judged

    def _judge(self, x: Array, y: Array) -> Result | None:
        """The verdict, if it ends the search."""
        verdict = self.goal.judge(*self.model.clip(x, y))
        if self._judged is None or verdict.error < self._judged.error:
            self._judged = verdict
        return verdict if verdict.status.conclusive else None

    def conclude(self, start: Point | None = None) -> Result:
        """A conclusive verdict, or the best one once every method has stalled."""
        if start is not None and (verdict := self._judge(*start)):
            return verdict
        done = set()
        for wanted in presolve_choices(self.run.settings, self.model, start is not None):
            reduced = self._presolve() if wanted else None
            if (attempt := (reduced is None, start is None)) not in done:
                done.add(attempt)
                verdict = self._attempt(reduced, start)
                verdict = verdict or (self.goal.on_ray and self.goal.on_ray(None, False))
                if verdict:
                    return verdict
            start = None
        return self.best()

    def _presolve(self) -> Presolved | None:
        reduced = presolve(self.model, self.run.budget)
        if reduced is not None:
            (m, n), (rows, columns) = self.model.A.shape, reduced.model.A.shape
            self.run.note(f"presolve left {rows} of {m} rows and {columns} of {n} columns")
        return reduced

    def _attempt(self, reduced: Presolved | None, start: Point | None) -> Result | None:
        backend, model = self.backend, reduced.model if reduced else self.model
        if not sum(model.A.shape):
            nothing = np.zeros(0), np.zeros(0)
            return self._judge(*(reduced.restore(*nothing) if reduced else nothing))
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

        lp = Resident(backend, scaling, model.offset, self.model.norms)
        plan = Plan(self.run, lp, start and scaling.apply(*self.model.clip(*start)))
        self._futile = 0
        for stage in plan.stages():
            if verdict := self._follow(plan, stage, restore):
                return verdict
            if self._futile >= FUTILE_CHECKS:
                break
        return None

    def _follow(self, plan: Plan, stage: Stage, restore: Callable[..., Point]) -> Result | None:
        tol, backend, method = self.run.settings.tol, self.backend, stage.method
        watch = _RayWatch(self, method, partial(restore, ray=True))
        for report in self.run.drive(method):
            error, point = self.goal.ripe(report), method.point()
            plan.standing.observe(report, point)
            if error < (self._lead[0] if self._lead else math.inf):
                self._lead = error, point, restore
            if error <= tol:
                if verdict := self._judge(*restore(*map(backend.host, point))):
                    return verdict
                self._futile += error <= 1e-4 * tol
            if self.goal.on_ray and (verdict := watch.look(report)):
                return verdict
            if self._futile >= FUTILE_CHECKS or stage.until(report):
                break
        return None


class _RayWatch:
    """Looks for a ray whenever the method's error has stopped falling quickly."""

    def __init__(self, search: Search, method: LinearMethod, restore: Callable[..., Point]) -> None:
        self._search, self._method, self._restore = search, method, restore
        self._gauge: RayGauge | None = None
        self._steps, self._next, self._error = 0, method.ray_patience, math.inf
        self._near_misses = 0

    def look(self, report: Report) -> Result | None:
        search, method = self._search, self._method
        self._steps += report.steps
        if self._steps < self._next and not report.stalled:
            return None
        self._next = self._steps + max(method.ray_patience, self._steps // 20)
        before, self._error = self._error, report.error
        if report.error < 0.8 * before and not report.stalled:
            return None
        self._gauge = self._gauge or RayGauge(method.lp, method.directions())
        assert search.goal.on_ray is not None
        primal, dual = self._gauge.best()
        for is_dual, (error, direction) in ((True, dual), (False, primal)):
            if error > PROMISING:
                continue
            direction = search.backend.host(direction)
            ray = certify(search.model, method.lp.model, self._restore, direction, dual=is_dual)
            self._near_misses += error <= (PROMISING if search.run.settings.options else CONVINCING)
            if (ray is not None or self._near_misses >= NEAR_MISSES) and (
                verdict := search.goal.on_ray(ray, is_dual)
            ):
                return verdict
        return None
