"""What the route's stages do. Each is a generator of candidates."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import takewhile

import numpy as np

from ..backends import HostArray
from ..backends.budget import Phase
from ..backends.matrices import has_entries
from ..driver.run import Stop
from ..linalg import work
from ..result import Status
from . import check, short
from .candidates import Feasible, Findings, Point, Ray, Setback, Stage, Task, take
from .choose import Choice
from .forms import Forms
from .kept import Kept
from .model import Model
from .presolve import can_presolve
from .rays import certify
from .turning import AsItStands, turned
from .vertex.simplex import TOO_LONG, obstacle, pivot, set_up

USUAL_PRICE = 5000  # of a cold solve, in steps of split, on LPs from applications
WARM_SHARE = 0.5  # of a cold solve's work: what pivots from a start's basis may spend
MOST_LOST_BETS = 3  # in a row that count, each of which leaves them a third as much
RESCUE = 5e9  # work, several seconds, that the simplex method gets after a stall, at the least
RESCUE_FROM_BEST = 1e-3  # the error up to which it then starts from the best point
RESCUED_ENTRIES = 1e4  # up to which any factorisation is quick
PRESOLVED_SIZE = 2000  # entries, rows and columns from which presolve pays before pivots
RESCALINGS = 4  # for as long as each finds a better point
NO_RAY = 1e-11  # the recession problem, solved this well, has shown all that it can


def candidates(task: Task) -> Stage:
    return take(task.route.stages, Stages(task))


class Stages:
    def __init__(self, task: Task) -> None:
        self.task, self.asked, self.stalled = task, task.settings.method, False
        if self.asked == "simplex":  # which has a row of its own
            self.task = replace(task, settings=replace(task.settings, method="auto"))
        # A game's LP has an optimum, and what an auxiliary problem lacks is not ours to prove.
        self.in_doubt = not (task.has_optimum or task.auxiliary)

    @property
    def no_ray(self) -> bool:
        return self.task.findings.ray is None

    @property
    def feasible(self) -> bool:
        return self.task.findings.feasible is not None

    @property
    def may_go_short(self) -> bool:
        """With cones an auxiliary problem may too, as no simplex method will take it."""
        own = self.in_doubt or bool(self.task.model.cones)
        return self.asked == "auto" and short.is_allowed(self.task) and own and self.no_ray

    @cached_property
    def forms(self) -> Stage:
        """They pause at each setback, and can go on from there."""
        return take(self.task.route.forms, Forms(self.task))

    def until(self, *setbacks: Setback) -> Stage:
        for candidate in self.forms:
            if isinstance(candidate, Setback) and candidate in setbacks:
                self.stalled = candidate is Setback.STALL
                return
            yield candidate

    def offer_start(self) -> Stage:
        """One that is plainly not optimal would only make the methods wait for the units."""
        model, start = self.task.model, self.task.start
        assert start
        with self.task.run.budget.phase(Phase.CHECKS):
            hopeless = check.fails_in_any_units(model, *start, self.task.settings.tol)
        if not hopeless:
            yield Point(*start)

    def from_basis(self) -> Stage:
        task = self.task
        if why := obstacle(task.model):
            task.run.note(f"the start's basis is not used, as {why}")
            return
        kept, A = task.kept, task.model.A
        lost, kept.lost_bets = kept.lost_bets, 0
        cold = kept.cold_work or 4 * work.TRIFLE + USUAL_PRICE * work.split_step(A)
        most = work.TRIFLE / 5 + 3 * set_up(task.model) + WARM_SHARE * cold / 3**lost
        why = yield from pivot(task, task.basis, most, "simplex, from the start's basis")
        kept.lost_bets = min(lost + 1, MOST_LOST_BETS) if why == TOO_LONG else 0
        # A vertex that pivots could not mend is no help to the other methods.
        self.task = replace(task, start=None)

    def simplex(self) -> Stage:
        """From a cold start, it takes the presolved LP, whose vertex is carried back as a point."""
        task, run, limit = self.task, self.task.run, self.task.settings.max_steps
        reduced = None
        if not task.start and task.model.A.size > PRESOLVED_SIZE and task.settings.presolve:
            reduced = Forms(task).presolve() if can_presolve(task.model) else None
        most = math.inf if limit is None else limit - run.pivots
        own = replace(task, model=reduced.model) if reduced else task
        for candidate in pivot(own, task.start, math.inf, "simplex", most):
            if not reduced:
                yield candidate
            elif isinstance(candidate, Point):
                yield Point(*reduced.restore(*reduced.model.clip(candidate.x, candidate.y)))
            elif isinstance(candidate, Feasible):
                yield Feasible(reduced.restore(candidate.x, np.zeros(own.model.A.shape[0]))[0])
            elif isinstance(candidate, Ray):
                direction = candidate.direction, candidate.dual
                yield from certify(task.model, *direction, own.model, reduced.restore)
        if limit is not None and run.pivots >= limit:
            raise Stop(Status.STEP_LIMIT)
        self.task = replace(task, start=None)

    def barrier_may_rescue(self) -> bool:
        model = self.task.model
        few = has_entries(model.A) and model.A.entries <= RESCUED_ENTRIES
        return self.asked == "split" and not model.is_linear and few and self.no_ray

    def rescue_by_barrier(self) -> Stage:
        """A factorisation keeps the digits that split loses."""
        self.task.run.note("split has stalled on a small problem, so the barrier gets a try")
        settings = replace(self.task.settings, method="barrier", precision="auto")
        return take(self.task.route.forms, Forms(replace(self.task, settings=settings, start=None)))

    def rescue_by_simplex(self) -> Stage:
        """A basis's factors keep the digits that the other methods lose."""
        task, best, start = self.task, self.task.findings.best, None
        if best and (len(best.y), len(best.x)) == task.model.A.shape:
            start = (best.x, best.y) if best.error <= RESCUE_FROM_BEST else None
        return pivot(task, start, max(RESCUE, task.run.work), "simplex, after a stall")

    def may_rescale(self) -> bool:
        model, factors = self.task.model, self.asked != "split" and has_entries(self.task.model.A)
        return bool(model.cones) and factors and self.stalled and self.no_ray

    def rescue_by_rescaling(self) -> Stage:
        """Through a square, a solution may lie much further out than the data suggest."""
        settings = replace(self.task.settings, method="barrier", precision="auto")
        model, last = self.task.model, None
        for _ in range(RESCALINGS):
            best = self.task.findings.best
            if best is last or best is None or len(best.x) != len(model.c):
                return
            self.task.run.note("barrier again, in units that suit the best point")
            task, last = replace(self.task, settings=settings, start=None, kept=Kept()), best
            choice = Choice(task, turned(model, AsItStands(model.derive(near=best.x))))
            candidates = take(task.route.methods, choice)
            yield from takewhile(lambda found: not isinstance(found, Setback), candidates)

    def feasible_point(self) -> Stage:
        """Or a Farkas ray: from the LP without its costs, and then from the least violation."""
        task, model = self.task, self.task.model
        task.run.note("there may be no optimum: looking for a feasible point, or a proof of none")
        costless = replace(task, error=lambda report: report.primal)
        for candidate in _auxiliary(costless, model.without_costs(), has_optimum=False):
            yield Feasible(candidate.x) if isinstance(candidate, Point) else candidate
            if self.feasible:
                return
        if (elastic := model.elastic()) is None:
            return
        task.run.note("neither was found: minimising the rows' violation")
        for candidate in _auxiliary(task, elastic, has_optimum=True):
            if isinstance(candidate, Point):
                yield Feasible(candidate.x[: len(model.c)])
                if self.feasible:
                    return
                yield from self._ray_near(candidate.y, dual=True)

    def endless_gain(self) -> Stage:
        """The best direction in which x can move for ever."""
        self.task.run.note("the problem is feasible: looking for a direction of endless gain")
        recession = self.task.model.recession()
        for candidate in _auxiliary(self.task, recession, has_optimum=True):
            if isinstance(candidate, Point):
                yield from self._ray_near(candidate.x, dual=False)
                if check.measure(recession, candidate.x, candidate.y).error <= NO_RAY:
                    return

    def _ray_near(self, direction: HostArray, dual: bool) -> list[Ray]:
        return certify(self.task.model, direction, dual, sharpen_on=self.task.backend.on_host())


def _auxiliary(task: Task, model: Model, has_optimum: bool) -> Iterator[Point | Ray]:
    """Another LP, of which only the points and rays matter. The smooth methods are too slow for
    the many digits that a ray needs."""
    settings = task.settings
    if settings.options:
        settings = replace(settings, method="auto", linear_solver="auto")
    fields = task.route, task.run, task.backend, settings, model, Findings(), task.error
    found = candidates(Task(*fields, has_optimum=has_optimum, auxiliary=True))
    return (candidate for candidate in found if isinstance(candidate, Point | Ray))
