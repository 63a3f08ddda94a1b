"""The way of a game: project onto the simplices, or solve it as an LP; check by best responses."""

import math
from collections.abc import Generator
from dataclasses import replace
from functools import partial

import numpy as np

from ..backends import Array, Backend, Matrix
from ..backends.matrices import explicit
from ..driver.job import Job, Start
from ..driver.run import Report, Run, Stop, verdict_on
from ..linalg import work
from ..linalg.direct import dense_fits
from ..lp.candidates import Candidate, Draft, Point, Stage, Task
from ..lp.model import HostPoint
from ..lp.search import Judge, Search
from ..lp.split.phases import SINGLE_REACH
from ..lp.stages import stages
from ..problems.games import Game, MatrixGame, SequenceGame
from ..result import Result
from .as_lp import linear_model, linear_point
from .check import GameChecker, behaviour
from .projection import SimplexSplit

EAGER = 1e3  # an LP's error says little about exploitability, so points are judged this early


def _prices(A: Matrix, tol: float) -> tuple[float, float]:
    """In steps of split: the barrier as if A were dense, and split itself on a usual game."""
    digits, step = -math.log10(tol), work.split_step(A) + 20 * sum(A.shape)
    factor, solve = work.dense_factor(A.shape)
    barrier = (
        0.6 * work.barrier_steps(tol) * (factor + work.SOLVES * solve)
    )  # games take fewer steps
    return barrier / step, work.TRIFLE / step + 400 * 2.5 ** (digits - 4)


class GameJudge(Judge):
    """Of strategies; and of an LP's points, which begin with them."""

    def __init__(self, checker: GameChecker, tol: float) -> None:
        self._checker, self._tol = checker, tol

    def point(self, candidate: Point) -> Result:
        m, n = self._checker.A.shape
        found = self._checker.assess(candidate.y[:m], candidate.x[:n])
        verdict = verdict_on(found.q, found.p, found.value, found.error, self._tol)
        verdict.exploitability = found.exploitability
        return verdict


class GameJob(Job):
    def __init__(self, run: Run, game: Game) -> None:
        self.run, self.game, self.tol, self.checker = run, game, run.settings.tol, GameChecker(game)
        self.sizes, self.entries = game.shape[::-1], self.checker.A.entries
        self._uniform = Point(np.ones(self.sizes[0]), np.ones(self.sizes[1]))
        self._search = Search(GameJudge(self.checker, self.tol), self._uniform)
        run.unit, run.shift = self.checker.unit, self.checker.shift

    def solve(self, backend: Backend, start: Start) -> Result:
        self._search.run(self._stages(backend, start.point))
        return self._present(self._search.best())

    def best_so_far(self, stop: Stop) -> Result:
        return self._present(stop.mark(self._search.best()))

    def _stages(self, backend: Backend, start: HostPoint | None) -> Stage:
        settings, findings = self.run.settings, self._search.findings
        yield Point(*start) if start else self._uniform
        assert findings.best
        first = findings.best.x, findings.best.y

        # A matrix game is iterated on as it stands, for as long as that is the better bet.
        projects = isinstance(self.game, MatrixGame) and settings.method in ("auto", "split")
        projects &= self.checker.unit == self.checker.scale  # only the LP rescales lopsided payoffs
        if projects and settings.linear_solver == "auto":
            if (yield from self._project(backend, first)) or settings.method == "split":
                return
            settings = replace(settings, method="barrier", precision="float64")

        # What is left goes the way of an LP, whose points are checked as strategies.
        model = linear_model(self.checker)
        task = Task(self.run, backend, settings, model, findings, _eager, has_optimum=True)
        yield from stages(task, start and linear_point(self.checker, model, *first))

    def _present(self, verdict: Result) -> Result:
        result = replace(verdict, row_strategy=verdict.y, column_strategy=verdict.x)
        if isinstance(game := self.game, SequenceGame):
            players = zip(
                game._trees, (verdict.y, verdict.x), game._information_sets(), strict=True
            )
            result.row_behaviour, result.column_behaviour = (
                {name: {a: shares[s] for a, s in actions.items()} for name, actions in sets}
                for tree, plan, sets in players
                for shares in [behaviour(tree, plan).tolist()]
            )
        return result

    def _project(self, backend: Backend, first: HostPoint) -> Generator[Candidate, None, bool]:
        """`split`, for as long as it is the better bet. Returns whether nothing should follow."""
        A, settings, most = self.checker.A, self.run.settings, math.inf
        why = "as asked" if settings.method == "split" else "the payoffs cannot be factored"
        if settings.method == "auto" and explicit(A) is not None:
            if dense_fits(backend, A.shape, copies=4):
                most, usual = _prices(A, self.tol)
                if most < usual and settings.precision != "float32":
                    return False
                why = "a factorisation would be slow here, so it gets a try first"
            else:
                why = "a factor would not fit in memory"
        self.run.note(f"split, with projection onto the simplices: {why}")
        precisions = ["float32", "float64"] if settings.precision == "float32" else ["float64"]
        least, best = math.inf, lambda: first
        for precision in precisions:
            worker, (q, p) = backend.with_precision(precision), best()
            method = SimplexSplit(worker, A, self.checker.unit, (worker.array(q), worker.array(p)))
            for report in self.run.drive(method):
                if report.error < least:
                    least, best = report.error, partial(_fetch, worker, method.point())
                    yield Draft(best)
                if report.error <= self.tol:
                    yield Point(*_fetch(worker, method.image))
                if self.run.steps > most:
                    yield Point(*best())
                    return False
                if precision == "float32" and report.error < SINGLE_REACH:
                    break
        return math.isinf(most)


def _fetch(backend: Backend, point: tuple[Array, ...]) -> HostPoint:
    return backend.host(point[0]), backend.host(point[1])


def _eager(report: Report) -> float:
    return report.error / EAGER
