"""One attempt on a reduced and scaled LP: the methods' points go to the judge from here."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

from ..backends import Array, HostArray
from ..driver.run import Method, Report, Run
from ..linalg import work
from ..result import Result
from .device_lp import DeviceLp
from .model import HostPoint, Model
from .rays import RayCandidates, certify

FEASIBLE = 1e-9  # with both residuals below this, no ray is sought until the method stalls
PROMISING = 1e-3  # a direction this close to a ray is offered to the checker
CONVINCING = 1e-6  # and one this close that still fails sets off the auxiliary problems
SHARPEN = 1e-5  # one this close is sharpened; after a failure, only one ten times as close
NEAR_MISSES = 8  # after this many looks. The smooth methods never come so close, and need not.
CRAWL = 3000  # reports without the error halving, after which a method is as good as stalled
FUTILE_CHECKS = 12  # rejections, without progress, of points that the method takes for perfect

Point = tuple[Array, Array]  # x and y, on the device


class LinearMethod(Method, Protocol):
    lp: DeviceLp
    ray_patience: int  # steps between looks for a ray

    def point(self) -> Point:
        """A copy of the current x and y, scaled and on the device."""

    def directions(self) -> list[tuple[Array, ...]]:
        """Buffers, in pairs (x, y), that tend to a ray where the LP has no solution."""


@dataclass
class Goal:
    """What a search is for. `judge` takes a point of the model and has the only say."""

    judge: Callable[[HostArray, HostArray], Result]
    estimated_error: Callable[
        [Report], float
    ]  # from a report, about the error that `judge` would find
    # Gets a checked ray, and whether it is a dual one; or None on suspicion alone. It may conclude.
    on_ray: Callable[[HostArray | None, bool], Result | None] | None = None


class Ended(Exception):
    """Ends an attempt: with a verdict, or with none once the judge has refused its best points."""

    def __init__(self, verdict: Result | None) -> None:
        self.verdict = verdict


@dataclass(eq=False)
class Attempt:
    run: Run
    lp: DeviceLp
    model: Model  # the judge's
    goal: Goal  # whose `judge` also keeps the best verdict
    restore: Callable[..., HostPoint]  # from `lp`'s points, or rays, to `model`'s
    rescue: Callable[[], Result | None]  # may find the verdict by other means, after a stall
    best: Point | None  # at first the warm start, if there is one
    error: float = math.inf  # of `best`, once a method has estimated it
    stalled: bool = False  # whether the last method did
    split_steps: float = 0.0  # on the whole LP, or their worth on a part of it
    _futile: int = 0
    _halved: float = math.inf  # the error when it last halved
    _idle: int = 0  # reports since then
    _checked: float = math.inf  # the error that the judge last found to have fallen

    def judge(self, point: Point) -> Result:
        return self.goal.judge(*self.restore(*map(self.lp.backend.host, point)))

    def follow(
        self, method: LinearMethod, until: Callable[[Report], bool] = lambda report: False
    ) -> None:
        """Step the method until it stalls or `until` says so. Raises `Ended` at a verdict."""
        tol, watch = self.run.settings.tol, _RayWatch(self, method)
        for report in self.run.drive(method):
            self.stalled = report.stalled
            self.run.work += report.steps * (report.work or work.split_step(method.lp.A))
            if report.error < self.error:
                self.error, self.best = report.error, method.point()
            if (error := self.goal.estimated_error(report)) <= tol:
                if (verdict := self.judge(method.point())).status.conclusive:
                    raise Ended(verdict)
                if verdict.error < 0.7 * self._checked:
                    self._checked, self._futile = verdict.error, 0
                self._futile += error <= 1e-4 * tol
            if self.goal.on_ray and (proof := watch.look(report)):
                raise Ended(proof)
            self._idle += 1
            if report.error < self._halved / 2:
                self._halved, self._idle = report.error, 0
            stuck = report.stalled or self._idle > CRAWL or self._futile >= FUTILE_CHECKS
            if stuck and (rescued := self.rescue()):
                raise Ended(rescued)
            if self._futile >= FUTILE_CHECKS:
                raise Ended(None)
            if until(report):
                return


class _RayWatch:
    """Looks for a ray whenever the method's residuals have stopped falling quickly."""

    def __init__(self, attempt: Attempt, method: LinearMethod) -> None:
        self._attempt, self._method = attempt, method
        self._restore = partial(attempt.restore, ray=True)
        self._candidates: RayCandidates | None = None
        self._steps, self._next, self._residual = 0, method.ray_patience, math.inf
        self._near_misses, self._sharpen_from = 0, [SHARPEN, SHARPEN]

    def look(self, report: Report) -> Result | None:
        attempt, method, host = self._attempt, self._method, self._method.lp.backend.host
        self._steps += report.steps
        if self._steps < self._next and not report.stalled:
            return None
        self._next = self._steps + max(method.ray_patience, self._steps // 4)
        before, self._residual = self._residual, max(report.primal, report.dual)
        if (self._residual < 0.8 * before or self._residual < FEASIBLE) and not report.stalled:
            return None
        self._candidates = self._candidates or RayCandidates(method.lp, method.directions())
        assert attempt.goal.on_ray is not None
        primal, dual = self._candidates.best()
        for is_dual, (error, direction) in ((True, dual), (False, primal)):
            if error > PROMISING:
                continue
            sharpen_on = None
            if error < self._sharpen_from[is_dual]:
                sharpen_on, self._sharpen_from[is_dual] = attempt.lp.backend.on_host(), error / 10
            models = attempt.model, method.lp.model
            ray = certify(
                *models, self._restore, host(direction), dual=is_dual, sharpen_on=sharpen_on
            )
            self._near_misses += error <= (
                PROMISING if attempt.run.settings.options else CONVINCING
            )
            if (ray is not None or self._near_misses >= NEAR_MISSES) and (
                verdict := attempt.goal.on_ray(ray, is_dual)
            ):
                return verdict
        return None
