"""Running split: float32, the whole LP, the Newton finish and the working set in turn."""

import math
from collections.abc import Callable, Generator, Iterator

import numpy as np

from ..backends import Backend
from ..backends.matrices import Sparse
from ..backends.team import ALONE
from ..lp.resident import Resident
from .driver import Report, Run
from .finish import NewtonFinish
from .split import Split
from .stage import LinearMethod, Point, Stage, Standing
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


def _converted(backend: Backend, point: Point) -> Point:
    return backend.xp.astype(point[0], backend.dtype), backend.xp.astype(point[1], backend.dtype)


class SplitPlan:
    """`leave` says when the caller would rather try something else."""

    def __init__(
        self, run: Run, lp: Resident, standing: Standing, leave: Condition = lambda: False
    ) -> None:
        self.run, self.lp, self.standing, self.leave = run, lp, standing, leave
        self._finish_due = 0.0

    def stages(self, why: str) -> Iterator[Stage]:
        lp, backend, standing = self.lp, self.lp.backend, self.standing
        self.run.note(f"split: {why}")
        start = standing.best or (backend.zeros(lp.n), backend.zeros(lp.m))
        split = (yield from self._in_single(start)) if self._single_pays() else Split(lp, start)
        while split:
            yield self._stage(split, self._ready_to_finish)
            if standing.stalled or self.leave():
                return
            before = standing.error
            yield self._finish(split)
            if part := self._working_set(split):
                yield self._stage(part, self._patience(), part.share)
                split.omega = part.omega
            if self.leave():
                return
            if standing.error < before and standing.best:
                split.move_to(standing.best)
            self.run.note("split goes on with the whole LP")
            self._finish_due = 3 * standing.spent

    def _single_pays(self) -> bool:
        lp, standing, precision = self.lp, self.standing, self.run.settings.precision
        if precision != "auto":
            return precision == "float32"
        one_cpu = lp.backend.xp is np and self.run.team is ALONE
        suited = isinstance(lp.A, Sparse) and SINGLE_ENTRIES[0] <= lp.A.entries <= SINGLE_ENTRIES[1]
        # A warm start's error is not known yet, and rounding might spoil it.
        rough = standing.best is None or (NEAR < standing.error < math.inf and not standing.stalled)
        return one_cpu and suited and rough

    def _end_of_single(self, narrow: Split) -> Condition:
        standing, norm = self.standing, narrow.backend.norm
        if self.run.settings.precision == "float32":
            return lambda: standing.error < SINGLE_REACH
        slow, grace = self._patience(), standing.spent + SINGLE_GRACE

        def over() -> bool:
            sides = zip(narrow.change, narrow.image, strict=True)
            blurred = any(norm(step) < SINGLE_STEP * norm(point) for step, point in sides)
            return blurred or standing.error <= NEAR or (slow() and standing.spent > grace)

        return over

    def _in_single(self, start: Point) -> Generator[Stage, None, Split | None]:
        """Returns the method that carries on in float64, unless the caller has had enough."""
        lp, backend, standing = self.lp, self.lp.backend, self.standing
        single = Resident(backend.with_precision("float32"), lp.scaling, lp.offset, lp.norms)
        narrow = Split(single, _converted(single.backend, start))
        yield self._stage(narrow, self._end_of_single(narrow))
        standing.best = _converted(backend, standing.best or start)
        broken, standing.stalled = standing.stalled, False
        if self.leave():
            return None
        self.run.note("split goes on in float64")
        if broken:
            return Split(lp, standing.best)
        wide = Split(lp, standing.best, narrow.norm)
        wide.take_over(narrow)
        return wide

    def _stage(self, method: LinearMethod, over: Condition, share: float = 1.0) -> Stage:
        def until(report: Report) -> bool:
            self.standing.spent += share * report.steps
            return over() or self.leave()

        return Stage(method, until)

    def _ready_to_finish(self) -> bool:
        return self.standing.error <= NEAR and self.standing.spent >= self._finish_due

    def _finish(self, split: Split) -> Stage:
        standing = self.standing
        assert standing.best is not None
        self.run.note(f"the Newton finish: the error is down to {standing.error:.0e}")
        finish = NewtonFinish(self.lp, standing.best, split.omega)
        first, each_digit = standing.error, FINISH_SHARE * standing.spent

        def until(report: Report) -> bool:
            digits = math.log10(max(first, 1e-16) / max(standing.error, 1e-16))
            return finish.work > each_digit * (1 + digits)

        return Stage(finish, until)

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
        standing = self.standing
        error, spent = standing.error, standing.spent

        def over() -> bool:
            nonlocal error, spent
            if standing.error < error / 2:
                error, spent = standing.error, standing.spent
            return standing.spent > 3 * spent

        return over
