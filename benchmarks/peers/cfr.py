"""Discounted CFR and predictive CFR+, vectorised in NumPy."""

import time
from types import SimpleNamespace

import numpy as np

from gpusaddle.games.sequence_form import worths

LOOK = 8  # rounds between looks at the exploitability, which are not timed or counted


class Learner:
    """One player of CFR, vectorised over each level of the tree."""

    def __init__(self, tree, predictive):
        self.tree, self.predictive = tree, predictive
        self.regrets, self.shares = np.zeros(tree.size), np.zeros(tree.size)
        for level in tree.levels:
            self.shares[level.sequences] = np.repeat(1 / level.counts, level.counts)

    def plan(self):
        plan = np.zeros(self.tree.size)
        for depth, level in enumerate(self.tree.levels):
            reach = plan[level.parents] if depth else self.tree.masses
            plan[level.sequences] = np.repeat(reach, level.counts) * self.shares[level.sequences]
        return plan

    def learn(self, payoffs, t):
        earned, hoped = payoffs.copy(), payoffs.copy() if self.predictive else None
        for depth, level in reversed(list(enumerate(self.tree.levels))):
            own, counts = level.sequences, level.counts
            shares, worth = self.shares[own], earned[own]
            value = np.add.reduceat(shares * worth, level.starts)
            regrets = self.regrets[own] + worth - np.repeat(value, counts)
            if self.predictive:
                regrets, hope = np.maximum(regrets, 0), hoped[own]
                wishes = (
                    regrets + hope - np.repeat(np.add.reduceat(shares * hope, level.starts), counts)
                )
            else:
                wishes = regrets = regrets * np.where(regrets > 0, t**1.5 / (t**1.5 + 1), 0.5)
            wishes = np.maximum(wishes, 0)
            total = np.repeat(np.add.reduceat(wishes, level.starts), counts)
            shares = np.divide(wishes, total, out=np.repeat(1 / counts, counts), where=total > 0)
            self.regrets[own], self.shares[own] = regrets, shares
            if depth:
                np.add.at(earned, level.parents, value)
            if depth and self.predictive:
                np.add.at(hoped, level.parents, np.add.reduceat(shares * hope, level.starts))


def cfr(game, A, goal, limit, predictive):
    """With alternation and quadratic averages. A is an operator, or a sparse matrix."""
    if not hasattr(A, "matvec"):
        A = SimpleNamespace(matvec=A.__matmul__, rmatvec=A.T.tocsr().__matmul__)
    row, column = (Learner(tree, predictive) for tree in game._trees)
    plans, payoffs, weight, seconds, t = [0.0, 0.0], [0.0, 0.0], 0.0, 0.0, 0

    def averaged(means, latest):
        return [m + t * t / weight * (v - m) for m, v in zip(means, latest, strict=True)]

    while seconds < limit:
        start, t = time.perf_counter(), t + 1
        row.learn(paid := A.matvec(q := column.plan()), t)
        column.learn(-(pays := A.rmatvec(p := row.plan())), t)
        weight += t * t
        plans = averaged(plans, (p, q))
        seconds += time.perf_counter() - start
        payoffs = averaged(payoffs, (paid, -pays))
        gains = (tree.e @ worths(tree, v) for tree, v in zip(game._trees, payoffs, strict=True))
        if t % LOOK == 0 and sum(gains) <= goal:
            return {"solved": True, "seconds": seconds, "products": 2 * t}
    return {"solved": False}
