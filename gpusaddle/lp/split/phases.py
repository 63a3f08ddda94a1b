"""Running split: float32, the whole LP, the Newton finish and the working set in turn."""

import math
from collections.abc import Callable, Generator

import numpy as np

from ...backends import Backend
from ...backends.matrices import Sparse
from ...driver.run import Report
from ..attempt import Attempt
from ..candidates import Candidate, Stage
from ..device_lp import DeviceLp
from ..method import Iterate
from .finish import NewtonFinish
from .method import Split
from .working_set import WORTHWHILE, WorkingSet

NEAR = 1e-4  # the error from which the active set is nearly known
FINISH_SHARE = 0.3  # of the work so far: what the finish may spend on each tenfold gain
SINGLE_REACH = 1e-5  # the error to which float32 is trusted
# Unasked, float32 serves matrices of these sizes: a smaller one is not held up by the memory's
# bandwidth, and a larger one has no room for the copy.
SINGLE_ENTRIES = 1e5, 2e7
SINGLE_STEP = 1e-5  # of the point: over shorter steps, float32 strays from float64's path
SINGLE_GRACE = 500  # steps before slow progress suggests a ray, which needs float64
LARGE = 20_000  # entries from which a working set repays its upkeep

Condition = Callable[[], bool]


def _converted(backend: Backend, point: Iterate) -> Iterate:
    return backend.xp.astype(point[0], backend.dtype), backend.xp.astype(point[1], backend.dtype)


def run_split(attempt: Attempt, why: str, leave: Condition = lambda: False) -> Stage:
    """Until it stalls, or `leave` says that the caller would rather try something else."""
    attempt.run.note(f"split: {why}")
    yield from _Phases(attempt, leave).go()
    if attempt.stalled:  # the weight may have run away
        attempt.omega = 1.0


class _Phases:
    def __init__(self, attempt: Attempt, leave: Condition) -> None:
        self.attempt, self.run, self.lp, self.leave = attempt, attempt.run, attempt.lp, leave
        self._finish_due = 0.0

    def go(self) -> Stage:
        lp, backend, attempt = self.lp, self.lp.backend, self.attempt
        start = attempt.best or (backend.zeros(lp.n), backend.zeros(lp.m))
        split = (yield from self._in_single(start)) if self._single_pays() else Split(lp, start)
        while split:
            yield from self._follow(split, self._ready_to_finish)
            if attempt.stalled or self.leave():
                return
            before = attempt.error
            yield from self._finish(split)
            if part := self._working_set(split):
                yield from self._follow(part, self._patience(), part.share)
            if self.leave():
                return
            if attempt.error < before and attempt.best:
                split.move_to(attempt.best)
            self.run.note("split goes on with the whole LP")
            self._finish_due = 3 * attempt.split_steps

    def _single_pays(self) -> bool:
        lp, attempt, precision = self.lp, self.attempt, self.attempt.settings.precision
        if precision != "auto":
            return precision == "float32"
        suited = isinstance(lp.A, Sparse) and SINGLE_ENTRIES[0] <= lp.A.entries <= SINGLE_ENTRIES[1]
        # A warm start's error is not known yet, and rounding might spoil it.
        rough = attempt.best is None or (NEAR < attempt.error < math.inf and not attempt.stalled)
        return lp.backend.xp is np and suited and rough

    def _end_of_single(self, narrow: Split) -> Condition:
        attempt, norm = self.attempt, narrow.backend.norm
        if self.attempt.settings.precision == "float32":
            return lambda: attempt.error < SINGLE_REACH
        slow, grace = self._patience(), attempt.split_steps + SINGLE_GRACE

        def over() -> bool:
            sides = zip(narrow.change, narrow.image, strict=True)
            blurred = any(norm(step) < SINGLE_STEP * norm(point) for step, point in sides)
            return blurred or attempt.error <= NEAR or (slow() and attempt.split_steps > grace)

        return over

    def _in_single(self, start: Iterate) -> Generator[Candidate, None, Split | None]:
        """Returns the method that carries on in float64, unless the caller has had enough."""
        lp, backend, attempt = self.lp, self.lp.backend, self.attempt
        single = DeviceLp(backend.with_precision("float32"), lp.scaling, lp.offset, lp.sizes)
        narrow = Split(single, _converted(single.backend, start))
        yield from self._follow(narrow, self._end_of_single(narrow))
        attempt.best = _converted(backend, attempt.best or start)
        broken, attempt.stalled = attempt.stalled, False
        if self.leave():
            return None
        self.run.note("split goes on in float64")
        if broken:
            attempt.omega = 1.0
            return Split(lp, attempt.best)
        wide = Split(lp, attempt.best, narrow.norm)
        wide.take_over(narrow)
        return wide

    def _follow(self, method: Split | WorkingSet, over: Condition, share: float = 1.0) -> Stage:
        def until(report: Report) -> bool:
            self.attempt.split_steps += share * report.steps
            return over() or self.leave()

        method.omega = self.attempt.omega
        yield from self.attempt.follow(method, until)
        self.attempt.omega = method.omega

    def _ready_to_finish(self) -> bool:
        if self.lp.Q:  # the finish and the working set are for LPs
            return False
        return self.attempt.error <= NEAR and self.attempt.split_steps >= self._finish_due

    def _finish(self, split: Split) -> Stage:
        attempt = self.attempt
        assert attempt.best is not None
        self.run.note(f"the Newton finish: the error is down to {attempt.error:.0e}")
        finish = NewtonFinish(self.lp, attempt.best, split.omega)
        first, each_digit = attempt.error, FINISH_SHARE * attempt.split_steps

        def until(report: Report) -> bool:
            digits = math.log10(max(first, 1e-16) / max(attempt.error, 1e-16))
            return finish.work > each_digit * (1 + digits)

        yield from self.attempt.follow(finish, until)

    def _working_set(self, split: Split) -> WorkingSet | None:
        A = self.lp.A
        if not (isinstance(A, Sparse) and A.entries >= LARGE and self.lp.backend.xp is np):
            return None
        part = WorkingSet(split)
        if part.share > WORTHWHILE or not part.face.model.A.entries:
            return None
        self.run.note(f"split on the {part.share:.0%} of the LP that is still in doubt")
        return part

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
