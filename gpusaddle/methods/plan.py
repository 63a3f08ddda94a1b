"""Which method runs next on an LP, and why."""

from collections.abc import Iterator
from functools import partial

from ..backends.matrices import Sparse
from ..backends.team import ALONE
from ..lp.model import Model
from ..lp.resident import Resident
from ..settings import Settings
from .barrier_plan import BarrierPlan
from .costs import CHEAP, Costs, expands
from .driver import Run
from .smooth.linear import SmoothLinear
from .split_plan import NEAR, Condition, SplitPlan
from .stage import Point, Stage, Standing

WARM_UP = 0.08  # of the barrier's predicted cost: what split may spend to find it a start
WARM_UP_STEPS = 300, 1500  # fewer are of no use, and more gain nothing
LAST_RESORT = 20_000  # steps of split after a stalled barrier; the auxiliary problems come next
# Between these sizes presolve costs a factorising barrier more than it saves, so it waits for a
# stall. A tiny LP it often solves outright.
QUICK_ENTRIES = 60, 10_000
OVERRUN = 1.5  # a barrier predicted to need this many times what is left of the limit is not begun


def presolve_choices(settings: Settings, model: Model, warm: bool) -> list[bool]:
    """Whether to presolve, for each attempt in turn. Only the first attempt gets a warm start."""
    if not (settings.presolve and isinstance(model.A, Sparse)):
        return [False, False]
    direct = settings.method in ("auto", "barrier") and settings.linear_solver in ("auto", "direct")
    later = direct and QUICK_ENTRIES[0] < model.A.entries < QUICK_ENTRIES[1]
    return [False] * (warm or later) + [True, False]


class Plan:
    def __init__(self, run: Run, lp: Resident, start: Point | None) -> None:
        self.run, self.lp, self.settings = run, lp, run.settings
        self._start = start and (lp.backend.array(start[0]), lp.backend.array(start[1]))
        self.standing, self._costs = Standing(self._start), Costs(lp, run.settings.tol)
        self._barrier = BarrierPlan(run, lp, self._costs, self.standing)

    def stages(self) -> Iterator[Stage]:
        settings = self.settings
        if settings.options:
            smooth = SmoothLinear(self.lp, settings.options, settings.linear_solver, self._start)
            how = f", with {smooth.description}" if smooth.name == "implicit" else ""
            self.run.note(f"{smooth.name} on the paper's form{how}: as asked")
            yield Stage(smooth)
        elif settings.method == "split":
            yield from self._split("as asked")
        elif settings.method == "barrier" or settings.linear_solver != "auto":
            yield from self._barrier.stages()
        elif self.run.team is not ALONE:
            yield from self._split("it can be distributed")
        elif settings.precision == "float32":
            yield from self._split("float32 was asked for")
        else:
            yield from self._auto()

    def _split(self, why: str, leave: Condition = lambda: False) -> Iterator[Stage]:
        return SplitPlan(self.run, self.lp, self.standing, leave).stages(why)

    def _after(self, steps: float) -> Condition:
        return lambda: self.standing.spent > steps

    def _auto(self) -> Iterator[Stage]:
        """Start on what is predicted cheaper, and never spend much more than the other would."""
        standing, barrier, step = self.standing, self._barrier, self._costs.split_step
        # Predicting a factorisation has a price too, which split may make unnecessary.
        analysis, _ = self._costs.analysis()
        if analysis > max(CHEAP, self._costs.split / 8):
            why = "it may end before a factorisation could"
            yield from self._split(why, self._after(8 * analysis / step))
        if analysis > CHEAP and not (standing.stalled or barrier.network) and expands(self.lp):
            yield from self._split("a factor would fill in", self._after(100 * analysis / step))

        for cost, make in barrier.options():
            if self._in_time(cost):
                yield from self._before_barrier(cost)
            if self._in_time(cost):
                yield from barrier.stages_with(make(), f"predicted to take {cost:.2g} s")
            else:
                self.run.note(f"no barrier: it is predicted to take {cost:.2g} s, beyond the limit")

        refused = isinstance(barrier.direct, str)
        why = str(barrier.direct) if refused else "the barrier has not settled it"
        if standing.stalled:
            yield from self._split(why, self._after(standing.spent + LAST_RESORT))
        else:
            yield from self._split(why)

    def _in_time(self, cost: float) -> bool:
        return cost <= max(CHEAP, OVERRUN * self.run.budget.remaining)

    def _before_barrier(self, cost: float) -> Iterator[Stage]:
        warm_up = WARM_UP * cost / self._costs.split_step
        if not self.standing.stalled and self._split_may_win(cost):
            why = f"it may beat the {cost:.2g} s predicted for the barrier"
            yield from self._split(why, partial(self._split_has_lost, cost))
        elif not self.standing.spent and cost > 6 * CHEAP and warm_up > WARM_UP_STEPS[0]:
            steps = min(warm_up, WARM_UP_STEPS[1])
            yield from self._split("to warm the barrier up", self._after(steps))

    def _split_may_win(self, barrier: float) -> bool:
        # At tight tolerances split's time has a long tail, so the barrier gets the benefit.
        odds = 1 if self.settings.tol >= NEAR else 4
        return barrier > max(CHEAP, odds * self._costs.split) and not self._split_has_lost(barrier)

    def _split_has_lost(self, barrier: float) -> bool:
        spent = self.standing.spent * self._costs.split_step
        left = spent * ((self.standing.error / self.settings.tol) ** 0.7 - 1)
        return spent > barrier or (spent > barrier / 3 and left > barrier)
