"""The first stage for a small problem, on which the usual set-up would outlast the solve.

An LP goes straight to the simplex method, and a QP to the barrier in lanes, as a batch of one.
"""

import numpy as np

from ..backends.budget import Phase
from ..backends.cpu import CpuBackend
from ..backends.matrices import Sparse, has_entries
from ..driver.run import Report
from ..linalg.work import TRIFLE
from .barrier.batched import BatchBarrier
from .candidates import Point, Stage, Task
from .vertex.simplex import obstacle, pivot, size

SMALL_LP = 6000  # entries, rows and columns, up to which pivots have nearly always been the faster
SMALL_QP = 250  # rows and columns


def short_way(task: Task) -> Stage:
    """Neither takes steps that could be watched or counted, so it is only for plain calls."""
    settings, model = task.settings, task.model
    plain = (settings.method, settings.linear_solver, settings.precision) == ("auto",) * 3
    watched = settings.callback or settings.max_steps is not None
    if not plain or watched or task.has_optimum or task.backend.on_device:
        return
    if model.Q:
        sparse = isinstance(model.A, Sparse) and has_entries(model.Q.matrix)
        if sparse and sum(model.A.shape) <= SMALL_QP:
            yield from _recorded(task, "barrier", _in_lanes(task))
    elif settings.vertex is not False and size(model) <= SMALL_LP and not obstacle(model):
        yield from _recorded(
            task, "simplex", pivot(task, None, TRIFLE, "simplex, as the LP is small")
        )


def _recorded(task: Task, method: str, stage: Stage) -> Stage:
    """The history gets its end, which the method takes for exact."""
    model = task.model
    task.run.budget.poll()
    for candidate in stage:
        if isinstance(candidate, Point):
            x = candidate.x
            slope = model.c + model.Q.times(x) / 2
            task.run.record(method, Report(float(slope @ x) + model.offset, 0.0, 0.0, 0.0, 1.0))
        yield candidate


def _in_lanes(task: Task) -> Stage:
    one = task.model.repeated(1)
    if isinstance(task.backend, CpuBackend) and (lanes := BatchBarrier(task.backend, one)):
        task.run.note("barrier, in one compiled call, as the QP is small")
        with task.run.budget.phase(Phase.STEPS):
            x, y, steps, _ = lanes.solve(one, task.settings.tol, 60)
        task.run.steps += int(steps[0])
        if np.isfinite(x).all() and np.isfinite(y).all():
            yield Point(x[0], y[0])
