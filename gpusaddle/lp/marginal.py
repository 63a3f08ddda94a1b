"""An LP that is infeasible by so little that the checker may accept a point of it.

A Farkas ray says by how much its rows must give way. If the checker would tolerate that, they are
moved, and the optimum of that LP is a candidate.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..backends import HostArray
from ..backends.host import term_sizes
from ..driver.settings import LOCAL_SLACK
from .candidates import Feasible, Point, Ray, Stage, Task
from .model import Model, finite, selected
from .proofs import farkas_gains, proved_gain
from .search import Judge, Search
from .stages import candidates

RELAXATIONS = 10  # each for the next ray
ROOM = 1.05  # times what the ray asks for, so that the rows do not just touch
FINER = 0.1  # of the tolerance: that of the relaxed LP, whose own error comes on top


def tolerated_points(
    task: Task, ray: HostArray, near: Point, judge_of: Callable[[Model, float], Judge]
) -> Stage:
    """`near` is the best point so far, which gives the rows' terms their size."""
    model, relaxed, tol = task.model, task.model, task.settings.tol
    most_tolerated = tol * model.sizes.primal * model.reductions.norm(ray)
    if not model.rounding and proved_gain(model, ray) > most_tolerated:
        return
    task.run.limit_blas()
    settings = replace(task.settings, tol=FINER * tol)
    for turn in range(RELAXATIONS):
        allowed = _tolerated(model, ray, near.x, tol)
        if _share(model, ray, allowed) > 1:
            return
        if not turn:
            task.run.note("it is infeasible by less than the tolerance: relaxing the rows")
        move = np.sign(ray) * min(ROOM * _share(relaxed, ray, allowed), 1.0) * allowed
        # Short types can leave more contradictions than there are turns, so all rows widen too.
        width = model.rounding * model.b * (turn > 1) / (RELAXATIONS - 2)
        lower = relaxed.row_lower - np.maximum(move, width)
        upper, conic = relaxed.row_upper + np.maximum(-move, width), model.cone_rows
        lower[conic] = upper[conic] = (relaxed.row_lower - move)[conic]
        relaxed = relaxed.derive(row_lower=lower, row_upper=upper, rounding=0.0)
        search = Search(judge_of(relaxed, settings.tol), near, task.run.budget)
        own = replace(task, model=relaxed, settings=settings, start=None, basis=None)
        search.run(candidates(replace(own, findings=search.findings)))
        if search.farkas is None:
            break
        ray = search.farkas
    else:
        return
    if (found := search.findings).ray is not None and found.feasible is not None:
        yield from (Feasible(found.feasible), Ray(found.ray, dual=False))
    else:
        best = search.best()
        yield from (Point(best.x, best.y, best.basis), Feasible(best.x))


def _share(model: Model, ray: HostArray, allowed: HostArray) -> float:
    """Of the allowed violations, that would take the ray's gain away."""
    whole = model.reductions
    gain = whole.sum(farkas_gains(model, ray)[0].sum())
    return gain / (whole.dot(np.abs(ray), allowed) or 1e-300)


def _tolerated(model: Model, ray: HostArray, x: HostArray, tol: float) -> HostArray:
    """The rows' violations that do the most against the ray, among those that the checker takes."""
    whole, (columns, rows, _), y = model.reductions, model.units, np.abs(ray)
    bounds = np.abs(finite(selected(ray, model.row_lower, model.row_upper))) * (y > 0)
    terms = term_sizes(model.A, np.maximum(np.abs(x), columns))
    by_norm = model.sizes.primal * y / whole.norm(y)
    lines = whole.sum(sum(model.A.shape))
    balanced = LOCAL_SLACK * lines**0.5 * rows * (y * rows / whole.norm(y * rows))
    overall = min(by_norm, balanced, key=lambda violations: whole.dot(y, violations))
    by_row = LOCAL_SLACK * (np.minimum(rows, 1.0) + bounds + terms)
    return tol * np.minimum(overall, by_row) + model.rounding * bounds
