"""Whether an optimal answer is taken on to a vertex, and what is said if that fails."""

import math
from dataclasses import replace

from ...driver.run import Run
from ...errors import InputError
from ...result import Result, Status
from ..candidates import Point, Stage, Task
from ..model import Model
from ..search import Judge, Search
from .simplex import obstacle, pivot

SHARE = 0.1  # of the solve's work: what "auto" may spend on a vertex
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
    most_work = math.inf if wanted or small else SHARE * run.work
    search, failures = Search(judge, Point(verdict.x, verdict.y), run.budget), []

    def vertices() -> Stage:
        crossing = replace(task, has_optimum=True)
        failures.append(
            (yield from pivot(crossing, (verdict.x, verdict.y), most_work, "crossover"))
        )

    return search.best() if search.run(vertices()) else without_vertex(run, verdict, failures[0])


def without_vertex(run: Run, verdict: Result, why: str, status: Status = Status.STALLED) -> Result:
    """If the user insisted on a vertex, the solve has failed, with this status."""
    if run.settings.vertex is True:
        message = f"{why}, so there is no vertex; x and y are optimal to {verdict.error:.1e}"
        return replace(verdict, status=status, message=message)
    return replace(verdict, message=f"{run.explain(verdict)}; not a vertex: {why}")
