"""What the route's methods do in one attempt, and the facts by which it chooses among them."""

import math
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property, partial

from ..backends.budget import Phase
from ..backends.matrices import Sparse, has_entries
from ..driver.run import Report
from ..driver.settings import Settings
from ..linalg import work
from ..linalg.kkt import is_sparse
from ..linalg.saddle import SaddleSystem
from . import sifting
from .account import LEAST_PRICE, WARM_ERROR, Account, Rates, has_spent
from .attempt import Attempt
from .barrier.method import Barrier
from .candidates import Setback, Stage, Task
from .paper_form import SmoothLinear
from .presolve import Smaller
from .split.halpern import BLOCK_STEPS
from .split.method import Split
from .split.phases import Turns
from .systems import Systems

LOOSE_TOLERANCE = 1e-5  # from this tolerance up, split may finish before K could even be ordered
LONG_WAIT = 3e9  # work, some seconds, that nobody should have to wait for a first point
LAST_RESORT = 20_000  # steps of split after a stalled barrier; the auxiliary problems come next
WARM_PATIENCE = 10  # steps in which a warm barrier must halve its error
LARGER_ETA = 1e7  # the factor on η after a stall: longer steps, at the risk of a singular system


def _asked(settings: Settings) -> str:
    if settings.options:
        return "smooth"
    if settings.method == "auto" and settings.linear_solver != "auto":
        return "barrier"
    return "split" if settings.precision == "float32" else settings.method_name


class Choice:
    def __init__(self, task: Task, reduced: Smaller | None) -> None:
        """Where K's order is what will be needed first, it is begun while the LP is scaled."""
        self._task, self._model = task, reduced.model if reduced else task.model
        model, backend, self.asked = self._model, task.backend, _asked(task.settings)
        self._kkt = task.kkt or task.kept.kkt("barrier", backend, model.A, model.Q, model.cones)
        self._rates = Rates.of(model, task.settings.tol)
        self.sifts = self.asked == "auto" and sifting.may_pay(model, backend)
        self.head_start = self._head_start()
        aside = work.is_shared(model.A, backend.threads)
        with self._ordering(self._first_limits(), aside):
            self.attempt = Attempt(task, reduced)
        self._solvers, self._split = Systems(self.attempt.lp, self._kkt), Turns(self.attempt)

    def _head_start(self) -> str | None:
        """Why split should take some steps before any order is known."""
        A, task = self._model.A, self._task
        if not (self.asked == "auto" and self._rates.large and isinstance(A, Sparse)):
            return None
        if task.backend.on_device and is_sparse(A, self._model.Q):
            return "device"
        if task.settings.tol >= LOOSE_TOLERANCE:
            return "loose"
        return "huge" if work.set_up(A) > LONG_WAIT and not self.sifts else None

    def _ordering(
        self, limits: tuple[float, float] | None, aside: bool
    ) -> AbstractContextManager[None]:
        if not limits:
            return nullcontext()
        order = partial(self._kkt.order, most_work=limits[0], effort=limits[1])
        return self._task.run.budget.meanwhile(Phase.ORDERING, order, aside)

    def _first_limits(self) -> tuple[float, float] | None:
        """Of an ordering that comes first, and needs only A's pattern."""
        A, Q = self._model.A, self._model.Q
        if self.sifts or self.head_start or not (Q.separable and is_sparse(A, Q)):
            return None
        if self.asked == "barrier" and self._task.settings.linear_solver in ("auto", "direct"):
            return math.inf, math.inf
        return self._rates.first_limits if self.asked == "auto" else None

    @cached_property
    def _account(self) -> Account:
        return Account(self.attempt, self._rates, self._solvers)

    def why_split_first(self) -> str | None:
        if self.asked == "auto" and has_entries(self._model.A) and not self.attempt.stalled:
            return self._account.why_split()
        return None

    @cached_property
    def systems(self) -> list[SaddleSystem]:
        """Those that `auto` has found, at any price."""
        return self._account.close() if self.asked == "auto" else []

    def smooth(self) -> Stage:
        attempt, settings = self.attempt, self.attempt.settings
        assert settings.options
        smooth = SmoothLinear(attempt.lp, settings.options, settings.linear_solver, attempt.best)
        how = f", with {smooth.description}" if smooth.name == "implicit" else ""
        attempt.run.note(f"{smooth.name} on the paper's form{how}: as asked")
        return attempt.follow(smooth)

    def split_as_asked(self) -> Stage:
        by_name = self.attempt.settings.method == "split"
        return self._split.turn("as asked" if by_name else "float32 was asked for")

    def barrier_as_asked(self) -> Stage:
        name, solvers = self.attempt.settings.linear_solver, self._solvers
        for system in (systems := solvers.within() if name == "auto" else [solvers.named(name)]):
            yield from self._barrier(system, "as asked")
        if not systems and self._model.cones:
            yield from self._split.turn(solvers.why_no_factor)
        elif not systems:
            yield from self._barrier(solvers.named("low-rank"), solvers.why_no_factor)

    def sift(self) -> Stage:
        attempt, lp, run = self.attempt, self.attempt.lp, self.attempt.run
        run.note("split: a few steps will show whether most columns are idle")
        probe = Split(lp, attempt.best or (lp.backend.zeros(lp.n), lp.backend.zeros(lp.m)))
        last = run.steps + sifting.PROBE_STEPS
        yield from attempt.follow(probe, lambda report: run.steps >= last)
        point = probe.point()
        del probe
        run.worth = (LEAST_PRICE + self._rates.set_up) * self._rates.split_step
        part = sifting.Sifting(lp, point, run.worth)
        if part.share <= sifting.MOST_SIFTED:
            run.note(f"barrier, on the {part.share:.1%} of the columns that are not")
            yield from (found for found in attempt.follow(part) if found is not Setback.STALL)
            attempt.stalled = False  # a wrong guess says nothing of the whole LP

    def split_beside_ordering(self) -> Stage:
        """The device takes as many steps as the host's ordering should last."""
        attempt, why = self.attempt, "the host prepares the barrier meanwhile"
        if self._model.A.is_resident:
            why = "it may finish before the barrier could start"
        with self._ordering(self._rates.first_limits, aside=True):
            yield from self._split.turn(why, lambda: attempt.split_steps > 2 * LEAST_PRICE)

    def split_at_loose_tolerance(self) -> Stage:
        why = "at this tolerance it may finish before the barrier could start"
        return self._split.turn(why, partial(has_spent, self.attempt, LEAST_PRICE))

    def split_for_first_point(self) -> Stage:
        attempt, why = self.attempt, "a first point, as the barrier will be long in starting"
        return self._split.turn(why, lambda: attempt.split_steps >= BLOCK_STEPS)

    def split_first(self) -> Stage:
        return self._split.turn(str(self.why_split_first()), self._account.barriers_turn)

    def barrier(self) -> Stage:
        for system in self.systems:
            if why := self._account.why_split_before(system):
                spent = partial(has_spent, self.attempt, self._rates.price(system))
                yield from self._split.turn(why, spent)
            yield from self._barrier(system, "it should be the quickest")

    def split_last(self) -> Stage:
        attempt = self.attempt
        why = "the barrier has not settled it" if self.systems else self._solvers.why_no_factor
        last = attempt.split_steps + LAST_RESORT if attempt.stalled else math.inf
        return self._split.turn(why, lambda: attempt.split_steps > last)

    def _barrier(self, system: SaddleSystem, why: str) -> Stage:
        """From a good point if there is one; and if that stalls, or there is none, from scratch."""
        attempt, lp, note = self.attempt, self.attempt.lp, self.attempt.run.note
        errors: list[float] = []
        self._split = Turns(attempt)  # which frees split's vectors

        def slow_to_halve(report: Report) -> bool:
            errors.append(report.error)
            return len(errors) > WARM_PATIENCE and report.error > errors[-WARM_PATIENCE] / 2

        note(f"barrier, by {system.description}: {why}")
        if attempt.best and math.isinf(attempt.error):  # the user's start
            yield from attempt.follow(Barrier(lp, system, attempt.best))
            note("barrier again, without the warm start")
        elif attempt.best and attempt.error < WARM_ERROR:
            yield from attempt.follow(Barrier(lp, system, attempt.best), slow_to_halve)
            note("barrier again, without the warm start")
        yield from attempt.follow(Barrier(lp, system))
        if system.retreat("the barrier has stalled"):
            yield from attempt.follow(Barrier(lp, system))
        if system.exact:
            note("barrier again, with longer steps: the solution may lie very far out")
            yield from attempt.follow(Barrier(lp, system, eta_factor=LARGER_ETA))
