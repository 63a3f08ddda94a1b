"""What the route's rows for split do, and the turns in which it runs."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ...backends import Backend, Pair
from ...backends.matrices import Sparse
from ...driver.run import Report
from ..attempt import Attempt
from ..candidates import Candidate, Stage, take
from ..device_lp import DeviceLp
from .finish import NewtonFinish
from .method import Split
from .working_set import LARGEST_PART, WorkingSet

FINISH_ERROR = 1e-4  # the error from which the active set is nearly known
FINISH_SHARE = 0.3  # of the work so far: what the finish may spend on each tenfold gain
SINGLE_REACH = 1e-5  # the error to which float32 is trusted
# Unasked, float32 serves matrices of these sizes: a smaller one is not held up by the memory's
# bandwidth, and a larger one has no room for the copy.
SINGLE_ENTRIES = 1e5, 2e7
SINGLE_STEP = 1e-5  # of the point: over shorter steps, float32 strays from float64's path
SINGLE_GRACE = 500  # steps before slow progress suggests a ray, which needs float64
WORKING_SET_ENTRIES = 20_000  # entries from which a working set repays its upkeep

Condition = Callable[[], bool]
Pausing = Iterator[Candidate | None]  # None ends a turn


def _converted(backend: Backend, point: Pair) -> Pair:
    return backend.cast(point[0]), backend.cast(point[1])


class Turns:
    """Each goes on where the last one stopped. After a stall, split begins anew."""

    def __init__(self, attempt: Attempt) -> None:
        self._phases = Phases(attempt)
        self._steps = self._phases.rounds()

    def turn(self, why: str, leave: Condition = lambda: False) -> Stage:
        """Until it stalls, or `leave` says that the caller would rather try something else."""
        self._phases.run.note(f"split: {why}")
        self._phases.leave = leave
        yield from iter(self._steps.__next__, None)


class Phases:
    leave: Condition

    def __init__(self, attempt: Attempt) -> None:
        self.attempt, self.run, self.lp = attempt, attempt.run, attempt.lp
        self.stalled, self._finish_due = False, 0.0
        self._split: Split | None = None  # in float64, on the whole LP
        self._handed_over = math.inf  # the error at which it last gave way to the finish

    def rounds(self) -> Pausing:
        while True:
            yield from take(self.attempt.task.route.split, self)
            if self.stalled:  # the primal weight may have run away, so nothing is kept
                self._split, self._handed_over, self._finish_due = None, math.inf, 0.0
                yield None

    def _start(self) -> Pair:
        backend = self.lp.backend
        return self.attempt.best or (backend.zeros(self.lp.n), backend.zeros(self.lp.m))

    def single_pays(self) -> bool:
        lp, attempt, precision = self.lp, self.attempt, self.attempt.settings.precision
        if lp.cones:  # whose routines are in float64
            return False
        if self._split or precision != "auto":
            return not self._split and precision == "float32"
        suited = isinstance(lp.A, Sparse) and SINGLE_ENTRIES[0] <= lp.A.entries <= SINGLE_ENTRIES[1]
        # A warm start's error is not known yet, and rounding might spoil it.
        rough = FINISH_ERROR < attempt.error < math.inf and not attempt.stalled
        return lp.backend.xp is np and suited and (rough or attempt.best is None)

    def _end_of_single(self, narrow: Split) -> Condition:
        attempt, norm = self.attempt, narrow.backend.norm
        if self.attempt.settings.precision == "float32":
            return lambda: attempt.error < SINGLE_REACH
        slow, grace = self._patience(), attempt.split_steps + SINGLE_GRACE

        def over() -> bool:
            sides = zip(narrow.change, narrow.image, strict=True)
            blurred = any(norm(step) < SINGLE_STEP * norm(point) for step, point in sides)
            crawls = slow() and attempt.split_steps > grace
            return blurred or crawls or attempt.error <= FINISH_ERROR

        return over

    def in_single(self) -> Pausing:
        lp, backend, attempt, start = self.lp, self.lp.backend, self.attempt, self._start()
        single = DeviceLp(backend.with_precision("float32"), lp.scaling, lp.offset, lp.sizes)
        narrow = Split(single, _converted(single.backend, start))
        yield from self._follow(narrow, self._end_of_single(narrow))
        broken, attempt.stalled = attempt.stalled, False
        self.run.note("split goes on in float64")
        if not broken:
            self._split = Split(lp, self._start(), narrow.norm)
            self._split.take_over(narrow)

    def on_whole(self) -> Pausing:
        attempt, split = self.attempt, self._split or Split(self.lp, self._start())
        if math.isfinite(self._handed_over):
            if attempt.error < self._handed_over and attempt.best:
                split.move_to(attempt.best)
            self.run.note("split goes on with the whole LP")
            self._finish_due = 3 * attempt.split_steps
        self._split = split
        yield from self._follow(split, self._ready_to_finish)
        self.stalled, self._handed_over = attempt.stalled, attempt.error

    def _follow(self, method: Split | WorkingSet, over: Condition, share: float = 1.0) -> Pausing:
        attempt, ended = self.attempt, False

        def until(report: Report) -> bool:
            nonlocal ended
            attempt.split_steps += share * report.steps
            ended = over() or report.stalled
            return ended or self.leave()

        while not ended:
            yield from attempt.follow(method, until)
            attempt.best = attempt.best and _converted(self.lp.backend, attempt.best)
            if not ended or (not attempt.stalled and self.leave()):
                yield None

    def _ready_to_finish(self) -> bool:
        """The finish and the working set are for LPs."""
        near = self.attempt.error <= FINISH_ERROR and self.attempt.split_steps >= self._finish_due
        return near and self.lp.scaling.scaled.is_linear

    def finish(self) -> Stage:
        attempt = self.attempt
        assert attempt.best and self._split
        self.run.note(f"the Newton finish: the error is down to {attempt.error:.0e}")
        finish = NewtonFinish(self.lp, attempt.best, self._split.omega)
        first, each_digit = attempt.error, FINISH_SHARE * attempt.split_steps

        def until(report: Report) -> bool:
            digits = math.log10(max(first, 1e-16) / max(attempt.error, 1e-16))
            return finish.work > each_digit * (1 + digits)

        yield from self.attempt.follow(finish, until)

    def may_have_working_set(self) -> bool:
        large = isinstance(self.lp.A, Sparse) and self.lp.A.entries >= WORKING_SET_ENTRIES
        return large and self.lp.backend.xp is np and not self.stalled

    def on_working_set(self) -> Pausing:
        assert self._split
        part = WorkingSet(self._split)
        if part.share <= LARGEST_PART and part.face.model.A.entries:
            self.run.note(f"split on the {part.share:.0%} of the LP that is still in doubt")
            yield from self._follow(part, self._patience(), part.share)
            self._split.omega = part.omega

    def _patience(self) -> Condition:
        """True once the work has tripled without the error halving."""
        attempt = self.attempt
        error, spent = attempt.error, attempt.split_steps

        def over() -> bool:
            nonlocal error, spent
            if attempt.error < error / 2:
                error, spent = attempt.error, attempt.split_steps
            return attempt.split_steps > 3 * spent

        return over
