"""The way of a game: project onto the simplices, or solve it as an LP; check by best responses."""

import math
from collections.abc import Generator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..backends import Backend, Matrix
from ..backends.budget import Phase
from ..backends.matrices import explicit, has_entries
from ..driver.job import Job
from ..driver.run import Run, Stop, verdict_on
from ..driver.settings import Settings
from ..errors import InputError
from ..linalg import work
from ..linalg.kkt import dense_fits
from ..lp.attempt import fetch
from ..lp.candidates import Candidate, Draft, Point, Stage, Task
from ..lp.choose import LEAST_PRICE, LOOSE_TOLERANCE
from ..lp.kept import Kept
from ..lp.model import HostPoint, Model
from ..lp.route import ROUTE
from ..lp.search import Judge, Search
from ..lp.split.phases import SINGLE_REACH
from ..lp.stages import WARM_SHARE, candidates
from ..lp.vertex.crossover import without_vertex
from ..lp.vertex.simplex import NONE_PASSES, obstacle_in
from ..problems.games import Game, MatrixGame, SequenceGame
from ..result import Regrets, Result, Start, Status
from .as_lp import linear_model, linear_point
from .check import GameChecker
from .choose import Handover
from .projection import ProjectedSplit
from .regret import Regret
from .sequence_form import named_behaviour
from .vertex import vertex_model, vertices

SMALL_GAME = 2e4  # payoffs, up to which pivots from a cold start are the quickest way to a vertex
SAME_GAME = 0.01  # by which a start's exploitability may have changed, for its regrets to hold
EAGER = 1e3  # an LP's error says little about exploitability, so points are judged this early


def _prices(A: Matrix, tol: float) -> tuple[float, float]:
    """In steps of split: the barrier as if A were dense, and split itself on a usual game."""
    digits, step = -math.log10(tol), work.split_step(A) + 20 * sum(A.shape)
    factor, solve = work.dense_factor(A.shape)
    steps = 0.6 * work.barrier_steps(tol)  # games take fewer
    barrier = steps * work.direct_step(factor, solve)
    return barrier / step, work.TRIFLE / step + 400 * 2.5 ** (digits - 4)


class GameJudge(Judge):
    """Of strategies; and of an LP's points, which begin with them."""

    def __init__(self, checker: GameChecker, settings: Settings) -> None:
        self._checker, self._tol, self._goal = checker, settings.tol, settings.exploitability

    def point(self, candidate: Point) -> Result:
        m, n = self._checker.A.shape
        found = self._checker.assess(candidate.y[:m], candidate.x[:n], in_play=self._goal is None)
        verdict = verdict_on(found.q, found.p, found.value, found.error, self._tol)
        verdict.exploitability = found.exploitability
        if self._goal is not None:
            met = found.exploitability <= self._goal
            verdict.status = Status.OPTIMAL if met else Status.STALLED
        if verdict.status.conclusive and len(candidate.x) == n:  # or its basis would be an LP's
            verdict.basis = candidate.basis
        return verdict


class GameJob(Job):
    is_game = True

    def __init__(self, run: Run, game: Game, kept: Kept) -> None:
        game = game._validated()
        self.run, self.game, self.checker = run, game, GameChecker(game)
        goal = run.settings.exploitability
        self.tol = run.settings.tol if goal is None else goal / self.checker.scale  # of the methods
        self.sizes, self.entries = game.shape[::-1], self.checker.A.entries
        self._uniform = Point(np.ones(self.sizes[0]), np.ones(self.sizes[1]))
        self._judge = GameJudge(self.checker, run.settings)
        self._search = Search(self._judge, self._uniform, run.budget)
        run.unit, run.shift = self.checker.unit, self.checker.shift
        self._given: Regrets | None = None  # by the start
        self._learning: Regret | None = None  # until it hands over
        self._kept, self.has_vertices = kept, isinstance(game, MatrixGame)
        if (
            run.settings.vertex is True
            and self.has_vertices
            and (why := obstacle_in(self.checker.A))
        ):
            raise InputError(f"vertex=True cannot be met, as {why}; leave vertex at 'auto'")

    def solve(self, backend: Backend, start: Start) -> Result:
        self._kept.use(backend)
        self._given = start.regrets
        search, insists = self._search, self.run.settings.vertex is True
        if not search.run(self._by_pivots(backend, start)):
            search.run(self._stages(backend, start.point))
        best = search.best()
        if insists and best.status == Status.OPTIMAL and not best.basis:
            best = self._to_vertex(backend, best)
        return self._present(best)

    def best_so_far(self, stop: Stop) -> Result:
        best = stop.mark(self._search.best())
        if self.run.settings.vertex is True and best.status == Status.OPTIMAL and not best.basis:
            best = without_vertex(self.run, best, stop.message, stop.status)
        return self._present(best)

    def _to_vertex(self, backend: Backend, best: Result) -> Result:
        search = Search(self._judge, self._uniform, self.run.budget)
        found = search.run(vertices(self._task(backend), (best.x, best.y), math.inf, "crossover"))
        return search.best() if found else without_vertex(self.run, best, NONE_PASSES)

    @cached_property
    def _vertex_model(self) -> Model:
        self._kept.follow(self.game, model := vertex_model(self.checker))
        return model

    def _task(self, backend: Backend) -> Task:
        given = ROUTE, self.run, backend, self.run.settings, self._vertex_model
        return Task(*given, self._search.findings, kept=self._kept)

    def _by_pivots(self, backend: Backend, start: Start) -> Stage:
        """From the start's basis. Or a small game from a cold start, if a vertex is wanted: as it
        is in a loop, for the next solve."""
        settings, A = self.run.settings, self.checker.A
        plain = settings.method == settings.linear_solver == settings.precision == "auto"
        if not self.has_vertices or settings.vertex is False or obstacle_in(self.checker.A):
            return
        loops_or_insists = self._kept.lasting or settings.vertex is True
        if start.basis:
            most = work.TRIFLE + WARM_SHARE * _prices(A, self.tol)[0] * work.split_step(A)
            purpose = "simplex, from the start's basis"
        elif plain and loops_or_insists and A.entries <= SMALL_GAME:
            most, purpose = work.TRIFLE, "simplex, as the game is small"
        else:
            return
        yield from vertices(self._task(backend), start.basis, most, purpose)

    def _stages(self, backend: Backend, start: HostPoint | None) -> Stage:
        settings, findings = replace(self.run.settings, tol=self.tol), self._search.findings
        yield Point(*start) if start else self._uniform
        assert findings.best
        first = findings.best.x, findings.best.y

        as_lp = partial(self._as_lp, backend, settings)
        handover = Handover(backend, self.checker.A, self.tol, as_lp)
        if why := self._why_regret():
            self.run.note(f"regret: {why}")
            if (yield from self._regret(backend, start and first, handover)):
                return
            settings, self._learning = replace(settings, method="barrier"), None
            start = first = findings.best.x, findings.best.y  # even a rough one saves steps

        # A matrix game is iterated on as it stands, for as long as that is the better bet.
        projects = isinstance(self.game, MatrixGame) and settings.method in ("auto", "split")
        projects &= self.checker.unit == self.checker.scale  # only the LP rescales lopsided payoffs
        if projects and settings.linear_solver == "auto":
            if (yield from self._project(backend, first)) or settings.method == "split":
                return
            settings = replace(settings, method="barrier", precision="float64")

        # What is left goes the way of an LP, whose points are checked as strategies.
        task = handover.prepared or as_lp()
        start = start and linear_point(self.checker, task.model, *first)
        yield from candidates(replace(task, settings=settings, start=start))

    def _as_lp(self, backend: Backend, settings: Settings) -> Task:
        model = linear_model(self.checker, backend.threads)
        given = ROUTE, self.run, backend, settings, model, self._search.findings
        return Task(*given, lambda report: report.error / EAGER, has_optimum=True)

    def _present(self, verdict: Result) -> Result:
        strategies = {"row_strategy": verdict.y, "column_strategy": verdict.x}
        result = verdict._with(**strategies, _lineages=self.game._lineages)
        if self._learning and self._learning.rounds and verdict.exploitability is not None:
            result._regrets = self._learning.regrets(verdict.exploitability)
        else:
            result._regrets = self._regrets_of(verdict)
        if isinstance(game := self.game, SequenceGame):
            result.row_behaviour = partial(named_behaviour, game, 0, verdict.y.copy())
            result.column_behaviour = partial(named_behaviour, game, 1, verdict.x.copy())
        return result

    def _regrets_of(self, verdict: Result) -> Regrets | None:
        """The start's, if they belong to these strategies and this game. Another's would mislead
        for as many rounds as went into them."""
        if not (given := self._given) or verdict.exploitability is None:
            return None
        is_same = math.isclose(verdict.exploitability, given.exploitability, rel_tol=SAME_GAME)
        shapes = [(len(own.cross), len(own.regrets)) for own in given.players]
        return given if is_same and shapes == [tree.E.shape for tree in self.game._trees] else None

    def _why_regret(self) -> str | None:
        settings, A = self.run.settings, self.checker.A
        if settings.method == "regret":
            return "as asked"
        plain = (settings.method, settings.linear_solver) == ("auto", "auto")
        if not plain or settings.precision == "float32" or isinstance(self.game, MatrixGame):
            return None
        if not has_entries(A):
            return "the payoffs cannot be factored"
        small = LEAST_PRICE * work.split_step(A) < work.TRIFLE
        if small and self.tol < LOOSE_TOLERANCE:
            return None
        return "it may finish before the barrier could"

    def _regret(
        self, backend: Backend, start: HostPoint | None, handover: Handover
    ) -> Generator[Candidate, None, bool]:
        """Returns whether nothing should follow."""
        checker, alone = self.checker, self.run.settings.method == "regret"
        alone |= not has_entries(checker.A)
        if not has_entries(checker.A):
            backend = backend.beside_operator(max(self.sizes))
        with self.run.budget.phase(Phase.START):
            method = Regret(backend, checker)
            assert self._search.findings.best
            if start and (regrets := self._regrets_of(self._search.findings.best)):
                self.run.note(f"it goes on from the start's regrets, of {regrets.rounds:,} rounds")
                method.resume(*start, regrets)
            elif start:
                method.start_from(*start)
        self._learning, due = method, self.tol
        for report in self.run.drive(method):
            yield Draft(method.best)
            if (error := report.gap * checker.unit / checker.scale) <= due:
                yield Point(*method.best())
                due = 0.8 * error  # the checker's scale is smaller than the largest payoff
            if not alone and handover.is_due(method.rounds, error, method.work):
                break
        yield Point(*method.best())
        return alone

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
            strategies = worker.array(q), worker.array(p)
            method = ProjectedSplit(worker, A, self.checker.unit, strategies)
            for report in self.run.drive(method):
                if report.error < least:
                    least, best = report.error, partial(fetch, worker, method.point())
                    yield Draft(best)
                if report.error <= self.tol:
                    yield Point(*fetch(worker, method.image))
                if self.run.steps > most:
                    yield Point(*best())
                    return False
                if precision == "float32" and report.error < SINGLE_REACH:
                    break
        return math.isinf(most)
