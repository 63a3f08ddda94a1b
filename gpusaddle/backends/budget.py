"""The clock of one solve. Long operations poll it; only the driver acts on the outcome."""

import copy
import math
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from enum import StrEnum
from typing import TypeVar

T = TypeVar("T")

WAIT_SLICE = 0.05  # seconds between looks at the clock and at Ctrl-C while a library works


class OutOfTime(Exception):
    """The time limit has passed."""


class Phase(StrEnum):
    """The keys of `result.phases`, in the order in which they come."""

    PRESOLVE = "presolve"
    SCALING = "scaling"
    ORDERING = "ordering"
    LAYOUT = "layout"  # of the factor
    START = "start"  # a method's vectors, and its first point
    FACTORING = "factoring"
    STEPS = "steps"  # all that they do beside factoring
    SIMPLEX = "simplex"
    CROSSOVER = "crossover"
    POLISH = "polish"  # of a QP, on its active set
    CHECKS = "checks"  # with each point's way back to the user's problem
    OTHER = "other"


NO_SECONDS = {phase.value: 0.0 for phase in Phase}


class _During:
    __slots__ = "_budget", "_outer", "_phase"

    def __init__(self, budget: "Budget", phase: Phase) -> None:
        self._budget, self._phase = budget, phase

    def __enter__(self) -> None:
        self._outer = self._budget._enter(self._phase)

    def __exit__(self, *_: object) -> None:
        self._budget._enter(self._outer)


class Budget:
    def __init__(self, time_limit: float | None = None) -> None:
        self.restart(time_limit)

    def restart(self, time_limit: float | None) -> None:
        """For another solve. What a `Solver` keeps goes on reading the same clock."""
        self._start = time.perf_counter()
        self._limit = math.inf if time_limit is None else time_limit
        self._phase, self._since = Phase.OTHER, self._start
        self._seconds = NO_SECONDS.copy()
        # At each look at the clock, it hears of a phase that reports no steps, and the seconds.
        self.watcher: Callable[[str, float], None] | None = None

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    @property
    def remaining(self) -> float:
        return self._limit - self.elapsed

    def poll(self) -> None:
        self._poll_here()

    def phase(self, phase: Phase) -> _During:
        """The block's time goes to this phase, but for that of the phases within it."""
        return _During(self, phase)

    def phases(self) -> dict[str, float]:
        """The seconds so far of each phase that has begun."""
        self._enter(self._phase)
        return {phase: seconds for phase, seconds in self._seconds.items() if seconds}

    def _enter(self, phase: Phase) -> Phase:
        """Returns the phase that it leaves."""
        now, left = time.perf_counter(), self._phase
        self._seconds[left] += now - self._since
        self._phase, self._since = phase, now
        return left

    def _poll_here(self) -> None:
        if self.watcher and self._phase not in (Phase.STEPS, Phase.OTHER):
            self.watcher(self._phase, self.elapsed)
        if self.remaining <= 0:
            raise OutOfTime

    @contextmanager
    def meanwhile(
        self, phase: Phase, work: Callable[["Budget"], object], aside: bool
    ) -> Iterator[None]:
        """Do the work on another thread during the block; or, unless `aside`, after it.

        Only the wait for it counts towards the phase. It gets a clock of its own, which runs out if
        the block fails.
        """
        if not aside:
            yield
            with self.phase(phase):
                work(self)
            return
        own, thread = copy.copy(self), ThreadPoolExecutor(1)
        own.watcher, own._seconds = None, dict(self._seconds)

        def run() -> None:
            with suppress(OutOfTime):  # which this clock will find too
                work(own)

        try:
            future = thread.submit(run)
            yield
            with self.phase(phase):
                while wait([future], WAIT_SLICE).not_done:
                    self._poll_here()
                future.result()
                self._poll_here()
        finally:
            own._limit = -math.inf
            thread.shutdown()

    def wait(self, work: Callable[[], T], cancel: Callable[[], None] | None = None) -> T:
        """Run a long library call on another thread, so that a limit or Ctrl-C can abandon it."""
        results: list[T] = []
        failures: list[BaseException] = []

        def run() -> None:
            try:
                results.append(work())
            except BaseException as failure:
                failures.append(failure)

        # Work that can be cancelled ends soon, and is waited for.
        worker = threading.Thread(target=run, daemon=not cancel)
        worker.start()
        try:
            worker.join(WAIT_SLICE)
            while worker.is_alive():
                self._poll_here()
                worker.join(WAIT_SLICE)
        except BaseException:
            if cancel:
                cancel()
                worker.join()
            raise
        if failures:
            raise failures[0]
        return results[0]
