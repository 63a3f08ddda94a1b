"""`regret`: counterfactual regret matching, which needs only products with the payoffs.

The players alternate. Regrets are kept non-negative and discounted, as in Xu and others' DCFR+.
Each information set adds a prediction of its next regrets, as in Farina, Kroer and Sandholm's
predictive CFR+, but only as far as its own regrets have been predictable.

The product with an average plan is the average of the products, so a plan's exploitability costs
no product. Each player therefore keeps the best blend of the plans so far, which can only improve.
"""

import math

import numpy as np

from ..backends import Backend, HostArray
from ..driver.run import Report
from ..result import Regrets
from .check import GameChecker
from .payoffs import Payoffs
from .player import AVERAGE, BEST, BLENDS, Player

BLOCK_ROUNDS = 8  # rounds between looks at the exploitability
REGRET_DISCOUNT = 1.5  # α: round t discounts the regrets by 1/(1 + t^−α)
# γ: it has the weight t^γ in the averages. Long ones even out a slow game's noise. They are made
# short while they lag, by this factor, behind the best plans.
LONG_AVERAGES, SHORT_AVERAGES, LAG = 3, 12, 1.25
WARM_ROUNDS = 10  # that a start without regrets is taken to be worth
REGRET_PATIENCE = 2000  # rounds without progress that make a stall, at the least
SEQUENCE_WORK, ROUND_WORK = 6, 1e4  # of a round's passes: for each sequence, and on any tree


class Regret:
    name = "regret"

    def __init__(self, backend: Backend, checker: GameChecker) -> None:
        """Reports are in multiples of the checker's unit."""
        self.backend, self._unit, self._s = backend, checker.unit, backend.scalars(2)
        rows, columns = checker.game._trees
        self._players = Player(backend, rows, 1, self._s), Player(backend, columns, -1, self._s)
        self._passes_work = ROUND_WORK + SEQUENCE_WORK * sum(checker.A.shape)
        self._use(Payoffs(backend, checker))
        self.rounds, self._weight, self._power, self._first = 0, 0.0, LONG_AVERAGES, True
        self._record, self._record_round, self._too_rough = math.inf, 0, False

    @property
    def work(self) -> float:
        """Of a round."""
        return self._payoffs.work + self._passes_work

    def _use(self, payoffs: Payoffs) -> None:
        (row, column), self._payoffs = self._players, payoffs
        self._products = to_row, to_column = (
            payoffs.bind(0, column.plan, row.payoffs),
            payoffs.bind(1, row.plan, column.payoffs),
        )
        turns = column.play, to_row, row.learn, row.play, to_column, column.learn
        self._round = self.backend.chain(*turns)

    def start_from(self, q: HostArray, p: HostArray) -> None:
        """Plans, of which nothing else is known."""
        self.backend.write(self._s, (1.0, 1.0))
        for player, plan in zip(self._players, (p, q), strict=True):
            player.adopt(plan)
            player.play()
        for player, product in zip(self._players, self._products, strict=True):
            product()
            player.settle_in()
        self._keep_best()
        self.rounds, self._weight = WARM_ROUNDS, WARM_ROUNDS / (self._power + 1)

    def resume(self, q: HostArray, p: HostArray, regrets: Regrets) -> None:
        """Where a solve stopped, whose best plans these were."""
        for player, learnt, plan in zip(self._players, regrets.players, (p, q), strict=True):
            player.restore(learnt, plan)
        self.rounds = self._record_round = regrets.rounds
        self._weight, self._first = regrets.weight, False
        if regrets.exploitability < self._payoffs.reach:
            self._refine()
        else:
            self._recall()
        earned = self._responses()
        self._pace(earned[:, AVERAGE], earned[:, BEST])

    def regrets(self, exploitability: float) -> Regrets:
        """What `resume` takes, given the checker's figure for the best plans."""
        row, column = self._players
        return Regrets(self.rounds, self._weight, exploitability, (row.learnt(), column.learnt()))

    def best(self) -> tuple[HostArray, HostArray]:
        """The column player's plan, and the row player's."""
        return self._players[1].best_plan(), self._players[0].best_plan()

    def step(self, most: int) -> Report:
        if self._too_rough:
            self._refine()
        backend, steps = self.backend, min(BLOCK_ROUNDS - self.rounds % BLOCK_ROUNDS, most)
        for t in range(self.rounds + 1, self.rounds + steps + 1):
            backend.poll()
            self.rounds, self._weight = t, self._weight * (1 - 1 / t) ** self._power + 1
            backend.write(self._s, (1 / (1 + t**-REGRET_DISCOUNT), 1 / self._weight))
            self._round()
        ceiling, floor = self._keep_best()
        gap = max(ceiling - floor, 0.0) / self._unit if math.isfinite(ceiling - floor) else math.inf
        if gap < 0.9 * self._record:
            self._record, self._record_round = gap, self.rounds
        stalled = self.rounds > REGRET_PATIENCE + 4 * self._record_round or math.isinf(gap)
        if reach := self._payoffs.reach:
            self._too_rough, stalled = stalled or gap * self._unit < reach, False
        value = (ceiling + floor) / 2 / self._unit
        return Report(value, 0.0, 0.0, gap, 1.0, steps, stalled=stalled, exploitability=gap)

    def _refine(self) -> None:
        """Goes on in float64."""
        del self._round, self._products  # which hold the copies in float32
        self._use(self._payoffs.refined())
        self._recall()
        self._record, self._too_rough = math.inf, False

    def _recall(self) -> None:
        players = self._players
        for player, other, product in zip(players, players[::-1], self._products, strict=True):
            player.recall(other, product)

    def _responses(self) -> HostArray:
        """What each player's best response earns against each blend of the other's plans."""
        return self.backend.host(self.backend.xp.stack([own.responses() for own in self._players]))

    def _pace(self, against_average: HostArray, against_best: HostArray) -> None:
        lags = against_average.sum() > LAG * against_best.sum()
        self._power = SHORT_AVERAGES if lags else LONG_AVERAGES

    def _keep_best(self) -> tuple[float, float]:
        """Returns the bounds on the game's value that the two best plans give."""
        earned, players = self._responses(), self._players
        usable = BLENDS.sum(axis=0) == 1 if self._first else np.ones(BLENDS.shape[1], bool)
        blends, self._first = np.where(usable, earned, np.inf).argmin(axis=1), False
        for player, other, blend in zip(players, players[::-1], blends, strict=True):
            player.face(other, blend)
        self._pace(earned[:, AVERAGE], least := earned[[0, 1], blends])
        return float(least[0]), -float(least[1])
