"""The way of an LP: which stages there are, and when each applies.

A stage is a generator of candidates. The search stops asking for more as soon as it has a verdict,
so whatever follows a `yield` here happens only if the checker has refused all that came before.
"""

import math
from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from ..backends import HostArray
from ..backends.budget import Phase
from ..backends.matrices import has_entries
from ..driver.run import Report, Stop
from ..linalg import work
from ..result import Basis, Status
from . import check
from .candidates import Candidate, Feasible, Findings, Point, Ray, Setback, Stage, Task
from .choose import Choice
from .model import HostPoint
from .presolve import Presolved, can_presolve, presolve
from .rays import certify
from .short import short_way
from .vertex.simplex import obstacle, pivot, size

USUAL_PRICE = 5000  # of a cold solve, in steps of split, on LPs from applications
RESCUE = 5e9  # work, several seconds, that the simplex method gets after a stall, at the least
NEAR = 1e-3  # the error up to which it then starts from the best point
RESCUED_ENTRIES = 1e4  # up to which any factorisation is quick
PRESOLVED_SIZE = 2000  # entries, rows and columns from which presolve pays before pivots
NO_RAY = 1e-11  # the recession problem, solved this well, has shown all that it can


def stages(task: Task, start: HostPoint | None = None, basis: Basis | None = None) -> Stage:
    if basis and (why := obstacle(task.model)):
        task.run.note(f"the start's basis is not used, as {why}")
    elif basis:
        yield from _from_basis(task, basis)
        start = None  # a vertex that pivots could not mend is no help to the other methods
    if start:
        yield Point(*start)
    if task.settings.method == "simplex":
        yield from _simplex(task, start)
        task, start = replace(task, settings=replace(task.settings, method="auto")), None
    elif not start and task.findings.ray is None:
        yield from short_way(task)

    methods = _methods(task, start)  # which pause at each setback, and can go on from there
    setback = None
    if task.findings.ray is None:
        setback = yield from _until(methods, *Setback)
    if task.findings.ray is None:
        yield from _rescue(task)
    if not task.has_optimum:
        if setback is Setback.STALL and task.findings.ray is None:
            yield from _until(methods, Setback.DOUBT)
        yield from _feasible_point(task)
        if task.findings.feasible is not None:
            yield from _endless_gain(task)
    yield from methods


def _until(stage: Stage, *setbacks: Setback) -> Generator[Candidate, None, Setback | None]:
    for candidate in stage:
        if isinstance(candidate, Setback) and candidate in setbacks:
            return candidate
        yield candidate
    return None


def _methods(task: Task, start: HostPoint | None) -> Stage:
    """From a warm start on the LP as it stands; on the presolved LP; and on the LP as it stands."""
    if start:
        yield from _attempt(task, None, start)
    if reduced := _presolve(task):
        yield from _attempt(task, reduced)
        task.run.note("that did not settle it: again, without presolve")
    yield from _attempt(task, None)


def _presolve(task: Task) -> Presolved | None:
    run, model = task.run, task.model
    if not (task.settings.presolve and can_presolve(model)):
        return None
    aside = work.is_shared(model.A, model.threads)
    with run.budget.meanwhile(Phase.SCALING, lambda _: model.sizes, aside):  # for the checker
        reduced = presolve(model, run.budget)
    if reduced:
        (m, n), (rows, columns) = model.A.shape, reduced.model.A.shape
        how = ", by folding a symmetry" * reduced.folded
        run.note(f"presolve left {rows:,} of {m:,} rows and {columns:,} of {n:,} columns{how}")
    return reduced


def _attempt(task: Task, reduced: Presolved | None, start: HostPoint | None = None) -> Stage:
    if reduced and reduced.hint:
        dual, direction = reduced.hint
        ray = certify(task.model, direction, dual, reduced.model, reduced.restore)
        if ray is not None:
            yield from (Ray(ray, dual), Setback.DOUBT)
    if sum((reduced.model if reduced else task.model).A.shape):
        choice = Choice(task, reduced, start)
        for candidate in choice.run():
            if candidate is Setback.SPENT:
                break
            yield candidate
        yield from choice.attempt.best_point()
    else:
        nothing = np.zeros(0), np.zeros(0)
        yield Point(*(reduced.restore(*nothing) if reduced else nothing))
    yield Setback.DOUBT


def _from_basis(task: Task, basis: Basis) -> Stage:
    """For about as long as a cold solve would take."""
    most = work.TRIFLE + USUAL_PRICE * work.split_step(task.model.A)
    return pivot(task, basis, most, "simplex, from the start's basis")


def _simplex(task: Task, start: HostPoint | None) -> Stage:
    """From a cold start, on the presolved LP. Its vertex is carried back as a point."""
    run, limit = task.run, task.settings.max_steps
    if task.findings.ray is not None:
        return
    reduced = _presolve(task) if not start and size(task.model) > PRESOLVED_SIZE else None
    most = math.inf if limit is None else limit - run.pivots
    own = replace(task, model=reduced.model) if reduced else task
    for candidate in pivot(own, start, math.inf, "simplex", most):
        if not reduced:
            yield candidate
        elif isinstance(candidate, Point):
            yield Point(*reduced.restore(*reduced.model.clip(candidate.x, candidate.y)))
        elif isinstance(candidate, Feasible):
            yield Feasible(reduced.restore(candidate.x, np.zeros(own.model.A.shape[0]))[0])
        elif isinstance(candidate, Ray):
            ray = certify(
                task.model, candidate.direction, candidate.dual, own.model, reduced.restore
            )
            yield from [] if ray is None else [Ray(ray, candidate.dual)]
    if limit is not None and run.pivots >= limit:
        raise Stop(Status.STEP_LIMIT)


def _rescue(task: Task) -> Stage:
    """A factorisation keeps the digits that other methods lose: a basis's, or for a QP, K's."""
    small = has_entries(task.model.A) and task.model.A.entries <= RESCUED_ENTRIES
    if task.model.Q and task.settings.method == "split" and small:
        task.run.note("split has stalled on a small QP, so the barrier gets a try")
        settings = replace(task.settings, method="barrier", precision="auto")
        yield from _methods(replace(task, settings=settings), None)
    if obstacle(task.model):
        return
    best = task.findings.best
    near = best and best.error <= NEAR and (len(best.y), len(best.x)) == task.model.A.shape
    start = (best.x, best.y) if best and near else None
    yield from pivot(task, start, max(RESCUE, task.run.work), "simplex, after a stall")


def _auxiliary(task: Task) -> Iterator[Point | Ray]:
    """Another LP, of which only the points and rays matter. The smooth methods are too slow for
    the many digits that a ray needs."""
    settings = task.settings
    if settings.options:
        settings = replace(settings, method="auto", linear_solver="auto")
    other = replace(task, settings=settings, findings=Findings())
    methods = _methods(other, None)
    for stage in (_until(methods, *Setback), _rescue(other), methods):
        yield from (candidate for candidate in stage if isinstance(candidate, Point | Ray))


def _feasible_point(task: Task) -> Stage:
    """Or a Farkas ray: from the LP without its costs, and then from the least total violation."""
    model, findings, n = task.model, task.findings, len(task.model.c)
    if findings.feasible is not None:
        return
    task.run.note("there may be no optimum: looking for a feasible point, or a proof of none")
    for candidate in _auxiliary(replace(task, model=model.without_costs(), error=_primal_error)):
        yield Feasible(candidate.x) if isinstance(candidate, Point) else candidate
        if findings.feasible is not None:
            return
    if (elastic := model.elastic()) is None:
        return
    task.run.note("neither was found: minimising the rows' violation")
    for candidate in _auxiliary(replace(task, model=elastic, has_optimum=True)):
        if isinstance(candidate, Point):
            yield Feasible(candidate.x[:n])
            if findings.feasible is not None:
                return
            yield from _ray_near(task, candidate.y, dual=True)


def _primal_error(report: Report) -> float:
    return report.primal


def _endless_gain(task: Task) -> Stage:
    """The best direction in which x can move for ever."""
    task.run.note("the problem is feasible: looking for a direction of endless gain")
    recession = task.model.recession()
    for candidate in _auxiliary(replace(task, model=recession, has_optimum=True)):
        if isinstance(candidate, Point):
            yield from _ray_near(task, candidate.x, dual=False)
            if check.measure(recession, candidate.x, candidate.y).error <= NO_RAY:
                return


def _ray_near(task: Task, direction: HostArray, dual: bool) -> Stage:
    ray = certify(task.model, direction, dual, sharpen_on=task.backend.on_host())
    if ray is not None:
        yield Ray(ray, dual)
