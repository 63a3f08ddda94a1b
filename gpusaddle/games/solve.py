"""The way of a game: project onto the simplices, or solve it as an LP; check by best responses."""

import math
from dataclasses import replace

import numpy as np

from ..backends import Backend, HostArray, Matrix
from ..backends.matrices import explicit
from ..driver.run import Run, Stop, verdict_on
from ..linalg import work
from ..linalg.direct import dense_fits
from ..lp.attempt import Goal, Point
from ..lp.model import HostPoint
from ..lp.solve import Search
from ..lp.split.phases import SINGLE_REACH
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


class GameJob:
    def __init__(self, run: Run, game: Game) -> None:
        self.run, self.game, self.tol, self.checker = run, game, run.settings.tol, GameChecker(game)
        self.sizes, self.entries = game.shape[::-1], self.checker.A.entries
        self._best: Result | None = None
        self._search: Search | None = None
        self._unchecked: tuple[float, Point, Backend] | None = None
        run.unit, run.shift = self.checker.unit, self.checker.shift

    def solve(self, backend: Backend, start: HostPoint | None) -> Result:
        settings = self.run.settings
        first = self._judge(*start) if start else self._best_checked()
        done = first.status.conclusive

        # A matrix game is iterated on as it stands, for as long as that is the better bet.
        projects = isinstance(self.game, MatrixGame) and settings.method in ("auto", "split")
        projects &= self.checker.unit == self.checker.scale  # only the LP rescales lopsided payoffs
        if not done and projects and settings.linear_solver == "auto":
            done = self._project(backend) or settings.method == "split"
            self.run.settings = replace(settings, method="barrier", precision="float64")

        # What is left goes the way of an LP, whose points are checked as strategies.
        if not done:
            self._as_lp(backend, start and (first.x, first.y))
        return self._present(self._best_checked())

    def best_so_far(self, stop: Stop) -> Result:
        return self._present(stop.mark(self._best_checked()))

    def _judge(self, q: HostArray, p: HostArray) -> Result:
        found = self.checker.assess(p, q)
        verdict = verdict_on(found.q, found.p, found.value, found.error, self.tol)
        verdict.exploitability = found.exploitability
        if self._best is None or verdict.error < self._best.error:
            self._best = verdict
        return verdict

    def _best_checked(self) -> Result:
        """The best verdict, once the leading points have had theirs."""
        if self._best is None:
            self._judge(np.ones(self.sizes[0]), np.ones(self.sizes[1]))
        assert self._best is not None
        if not self._best.status.conclusive:
            if self._search is not None:
                self._search.best()
            if self._unchecked is not None:
                self._judge(*map(self._unchecked[2].host, self._unchecked[1]))
        return self._best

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

    def _project(self, backend: Backend) -> bool:
        """Run `split` for as long as it is the better bet. True if nothing should follow it."""
        A, settings, most = self.checker.A, self.run.settings, math.inf
        why = "as asked" if settings.method == "split" else "the payoffs cannot be factored"
        if settings.method == "auto" and explicit(A) is not None:
            if dense_fits(backend, A.shape, copies=4):
                most, usual = _prices(A, self.tol)
                if most < usual and settings.precision != "float32":
                    return False
                why = f"the barrier would cost {most:,.0f} of its steps"
            else:
                why = "a factor would not fit in memory"
        self.run.note(f"split, with projection onto the simplices: {why}")
        precisions = ["float32", "float64"] if settings.precision == "float32" else ["float64"]
        for precision in precisions:
            worker, best = backend.with_precision(precision), self._best_checked()
            start = worker.array(best.x), worker.array(best.y)
            method = SimplexSplit(worker, A, self.checker.unit, start)
            for report in self.run.drive(method):
                if report.error < (self._unchecked[0] if self._unchecked else math.inf):
                    self._unchecked = report.error, method.point(), worker
                near = report.error <= self.tol
                if near and self._judge(*map(worker.host, method.image)).status.conclusive:
                    return True
                if self.run.steps > most:
                    return False
                if precision == "float32" and report.error < SINGLE_REACH:
                    break
        return math.isinf(most)

    def _as_lp(self, backend: Backend, start: HostPoint | None) -> None:
        (n, m), model = self.sizes, linear_model(self.checker)

        def judge(x: HostArray, y: HostArray) -> Result:
            return self._judge(x[:n], y[:m])

        goal = Goal(judge, lambda report: report.error / EAGER)
        self._search = Search(self.run, backend, model, goal)
        self._search.conclude(start and linear_point(self.checker, model, *start))
