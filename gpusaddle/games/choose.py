"""How long `regret` runs on a tree before the barrier takes over. Work is counted, as for an LP."""

import math
from collections.abc import Callable
from functools import cached_property

import scipy.sparse as sp

from ..backends import Backend, Matrix, arrays
from ..backends.matrices import explicit
from ..linalg import work
from ..lp.account import Rates
from ..lp.candidates import Task
from ..lp.forms import Forms

# What the LP's way usually costs on a small tree, and more for each of the LP's entries.
SMALL_PRICE, USUAL_ENTRY_PRICE = work.TRIFLE / 12, 700
USUAL_FILL = 7  # a factor's entries over the LP's, by which long lines make it dearer still
PREPARED_BYTES = 80  # for each entry of the LP, with presolve's copies and K's graph
FREE_WORK = work.TRIFLE / 20  # in which many small trees are solved, whatever the forecast
USUAL_RATE = 2  # the error falls about as 1/t to this power, however slowly it begins
# Forecasts can be far off. So the work to come is taken as within these multiples of that so far.
LEAST_TO_COME, MOST_TO_COME = 0.5, 30


class Handover:
    """It is due once the rounds still needed cost more than the barrier.

    The barrier's price is first guessed, then bounded by what presolve leaves, and then counted by
    ordering K. Each is found only if the last was low enough, and the barrier goes on from them.
    """

    def __init__(self, backend: Backend, A: Matrix, tol: float, as_lp: Callable[[], Task]) -> None:
        self._backend, self._A, self._tol, self._as_lp = backend, A, tol, as_lp
        self._pause = FREE_WORK  # the work up to which no price is sought
        self._errors: list[tuple[int, float]] = []
        self.prepared: Task | None = None

    @cached_property
    def _entries(self) -> int:
        """The LP's, about: it is sparse, even where the payoffs are an array."""
        data, payoffs = explicit(self._A), self._A.entries
        if not sp.issparse(data):
            with arrays.at_home(data) as xp:
                payoffs = int(xp.count_nonzero(data))
        return payoffs + 3 * sum(data.shape)

    @cached_property
    def _price(self) -> float:
        """The guess, which a quote replaces."""
        order = sum(self._A.shape)
        flops = min((USUAL_FILL * self._entries) ** 2 / order, order**3 / 3)
        factors = self._of_steps(flops / work.DENSE_FLOPS, 0.0)
        return SMALL_PRICE + USUAL_ENTRY_PRICE * self._entries + factors

    def is_due(self, rounds: int, error: float, round_work: float) -> bool:
        self._errors.append((rounds, error))
        spent = rounds * round_work
        to_come = spent * self._forecast()
        if spent < self._pause or to_come < self._price:
            return False
        if (price := self._quote(spent, to_come)) is None:
            self._pause = 2 * spent
            return False
        self._price = price
        return price <= to_come

    def _forecast(self) -> float:
        """The rounds still needed, as a multiple of those so far."""
        rounds, error = self._errors[-1]
        if len(self._errors) < 2 or not 0 < error < math.inf:
            return 0.0
        before, larger = self._errors[len(self._errors) // 2 - 1]
        rate = max(math.log(max(larger / error, 1), rounds / before), USUAL_RATE)
        return min(max((error / self._tol) ** (1 / rate) - 1, LEAST_TO_COME), MOST_TO_COME)

    def _quote(self, spent: float, limit: float) -> float | None:
        """The price, or a bound on it that is over the limit. None if it cannot be had yet."""
        if not self.prepared:
            if PREPARED_BYTES * self._entries > self._backend.on_host().free_memory():
                return None
            self.prepared = Forms(self._as_lp()).prepared()
        kkt, model = self.prepared.kkt, (self.prepared.presolved or self.prepared).model
        assert kkt
        without_fill = work.sparse_factor(0, model.A.entries, sum(model.A.shape))
        if (least := work.set_up(model.A) + self._of_steps(*without_fill)) > limit:
            return least
        effort = Rates.of(model, self._tol).first_limits[1] + spent
        if not kkt.analyse(limit / work.barrier_steps(self._tol), effort):
            return None
        kkt.reorder(spent)
        return self._of_steps(*kkt.work())

    def _of_steps(self, factor: float, solve: float) -> float:
        return work.barrier_steps(self._tol) * work.direct_step(factor, solve)
