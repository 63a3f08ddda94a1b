"""The forms in which the route hands a problem to the methods. Each generates candidates."""

from contextlib import AbstractContextManager
from dataclasses import replace

import numpy as np

from ..backends.budget import Phase
from ..linalg import work
from ..linalg.direct import DirectSystem
from ..linalg.repeated import RepeatedKkt
from . import repeats
from .attempt import Attempt
from .barrier.method import Barrier
from .candidates import Point, Setback, Stage, Task, take
from .choose import Choice
from .presolve import Presolved, can_presolve, presolve
from .rays import certify


class Forms:
    def __init__(self, task: Task) -> None:
        self.task, self._budget = task, task.run.budget
        self._ahead: list[Presolved | None] = []  # its outcome, if presolve has run before its turn

    @property
    def may_repeat(self) -> bool:
        task, settings = self.task, self.task.settings
        by_barrier = settings.method in ("auto", "barrier") and settings.precision != "float32"
        by_factor = by_barrier and settings.linear_solver in ("auto", "direct")
        return by_factor and repeats.may_repeat(task.model, task.backend)

    @property
    def may_presolve(self) -> bool:
        return self.task.settings.presolve and can_presolve(self.task.model)

    def from_start(self) -> Stage:
        return _attempt(self.task, None)

    def in_blocks(self) -> Stage:
        task, run = self.task, self.task.run
        with self._beside_units():
            if not (found := self._find_blocks()):
                self._presolve_ahead()  # which need not wait for the units either
                return
        arranged, kkt = found
        del found
        run.note(repeats.describe(arranged))
        attempt = Attempt(replace(task, start=None, kkt=None), arranged)
        del arranged
        kkt.set_values(attempt.lp.A, attempt.lp.Q)
        run.note(f"barrier, by {kkt.description}")
        for candidate in attempt.follow(Barrier(attempt.lp, DirectSystem(kkt))):
            if candidate in (Setback.STALL, Setback.SPENT):
                break
            yield candidate
        run.note("that did not settle it: again, without the blocks")

    def presolved(self) -> Stage:
        if reduced := self.presolve():
            yield from _attempt(replace(self.task, start=None, kkt=None), reduced)
            self.task.run.note("that did not settle it: again, without presolve")

    def as_it_stands(self) -> Stage:
        return _attempt(replace(self.task, start=None), None)

    def presolve(self) -> Presolved | None:
        with self._beside_units():
            reduced = self._ahead.pop() if self._ahead else presolve(self.task.model, self._budget)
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

    def _presolve_ahead(self) -> None:
        if self.may_presolve:
            self._ahead.append(presolve(self.task.model, self._budget))

    def _beside_units(self) -> AbstractContextManager[None]:
        """The checker's are found meanwhile."""
        model = self.task.model
        aside = work.is_shared(model.A, model.threads) and "sizes" not in vars(model)
        return self._budget.meanwhile(Phase.SCALING, lambda _: model.sizes, aside)


def _attempt(task: Task, reduced: Presolved | None) -> Stage:
    if reduced and reduced.hint:
        dual, direction = reduced.hint
        for ray in certify(task.model, direction, dual, reduced.model, reduced.restore):
            yield from (ray, Setback.DOUBT)
    if sum((reduced.model if reduced else task.model).A.shape):
        choice = Choice(task, reduced)
        for candidate in take(task.route.methods, choice):
            if candidate is Setback.SPENT:
                break
            yield candidate
        yield from choice.attempt.best_point()
    else:
        nothing = np.zeros(0), np.zeros(0)
        yield Point(*(reduced.restore(*nothing) if reduced else nothing))
    yield Setback.DOUBT
