"""Twins of kernels/tree.h."""

from collections.abc import Iterator
from typing import TypedDict, Unpack

import numpy as np

from ..kernel import HostArray
from ..routine import Indices, Table, routine

BLEND_COUNT = 8  # blends in one pass of best responses
FIT_MEMORY = 0.8


class Tier(TypedDict):
    first: int
    groups: Indices
    firsts: Indices
    starts: Indices
    sequences: Indices
    slots: Indices


class _Group:
    def __init__(self, tier: Tier, g: int) -> None:
        self.sets, self._places = slice(*tier["firsts"][g : g + 2]), tier["starts"][g : g + 2]
        self.slots = tier["slots"][self.sets]
        self.sequences = self.of(tier["sequences"])

    def of(self, by_place: HostArray) -> HostArray:
        """A view, with a row for each action and a column for each set."""
        return by_place[slice(*self._places)].reshape(-1, len(self.slots))

    def below(self, children: HostArray, by_slot: HostArray) -> HostArray:
        """For each column of `by_slot` and each place, the sum over the sets that follow it."""
        edges = children[self._places[0] : self._places[1] + 1]
        sums = np.zeros((len(edges) - 1, by_slot.shape[1]))
        parents = np.repeat(np.arange(len(sums)), np.diff(edges))
        np.add.at(sums, parents, by_slot[edges[0] : edges[-1]])
        return sums.T.reshape(-1, *self.sequences.shape)


def _in_turn(count: int, tier: Tier, way: int) -> Iterator[_Group]:
    first, last = tier["groups"][[tier["first"], tier["first"] + count]]
    return (_Group(tier, g) for g in range(first, last)[::-way])


@routine
def regret_up(
    count: int, children: Indices, payoffs: Table, sign: float, average: Table, regrets: Table,
    shares: Table, gains: Table, cross: Table, squares: Table, values: Table, s: Table,
    **tier: Unpack[Tier],
) -> None:  # fmt: skip
    values = values.reshape(-1, 2)
    for group in _in_turn(count, tier, -1):
        mean, regret, share, old_gain = map(group.of, (average, regrets, shares, gains))
        h, paid = group.sets, payoffs[group.sequences]
        mean += s[1] * (paid - mean)
        worths, predictions = sign * paid + group.below(children, values)
        earned, expected = (share * worths).sum(axis=0), (share * predictions).sum(axis=0)
        gain = worths - earned
        last = np.where((share > 0) | (gain > 0), old_gain, 0.0)
        agreement = FIT_MEMORY * cross[h] + (gain * last).sum(axis=0)
        size = FIT_MEMORY * squares[h] + (last * last).sum(axis=0)
        cross[h], squares[h] = (np.where(size > 1e-200, v, 0.0) for v in (agreement, size))
        old_gain[...], regret[...] = gain, np.maximum(s[0] * (regret + gain), 0.0)
        fit = np.clip(np.divide(agreement, size, out=0 * size, where=size > 0), 0.0, 1.0)
        predicted = np.maximum(regret + 0.5 * fit * (predictions - expected), 0)
        total = predicted.sum(axis=0)
        np.divide(predicted, total, out=share, where=total > 0)
        values[group.slots] = np.column_stack([earned, (share * predictions).sum(axis=0)])


@routine
def plan_down(
    count: int, parents: Indices, masses: Table, shares: Table, plan: Table, average: Table,
    s: Table, **tier: Unpack[Tier],
) -> None:  # fmt: skip
    for group in _in_turn(count, tier, 1):
        above, mean = parents[group.sets], group.of(average)
        reach = np.where(above < 0, masses.take(group.slots, mode="clip"), plan[above])
        share = reach * group.of(shares)
        plan[group.sequences] = played = np.where(share > 1e-30, share, 0.0)
        mean += s[1] * (played - mean)


@routine
def best_up(
    count: int, children: Indices, payoffs: Table, sign: float, average: Table, best: Table,
    blends: Table, values: Table, **tier: Unpack[Tier],
) -> None:  # fmt: skip
    values, (of_average, of_last) = values.reshape(-1, BLEND_COUNT), blends.reshape(2, -1, 1, 1)
    for group in _in_turn(count, tier, -1):
        old, paid = group.of(best), payoffs[group.sequences]
        worths = sign * (old + of_average * (group.of(average) - old) + of_last * (paid - old))
        values[group.slots] = (worths + group.below(children, values)).max(axis=1).T


@routine
def blend_best(
    count: int, sequences: Indices, average: Table, last: Table, of_average: float, of_last: float,
    best: Table,
) -> None:  # fmt: skip
    share = of_average + of_last
    best[...] = share * (average if of_average else last[sequences]) + (1 - share) * best
