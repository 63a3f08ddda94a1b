"""What `regret` keeps for one player, and its passes over that player's tree."""

import numpy as np

from ..backends import Array, Backend, HostArray, Launch
from ..backends.reference import tree as passes
from ..problems.treeplex import Treeplex
from ..result import Learnt
from .layout import Layout
from .sequence_form import behaviour, realisation

# The shares of the average plan, and of the last, in the blends that may replace the best one.
BLENDS = np.array([[0, 0.1, 0.3, 1, 0, 0, 0, 0], [0, 0, 0, 0, 0.005, 0.02, 0.1, 1]])
BEST, AVERAGE = 0, 3  # the blends that are those plans themselves
WARM_STAKES = 10  # a start's regrets, over the most that an action gains or loses in a round
SUM_SLACK = 1e-9  # by which stored shares may miss a sum of 1, and be taken as they are


class Player:
    """`plan` and `payoffs` are by sequence, as the products want them. The rest is by place."""

    def __init__(self, backend: Backend, tree: Treeplex, sign: float, s: Array) -> None:
        """`sign` turns payoffs into this player's gains."""
        self._backend, self._tree = backend, tree
        self._layout = layout = Layout(backend, tree)
        size, sets = tree.size, len(layout.rows)
        self.plan, self._mean_plan, self._best_plan = (backend.zeros(size) for _ in range(3))
        # Against the other's last plan, its average and its best.
        self.payoffs, self._mean, self._best = (backend.zeros(size) for _ in range(3))
        self._regrets, self._shares, self._gains = (backend.zeros(size) for _ in range(3))
        self._cross, self._squares = backend.zeros(sets), backend.zeros(sets)
        self._values = backend.zeros(passes.BLEND_COUNT * sets)  # which no pass leaves to the next
        self.adopt(np.ones(size))
        self._masses = backend.array(tree.masses)
        up: dict[str, object] = {"children": layout.children, "sign": sign}
        up |= {"payoffs": self.payoffs, "average": self._mean, "values": self._values}
        self.learn = layout.bind(
            passes.regret_up, -1, regrets=self._regrets, shares=self._shares, gains=self._gains,
            cross=self._cross, squares=self._squares, s=s, **up,
        )  # fmt: skip
        self.play = layout.bind(
            passes.plan_down, 1, parents=layout.parents, masses=self._masses, shares=self._shares,
            plan=self.plan, average=self._mean_plan, s=s,
        )  # fmt: skip
        blends = backend.array(BLENDS.ravel())
        self._respond = layout.bind(passes.best_up, -1, best=self._best, blends=blends, **up)
        self._facing: dict[int, Launch] = {}  # by blend

    def _put(self, by_place: Array, by_sequence: HostArray) -> None:
        by_place[...] = self._backend.array(by_sequence[self._layout.order])

    def _fetch(self, by_place: Array) -> HostArray:
        return self._backend.host(by_place).take(self._layout.places)

    def best_plan(self) -> HostArray:
        return self._fetch(self._best_plan)

    def adopt(self, plan: HostArray) -> None:
        self._put(self._shares, behaviour(self._tree, plan))

    def settle_in(self) -> None:
        """Regrets that would have led to the adopted shares, as large as each set's stakes."""
        sets, shares = self._tree.sets, self._fetch(self._shares)
        self.learn()
        stakes = np.maximum.reduceat(np.abs(self._fetch(self._gains))[sets.sequences], sets.starts)
        self._put(self._shares, shares)
        shares[sets.sequences] *= np.repeat(WARM_STAKES * stakes, sets.counts)
        self._put(self._regrets, shares)

    def learnt(self) -> Learnt:
        sums = np.zeros((2, len(self._tree.e)))
        sums[:, self._layout.rows] = [self._backend.host(v) for v in (self._cross, self._squares)]
        by_place = self._regrets, self._shares, self._gains, self._mean_plan
        return Learnt(*map(self._fetch, by_place), *sums)

    def restore(self, learnt: Learnt, best_plan: HostArray) -> None:
        """It may come from a file, so its plans are made feasible."""
        proper = behaviour(self._tree, learnt.shares)
        is_proper = np.abs(proper - learnt.shares).max() <= SUM_SLACK
        self._put(self._shares, learnt.shares if is_proper else proper)
        self._put(self._regrets, learnt.regrets)
        self._put(self._gains, learnt.gains)
        self._put(self._mean_plan, realisation(self._tree, learnt.average))
        self._put(self._best_plan, best_plan)
        self._cross[...] = self._backend.array(learnt.cross[self._layout.rows])
        self._squares[...] = self._backend.array(learnt.squares[self._layout.rows])

    def recall(self, other: "Player", product: Launch) -> None:
        """Finds the payoffs against the other's average plan and its best, by two products."""
        for plan, paid in ((other._mean_plan, self._mean), (other._best_plan, self._best)):
            other.plan[other._layout.sequences] = plan
            product()
            paid[...] = self.payoffs[self._layout.sequences]

    def responses(self) -> Array:
        """What a best response earns against each blend."""
        xp, roots = self._backend.xp, self._layout.roots
        self._respond()
        values = xp.reshape(self._values[: passes.BLEND_COUNT * roots], (roots, passes.BLEND_COUNT))
        return self._masses @ values

    def face(self, other: "Player", blend: int) -> None:
        """That blend of the other's plans becomes its best."""
        if blend == BEST:
            return
        if blend not in self._facing:
            self._facing[blend] = self._backend.chain(
                self._blending(blend, self._mean, self.payoffs, self._best),
                other._blending(blend, other._mean_plan, other.plan, other._best_plan),
            )
        self._facing[blend]()

    def _blending(self, blend: int, average: Array, last: Array, best: Array) -> Launch:
        (of_average, of_last), size = BLENDS[:, blend].tolist(), self._tree.size
        return self._backend.bind_routine(
            passes.blend_best, size, size, sequences=self._layout.sequences, average=average,
            last=last, of_average=of_average, of_last=of_last, best=best,
        )  # fmt: skip
