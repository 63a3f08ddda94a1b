"""A small problem's way, on which the usual set-up would outlast the solve.

One compiled call takes all the steps, and keeps the point after each. The points are then measured,
and pass through the driver as any method's steps do: to the history, the callback and the limits.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..backends import HostArray
from ..backends.budget import Phase
from ..backends.cpu import CpuBackend
from ..backends.host import multiply
from ..backends.matrices import Sparse, has_entries
from ..driver.run import Report, Stop
from ..linalg.work import TRIFLE
from ..result import Status
from .barrier.batched import BatchBarrier, plan_for
from .barrier.method import FIRST_MOST_RHO
from .candidates import Candidate, Draft, Point, Stage, Task
from .check import relative_gap
from .model import Model, finite, selected
from .vertex.simplex import obstacle, pivot

SMALL_LP = 6000  # entries, rows and columns, up to which pivots have nearly always been the faster
SMALL_QP = 250  # rows and columns


def is_small_lp(task: Task) -> bool:
    wants_vertex = task.settings.vertex is not False
    return wants_vertex and task.model.A.size <= SMALL_LP and not obstacle(task.model)


def is_small_qp(task: Task) -> bool:
    A, Q = task.model.A, task.model.Q
    suited = isinstance(task.backend, CpuBackend) and isinstance(A, Sparse)
    return bool(Q) and suited and has_entries(Q.matrix) and sum(A.shape) <= SMALL_QP


def simplex(task: Task) -> Stage:
    """Its steps end after 0, 1, 4, 16… pivots, so that there are few to measure."""
    if left := task.run.steps_left:
        most, replay = 4 ** min(left, 30) // 16, partial(_replay, task, "simplex", math.inf)
        yield from pivot(task, task.start, TRIFLE, "simplex, as the LP is small", most, replay)


def barrier(task: Task) -> Stage:
    run, model, one = task.run, task.model, task.model.repeated(1)
    if run.steps_left and (method := BatchBarrier(task.backend, plan_for(one))):
        run.note("barrier, in one compiled call, as the QP is small")
        start = np.hstack(task.start) if task.start else np.zeros(sum(model.A.shape))
        with run.budget.phase(Phase.STEPS):
            units = np.concatenate(model.units[:2])
            ends = method.solve(one, task.settings.tol, run.steps_left, units, start)
        x, y, path = ends.x[0], ends.y[0], ends.path
        finite_point = np.isfinite(x).all() and np.isfinite(y).all()
        best = [Point(x, y, polished=ends.polished[0])] if finite_point else []
        yield from _replay(task, "barrier", 1 / FIRST_MOST_RHO, path, best)


@dataclass
class _Taken:
    name: str
    reports: list[Report]

    def step(self, most: int) -> Report:
        report = self.reports.pop(0)
        report.stalled = not self.reports
        return report


def _replay(task: Task, name: str, eta: float, path: HostArray, ends: Iterable[Candidate]) -> Stage:
    """`path` has x and y after each step, and `ends` is what the last step found."""
    if not path.size:
        yield from ends
        return
    run, n, least = task.run, len(task.model.c), math.inf
    x, y = task.model.clip(path[:, :n], path[:, n:])
    reports = [Report(*figures, eta) for figures in _measured(task.model, x, y)]
    for k, report in enumerate(run.drive(_Taken(name, reports))):
        if report.error < least:
            least = report.error
            yield Draft(partial(tuple, (x[k], y[k])))
        yield from ends if report.stalled else ()
    if not run.steps_left:
        raise Stop(Status.STEP_LIMIT)


@np.errstate(all="ignore")
def _measured(model: Model, x: HostArray, y: HostArray) -> list[tuple[float, float, float, float]]:
    """Each point's objective, and its relative primal residual, dual residual and gap."""
    Ax, Qx, sizes = multiply(model.A.times(x.T)).T, model.Q.times(x.T).T, model.sizes
    reduced = model.c + Qx - multiply(model.A.T.times(y.T)).T
    columns = selected(reduced, model.lower, model.upper)
    wrong = reduced * np.isinf(columns)
    gap = np.vecdot(reduced - wrong, x - finite(columns))
    gap += np.vecdot(y, Ax - finite(selected(y, model.row_lower, model.row_upper)))
    excess = Ax - np.minimum(np.maximum(Ax, model.row_lower), model.row_upper)
    value = np.vecdot(model.c + Qx / 2, x)
    primal = np.sqrt(np.vecdot(excess, excess)) / sizes.primal
    dual = np.sqrt(np.vecdot(wrong, wrong)) / sizes.dual
    gap = relative_gap(value, gap, 0.0, model.offset, sizes.objective)
    return np.array([value + model.offset, primal, dual, gap]).T.tolist()
