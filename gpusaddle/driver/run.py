"""The one driver: limits, progress, history, callbacks and interrupts."""

import math
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NoReturn, Protocol

from ..backends import Backend, HostArray
from ..backends.budget import Budget, OutOfTime, Phase
from ..result import Record, Result, Status
from .progress import display, summary
from .settings import Settings

LONGEST_HISTORY = 20_000  # beyond this many records, every second one is dropped
NOTICEABLE = 1e-5  # a violation above this is named in the message, however large the row

LIMITS = {
    Status.TIME_LIMIT: "the time limit was reached",
    Status.STEP_LIMIT: "the step limit was reached",
    Status.INTERRUPTED: "interrupted",
}


@dataclass
class Report:
    """What a method says after a step."""

    objective: float
    primal: float
    dual: float
    gap: float
    eta: float
    steps: int = 1
    work: float = 0.0  # of each, where that is more than a pair of products
    stalled: bool = False
    complementarity: float = math.inf  # the barrier's own relative gap, which has no cancellation
    exploitability: float | None = None  # in the objective's unit
    bracket: tuple[float, ...] | None = None
    point: tuple[float, ...] | None = None

    @property
    def error(self) -> float:
        parts = self.primal, self.dual, self.gap
        return math.inf if math.isnan(sum(parts)) else max(parts)


class Method(Protocol):
    name: str

    def step(self, most: int) -> Report:
        """Advance by a step, or by a block of at most `most` steps."""


class Stop(Exception):
    """Ends the solve, from any depth, with the best point so far."""

    def __init__(self, status: Status, message: str = "") -> None:
        self.status, self.message = status, message or LIMITS.get(status, "")

    def mark(self, best: Result) -> Result:
        """The best point under this ending, unless the checker has accepted it after all."""
        if best.status.conclusive:
            return best
        return best._with(status=self.status, message=self.message)


class Run:
    """One call of `solve`, across every method and auxiliary problem that it uses."""

    def __init__(self, settings: Settings, budget: Budget) -> None:
        self.settings, self.budget = settings, budget
        self.device = "auto"  # as it was asked for
        self.steps = self.pivots = 0
        self.work = 0.0  # of the methods on an LP, as linalg/work.py counts it
        self.worth = 0.0  # the least work that they would have taken without a short cut
        self.unit, self.shift = 1.0, 0.0  # from a method's objective to the user's
        self.after_step: Callable[[], None] = lambda: None
        self.before_failing: Callable[[], None] = lambda: None
        self.limit_blas: Callable[[], None] = lambda: None  # before work that may call it
        self._history: list[Record] = []
        self._log: list[str] = []
        self._display = display(settings.verbose)
        budget.watcher = self._display.wait if settings.verbose else None

    def note(self, text: str) -> None:
        self._log.append(text)
        self._display.note(text)

    def announce(self, activity: str) -> None:
        """That long work, which takes no steps, has come this far."""
        self._display.wait(activity, self.budget.elapsed)

    @property
    def steps_left(self) -> int:
        limit = self.settings.max_steps
        return sys.maxsize if limit is None else limit - self.steps

    def drive(self, method: Method) -> Iterator[Report]:
        """Step the method until it stalls. The caller judges each report before any limit does."""
        callback = self.settings.callback
        while True:
            self.budget.poll()
            if not self.steps_left:
                raise Stop(Status.STEP_LIMIT)
            with self.budget.phase(Phase.STEPS):
                report = method.step(self.steps_left)
            self.steps += report.steps
            record = self._record(method.name, report)
            stop = callback and callback(replace(record, best=self.best))
            yield report
            self.after_step()
            if stop:
                raise Stop(Status.INTERRUPTED, "the callback asked to stop")
            if report.stalled:
                return

    def best(self) -> Result:
        """The best point so far, as if the solve were interrupted now."""
        result = self._best_so_far(Stop(Status.INTERRUPTED, "the best point of a running solve"))
        phases = self.budget.phases()
        return replace(result, steps=self.steps, seconds=sum(phases.values()), phases=phases)

    def _record(self, method: str, report: Report) -> Record:
        record = Record(
            step=self.steps,
            seconds=self.budget.elapsed,
            method=method,
            objective=self.unit * report.objective + self.shift,
            primal=report.primal,
            dual=report.dual,
            gap=report.gap,
            eta=report.eta,
            bracket=report.bracket and tuple(self.unit * v + self.shift for v in report.bracket),
            point=report.point,
            exploitability=report.exploitability and self.unit * report.exploitability,
        )
        if len(self._history) == LONGEST_HISTORY:
            del self._history[1::2]
        self._history.append(record)
        self._display.update(record)
        return record

    def complete(
        self, backend: Backend, work: Callable[[], Result], best_so_far: Callable[[Stop], Result]
    ) -> Result:
        """The result of `work`; or, if that is cut short, the best point so far."""
        self._best_so_far = best_so_far
        try:
            try:
                result = work()
            except Stop as stop:
                result = best_so_far(stop)
            except OutOfTime:
                result = best_so_far(Stop(Status.TIME_LIMIT))
            except KeyboardInterrupt:
                result = best_so_far(Stop(Status.INTERRUPTED))
            except (MemoryError, RuntimeError) as error:
                if not (isinstance(error, MemoryError) or "start new thread" in str(error)):
                    raise
                self._out_of_memory(backend, error)
        finally:
            self._display.close()
            # These are cycles, which would keep the matrices alive.
            del self._best_so_far, self.after_step, self.before_failing
        result.message = result.message or self.explain(result)
        result.steps, result.pivots, result.phases = self.steps, self.pivots, self.budget.phases()
        result.seconds = sum(result.phases.values())
        result.history, result.log = self._history, self._log
        if self.settings.verbose:
            self._display.note(summary(result.phases))
        return result

    def _out_of_memory(self, backend: Backend, error: Exception) -> NoReturn:
        traceback.clear_frames(error.__traceback__)  # which frees the failed method's arrays
        with suppress(MemoryError, RuntimeError):
            self.before_failing()
        raise MemoryError(backend.shortage(error)) from None

    def explain(self, result: Result) -> str:
        tol = self.settings.tol
        if (goal := self.settings.exploitability) is not None:
            met = result.status.conclusive
            how = "checked by best responses:" if met else "no more progress at"
            return f"{how} exploitability {result.exploitability:.3g}, goal {goal:g}"
        if result.status != Status.OPTIMAL:
            reached = f"no more progress at error {result.error:.1e}, above the tolerance {tol:g}"
            return f"{reached}; try a looser tolerance, another method, or better scaled data"
        message = f"checked on the original data: error {result.error:.1e}, tolerance {tol:g}"
        if (result.violation or 0) > NOTICEABLE:
            message += f"; that is relative, and a row is violated by {result.violation:.3g}"
        return message


def was_ctrl_c(result: Result) -> bool:
    return result.message.startswith(LIMITS[Status.INTERRUPTED])


def reraise_ctrl_c(result: Result) -> Result:
    """For the stand-ins of functions that let a KeyboardInterrupt through."""
    if was_ctrl_c(result):
        raise KeyboardInterrupt
    return result


def verdict_on(x: HostArray, y: HostArray, objective: float, error: float, tol: float) -> Result:
    """`optimal` if the checker's error allows it, and otherwise a point to keep."""
    status = Status.OPTIMAL if error <= tol else Status.STALLED
    return Result(status=status, message="", x=x, y=y, objective=objective, error=error)
