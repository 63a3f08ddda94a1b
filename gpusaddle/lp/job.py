"""What counts as an answer to an LP, and the auxiliary problems behind rays."""

import math
from dataclasses import replace

import numpy as np

from ..backends import Backend, HostArray
from ..backends.reductions import LOCAL
from ..driver.run import Report, Run, Stop, verdict_on
from ..errors import InputError, quoted
from ..problems.linear import LinearProgram
from ..result import Basis, Result, Status
from . import check, proofs
from .attempt import Goal
from .model import HostPoint, Model
from .polish import clear_far_bounds, polish
from .rays import certify
from .solve import Search
from .vertex.crossover import require_possible, to_vertex, without_vertex
from .vertex.simplex import Simplex, obstacle

NEARLY = 100  # a primal error within this many tolerances may be rounding, which `polish` mends
NO_RAY = 1e-11  # the recession problem, solved this well, has shown all that it can


def _if_on_bounds(model: Model, verdict: Result) -> Result:
    """Without its basis, if polishing has moved a nonbasic column."""
    if verdict.basis is None:
        return verdict
    places, x = verdict.basis.columns, verdict.x
    moved = ((places == "lower") & (x != model.lower)) | ((places == "upper") & (x != model.upper))
    return replace(verdict, basis=None) if moved.any() else verdict


class LpJob:
    def __init__(self, run: Run, problem: LinearProgram) -> None:
        self.run, self.problem, self.tol = run, problem, run.settings.tol
        self.model = Model.of(problem)
        self._checker = check.Checker(self.model)
        self._search: Search | None = None
        self._feasible: Result | None = None
        self._optimum: Result | None = None  # while it is taken on to a vertex
        self._sought_ray = False
        self.start_basis: Basis | None = None
        require_possible(run, self.model)
        if self.model.curvature and (options := run.settings.options):
            raise InputError(
                f"method {options.name!r} does not take a QP: use 'auto', 'barrier' or 'split'"
            )
        self._wants_vertex = run.settings.vertex is not False and not self.model.curvature
        run.unit = -1.0 if problem.maximize else 1.0
        self.sizes, self.entries = problem.shape[::-1], self.model.A.entries
        self.entries += self.model.curvature.Q.entries if self.model.curvature else 0

    def solve(self, backend: Backend, start: HostPoint | None) -> Result:
        self.backend, self._checker = backend, check.Checker(self.model, backend)
        verdict = self._conclude(start and (start[0], self.run.unit * start[1]))
        if not self._wants_vertex:
            verdict = replace(verdict, basis=None)
        elif verdict.status == Status.OPTIMAL and verdict.basis is None:
            self._optimum = verdict
            verdict = to_vertex(Simplex(self.run, backend, self.model, self._measure), verdict)
        return self._present(verdict)

    def _conclude(self, start: HostPoint | None) -> Result:
        goal = Goal(self._judge, self._estimated_error, self._on_ray)
        self._search = search = Search(self.run, self.backend, self.model, goal)
        if verdict := self._crossed():
            return verdict
        if self.start_basis and (why := obstacle(self.model)):
            self.run.note(f"the start's basis is not used, as {why}")
        elif self.start_basis:
            if verdict := search.resume(self.start_basis, start):
                return _if_on_bounds(self.model, verdict)
            start = None  # a vertex that pivots could not mend is no help to the other methods
        if verdict := self._without_far_bounds(start):
            return replace(verdict, basis=None)
        self._search = search
        return _if_on_bounds(self.model, search.conclude(start))

    def _without_far_bounds(self, start: HostPoint | None) -> Result | None:
        """A box that stands for a free variable only spoils the gap, so it is first left out."""
        model = self.model
        if not model.has_far_boxes():
            return None
        relaxed = model.without_far_bounds()
        self.run.note("some variables have only far bounds: solving without those first")

        def judge(x: HostArray, y: HostArray) -> Result:
            verdict = self._judge(*model.clip(x, y))
            if verdict.status.conclusive or check.measure(relaxed, x, y).error > self.tol:
                return verdict
            host, linear = self.backend.on_host(), model.linearised(verdict.x)
            return self._judge(verdict.x, clear_far_bounds(host, linear, y))

        goal = Goal(judge, self._estimated_error, lambda ray, dual: search.best())
        self._search = search = Search(self.run, self.backend, relaxed, goal)
        if (verdict := search.conclude(start)).status.conclusive:
            return verdict
        self.run.note("that did not settle it: the far bounds are back")
        return None

    def best_so_far(self, stop: Stop) -> Result:
        search = self._search
        best = self._optimum or stop.mark(
            search.best() if search else self._judge(*self.model.clip(*map(np.zeros, self.sizes)))
        )
        if best.status == Status.OPTIMAL and self._wants_vertex:
            best = without_vertex(self.run, best, stop.message, stop.status)
        return self._present(best)

    def _estimated_error(self, report: Report) -> float:
        polishable = NEARLY if report.gap < 1e-2 * self.tol else 1.0
        return max(report.primal / polishable, report.dual, report.gap)

    def _judge(self, x: HostArray, y: HostArray) -> Result:
        found = self._checker.measure(x, y)
        if max(found.dual, found.gap) <= self.tol < found.primal <= NEARLY * self.tol:
            return self._measure(polish(self.model, x), y)
        return self._verdict(x, y, found)

    def _measure(self, x: HostArray, y: HostArray) -> Result:
        """The verdict on just this point."""
        return self._verdict(x, y, self._checker.measure(x, y))

    def _verdict(self, x: HostArray, y: HostArray, found: check.Residuals) -> Result:
        verdict = verdict_on(x, y, found.objective, found.error, self.tol)
        verdict.reduced_costs, verdict.violation = found.reduced_costs, found.violation
        return verdict

    def _present(self, verdict: Result) -> Result:
        """From the minimisation to the user's sense. A ray's meaning does not depend on that."""
        sign = self.run.unit
        return replace(
            verdict,
            y=sign * verdict.y + 0.0,
            reduced_costs=sign * verdict.reduced_costs + 0.0,
            objective=sign * verdict.objective + 0.0,
        )

    def _infeasible(self, ray: HostArray, message: str) -> Result:
        assert self._search is not None
        best = self._search.best()
        return replace(best, status=Status.INFEASIBLE, message=message, ray=ray, objective=math.inf)

    def _crossed(self) -> Result | None:
        crossed = proofs.crossed_bounds(self.model, self.tol)
        if not self.model.reductions.any(crossed is not None):
            return None
        where = "a row or column"
        if crossed and self.model.reductions is LOCAL:
            kind, index = crossed
            names = self.problem.row_names if kind == "row" else self.problem.column_names
            where = f"{kind} {quoted(names[index]) if names else index}"
        message = f"{where} has its lower bound above its upper bound"
        return self._infeasible(np.zeros(self.model.A.shape[0]), message)

    def _on_ray(self, ray: HostArray | None, dual: bool) -> Result | None:
        if ray is not None and dual:
            return self._infeasible(ray, "no point meets the constraints; `ray` proves it")
        if self._feasible is None:
            self._feasible = self._seek_feasible_point()
        if self._feasible.status != Status.OPTIMAL:
            return self._feasible if self._feasible.status.conclusive else None
        if ray is None and not self._sought_ray:
            self._sought_ray, ray = True, self._seek_ray()
        return None if ray is None else self._unbounded(self._feasible.x, ray)

    def _unbounded(self, x: HostArray, ray: HostArray) -> Result:
        return replace(
            self._judge(x, np.zeros(self.model.A.shape[0])),
            status=Status.UNBOUNDED,
            message="x is feasible, and the objective improves without end along `ray`",
            ray=ray,
            objective=-math.inf,
        )

    def _certify(self, direction: HostArray, dual: bool) -> HostArray | None:
        model, host = self.model, self.backend.on_host()
        return certify(model, model, lambda *pair: pair, direction, dual=dual, sharpen_on=host)

    def _auxiliary(self, model: Model, goal: Goal) -> Result:
        """The smooth methods are too slow for the many digits that a ray needs."""
        asked = self.run.settings
        if asked.options:
            self.run.settings = replace(asked, method="auto", linear_solver="auto")
        try:
            return Search(self.run, self.backend, model, goal).conclude()
        finally:
            self.run.settings = asked

    def _seek_feasible_point(self) -> Result:
        self.run.note("the LP may have no optimum: looking for a feasible point, or a Farkas ray")

        def judge(x: HostArray, y: HostArray) -> Result:
            return verdict_on(x, y, 0.0, self._checker.measure(x, y).primal, self.tol)

        def on_ray(ray: HostArray | None, dual: bool) -> Result | None:
            return self._on_ray(ray, True) if ray is not None and dual else None

        goal = Goal(judge, lambda report: report.primal, on_ray)
        verdict = self._auxiliary(self.model.without_costs(), goal)
        return verdict if verdict.status.conclusive else self._least_violation() or verdict

    def _least_violation(self) -> Result | None:
        """The elastic LP always has an optimum: a feasible point, or one whose y is a ray."""
        n = self.sizes[0]
        if (elastic := self.model.elastic()) is None:
            return None
        self.run.note("neither was found: minimising the rows' violation")

        def judge(x: HostArray, y: HostArray) -> Result:
            found = verdict_on(x[:n], y, 0.0, self._checker.measure(x[:n], y).primal, self.tol)
            if found.status.conclusive:
                return found
            ray = self._certify(y, dual=True)
            return found if ray is None else self._on_ray(ray, True) or found

        return self._auxiliary(elastic, Goal(judge, lambda report: report.error))

    def _seek_ray(self) -> HostArray | None:
        self.run.note("the LP is feasible: looking for a direction of endless gain")
        recession = self.model.recession()

        def judge(x: HostArray, y: HostArray) -> Result:
            ray = self._certify(x, dual=False)
            error = check.measure(recession, x, y).error if ray is None else 0.0
            return replace(verdict_on(x, y, 0.0, error, NO_RAY), ray=ray)

        return self._auxiliary(recession, Goal(judge, lambda report: report.error)).ray
