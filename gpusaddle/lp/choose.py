"""Which method runs on an LP, and with which linear solver."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property, partial

from ..backends.budget import Phase
from ..backends.matrices import Sparse, has_entries
from ..driver.run import Report
from ..errors import InputError
from ..linalg import work
from ..linalg.direct import Planner, is_sparse
from ..linalg.iterative import KrylovSystem
from ..linalg.multigrid import Multigrid, is_network
from ..linalg.preconditioners import Diagonal, LowRank
from ..linalg.projected import ProjectedSystem
from ..linalg.saddle import SaddleSystem
from . import sifting
from .account import LEAST_PRICE, Account, Rates, has_spent
from .attempt import Attempt
from .barrier.method import Barrier
from .candidates import Setback, Stage, Task
from .model import HostPoint
from .paper_form import SmoothLinear
from .presolve import Presolved
from .split.halpern import BLOCK
from .split.method import Split
from .split.phases import run_split

LOOSE = 1e-5  # from this tolerance up, split may finish before K could even be ordered
LONG_WAIT = 3e9  # work, some seconds, that nobody should have to wait for a first point
LAST_RESORT = 20_000  # steps of split after a stalled barrier; the auxiliary problems come next
WARM = 5e-3  # the error from which a point saves the barrier about a third of its steps
WARM_PATIENCE = 10  # steps in which a warm barrier must halve its error
LARGER_ETA = 1e7  # the factor on η after a stall: longer steps, at the risk of a singular system


class Choice:
    """The methods of one attempt."""

    def __init__(self, task: Task, reduced: Presolved | None, start: HostPoint | None) -> None:
        """Where K's order is what will be needed first, it is begun while the LP is scaled."""
        self._task, self._model = task, reduced.model if reduced else task.model
        model, backend = self._model, task.backend
        self._planner = planner = Planner(backend, model.A, model.Q, again=bool(start))
        self._rates = Rates.of(model, task.settings.tol)
        free_choice = not start and task.settings.method == "auto"
        self._sifts = free_choice and sifting.may_pay(model, backend)
        limits = None if start else self._first_limits()
        with self._ordering(limits, work.is_shared(model.A, backend.threads)):
            self.attempt = attempt = Attempt(task, reduced, start)
        planner.kkt.set_values(attempt.lp.A, attempt.lp.Q)

    def _ordering(
        self, limits: tuple[float, float] | None, aside: bool
    ) -> AbstractContextManager[None]:
        if not limits:
            return nullcontext()
        order = partial(self._planner.order, most_work=limits[0], effort=limits[1])
        return self._task.run.budget.meanwhile(Phase.ORDERING, order, aside)

    def _first_limits(self) -> tuple[float, float] | None:
        """Of an ordering that comes first, and needs only A's pattern."""
        model, settings = self._model, self._task.settings
        if not (model.Q.separable and is_sparse(model.A, model.Q)):
            return None
        if settings.method == "barrier" and settings.linear_solver in ("auto", "direct"):
            return math.inf, math.inf
        plain = (settings.method, settings.linear_solver) == ("auto", "auto")
        if not plain or settings.precision == "float32" or self._sifts or self._head_start():
            return None
        return self._rates.first_limits

    def run(self) -> Stage:
        """It ends when every method has stalled."""
        attempt, settings = self.attempt, self.attempt.settings
        if settings.options:
            lp, start = attempt.lp, attempt.best
            smooth = SmoothLinear(lp, settings.options, settings.linear_solver, start)
            how = f", with {smooth.description}" if smooth.name == "implicit" else ""
            attempt.run.note(f"{smooth.name} on the paper's form{how}: as asked")
            yield from attempt.follow(smooth)
        elif settings.method == "split":
            yield from run_split(attempt, "as asked")
        elif settings.linear_solver != "auto":
            yield from _run_barrier(attempt, self._named_system(settings.linear_solver), "as asked")
        elif settings.method == "barrier":
            for system in (systems := self._systems(math.inf, math.inf)):
                yield from _run_barrier(attempt, system, "as asked")
            if not systems:
                system = self._named_system("low-rank")
                yield from _run_barrier(attempt, system, _why_no_factor(attempt))
        elif settings.precision == "float32":
            yield from run_split(attempt, "float32 was asked for")
        else:
            yield from self._auto()

    def _auto(self) -> Stage:
        attempt = self.attempt
        if self._sifts:
            yield from _sift(attempt, self._rates)
        if head_start := self._head_start():
            yield from head_start()
        account = Account(attempt, self._rates, self._planner, self._systems)
        if has_entries(attempt.lp.A) and not attempt.stalled and (why := account.why_split()):
            yield from run_split(attempt, why, account.barriers_turn)
        for system in (systems := account.close()):
            if why := account.why_split_before(system):
                spent = partial(has_spent, attempt, self._rates.price(system))
                yield from run_split(attempt, why, spent)
            yield from _run_barrier(attempt, system, "it should be the quickest")

        why = "the barrier has not settled it" if systems else _why_no_factor(attempt)
        last = attempt.split_steps + LAST_RESORT if attempt.stalled else math.inf
        yield from run_split(attempt, why, lambda: attempt.split_steps > last)

    def _head_start(self) -> Callable[[], Stage] | None:
        """The steps that split takes before any order is known, if it should."""
        A = self._model.A
        if not (self._rates.large and isinstance(A, Sparse)):
            return None
        if self._task.backend.on_device and is_sparse(A, self._model.Q):
            return self._split_beside_ordering
        if self._task.settings.tol >= LOOSE:
            why = "at this tolerance it may finish before the barrier could start"
            return partial(self._split, why, lambda: has_spent(self.attempt, LEAST_PRICE))
        if work.set_up(A) > LONG_WAIT and not self._sifts:
            why = "a first point, as the barrier will be long in starting"
            return partial(self._split, why, lambda: self.attempt.split_steps >= BLOCK)
        return None

    def _split(self, why: str, leave: Callable[[], bool]) -> Stage:
        if not (self.attempt.stalled or leave()):
            yield from run_split(self.attempt, why, leave)

    def _split_beside_ordering(self) -> Stage:
        """The device takes as many steps as the host's ordering should last."""
        attempt = self.attempt
        with self._ordering(self._rates.first_limits, aside=True):
            why = "the host prepares the barrier meanwhile"
            yield from run_split(attempt, why, lambda: attempt.split_steps > 2 * LEAST_PRICE)

    @cached_property
    def _suits_multigrid(self) -> bool:
        lp = self.attempt.lp
        return work.multigrid_step(lp.A) > work.TRIFLE / 10 and is_network(lp.A, lp.scaling.rows)

    def _systems(self, most_work: float, effort: float) -> list[SaddleSystem]:
        """The solvers of K whose step takes at most this work, the cheapest first."""
        attempt, systems = self.attempt, list[SaddleSystem]()
        if self._suits_multigrid:
            systems.append(self._named_system("amg"))
            systems[0].step_work = multigrid = work.multigrid_step(attempt.lp.A)
            # Dissection, which comes later, may yet save that much.
            most_work, effort = 3 * multigrid, math.inf
        if has_entries(attempt.lp.A) and (factored := self._planner.system(most_work, effort)):
            systems.append(factored)
        return sorted((_completed(attempt, s) for s in systems), key=lambda s: s.step_work)

    def _named_system(self, name: str) -> SaddleSystem:
        attempt, lp = self.attempt, self.attempt.lp
        if name == "direct":
            if has_entries(lp.A) and (system := self._planner.system()):
                return system
            raise InputError(f"linear_solver 'direct' cannot be used: {_why_no_factor(attempt)}")
        if name == "amg" and not has_entries(lp.A):
            raise InputError("linear_solver 'amg' needs the entries of A, which is an operator")
        preconditioners: dict[str, Callable[..., Diagonal]] = {
            "diagonal": Diagonal,
            "low-rank": LowRank,
            "amg": partial(Multigrid, units=lp.scaling.rows),
        }
        return KrylovSystem(lp.backend, lp.A, preconditioners[name] if lp.m else Diagonal)


def _sift(attempt: Attempt, rates: Rates) -> Stage:
    lp = attempt.lp
    attempt.run.note("split: a few steps will show whether most columns are idle")
    probe = Split(lp, (lp.backend.zeros(lp.n), lp.backend.zeros(lp.m)))
    last = attempt.run.steps + sifting.PROBE_STEPS
    yield from attempt.follow(probe, lambda report: attempt.run.steps >= last)
    point = probe.point()
    del probe
    attempt.run.worth = (LEAST_PRICE + rates.set_up) * rates.split_step
    part = sifting.Sifting(lp, point, attempt.run.worth)
    if part.share <= sifting.MOST_KEPT:
        attempt.run.note(f"barrier, on the {part.share:.1%} of the columns that are not")
        yield from (found for found in attempt.follow(part) if found is not Setback.STALL)
        attempt.stalled = False  # a wrong guess says nothing of the whole LP


def _completed(attempt: Attempt, system: SaddleSystem) -> SaddleSystem:
    """With all of Q, where the system has only its diagonal."""
    if attempt.lp.Q.separable or system.has_corner:
        return system
    return ProjectedSystem(system, attempt.lp.Q)


def _why_no_factor(attempt: Attempt) -> str:
    A = attempt.lp.A
    return "a factor would not fit in memory" if has_entries(A) else f"A is {A.kind}"


def _run_barrier(attempt: Attempt, system: SaddleSystem, why: str) -> Stage:
    """From a good point if there is one; and if that stalls, or there is none, from scratch."""
    lp, note, errors = attempt.lp, attempt.run.note, list[float]()
    system = _completed(attempt, system)

    def slow_to_halve(report: Report) -> bool:
        errors.append(report.error)
        return len(errors) > WARM_PATIENCE and report.error > errors[-WARM_PATIENCE] / 2

    note(f"barrier, by {system.description}: {why}")
    if attempt.best and (attempt.error < WARM or math.isinf(attempt.error)):
        yield from attempt.follow(Barrier(lp, system, attempt.best), slow_to_halve)
        note("barrier again, without the warm start")
    yield from attempt.follow(Barrier(lp, system))
    if system.retreat("the barrier has stalled"):
        yield from attempt.follow(Barrier(lp, system))
    if system.exact:
        note("barrier again, with longer steps: the solution may lie very far out")
        yield from attempt.follow(Barrier(lp, system, eta_factor=LARGER_ETA))
