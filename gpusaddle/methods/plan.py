"""Which method runs next on an LP, and why."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from ..backends import Array
from ..backends.matrices import Sparse, explicit
from ..backends.team import ALONE
from ..errors import InputError
from ..linalg.direct import DirectSystem, direct_system
from ..linalg.iterative import KrylovSystem
from ..linalg.multigrid import Multigrid, looks_like_network
from ..linalg.preconditioners import Diagonal, LowRank
from ..linalg.saddle import SaddleSystem
from ..lp.model import Model
from ..lp.resident import Resident
from ..settings import Settings
from .barrier import Barrier
from .costs import CHEAP, Costs, expands
from .driver import Method, Report, Run
from .finish import NewtonFinish
from .smooth.linear import SmoothLinear
from .split import Split
from .working_set import WORTHWHILE, WorkingSet

Point = tuple[Array, Array]

NEAR = 1e-4  # the error from which the active set is nearly known
WARM = 5e-3  # and from which a point saves the barrier about a third of its steps
WARM_UP = 0.08  # of the barrier's predicted cost: what split may spend to find such a point
WARM_PATIENCE = 10  # steps in which a warm barrier must halve its error
FINISH_SHARE = 0.3  # of the work so far: what the finish may spend on each tenfold gain
SINGLE_REACH = 1e-5  # the error to which float32 is trusted
LARGE = 20_000  # entries from which a working set repays its upkeep


class LinearMethod(Method, Protocol):
    lp: Resident
    ray_patience: int  # steps between looks for a ray

    def point(self) -> Point:
        """A copy of the current x and y, scaled and on the device."""

    def directions(self) -> list[tuple[Array, ...]]:
        """Buffers, in pairs (x, y), that tend to a ray where the LP has no solution."""


@dataclass
class Stage:
    """A method, to run until it stalls or `until` says so."""

    method: LinearMethod
    until: Callable[[Report], bool] = lambda report: False


def presolve_choices(settings: Settings, model: Model, warm: bool) -> list[bool]:
    """Whether to presolve, for each attempt in turn. Only the first attempt gets a warm start."""
    possible = settings.presolve and isinstance(model.A, Sparse)
    return [False] * warm + [True] * possible + [False]


class Plan:
    def __init__(self, run: Run, lp: Resident, start: Point | None) -> None:
        self.run, self.lp, self.backend, self.settings = run, lp, lp.backend, run.settings
        self._start = start and (lp.backend.array(start[0]), lp.backend.array(start[1]))
        self._costs = Costs(lp, run.settings.tol)
        self._error, self._best = math.inf, self._start
        self._stalled, self._spent = False, 0.0  # the latter in steps of split on the whole LP

    def observe(self, report: Report, point: Point) -> None:
        self._stalled = report.stalled
        if report.error < self._error:
            self._error, self._best = report.error, point

    def stages(self) -> Iterator[Stage]:
        settings = self.settings
        if settings.options:
            smooth = SmoothLinear(self.lp, settings.options, settings.linear_solver, self._start)
            how = f", with {smooth.description}" * (smooth.name == "implicit")
            self.run.note(f"{smooth.name} on the paper's form{how}: as asked")
            yield Stage(smooth)
        elif settings.method == "barrier" or (settings.method == "auto" != settings.linear_solver):
            yield from self._barrier()
        elif settings.method == "split" or self.run.team is not ALONE:
            yield from self._split(
                "as asked" if settings.method == "split" else "it can be distributed"
            )
        else:
            yield from self._auto()

    # The barrier and its linear solvers

    @cached_property
    def _direct(self) -> DirectSystem | str:
        """The factorisation, or why there can be none."""
        free = self.backend.on_host().free_memory() / 2
        if explicit(self.lp.A) is None:
            return "A is an operator"
        if self._costs.analysis()[1] > free:
            return "even predicting a factorisation would not fit in memory"
        system = direct_system(self.backend, self.lp.A)
        if system.forecast.library == "dense Cholesky":
            free = min(free, self.backend.free_memory())
        if system.forecast.memory > free:
            return f"a factorisation would need {system.forecast.memory / 1e9:.1f} GB"
        return system

    @cached_property
    def _network(self) -> bool:
        return looks_like_network(self.lp.A, self.lp.scaling.rows)

    def _krylov(self, kind: str) -> SaddleSystem:
        if kind == "amg" and explicit(self.lp.A) is None:
            raise InputError("linear_solver 'amg' needs the entries of A, which is an operator")
        multigrid = partial(Multigrid, units=self.lp.scaling.rows)
        choices: dict[str, Callable[..., Diagonal]]
        choices = {"diagonal": Diagonal, "low-rank": LowRank, "amg": multigrid}
        return KrylovSystem(self.backend, self.lp.A, choices[kind] if self.lp.m else Diagonal)

    def _options(self) -> list[tuple[float, Callable[[], SaddleSystem]]]:
        """The barrier's promising solvers with their predicted costs, the cheapest first."""
        direct, options = self._direct, []
        if not isinstance(direct, str):
            options.append((self._costs.barrier(direct), lambda: direct))
        if not (options and options[0][0] < self._costs.multigrid) and self._network:
            options.insert(0, (self._costs.multigrid, partial(self._krylov, "amg")))
        return options

    def _run_barrier(self, system: SaddleSystem, why: str) -> Iterator[Stage]:
        """From a good point if there is one; and if that stalls, or there is none, from scratch."""
        self.run.note(f"barrier, by {system.description}: {why}")
        if self._error < WARM or (self._start and math.isinf(self._error)):
            yield Stage(Barrier(self.lp, system, self._best), self._slow_to_halve())
            self.run.note("barrier again, without the warm start")
        yield Stage(Barrier(self.lp, system))

    @staticmethod
    def _slow_to_halve() -> Callable[[Report], bool]:
        errors: list[float] = []

        def until(report: Report) -> bool:
            errors.append(report.error)
            return len(errors) > WARM_PATIENCE and report.error > errors[-WARM_PATIENCE] / 2

        return until

    def _barrier(self) -> Iterator[Stage]:
        wish = self.settings.linear_solver
        if wish not in ("auto", "direct"):
            yield from self._run_barrier(self._krylov(wish), "as asked")
        elif wish == "direct":
            if isinstance(self._direct, str):
                raise InputError(f"linear_solver 'direct' cannot be used: {self._direct}")
            yield from self._run_barrier(self._direct, "as asked")
        else:
            for cost, make in (options := self._options()):
                yield from self._run_barrier(make(), f"predicted to take {cost:.2g} s")
            if not options:
                yield from self._run_barrier(self._krylov("low-rank"), str(self._direct))

    # split, its working set and its finish

    def _split(self, why: str, leave: Callable[[], bool] = lambda: False) -> Iterator[Stage]:
        self.run.note(f"split: {why}")
        lp, backend = self.lp, self.backend

        def stage(method: LinearMethod, over: Callable[[], bool], share: float = 1.0) -> Stage:
            def until(report: Report) -> bool:
                self._spent += share * report.steps
                return over() or leave()

            return Stage(method, until)

        start = self._best or (backend.zeros(lp.n), backend.zeros(lp.m))
        if self.settings.precision == "float32":
            single = Resident(backend.with_precision("float32"), lp.scaling, lp.offset, lp.norms)
            narrow = [backend.xp.astype(part, single.backend.dtype) for part in start]
            yield stage(Split(single, (narrow[0], narrow[1])), lambda: self._error < SINGLE_REACH)
            if leave():
                return
            self.run.note("split goes on in float64")
            start = self._best = tuple(  # type: ignore[assignment]
                backend.xp.astype(part, backend.dtype) for part in self._best or start
            )
        split, due = Split(lp, start), 0.0
        while True:
            yield stage(split, lambda due=due: self._error <= NEAR and self._spent >= due)  # type: ignore[misc]
            if self._stalled or leave():
                return
            before = self._error
            yield self._finish(split)
            if part := self._working_set(split):
                yield stage(part, self._patience(), part.share)
                split.omega = part.omega
            if leave():
                return
            if self._error < before and self._best:
                split.move_to(self._best)
            self.run.note("split goes on with the whole LP")
            due = 3 * self._spent

    def _finish(self, split: Split) -> Stage:
        assert self._best is not None
        finish, budget = NewtonFinish(self.lp, self._best, split.omega), FINISH_SHARE * self._spent
        self.run.note(f"the Newton finish: the error is down to {self._error:.0e}")
        first, allowance = self._error, budget

        def until(report: Report) -> bool:
            nonlocal allowance
            allowance = max(allowance, budget * (1 + math.log10(first / max(self._error, 1e-16))))
            return finish.work > allowance

        return Stage(finish, until)

    def _working_set(self, split: Split) -> WorkingSet | None:
        A = self.lp.A
        if not (isinstance(A, Sparse) and A.entries >= LARGE and self.backend.xp is np):
            return None
        part = WorkingSet(split)
        if part.share > WORTHWHILE or not part.face.model.A.entries:
            return None
        self.run.note(f"split on the {part.share:.0%} of the LP that is still in doubt")
        return part

    def _patience(self) -> Callable[[], bool]:
        """True once the work has tripled without the error halving."""
        error, spent = self._error, self._spent

        def over() -> bool:
            nonlocal error, spent
            if self._error < error / 2:
                error, spent = self._error, self._spent
            return self._spent > 3 * spent

        return over

    # auto

    def _auto(self) -> Iterator[Stage]:
        """Start on what is predicted cheaper, and never spend much more than the other would."""
        costs, (analysis, _) = self._costs, self._costs.analysis()
        if self.settings.precision == "float32":
            yield from self._split("float32 was asked for")
            return

        def spent(seconds: float) -> Callable[[], bool]:
            return lambda: self._spent * costs.split_step > seconds

        # Predicting a factorisation has a price too, which split may make unnecessary.
        if analysis > max(CHEAP, costs.split / 8):
            yield from self._split("it may end before a factorisation could", spent(8 * analysis))
        if analysis > CHEAP and not (self._stalled or self._network) and expands(self.lp):
            yield from self._split("a factor would fill in", spent(100 * analysis))
        for cost, make in self._options():
            if cost > 1.5 * self.run.budget.remaining > CHEAP:
                self.run.note(f"no barrier: it is predicted to take {cost:.2g} s, beyond the limit")
                continue
            if not self._stalled and self._split_may_win(cost):
                why = f"it may beat the {cost:.2g} s predicted for the barrier"
                yield from self._split(why, partial(self._split_has_lost, cost))
                if cost > 1.5 * self.run.budget.remaining:
                    continue
            elif not self._spent and cost > max(6 * CHEAP, 300 * costs.split_step / WARM_UP):
                steps = min(WARM_UP * cost / costs.split_step, 1500)
                yield from self._split("to warm the barrier up", lambda: self._spent > steps)  # noqa: B023
            yield from self._run_barrier(make(), f"predicted to take {cost:.2g} s")
        direct = self._direct
        why = direct if isinstance(direct, str) else "the barrier has not settled it"
        yield from self._split(why, self._last_resort() if self._stalled else lambda: False)

    def _split_may_win(self, barrier: float) -> bool:
        # At tight tolerances split's time has a long tail, so the barrier gets the benefit.
        odds = 1 if self.settings.tol >= NEAR else 4
        return barrier > max(CHEAP, odds * self._costs.split) and not self._split_has_lost(barrier)

    def _split_has_lost(self, barrier: float) -> bool:
        spent = self._spent * self._costs.split_step
        left = spent * ((self._error / self.settings.tol) ** 0.7 - 1)
        return spent > barrier or (spent > barrier / 3 and left > barrier)

    def _last_resort(self) -> Callable[[], bool]:
        """After a stalled barrier, split gets a bounded try: the auxiliary problems come next."""
        most = self._spent + 20_000
        return lambda: self._spent > most
