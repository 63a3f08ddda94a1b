"""One attempt on a reduced and scaled LP: from its methods' iterates to candidates."""

import math
from collections.abc import Callable
from functools import partial

from ..backends import Array, Backend, HostArray, Pair
from ..backends.budget import Phase
from ..driver.run import Report
from ..linalg import work
from .candidates import Draft, Point, Setback, Stage, Task
from .device_lp import DeviceLp
from .method import LinearMethod
from .model import HostPoint
from .presolve import Smaller
from .rays import RayCandidates, Restore, certify, unchanged
from .scaling import Scaling

FEASIBLE = 1e-9  # with both residuals below this, no ray is sought until the method stalls
PROMISING = 1e-3  # a direction this close to a ray is offered to the checker
SHARPEN = 1e-5  # one this close is sharpened; after a failure, only one ten times as close
# With cones, no simplex method will find a ray that gains little. So one with up to this error is
# sharpened too, if its violation is only this share of its length.
SLIM_GAIN, SLIM_RAY = 0.3, 1e-6
NEAR_MISSES = 8  # of directions that close, which make a doubt. The smooth methods' may be rougher.
CRAWL = 3000  # reports without the error halving, after which a method is as good as stalled
PERFECT = 1e-4  # of the tolerance: an estimated error, or the barrier's own gap, that cannot matter
# Between checks, cheap steps go on for the less of so many set-ups and this share of the work.
CHECK_PAUSE, CHECK_SHARE = 3, 0.01
CENTRED_TOLERANCE = 1e-7  # up to which the digits of x are worth further steps
FUTILE_CHECKS = 12  # rejections of such points, without progress


def _undo(
    scaling: Scaling, restore: Restore | None, x: HostArray, y: HostArray, *, ray: bool = False
) -> HostPoint:
    if restore is None:
        return scaling.undo(x, y)
    return restore(*scaling.undo(*((x, y) if ray else scaling.model.clip(x, y))), ray=ray)


def fetch(backend: Backend, iterate: tuple[Array, ...], restore: Restore = unchanged) -> HostPoint:
    with backend.budget.phase(Phase.CHECKS):
        return restore(*map(backend.host, iterate))


class Attempt:
    def __init__(self, task: Task, reduced: Smaller | None) -> None:
        self.task, self.run, self.settings = task, task.run, task.settings
        backend, model = task.backend, reduced.model if reduced else task.model
        self.run.work += work.set_up(task.model.A)
        task.kept.basis = None
        with backend.budget.phase(Phase.SCALING):
            units = partial(reduced.units, task.model) if reduced else lambda: model.units
            scaling = task.kept.scaling(model, backend, units, self.settings.options is not None)
            self.lp = DeviceLp(backend, scaling, model.offset, task.kept.rough_sizes(task.model))
        self.restore = partial(_undo, scaling, reduced.restore if reduced else None)
        self._fetch = partial(fetch, backend, restore=self.restore)
        start = task.start and (reduced.restrict(*task.start) if reduced else task.start)
        warm = start and scaling.apply(*model.clip(*start))
        self.best = warm and (backend.array(warm[0]), backend.array(warm[1]))
        self.error = math.inf  # of `best`, once a method has estimated it
        self.stalled = False  # whether the last method did
        self.split_steps = 0.0  # on the whole LP, or their worth on a part of it
        self._halved, self._idle = math.inf, 0  # the error when it last halved, and reports since
        self._checked, self._futile = math.inf, 0  # the same for the checker's error
        self._next_check = 0.0  # in the run's work

    def best_point(self) -> Stage:
        if self.best:
            yield Point(*self._fetch(self.best))

    def follow(
        self, method: LinearMethod, until: Callable[[Report], bool] = lambda report: False
    ) -> Stage:
        """Step the method until it stalls, or `until` says so."""
        watch = None if self.task.has_optimum else _RayWatch(self, method)
        held = False  # whether a point that may pass has waited for a centring step
        for report in self.run.drive(method):
            self.stalled = report.stalled
            self.run.work += report.steps * (report.work or work.split_step(method.lp.A))
            if improved := report.error < self.error:
                self.error, self.best = report.error, method.keep()
                yield Draft(partial(self._fetch, self.best))
            tol = self.settings.tol
            if report.error <= tol <= CENTRED_TOLERANCE and method.centre():
                held = True
                continue
            if held and report.error > tol:
                held = False
                yield from self.best_point()
            yield from self._offer(method, report, self.best if improved else None)
            if watch:
                yield from watch.look(report)
            self._idle += 1
            if report.error < self._halved / 2:
                self._halved, self._idle = report.error, 0
            if report.stalled or self._idle == CRAWL:
                yield from self.best_point()
                yield Setback.STALL
            if until(report):
                return

    def _offer(self, method: LinearMethod, report: Report, point: Pair | None) -> Stage:
        """`point` is the method's, if that has been copied already."""
        error, tol = self.task.error(report), self.settings.tol
        if error > tol and report.complementarity > PERFECT * tol:
            return
        if error > PERFECT * tol and self.lp.A.reductions.any(self.run.work < self._next_check):
            return
        pause = min(CHECK_PAUSE * work.set_up(self.task.model.A), CHECK_SHARE * self.run.work)
        self._next_check = self.run.work + pause
        method.rest()
        yield from self._trimmed(Point(*self._fetch(point or method.point())))
        if (best := self.task.findings.best) and best.error < 0.7 * self._checked:
            self._checked, self._futile = best.error, 0
        self._futile += min(error, report.complementarity) <= PERFECT * tol
        if self._futile >= FUTILE_CHECKS:
            yield Setback.SPENT

    def _trimmed(self, point: Point) -> Stage:
        """What the point's way back and its check leave in the heap would add to the peak."""
        trim = partial(self.task.backend.trim, self.task.model.A)
        trim()
        yield point
        del point
        trim()


class _RayWatch:
    """Looks for a ray whenever the method's residuals have stopped falling quickly."""

    def __init__(self, attempt: Attempt, method: LinearMethod) -> None:
        self._task, self._restore, self._method = attempt.task, attempt.restore, method
        self._candidates: RayCandidates | None = None
        self._steps, self._next, self._residual = 0, method.ray_patience, math.inf
        self._near_misses, self._sharpen_from = 0, [SHARPEN, SHARPEN]

    def look(self, report: Report) -> Stage:
        task, method, backend = self._task, self._method, self._method.lp.backend
        self._steps += report.steps
        if self._steps < self._next and not report.stalled:
            return
        self._next = self._steps + max(method.ray_patience, self._steps // 4)
        before, self._residual = self._residual, max(report.primal, report.dual)
        if (self._residual < 0.8 * before or self._residual < FEASIBLE) and not report.stalled:
            return
        self._candidates = self._candidates or RayCandidates(method.lp, method.directions())
        drifts = self._candidates.best()
        for dual, (error, violation, direction) in reversed(list(enumerate(drifts))):
            if task.model.cones and error < SLIM_GAIN:
                share = violation / (backend.norm(direction) or 1.0)
                error = min(error, share * SHARPEN / SLIM_RAY)
            if error > PROMISING:
                continue
            sharpen_on = None
            if error < self._sharpen_from[dual]:
                sharpen_on, self._sharpen_from[dual] = backend.on_host(), error / 10
            scaled = backend.host(direction), bool(dual), method.lp.model, self._restore
            for ray in certify(task.model, *scaled, sharpen_on=sharpen_on):
                yield from (ray, Setback.DOUBT)
            self._near_misses += error <= (PROMISING if task.settings.options else SHARPEN / 10)
            if self._near_misses >= NEAR_MISSES:
                yield Setback.DOUBT
