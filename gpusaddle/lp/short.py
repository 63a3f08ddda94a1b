"""A small problem's way, on which the usual set-up would outlast the solve.

One compiled call takes all the steps, and keeps the point after each. The points are then measured,
and pass through the driver as any method's steps do: to the history, the callback and the limits.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..backends import HostArray, cpu
from ..backends.budget import Phase
from ..driver.run import Report, Stop
from ..linalg.work import TRIFLE
from ..result import Status
from . import check
from .attempt import SLIM_GAIN
from .barrier.batched import MOST_MEMBER_FLOPS, tuning
from .barrier.method import FIRST_MOST_RHO
from .candidates import Candidate, Draft, Feasible, Point, Stage, Task
from .model import HostPoint, Model
from .presolve import Presolved
from .proofs import ray_error
from .rays import Restore, certify, unchanged
from .turning import turned
from .vertex.simplex import obstacle, pivot

SMALL_LP = 6000  # entries, rows and columns, up to which pivots have nearly always been the faster
SMALL_QP = 250  # rows and columns
SMALL_SOCP, SOCP_FLOPS = 1500, 4e5  # rows and columns of a cone program; and flops of its factor
SOCP_AIM = 0.8  # of the tolerance, as the kernel's checker sees the turned cones
DRIFTED = 1e5  # in balanced units: the size of a point that may be on its way along a ray
# There is little hope of a ray against so small a residual, or from a point that has grown less.
RAYLESS, GROWN = 1e-6, 10
RESOLVED_QP = 5000  # and of a QP that is small enough for a re-solve
# Of the factor of such a QP, beyond which the usual barrier's is the quicker.
RESOLVED_FLOPS = 5e6
ONCE_ENTRIES, ONCE_FLOPS = 1e4, 1e6  # its limits where the plan will serve only once
LOST_SETS, RETRY_SETS = 3, 8  # after so many failures in a row, one re-solve in so many has a try

Figures = tuple[float, float, float, float]  # a point's objective and residuals


def is_allowed(task: Task) -> bool:
    settings = task.settings
    auto = settings.method == settings.linear_solver == settings.precision == "auto"
    return auto and not task.backend.on_device


def is_small_lp(task: Task) -> bool:
    wants_vertex = task.settings.vertex is not False
    return wants_vertex and task.model.A.size <= SMALL_LP and not obstacle(task.model)


def is_small_qp(task: Task, most: int = RESOLVED_QP) -> bool:
    model = task.model
    return bool(model.Q and sum(model.A.shape) <= most and model.compiled and not model.cones)


def suits_barrier(task: Task) -> bool:
    """Its steps are far cheaper than the usual barrier's, but more often fail on a larger QP. A
    `Solver` finds that out once."""
    trusted = task.kept.lasting and "kernel" not in task.kept.skips
    return is_small_qp(task, RESOLVED_QP if trusted else SMALL_QP)


def is_small_socp(task: Task, model: Model) -> bool:
    if not (model.cones and model.compiled and model.A.entries) or "kernel" in task.kept.skips:
        return False
    blocks = np.square(model.cones.sizes, dtype=float).sum() / 2  # which are all written out
    entries = model.A.entries + model.Q.matrix.entries + blocks
    return sum(model.A.shape) <= SMALL_SOCP and entries <= ONCE_ENTRIES


def _planned(task: Task) -> Any:
    model = task.model
    if sum(model.A.shape) <= SMALL_QP:
        return task.kept.small_qp(model, MOST_MEMBER_FLOPS)
    if task.kept.lasting:
        return task.kept.small_qp(model, RESOLVED_FLOPS)
    few = model.A.entries + model.Q.matrix.entries <= ONCE_ENTRIES
    return few and task.kept.small_qp(model, ONCE_FLOPS)


def simplex(task: Task) -> Stage:
    """Its steps end after 0, 1, 4, 16… pivots, so that there are few to measure."""
    if left := task.run.steps_left:
        most, replay = 4 ** min(left, 30) // 16, partial(_replay, task, "simplex", math.inf)
        yield from pivot(task, task.start, TRIFLE, "simplex, as the LP is small", most, replay)


def active_set(task: Task) -> Stage:
    """Its rounds are to a QP what pivots are to an LP, and are no steps either."""
    run, model, lost = task.run, task.model, task.kept.lost_bets
    assert task.start
    task.kept.lost_bets += 1
    if lost >= LOST_SETS and lost % RETRY_SETS:
        return
    run.budget.poll()
    with run.budget.phase(Phase.POLISH):
        if not (qp := _planned(task)):
            return
        units = task.kept.rough_units(model)
        x, y, rounds = qp.resolve(model.compiled, units, *task.start)
    outcome = f"settled in round {rounds}" if rounds else "given up"
    run.note(f"active sets from the start's, as the QP is small: {outcome}")
    if rounds:
        task.kept.lost_bets = 0
        yield Point(x, y, polished=True)
        task.kept.lost_bets = lost + 1


def barrier(task: Task) -> Stage:
    run, model = task.run, task.model
    with run.budget.phase(Phase.ORDERING):
        if not (run.steps_left and (qp := _planned(task))):
            return
    run.note("barrier, in one compiled call, as the QP is small")
    start = task.start or map(np.zeros, model.A.shape[::-1])
    with run.budget.phase(Phase.STEPS):
        given = model.compiled, task.kept.rough_units(model), *start
        x, y, polished, path = qp.barrier(*given, **tuning(task.settings.tol, run.steps_left, True))
    best = [Point(x, y, polished=polished)] if np.isfinite(x).all() and np.isfinite(y).all() else []
    yield from _replay(task, "barrier", 1 / FIRST_MOST_RHO, path, best)
    task.kept.skips.add("kernel")


def cone_barrier(task: Task, reduced: Presolved | None = None) -> Stage:
    run, tol = task.run, task.settings.tol
    with run.budget.phase(Phase.SCALING):
        plain = turned(task.model, reduced)
        model, units = plain.model, cpu.native.model.Units(*plain.units(task.model))
    with run.budget.phase(Phase.ORDERING):
        if not (run.steps_left and (small := task.kept.small_qp(model, SOCP_FLOPS))):
            return
    what = "what presolve leaves" if reduced else "the problem"
    run.note(f"barrier, in one compiled call, as {what} is small")
    start = plain.restrict(*task.start) if task.start else map(np.zeros, model.A.shape[::-1])
    with run.budget.phase(Phase.STEPS):
        constants = tuning(0.0, run.steps_left, False)
        constants |= {"goal": SOCP_AIM * tol, "runaway": DRIFTED}
        x, y, _, path = small.barrier(model.compiled, units, *start, **constants)
    ends = _ends_with_cones(task, (x, y), path.reshape(-1, len(x) + len(y)), plain.restore)
    form = model, units, plain.restore
    yield from _replay(task, "barrier", 1 / FIRST_MOST_RHO, path, ends, form)
    if task.findings.ray is None:
        task.kept.skips.add("kernel")


def _ends_with_cones(task: Task, best: HostPoint, points: HostArray, restore: Restore) -> Stage:
    """The best point; and then, as a ray, the last one that is finite."""
    model, n = task.model, len(best[0])
    primal = dual_residual = math.inf
    if np.isfinite(np.append(*best)).all():
        best = restore(*best)
        yield Point(*best)
        found = check.measure(model, *model.clip(*best))
        primal, dual_residual = found.primal, found.dual
    if not len(points := points[np.isfinite(points).all(axis=1)]):
        return
    x, y = _parted(points[-1], n, restore)
    for dual, part, residual in ((True, np.s_[n:], primal), (False, np.s_[:n], dual_residual)):
        first, last = np.abs(points[[0, -1], part]).max(axis=1, initial=0)
        if residual <= RAYLESS or last < GROWN * first:
            continue
        direction = y if dual else model.clip_ray(x, False)
        if ray_error(model, direction, dual) < SLIM_GAIN:
            task.run.limit_blas()
            for ray in certify(model, direction, dual, sharpen_on=task.backend):
                yield ray
                yield from (Feasible(_parted(point, n, restore)[0]) for point in points)


def _parted(point: HostArray, n: int, restore: Restore = unchanged) -> HostPoint:
    return restore(point[:n], point[n:])


@dataclass
class _Taken:
    name: str
    reports: list[Report]

    def step(self, most: int) -> Report:
        report = self.reports.pop(0)
        report.stalled = not self.reports
        return report


def _replay(
    task: Task,
    name: str,
    eta: float,
    path: HostArray,
    ends: Iterable[Candidate],
    form: tuple[Model, Any, Restore] | None = None,
) -> Stage:
    """`path` has x and y after each step, and `ends` is what the last step found.

    The path may be of another `form`: a model, its units, and the way back from it.
    """
    if not path.size:
        yield from ends
        return
    run, least = task.run, math.inf
    model, units, restore = form or (task.model, task.kept.rough_units(task.model), unchanged)
    with run.budget.phase(Phase.CHECKS):
        figures: list[Figures] = model.compiled.measure_path(units, path)
    points, n = path.reshape(len(figures), -1), len(model.c)
    reports = [Report(*own, eta) for own in figures]
    for point, report in zip(points, run.drive(_Taken(name, reports)), strict=True):
        if (error := report.error) < least:
            least = error
            yield Draft(partial(_parted, point, n, restore))
        yield from ends if report.stalled else ()
    if not run.steps_left:
        raise Stop(Status.STEP_LIMIT)
