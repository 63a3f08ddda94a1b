"""The solve of a user's LP or QP: its judge, and how a search's end becomes a result."""

import math
from typing import Any

import numpy as np

from ..backends import Backend, HostArray
from ..backends.devices import keeps_to
from ..backends.matrices import Sparse
from ..backends.reductions import LOCAL
from ..driver.job import Job
from ..driver.run import Run, Stop, verdict_on
from ..errors import InputError, quoted
from ..problems.conic import ConeProgram
from ..problems.linear import LinearProgram
from ..result import Result, Start, Status
from . import check, proofs
from .candidates import Point, Ray, Task
from .kept import Kept
from .marginal import tolerated_points
from .model import Model
from .polish import polish, round_off
from .route import ROUTE
from .search import Judge, Search
from .stages import candidates
from .vertex.crossover import require_possible, to_vertex, without_vertex

FAINT_MULTIPLIER = 1e-18  # of its unit: a zero, which a far bound could still magnify into a gap


class LpJudge(Judge):
    def __init__(
        self, model: Model, tol: float, backend: Backend | None = None, carried: Any = None
    ) -> None:
        """`carried` are an earlier problem's units, in which an exact point may pass."""
        self._model, self._tol, self._checker = model, tol, check.Checker(model, backend)
        self._carried = carried

    def point(self, candidate: Point) -> Result:
        x, y = self._model.clip(candidate.x, candidate.y)
        found = self._carried and check.measure_exact(self._model, self._carried, x, y)
        if not found or max(found.error, found.unrounded) > self._tol:
            found = self._checker.measure(x, y)
        if max(found.primal, found.dual) <= self._tol < found.error:
            y, found = self._without_faint(x, y, found)
        may_round = not (self._model.rounding or self._model.cones)
        if may_round and found.error <= self._tol < found.unrounded:
            enough = self._tol * self._model.sizes.primal
            smoother = round_off(self._model, x, candidate.basis, enough)
            if (again := self._checker.measure(smoother, y)).error <= self._tol:
                x, found = smoother, again
        verdict = verdict_on(x, y, float(found.objective), float(found.error), self._tol)
        verdict.reduced_costs, verdict.violation = found.reduced_costs, float(found.violation)
        verdict.basis = candidate.basis if verdict.status.conclusive else None
        return verdict

    def _without_faint(
        self, x: HostArray, y: HostArray, found: check.Residuals
    ) -> tuple[HostArray, check.Residuals]:
        _, rows, objective = self._model.units
        clean = np.where(np.abs(y) * rows < FAINT_MULTIPLIER * objective, 0.0, y)
        again = self._checker.measure(x, clean) if self._model.reductions.any(clean != y) else found
        return (clean, again) if again.error < found.error else (y, found)

    def is_feasible(self, x: HostArray) -> bool:
        point = self._model.clip(x, np.zeros(self._model.A.shape[0]))
        return self._checker.measure(*point).primal <= self._tol

    def proves(self, ray: Ray) -> bool:
        proof = proofs.proves_infeasible if ray.dual else proofs.proves_unbounded
        return ray.proved_on is self._model or proof(self._model, ray.direction)


class LpJob(Job):
    has_vertices = True

    def __init__(self, run: Run, problem: LinearProgram | ConeProgram, kept: Kept) -> None:
        self.run, self.problem, self.tol = run, problem, run.settings.tol
        self._kept = kept
        if not keeps_to(run.device, problem._device):
            problem._fetch()
        self.model = model = kept.model_of(problem)
        require_possible(run, model)
        if not model.is_linear and (options := run.settings.options):
            kind, remedy = "cones" if model.cones else "a QP", "use 'auto', 'barrier' or 'split'"
            raise InputError(f"method {options.name!r} does not take {kind}: {remedy}")
        run.unit = -1.0 if problem.maximize else 1.0
        self.sizes = problem.shape[::-1]
        self.entries = model.A.entries + model.Q.matrix.entries
        self._wants_vertex = run.settings.vertex is not False and not model.Q
        self.calls_blas = not (type(model.A) is Sparse and model.compiled)
        self._search: Search | None = None

    @property
    def _origin(self) -> Point:
        m, n = self.model.A.shape
        return Point(np.zeros(n), np.zeros(m))

    def solve(self, backend: Backend, start: Start) -> Result:
        run, kept = self.run, self._kept
        self.model.threads = backend.threads
        self.model.device = backend if backend.on_device else None
        kept.use(backend)
        judge, point = LpJudge(self.model, self.tol, backend, kept.carried), start.point
        if point and run.unit < 0:
            point = point[0], -point[1]
        origin = Point(*point) if point else self._origin
        self._search = search = Search(judge, origin, run.budget, given=bool(point))
        given = ROUTE, run, backend, run.settings, self.model, search.findings
        task = Task(*given, start=point, basis=start.basis, kept=kept)
        kept.basis, kept.cold_work = start.basis, start.cold_work
        if crossed := self._crossed():
            return self._infeasible(search.best(), self._origin.y, crossed)

        search.run(candidates(task))
        if search.farkas is not None or search.unbounded:
            kept.skips.discard("kernel")  # which could not have done better
        if (ray := search.farkas) is not None:
            search.farkas, best = None, search.best()
            solved = search.run(tolerated_points(task, ray, Point(best.x, best.y), LpJudge))
            # With cones, a problem that has next to no room is seldom solved, and the ray stands.
            if not solved and (search.findings.feasible is None or self.model.cones):
                message = "no point meets the constraints; `ray` proves it"
                return self._infeasible(best, ray, message)
        if search.unbounded:
            return self._unbounded(judge, search)
        verdict = search.best()
        rough = self.model.Q and not (search.polished or self.model.cones)
        if rough and verdict.status == Status.OPTIMAL:
            verdict = polish(task, judge, verdict)
        if not self._wants_vertex:
            verdict.basis = None
        elif verdict.status == Status.OPTIMAL and verdict.basis is None:
            verdict = to_vertex(task, judge, verdict)
        return self._present(verdict)

    def best_so_far(self, stop: Stop) -> Result:
        judge = LpJudge(self.model, self.tol)
        search = self._search or Search(judge, self._origin, self.run.budget)
        best = stop.mark(search.best())
        if best.status == Status.OPTIMAL and self._wants_vertex and best.basis is None:
            best = without_vertex(self.run, best, stop.message, stop.status)
        return self._present(best)

    def _present(self, verdict: Result) -> Result:
        """From the minimisation to the user's sense. A ray's meaning does not depend on that."""
        y, reduced, objective = verdict.y, verdict.reduced_costs, verdict.objective + 0.0
        if self.run.unit < 0:
            y, reduced, objective = 0.0 - y, 0.0 - reduced, 0.0 - objective
        elif not self.model.compiled:  # which leaves no negative zeros
            y, reduced = y + 0.0, reduced + 0.0
        return verdict._with(
            y=y, reduced_costs=reduced, objective=objective,
            _lineages=self.problem._lineages, _cold_work=self.run.work or self._kept.cold_work,
            _last_basis=None if verdict.status == Status.OPTIMAL else self._kept.basis,
        )  # fmt: skip

    def _infeasible(self, best: Result, ray: HostArray, message: str) -> Result:
        verdict = best._with(status=Status.INFEASIBLE, message=message, objective=math.inf)
        return self._present(verdict._with(ray=ray, basis=None))

    def _unbounded(self, judge: Judge, search: Search) -> Result:
        assert search.findings.feasible is not None
        verdict = judge.point(Point(search.findings.feasible, self._origin.y))
        verdict.status, verdict.objective = Status.UNBOUNDED, -math.inf
        verdict.message = "x is feasible, and the objective improves without end along `ray`"
        verdict.ray = search.findings.ray
        return self._present(verdict)

    def _crossed(self) -> str | None:
        crossed = proofs.crossed_bounds(self.model, self.tol)
        whole = self.model.reductions
        if not (crossed if whole is LOCAL else whole.any(crossed is not None)):
            return None
        where = "a row or column"
        if crossed and whole is LOCAL:
            kind, index = crossed
            names = self.problem.row_names if kind == "row" else self.problem.column_names
            where = f"{kind} {quoted(names[index]) if names else index}"
        return f"{where} has its lower bound above its upper bound"
