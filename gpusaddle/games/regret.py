"""`regret`: counterfactual regret matching, which needs only products with the payoffs.

The players alternate. Regrets are kept non-negative and discounted, as in Xu and others' DCFR+.
Each information set adds a prediction of its next regrets, as in Farina, Kroer and Sandholm's
predictive CFR+, but only as far as its own regrets have been predictable.

The product with an average plan is the average of the products, so a plan's exploitability costs
no product. Each player therefore keeps the best blend of the plans so far, which can only improve.
"""

import math
from functools import partial
from itertools import pairwise

import numpy as np

from ..backends import Array, Backend, HostArray, Launch, Matrix
from ..backends.matrices import spans
from ..backends.reference import tree as passes
from ..backends.reference import vectors
from ..backends.routine import Routine
from ..driver.run import Report
from ..problems.treeplex import Treeplex
from .sequence_form import behaviour

BLOCK_ROUNDS = 8  # rounds between looks at the exploitability
REGRET_DISCOUNT = 1.5  # α: round t discounts the regrets by 1/(1 + t^−α)
AVERAGING_POWER = 8  # γ: it has the weight t^γ in the averages
# The shares of the average plan, and of the last, in the blends that may replace the best one.
BLENDS = np.array([[0, 0.1, 0.3, 1, 0, 0, 0, 0], [0, 0, 0, 0, 0.005, 0.02, 0.1, 1]])
WARM_ROUNDS = 10  # that a start is taken to be worth
WARM_STAKES = 10  # its regrets, over the most that an action gains or loses in a round
REGRET_PATIENCE = 2000  # rounds without progress that make a stall, at the least
PLACE_WORK = 25  # of a round, for each sequence


class _Player:
    def __init__(self, backend: Backend, tree: Treeplex, sign: float, s: Array) -> None:
        """`sign` turns payoffs into this player's gains."""
        self._backend, self._tree = backend, tree
        self._lay_out()
        size, sets = tree.size, len(self._counts)
        self.plan, self.mean_plan, self.best_plan = (backend.zeros(size) for _ in range(3))
        # Against the other's last plan, by sequence; against its average and its best, by place.
        self.payoffs, self._mean, self._best = (backend.zeros(size) for _ in range(3))
        self._regrets, self._gains = backend.zeros(size), backend.zeros(size)
        self._shares = backend.copy(backend.array(np.repeat(1 / self._counts, self._counts)))
        self._values = backend.zeros(passes.BLEND_COUNT * sets)
        self._masses = backend.array(tree.masses)
        up: dict[str, object] = {"children": self._children, "sign": sign}
        up |= {"payoffs": self.payoffs, "average": self._mean}
        self.learn = self._pass(
            passes.regret_up, -1, regrets=self._regrets, shares=self._shares, gains=self._gains,
            predictions=backend.zeros(size), sets=backend.zeros(4 * sets), s=s, **up,
        )  # fmt: skip
        self.play = self._pass(
            passes.plan_down, 1, parents=self._parents, masses=self._masses, shares=self._shares,
            plan=self.plan, average=self.mean_plan, s=s,
        )  # fmt: skip
        blends = backend.array(BLENDS.ravel())
        responses = {"best": self._best, "blends": blends, "values": self._values}
        self._respond = self._pass(passes.best_up, -1, **responses, **up)

    def _lay_out(self) -> None:
        """Sets level by level, and within a level in the order of their parents."""
        tree, backend = self._tree, self._backend
        places, sequences, counts, parents = np.zeros(tree.size, int), list[HostArray](), [], []
        for depth, level in enumerate(tree.levels):
            backend.poll()
            above = level.parents if depth else np.full(len(level.rows), -1)
            order = np.argsort(places[above], kind="stable")
            own = level.sequences[spans(level.starts[order], level.counts[order])]
            places[own] = np.arange(len(own)) + (places[sequences[-1][-1]] + 1 if depth else 0)
            sequences.append(own)
            counts.append(level.counts[order])
            parents.append(above[order])
        self._edges = np.cumsum([0, *map(len, counts)]).tolist()
        self._order, self._counts, above = map(np.concatenate, (sequences, counts, parents))
        self._firsts, roots = np.append(0, np.cumsum(self._counts)), self._edges[1]
        children = roots + np.searchsorted(places[above[roots:]], np.arange(tree.size + 1))
        self._starts, self._sequences = backend.indices(self._firsts), backend.indices(self._order)
        self._children, self._parents = backend.indices(children), backend.indices(above)

    def _pass(self, routine: Routine, direction: int, **fields: object) -> Launch:
        fields |= {"starts": self._starts, "sequences": self._sequences}
        bind, launches = partial(self._backend.bind_routine, routine), []
        for first, last in pairwise(self._edges):
            self._backend.poll()
            work = PLACE_WORK * (self._firsts[last] - self._firsts[first])
            launches.append(bind(last - first, work, first=first, **fields))
        return self._backend.graph(*launches[::direction])

    def adopt(self, plan: HostArray) -> None:
        self._shares[...] = self._backend.array(behaviour(self._tree, plan)[self._order])

    def settle_in(self) -> None:
        """Regrets that would have led to the adopted shares, as large as each set's stakes."""
        backend, shares = self._backend, self._backend.copy(self._shares)
        self.learn()
        stakes = np.maximum.reduceat(np.abs(backend.host(self._gains)), self._firsts[:-1])
        self._shares[...] = shares
        self._regrets[...] = shares * backend.array(np.repeat(WARM_STAKES * stakes, self._counts))

    def responses(self) -> Array:
        """What a best response earns against each blend."""
        xp, roots = self._backend.xp, self._edges[1]
        self._respond()
        values = xp.reshape(self._values[: passes.BLEND_COUNT * roots], (roots, passes.BLEND_COUNT))
        return self._masses @ values

    def face(self, other: "_Player", blend: int) -> None:
        """That blend of the other's plans becomes its best."""
        mean, last = BLENDS[:, blend].tolist()
        if mean or last:
            paid = self._mean if mean else self._backend.xp.take(self.payoffs, self._sequences)
            played = other.mean_plan if mean else other.plan
            for best, towards in ((self._best, paid), (other.best_plan, played)):
                share = mean or last
                weights = {"a": share, "b": 1 - share}
                self._backend.bind(vectors.combine, towards, None, out=best, u=best, **weights)()


class Regret:
    name = "regret"

    def __init__(
        self, backend: Backend, A: Matrix, trees: tuple[Treeplex, Treeplex], unit: float,
        start: tuple[HostArray, HostArray] | None,
    ) -> None:  # fmt: skip
        """Reports are in multiples of `unit`. `start` has the column player's plan first."""
        self.backend, self._unit, self._s = backend, unit, backend.scalars(2)
        self._row = row = _Player(backend, trees[0], 1.0, self._s)
        self._column = column = _Player(backend, trees[1], -1.0, self._s)
        to_row = backend.bind(vectors.store, A.times(column.plan), out=row.payoffs)
        to_column = backend.bind(vectors.store, A.T.times(row.plan), out=column.payoffs)
        self._products = to_row, to_column
        turns = column.play, to_row, row.learn, row.play, to_column, column.learn
        self._round = backend.chain(*turns)
        self.rounds, self._weight, self._first = 0, 0.0, True
        self._record, self._record_round = math.inf, 0
        if start:
            self._resume(*start)

    def _resume(self, q: HostArray, p: HostArray) -> None:
        self.backend.write(self._s, (1.0, 1.0))
        for player, plan in ((self._row, p), (self._column, q)):
            player.adopt(plan)
            player.play()
        for player, product in zip((self._row, self._column), self._products, strict=True):
            product()
            player.settle_in()
        self._keep_best()
        self.rounds, self._weight = WARM_ROUNDS, WARM_ROUNDS / (AVERAGING_POWER + 1)

    def best(self) -> tuple[HostArray, HostArray]:
        """The column player's plan, and the row player's."""
        return self.backend.host(self._column.best_plan), self.backend.host(self._row.best_plan)

    def step(self, most: int) -> Report:
        backend, steps = self.backend, min(BLOCK_ROUNDS, most)
        for t in range(self.rounds + 1, self.rounds + steps + 1):
            backend.poll()
            self._weight = self._weight * (1 - 1 / t) ** AVERAGING_POWER + 1
            backend.write(self._s, (1 / (1 + t**-REGRET_DISCOUNT), 1 / self._weight))
            self._round()
        self.rounds += steps
        ceiling, floor = self._keep_best()
        gap = max(ceiling - floor, 0.0) / self._unit if math.isfinite(ceiling - floor) else math.inf
        if gap < 0.9 * self._record:
            self._record, self._record_round = gap, self.rounds
        stalled = self.rounds > REGRET_PATIENCE + 4 * self._record_round or math.isinf(gap)
        value = (ceiling + floor) / 2 / self._unit
        return Report(value, 0.0, 0.0, gap, 1.0, steps, stalled=stalled, exploitability=gap)

    def _keep_best(self) -> tuple[float, float]:
        """Returns the bounds on the game's value that the two best plans give."""
        backend, players = self.backend, (self._row, self._column)
        earned = backend.host(backend.xp.stack([player.responses() for player in players]))
        usable = BLENDS.sum(axis=0) == 1 if self._first else np.ones(passes.BLEND_COUNT, bool)
        blends, self._first = np.where(usable, earned, np.inf).argmin(axis=1), False
        for player, other, blend in zip(players, players[::-1], blends, strict=True):
            player.face(other, blend)
        return float(earned[0, blends[0]]), -float(earned[1, blends[1]])
