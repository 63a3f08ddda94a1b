"""How long `regret` runs on a tree before the barrier takes over. Work is counted, as for an LP."""

import math
from functools import cached_property

from ..backends import Backend
from ..linalg import work
from ..linalg.kkt import Kkt, kkt_of
from ..lp.account import LEAST_PRICE
from ..lp.model import Model
from .as_lp import linear_model
from .check import GameChecker

FREE_SHARE = 0.1  # of the barrier's least price: what regret gets before its progress is judged
SLOWEST = 1.0  # the error has not been seen to fall more slowly than 1/t to this power


class Handover:
    """It is due once the rounds still needed, at the present rate, cost more than the barrier."""

    def __init__(self, backend: Backend, checker: GameChecker, tol: float) -> None:
        self._backend, self._checker, self._tol, A = backend, checker, tol, checker.A
        self.least_price = LEAST_PRICE * work.split_step(A) + 2 * work.set_up(A)
        self._errors: list[tuple[int, float]] = []
        self.kkt: Kkt | None = None  # of the LP
        self._refused = 0.0  # a price that the barrier is known to exceed

    @cached_property
    def model(self) -> Model:
        return linear_model(self._checker)

    def is_due(self, rounds: int, error: float, round_work: float) -> bool:
        spent = rounds * round_work
        self._errors.append((rounds, error))
        if spent < FREE_SHARE * self.least_price or len(self._errors) < 4:
            return False
        before, larger = self._errors[len(self._errors) // 2 - 1]
        rate = max(math.log(larger / error) / math.log(rounds / before), SLOWEST) if error else 1
        needed = spent * (min(error / self._tol, 1e30) ** (1 / rate) - 1)
        # Forecasts can be far too high, so none counts for over ten times what has been spent.
        bearable = min(needed, spent / FREE_SHARE)
        if bearable < max(self.least_price, 2 * self._refused):
            return False
        self.kkt = self.kkt or kkt_of(self._backend, self.model.A)
        self._refused = bearable
        return self.kkt.analyse(bearable / work.barrier_steps(self._tol))
