"""The barrier on the columns that a rough point leaves in doubt, with the others at their bounds.

When that part is nearly solved, its multipliers price the whole LP. Columns that object are called
back, and the barrier starts again. Rows that the part may be unable to meet get a costly slack.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..backends import Backend, HostArray, Pair
from ..backends.budget import Phase
from ..backends.host import multiply
from ..backends.matrices import Sparse, compact
from ..driver.run import Report
from ..linalg import work
from ..linalg.direct import DirectSystem
from ..linalg.kkt import kkt_of
from .barrier.method import Barrier
from .device_lp import RESIDUAL_SUMS, DeviceLp
from .method import LinearMethod
from .model import HostPoint, Model, Sizes, selected
from .presolve import can_presolve, presolve
from .scaling import scale

SPARE_COLUMNS = 0.3  # of the columns in play: this many more are kept, in case
LEAST_CALLED, MOST_CALLED = 0.05, 0.3  # of the kept columns: how many more a new round gets
PRICED = 1e-5  # the part's error from which its prices are taken seriously
OBJECTION_FACTOR = 10  # the objections over the part's own error, from which a new round begins
SOLVED = 1e-8  # the part's error at which a slack that is still in use has been too cheap
DEAREST = 10  # of the slacks' penalties
FEWEST_COLUMNS = 2e5  # on fewer, the whole LP's barrier has been as fast
MOST_NEEDY = 0.03  # for each column: the rows that are not met while every column is idle
PROBE_STEPS = 128  # of split, which give the rough point
MOST_SIFTED = 0.2  # of the columns
TRUST = 0.1  # of the whole LP's price: what may be spent without headway
HEADWAY = 0.3  # the factor by which the part's error must fall for that


def may_pay(model: Model, backend: Backend) -> bool:
    """Whether most columns may end where they start: their costs push them there, and few rows
    need one to move."""
    suited = isinstance(model.A, Sparse) and model.is_linear and backend.xp is np
    if not (suited and (n := len(model.c)) >= FEWEST_COLUMNS):
        return False
    if np.count_nonzero(model.row_lower == model.row_upper) > MOST_SIFTED * n:
        return False
    pushed = np.isfinite(selected(model.c, model.lower, model.upper)) & (model.c != 0)
    if np.count_nonzero(pushed) < (1 - MOST_SIFTED) * n:
        return False
    activity = multiply(model.A.times(np.clip(0.0, model.lower, model.upper)))
    needy = (activity < model.row_lower) | (activity > model.row_upper)
    return int(np.count_nonzero(needy)) <= MOST_NEEDY * n


class Slacks(NamedTuple):
    unsupported: float = 0.1  # a row that misses by this share of its terms gets one
    penalty: float = 0.1  # of the largest multiplier: what it costs, above its row's own


class Part:
    """The kept columns and the slacks, presolved and scaled."""

    def __init__(self, lp: DeviceLp, kept: HostArray, point: HostPoint, slacks: Slacks) -> None:
        whole, backend, (x, y) = lp.model, lp.backend, point
        self._kept, self._rest = np.flatnonzero(kept), np.where(kept, 0.0, x)
        # Prices are sought as changes, so that an equation with nothing left in it keeps its own.
        self._prices = np.where(whole.row_lower == whole.row_upper, y, 0.0)
        with backend.budget.phase(Phase.PRESOLVE):
            model = self._restricted(lp, x, y, slacks)
            backend.trim(lp.A)
        self._reduced = presolve(model, backend.budget) if can_presolve(model) else None
        self._model = self._reduced.model if self._reduced else model
        self.contradictory = bool(self._reduced and self._reduced.hint)
        self.set_up = work.set_up(model.A)
        with backend.budget.phase(Phase.SCALING):
            self.lp = DeviceLp(backend, scale(self._model, backend), self._model.offset, Sizes())

    def _restricted(self, lp: DeviceLp, x: HostArray, y: HostArray, rule: Slacks) -> Model:
        whole, backend, kept, prices = lp.model, lp.backend, self._kept, self._prices
        assert isinstance(whole.A, Sparse)
        activity = backend.host(backend.multiply(whole.A.times(x)))
        terms = backend.multiply(whole.A.times(np.abs(x), "Absolute"))
        shortfall = np.clip(activity, whole.row_lower, whole.row_upper) - activity
        rows = np.flatnonzero(np.abs(shortfall) > rule.unsupported * terms)
        signs, count = np.sign(shortfall[rows]), len(rows)
        slacks = sp.csr_array((signs, rows, np.arange(count + 1)), (count, len(y)))
        columns = sp.vstack([backend.side(whole.A, True)[kept], slacks], "csr")
        penalties = rule.penalty * np.abs(y).max(initial=0) + np.maximum(signs * y[rows], 0)
        c = np.append(whole.c[kept], penalties) - columns @ prices
        lower = np.append(whole.lower[kept], np.zeros(count))
        upper = np.append(whole.upper[kept], np.full(count, np.inf))
        part = whole.derive(c=c, A=Sparse.from_columns(compact(columns)), lower=lower, upper=upper)
        return part.shifted(backend.host(backend.multiply(whole.A.times(self._rest))))

    def expand(self, x: HostArray, y: HostArray) -> HostPoint:
        x, y = self._model.clip(*self.lp.scaling.undo(x, y))
        if self._reduced:
            x, y = self._reduced.restore(x, y)
        whole_x = self._rest.copy()
        whole_x[self._kept] = x[: len(self._kept)]
        return whole_x, y + self._prices


class Sifting(LinearMethod):
    name = "barrier"

    def __init__(self, lp: DeviceLp, start: Pair, price: float) -> None:
        """It writes to the start. `price` is the least work of the barrier on the whole LP."""
        self.lp, self.backend, self._price_of_whole = lp, lp.backend, price
        self._left = TRUST * price
        self._goal = HEADWAY  # for the part's error, in this round
        self._objections = math.inf  # the least norm with which a round has ended
        x, y = map(self.backend.host, start)
        self.current: HostPoint = x, y
        # Which way each column could move from its bound, and what that would cost at the start.
        self._way = (x <= lp.model.lower).astype(np.int8) - (x >= lp.model.upper)
        self._first_costs = self._costs(y)
        self._kept = self._first_costs <= 0
        self._call(self._first_costs, SPARE_COLUMNS * np.count_nonzero(self._kept))
        self._totals = self.backend.scalars(RESIDUAL_SUMS)
        self._measure = lp.bind_residuals(x, y, self._totals)
        self._measure()
        self._barrier: Barrier | None = None
        self._slacks, self._spent = Slacks(), 0.0

    @property
    def share(self) -> float:
        """Of the columns."""
        return float(np.mean(self._kept))

    def rest(self) -> None:
        if self._barrier:
            self._barrier.rest()

    def step(self, most: int) -> Report:
        barrier = self._barrier or self._open()
        if barrier is None:
            return self._report(1.0, stalled=True)
        part = barrier.step(most)
        self._barrier, self._spent = barrier, self._spent + part.work
        if part.error < self._goal:
            self._goal, self._left = HEADWAY * part.error, TRUST * self._price_of_whole
        if part.error <= PRICED:
            return self._report(part.eta, stalled=not self._price(barrier, part))
        # A part that stalls so early is most likely infeasible.
        return self._report(part.eta, stalled=part.stalled and not self._relax())

    def _costs(self, y: HostArray) -> HostArray:
        return self._way * (self.lp.model.c - self.backend.multiply(self.lp.A.T.times(y)))

    def _call(self, ranks: HostArray, count: float) -> None:
        """Keep this many more columns, of the lowest ranks."""
        others = np.flatnonzero(~self._kept)
        if (count := int(count) + 1) < len(others):
            others = others[np.argpartition(ranks[others], count)[:count]]
        self._kept[others] = True

    def _report(self, eta: float, stalled: bool) -> Report:
        spent, self._spent = self._spent, 0.0
        self._left -= spent
        estimate = self.lp.estimate(self.backend.read(self._totals))
        return Report(*estimate, eta, work=spent, stalled=stalled or self._left < 0)

    def _open(self) -> Barrier | None:
        vars(self).pop("_part", None)
        self._part = part = Part(self.lp, self._kept, self.current, self._slacks)
        self._spent += part.set_up
        if part.contradictory:
            return self._open() if self._relax() else None
        most_work = self._price_of_whole / work.barrier_steps(PRICED)
        kkt, effort = kkt_of(self.backend, part.lp.A), TRUST * self._price_of_whole
        return Barrier(part.lp, DirectSystem(kkt)) if kkt.analyse(most_work, effort) else None

    def _relax(self) -> bool:
        """Give a slack to every row that the point misses; false if each has one already."""
        before, self._slacks = self._slacks, self._slacks._replace(unsupported=0.0)
        self._barrier = None
        return before.unsupported > 0

    def _raise_penalty(self) -> bool:
        """False if it is as high as it can usefully be."""
        self._slacks = self._slacks._replace(penalty=10 * self._slacks.penalty)
        self._barrier, self._goal, self._objections = None, math.inf, math.inf
        return self._slacks.penalty <= DEAREST

    def _price(self, barrier: Barrier, part: Report) -> bool:
        """Take the part's point, and call back what objects to it. False if nothing can help."""
        x, y = self._part.expand(*map(self.backend.host, barrier.point()))
        self.current[0][...], self.current[1][...] = self.lp.model.clip(x, y)
        self._measure()
        self._spent += 10 * work.split_step(self.lp.A)
        costs = self._costs(self.current[1])
        objections = costs[~self._kept & (costs < 0)]
        if (norm := self.backend.norm(objections)) <= OBJECTION_FACTOR * part.error:
            missed = self.lp.estimate(self.backend.read(self._totals)).primal > PRICED
            return self._raise_penalty() if missed and part.error <= SOLVED else not part.stalled
        if norm < self._objections:  # or else the next round gets no credit for its own progress
            self._objections, self._goal = norm, math.inf
        # Where the part leaves its multipliers free, they are wild. So columns come in the order
        # in which they would object on the way from the start's multipliers to these.
        kept = np.count_nonzero(self._kept)
        count = np.clip(2 * len(objections), LEAST_CALLED * kept, MOST_CALLED * kept)
        self._call(costs / np.where(self._kept, 1.0, self._first_costs), count)
        self._barrier = None
        return True
