"""The forms in which the route hands a problem to the methods. Each generates candidates."""

from contextlib import AbstractContextManager
from dataclasses import replace

import numpy as np

from ..backends.budget import Phase
from ..linalg import work
from ..linalg.direct import DirectSystem
from ..linalg.kkt import kkt_of
from ..linalg.repeated import RepeatedKkt
from . import repeats, short
from .attempt import Attempt
from .barrier.method import Barrier
from .candidates import Point, Setback, Stage, Task, take
from .choose import Choice
from .kept import Kept
from .presolve import Presolved, can_presolve, presolve
from .rays import certify
from .turning import turned

MOST_LEFT_IN_LOOPS = 0.95  # of its size: a `Solver` does without a presolve that leaves more


class Forms:
    def __init__(self, task: Task) -> None:
        self.task, self._skips = task, task.kept.skips
        self._reduced = task.presolved
        self._has_presolved = task.kkt is not None  # before its turn
        task.run.limit_blas()

    @property
    def may_repeat(self) -> bool:
        task, settings = self.task, self.task.settings
        by_barrier = settings.method in ("auto", "barrier") and settings.precision != "float32"
        by_factor = by_barrier and settings.linear_solver in ("auto", "direct")
        sought = by_factor and "blocks" not in self._skips
        return sought and repeats.may_repeat(task.model, task.backend)

    @property
    def may_presolve(self) -> bool:
        wanted = self.task.settings.presolve and "presolve" not in self._skips
        return wanted and can_presolve(self.task.model)

    def prepared(self) -> Task:
        """The task, presolved, and with a K by which its caller can price the barrier on an LP."""
        if self.may_presolve:
            with self._beside_units():
                self._presolve_once()
        task, reduced = self.task, self._reduced
        return replace(task, kkt=kkt_of(task.backend, (reduced or task).model.A), presolved=reduced)

    def leaves_small_socp(self) -> bool:
        task = self.task
        if not (task.model.cones and self.may_presolve and short.is_allowed(task)):
            return False
        with self._beside_units():
            self._presolve_once()
        reduced = self._reduced
        return bool(reduced and not reduced.hint and short.is_small_socp(task, reduced.model))

    @property
    def took_short_cuts(self) -> bool:
        return self.task.kept.has_old_scaling or "presolve" in self._skips

    def in_blocks(self) -> Stage:
        run = self.task.run
        with self._beside_units():
            if not (found := self._find_blocks()):
                self._skips.add("blocks")
                if self.may_presolve:  # which need not wait for the units either
                    self._presolve_once()
                return
        arranged, kkt = found
        del found
        run.note(repeats.describe(arranged))
        attempt = Attempt(self._with_start(), arranged)
        del arranged
        kkt.set_values(attempt.lp.A, attempt.lp.Q)
        run.note(f"barrier, by {kkt.description}")
        for candidate in attempt.follow(Barrier(attempt.lp, DirectSystem(kkt), attempt.best)):
            if candidate in (Setback.STALL, Setback.SPENT):
                break
            yield candidate
        run.note("that did not settle it: again, without the blocks")

    def presolved_in_one_call(self) -> Stage:
        return short.cone_barrier(self.task, self._reduced)

    def presolved(self) -> Stage:
        """The set-up of the problem as it stands serves every later solve, where presolve must run
        again. So a `Solver` passes over one that removes little."""
        task, reduced = self.task, self.presolve()
        left = reduced.model.A.size / task.model.A.size if reduced else 1.0
        futile = left > MOST_LEFT_IN_LOOPS and not (reduced and reduced.hint)
        if futile and task.kept.lasting:
            self._skips.add("presolve")
        elif reduced:
            yield from _attempt(self._with_start(), reduced)
            task.run.note("that did not settle it: again, without presolve")

    def as_it_stands(self) -> Stage:
        return _attempt(self._with_start(), None)

    def _with_start(self) -> Task:
        """Only the first form gets the start, which may be what holds it up; and what was
        prepared."""
        task, self.task = self.task, replace(self.task, start=None, kkt=None, presolved=None)
        return task

    def afresh(self) -> Stage:
        self.task.run.note("that did not settle it: again, with nothing from the earlier solves")
        task = replace(self.task, start=None, kept=Kept())
        return take(task.route.forms, Forms(task))

    def _presolve_once(self) -> None:
        if not self._has_presolved:
            self._reduced = presolve(self.task.model, self.task.run.budget)
            self._has_presolved = True

    def presolve(self) -> Presolved | None:
        with self._beside_units():
            self._presolve_once()
        reduced, self._reduced = self._reduced, None
        if reduced:
            (m, n), (rows, columns) = self.task.model.A.shape, reduced.model.A.shape
            how = ", by folding a symmetry" * reduced.folded
            left = f"{rows:,} of {m:,} rows and {columns:,} of {n:,} columns"
            self.task.run.note(f"presolve left {left}{how}")
        return reduced

    def _find_blocks(self) -> tuple[repeats.Arranged, RepeatedKkt] | None:
        task = self.task
        if not (arranged := repeats.in_blocks(task.model, task.backend, task.settings.presolve)):
            return None
        kkt = RepeatedKkt(task.backend, arranged.model.A, arranged.model.Q)
        return (arranged, kkt) if kkt.analyse() else None

    def _beside_units(self) -> AbstractContextManager[None]:
        """The checker's are found meanwhile."""
        model = self.task.model
        aside = work.is_shared(model.A, model.threads) and "sizes" not in vars(model)
        aside = aside and not model.balancer  # whose stream is this thread's
        return self.task.run.budget.meanwhile(Phase.SCALING, lambda _: model.sizes, aside)


def _attempt(task: Task, reduced: Presolved | None) -> Stage:
    if reduced and reduced.hint:
        dual, direction = reduced.hint
        for ray in certify(task.model, direction, dual, reduced.model, reduced.restore):
            yield from (ray, Setback.DOUBT)
    if sum((reduced.model if reduced else task.model).A.shape):
        choice = Choice(task, turned(task.model, reduced) if task.model.cones else reduced)
        for candidate in take(task.route.methods, choice):
            if candidate is Setback.SPENT:
                break
            yield candidate
        yield from choice.attempt.best_point()
    else:
        nothing = np.zeros(0), np.zeros(0)
        yield Point(*(reduced.restore(*nothing) if reduced else nothing))
    yield Setback.DOUBT
