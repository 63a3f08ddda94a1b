"""What `split` may spend before the barrier takes over. It counts work, and reads no clock.

The barrier's price can be counted beforehand, by ordering K. That of `split` cannot: it wins
outright on a few LPs and crawls on most. So `split` gets a share of the barrier's price, which
grows with its progress. Ordering has a price too, and takes turns with `split` on the same account.
Nested dissection can cut the price several times over, and is awaited once `split` costs as much.
"""

import math
from typing import NamedTuple

from ..linalg import work
from ..linalg.saddle import SaddleSystem
from ..linalg.work import TRIFLE
from .attempt import Attempt
from .model import Model
from .systems import Systems

# The barrier's prices, in steps of split. Ordering K is given up at each of these in turn, and
# taken up again once split has had its share of that much.
PRICES = 3e4, 1e6, math.inf
LEAST_PRICE = 1500  # what the barrier costs where its factor is hardly larger than A
LEAST_PRICE_TO_TRY = 7000  # below this, split has seldom been seen to win at a tight tolerance
SPLIT_SHARE = 0.02  # of the price: what split gets for nothing. It earns the rest by its progress.
WARM_ERROR = 5e-3  # the error from which a point saves the barrier about a third of its steps
WARMING_SHARE = 0.05  # of the price: what split gets once it is within ten times that error
FIRST_LOOK = 256  # steps, before which split's progress says little
# Ordering's effort before split has a turn: in split's steps, and as work. Most LPs need no more.
FIRST_EFFORT, LEAST_EFFORT = 100, 6 * TRIFLE
FIRST_TURN = 128  # steps, after which ordering goes on
# For each unit of effort beyond that, split gets this much work: for nothing, and near its goal.
LEAST_TURN, MOST_TURN = 0.25, 30
TURN_GROWTH = 1.25  # of the effort, below which the ordering is not worth taking up again


class Rates(NamedTuple):
    split_step: float  # its work
    exchange: float  # from the work of a barrier step to a price
    set_up: float  # the barrier's, as a price

    @classmethod
    def of(cls, model: Model, tol: float) -> "Rates":
        step = work.split_step(model.A) + model.Q.matrix.entries
        return cls(step, work.barrier_steps(tol) / step, work.set_up(model.A) / step)

    @property
    def large(self) -> bool:
        return LEAST_PRICE * self.split_step > TRIFLE

    @property
    def first_limits(self) -> tuple[float, float]:
        """On the work of a barrier step, and on the effort of ordering."""
        if not self.large:
            return math.inf, math.inf
        return PRICES[0] / self.exchange, max(FIRST_EFFORT * self.split_step, LEAST_EFFORT)

    def price(self, system: SaddleSystem) -> float:
        return self.exchange * system.step_work + self.set_up


class Account:
    def __init__(self, attempt: Attempt, rates: Rates, solvers: Systems) -> None:
        self._attempt, self._rates, self._find = attempt, rates, solvers.within
        self._kkt = solvers.kkt
        self._most_work, self._effort = rates.first_limits
        self.systems = self._find(self._most_work, self._effort)

    def why_split(self) -> str | None:
        """Why it should go first, if it should."""
        if self.systems:
            return self.why_split_before(self.systems[0])
        if self._kkt.unfinished:
            return "a factorisation would be slow to prepare, so they take turns"
        return None if math.isinf(self._most_work) else "a factorisation would be very slow here"

    def why_split_before(self, system: SaddleSystem) -> str | None:
        price = self._rates.price(system)
        dear = price > LEAST_PRICE_TO_TRY and price * self._rates.split_step > TRIFLE
        if dear and not (self._attempt.stalled or has_spent(self._attempt, price)):
            return "a factorisation would be slow here, so it gets a try first"
        return None

    def barriers_turn(self) -> bool:
        """Asked after each block of split's steps, it orders K as far as those have paid for."""
        attempt, rates = self._attempt, self._rates
        while not self.systems and attempt.split_steps >= FIRST_TURN:
            price = self._most_work * rates.exchange
            if self._kkt.unfinished:
                turn = LEAST_TURN + MOST_TURN * _progress(attempt) ** 2
                effort = rates.first_limits[1] + attempt.split_steps * rates.split_step / turn
                if effort < TURN_GROWTH * self._effort:
                    break
                self._effort = effort
            elif has_spent(attempt, price):
                self._most_work = next(p for p in PRICES if p > 2 * price) / rates.exchange
            else:
                break
            self.systems = self._find(self._most_work, self._effort)
        if self.systems and self._kkt.reorder(attempt.split_steps * rates.split_step):
            self.systems = self._find(self._most_work, self._effort)
        return bool(self.systems) and not self.why_split_before(self.systems[0])

    def close(self) -> list[SaddleSystem]:
        """The systems, at any price."""
        return self.systems or self._find(math.inf, math.inf)


def has_spent(attempt: Attempt, price: float) -> bool:
    """Whether split has had its share of the price, which grows to all of it near the goal."""
    least = WARMING_SHARE if attempt.error < 10 * WARM_ERROR else SPLIT_SHARE
    share = max(least, _progress(attempt) ** 2.5)
    return attempt.split_steps > max(FIRST_LOOK, price * share)


def _progress(attempt: Attempt) -> float:
    """The share of the wanted digits that have been found."""
    tol = min(attempt.settings.tol, 0.1)
    return math.log(min(max(attempt.error, tol), 1)) / math.log(tol)
