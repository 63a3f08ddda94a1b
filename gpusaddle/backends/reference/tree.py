"""Twins of kernels/tree.h."""

import numpy as np

from ..kernel import HostArray
from ..routine import Indices, Table, routine

BLEND_COUNT = 8  # blends in one pass of best responses
FIT_MEMORY = 0.8


class _Level:
    def __init__(self, count: int, first: int, starts: HostArray) -> None:
        own = starts[first : first + count + 1]
        self.sets, self.places = slice(first, first + count), slice(own[0], own[-1])
        self.starts, self._counts = own[:-1] - own[0], np.diff(own)

    def total(self, of_places: HostArray) -> HostArray:
        return np.add.reduceat(of_places, self.starts)

    def spread(self, of_sets: HostArray) -> HostArray:
        return np.repeat(of_sets, self._counts)

    def below(self, children: HostArray, of_sets: HostArray) -> HostArray:
        """For each place, the sum over the sets that follow it."""
        edges = children[self.places.start : self.places.stop + 1]
        sums = np.zeros((len(edges) - 1, of_sets.shape[1]))
        parents = np.repeat(np.arange(len(sums)), np.diff(edges))
        np.add.at(sums, parents, of_sets[edges[0] : edges[-1]])
        return sums


@routine
def regret_up(
    count: int, first: int, starts: Indices, sequences: Indices, children: Indices, payoffs: Table,
    sign: float, average: Table, regrets: Table, shares: Table, gains: Table, predictions: Table,
    sets: Table, s: Table,
) -> None:  # fmt: skip
    level = _Level(count, first, starts)
    k, own, paid = level.places, sets.reshape(-1, 4)[level.sets], payoffs[sequences[level.places]]
    average[k] += s[1] * (paid - average[k])
    worths, predictions[k] = sign * paid + level.below(children, sets.reshape(-1, 4))[:, :2].T
    earned, expected = level.total(shares[k] * worths), level.total(shares[k] * predictions[k])
    gain = worths - level.spread(earned)
    last = np.where((shares[k] > 0) | (gain > 0), gains[k], 0.0)
    agreement = FIT_MEMORY * own[:, 2] + level.total(gain * last)
    size = FIT_MEMORY * own[:, 3] + level.total(last * last)
    gains[k], regrets[k] = gain, np.maximum(s[0] * (regrets[k] + gain), 0.0)
    fit = np.clip(np.divide(agreement, size, out=0 * size, where=size > 0), 0.0, 1.0)
    surprise = predictions[k] - level.spread(expected)
    predicted = np.maximum(regrets[k] + level.spread(0.5 * fit) * surprise, 0)
    total = level.spread(level.total(predicted))
    np.divide(predicted, total, out=shares[k], where=total > 0)
    own[:, 0], own[:, 1] = earned, level.total(shares[k] * predictions[k])
    own[:, 2], own[:, 3] = (np.where(size > 1e-200, v, 0.0) for v in (agreement, size))


@routine
def plan_down(
    count: int, first: int, starts: Indices, sequences: Indices, parents: Indices, masses: Table,
    shares: Table, plan: Table, average: Table, s: Table,
) -> None:  # fmt: skip
    level = _Level(count, first, starts)
    reach = level.spread(plan[parents[level.sets]] if first else masses) * shares[level.places]
    own = sequences[level.places]
    plan[own] = np.where(reach > 1e-30, reach, 0.0)
    average[own] += s[1] * (plan[own] - average[own])


@routine
def best_up(
    count: int, first: int, starts: Indices, sequences: Indices, children: Indices, payoffs: Table,
    sign: float, average: Table, best: Table, blends: Table, values: Table,
) -> None:  # fmt: skip
    level, values = _Level(count, first, starts), values.reshape(-1, BLEND_COUNT)
    k = level.places
    changes = np.column_stack([average[k] - best[k], payoffs[sequences[k]] - best[k]])
    worths = sign * (best[k, None] + changes @ blends.reshape(2, BLEND_COUNT))
    values[level.sets] = np.maximum.reduceat(worths + level.below(children, values), level.starts)
