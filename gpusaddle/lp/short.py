"""The first stage for a small problem, on which the usual set-up would outlast the solve.

An LP goes straight to the simplex method, and a QP to the barrier in lanes, as a batch of one.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..backends import Matrix
from ..backends.budget import Phase
from ..backends.cpu import CpuBackend
from ..backends.matrices import Sparse, compact, explicit, has_entries
from ..backends.members import Stack
from ..driver.run import Report
from ..linalg.work import TRIFLE
from .barrier.lanes import Lanes
from .candidates import Point, Stage, Task
from .model import VECTORS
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
    if model.curvature:
        sparse = isinstance(model.A, Sparse) and has_entries(model.curvature.Q)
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
            slope = model.c + model.curvature.times(x) / 2 if model.curvature else model.c
            task.run.record(method, Report(float(slope @ x) + model.offset, 0.0, 0.0, 0.0, 1.0))
        yield candidate


def _stack(matrix: Matrix) -> Stack:
    csr = matrix.csr if isinstance(matrix, Sparse) else compact(sp.csr_array(explicit(matrix)))
    return Stack(csr, csr.data[None])


def _in_lanes(task: Task) -> Stage:
    model, curvature = task.model, task.model.curvature
    assert curvature
    vectors = {name: getattr(model, name)[None] for name in VECTORS}
    one = replace(
        model, A=_stack(model.A), curvature=replace(curvature, Q=_stack(curvature.Q)), **vectors
    )
    if isinstance(task.backend, CpuBackend) and (lanes := Lanes(task.backend, one)):
        task.run.note("barrier, in one compiled call, as the QP is small")
        with task.run.budget.phase(Phase.STEPS):
            x, y, steps = lanes.solve(one, task.settings.tol)
        task.run.steps += int(steps[0])
        if np.isfinite(x).all() and np.isfinite(y).all():
            yield Point(x[0], y[0])
