"""Whether an optimal answer is taken on to a vertex, and what is said if that fails."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...backends import Array
from ...backends.budget import Phase
from ...backends.host import multiply
from ...backends.kernel import Namespace
from ...driver.run import Run
from ...errors import InputError
from ...result import Result, Status
from ..candidates import Point, Stage, Task
from ..model import Model
from ..search import Judge, Search
from .simplex import TOO_LONG, obstacle, pivot, set_up

CROSSOVER_SHARE = 0.17  # of the solve's work: what "auto" may spend on a vertex
PUSH_WORK = 2e4  # of one, which has seldom been seen to be less
SWEEP_WORK, MOST_SWEEP_WORK = 30, 900  # and more for each column: of one push, and of them all
CACHED = 1e5  # columns, for which the cache spares it that
TIE = 1e-7  # in balanced units: a distance from a bound that may be none
SMALL_ENTRIES, SMALL_RANK = 2e5, 5000  # an LP within both always gets one


def require_possible(run: Run, model: Model) -> None:
    if run.settings.method == "simplex" and (why := obstacle(model)):
        raise InputError(f"method 'simplex' cannot be used, as {why}")
    if run.settings.vertex is True and (why := obstacle(model)):
        raise InputError(f"vertex=True cannot be met, as {why}; leave vertex at 'auto'")


def to_vertex(task: Task, judge: Judge, verdict: Result) -> Result:
    """An optimal vertex; or the optimal verdict as it is, with the reason."""
    run, A = task.run, task.model.A
    if why := obstacle(task.model):
        return without_vertex(run, verdict, why)
    small = A.entries <= SMALL_ENTRIES and min(A.shape) <= SMALL_RANK
    wanted = run.settings.vertex is True or run.settings.method == "simplex"
    if A.is_resident and not (wanted or small):
        return without_vertex(run, verdict, "A would have had to leave the GPU")
    most_work = math.inf if wanted or small else CROSSOVER_SHARE * max(run.work, run.worth)
    if math.isfinite(most_work) and not _may_end(task, verdict, most_work):
        return without_vertex(run, verdict, TOO_LONG)
    task.backend.trim(A)  # the simplex method's arrays cannot reuse what the solve has freed
    search, point = Search(judge, Point(verdict.x, verdict.y), run.budget), (verdict.x, verdict.y)

    def vertices() -> Stage:
        nonlocal why
        own = replace(task, has_optimum=True)
        why = yield from pivot(own, point, most_work, "crossover")
        if why != TOO_LONG and verdict.violation:  # the rows may hold only within the tolerance
            model, activity = task.model, multiply(A.times(verdict.x))
            moved = model.shifted(np.clip(activity, model.row_lower, model.row_upper) - activity)
            why = yield from pivot(replace(own, model=moved), point, most_work, "crossover")

    return search.best() if search.run(vertices()) else without_vertex(run, verdict, str(why))


def _may_end(task: Task, verdict: Result, most_work: float) -> bool:
    """At a plain vertex, as many variables as there are rows are off their bounds, and have no
    reduced cost. Each one more or less takes a push, which may mend both counts."""
    model, host = task.model, task.backend.on_host()
    if (left := most_work - 3 * set_up(model)) < 0:
        return False
    with task.run.budget.phase(Phase.CROSSOVER):
        (columns, rows, objective), m = model.units, len(verdict.y)
        activity, count = multiply(model.A.times(verdict.x)), partial(_places, objective)
        counts = np.add(
            host.sweep(count, verdict.x, verdict.reduced_costs, model.lower, model.upper, columns),
            host.sweep(count, activity, verdict.y, model.row_lower, model.row_upper, rows),
        )
    pushes, columns_beyond = float(np.abs(counts - m).max()), max(len(verdict.x) - CACHED, 0)
    return PUSH_WORK * pushes + min(SWEEP_WORK * pushes, MOST_SWEEP_WORK) * columns_beyond <= left


def _places(
    objective: float, xp: Namespace, v: Array, z: Array, lower: Array, upper: Array, unit: Array
) -> Any:
    """Which variables are off their bounds, and which have no reduced cost."""
    room, cost = xp.minimum(v - lower, upper - v) / unit, xp.abs(z) * unit / objective
    return [room > xp.maximum(cost, TIE), cost <= xp.maximum(room, TIE / 100)], []


def without_vertex(run: Run, verdict: Result, why: str, status: Status = Status.STALLED) -> Result:
    """If the user insisted on a vertex, the solve has failed, with this status."""
    if run.settings.vertex is True:
        message = f"{why}, so there is no vertex; x and y are optimal to {verdict.error:.1e}"
        return replace(verdict, status=status, message=message)
    return replace(verdict, message=f"{run.explain(verdict)}; not a vertex: {why}")
