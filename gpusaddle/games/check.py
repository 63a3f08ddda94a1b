"""The one checker for games. Exact best responses to the returned strategies decide `optimal`."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..backends import HostArray, arrays
from ..backends.host import multiply
from ..backends.matrices import SLAB, as_matrix, explicit
from ..backends.reductions import Reductions
from ..problems.games import Game, MatrixGame, SequenceGame
from ..problems.treeplex import Level, Treeplex

RESOLUTION = 1e-6  # of the largest payoff: a smaller spread of payoffs would drown in rounding
IN_PLAY = 10  # times the mean size of the payoffs that are played: the most that the scale may be
LOPSIDED = 1e3  # payoffs this far beyond the value's bracket are no guide to the methods' units


def _shares(level: Level, weights: HostArray) -> HostArray:
    """Each action's probability at its information set: uniform where the set has no weight."""
    mine = np.fmax(weights[level.sequences], 0.0)
    total = np.repeat(np.add.reduceat(mine, level.starts), level.counts)
    usable = (total > 0) & np.isfinite(total)
    return np.divide(mine, total, out=np.repeat(1 / level.counts, level.counts), where=usable)


def behaviour(tree: Treeplex, weights: HostArray) -> HostArray:
    shares = np.ones(tree.size)
    for level in tree.levels:
        shares[level.sequences] = _shares(level, weights)
    return shares


def named_behaviour(
    game: SequenceGame, player: int, plan: HostArray
) -> dict[str, dict[str, float]]:
    shares, sets = behaviour(game._trees[player], plan).tolist(), game._information_sets(player)
    return {name: {action: shares[s] for action, s in actions.items()} for name, actions in sets}


def realisation(tree: Treeplex, weights: HostArray) -> HostArray:
    """The strategy, feasible to rounding, that plays as `weights` does at every information set."""
    plan = np.zeros(tree.size)
    for depth, level in enumerate(tree.levels):
        reach = plan[level.parents] if depth else tree.masses
        plan[level.sequences] = np.repeat(reach, level.counts) * _shares(level, weights)
    return plan


def worths(tree: Treeplex, payoffs: HostArray) -> HostArray:
    """Backward induction: what each information set is worth, as the multiplier of its row."""
    earned, worth = payoffs.copy(), np.zeros(len(tree.e))
    for depth, level in reversed(list(enumerate(tree.levels))):
        worth[level.rows] = best = np.maximum.reduceat(earned[level.sequences], level.starts)
        if depth:
            np.add.at(earned, level.parents, best)
    return worth / tree.units


def _mixture(whole: Reductions, weights: HostArray) -> HostArray:
    weights = np.fmax(weights, 0.0)
    if not 0 < whole.sum(weights.sum()) < np.inf:
        weights = np.ones(len(weights))
    return weights / whole.sum(weights.sum())


def _bracket(data: Any) -> tuple[float, float]:
    """The value lies between these two, which no dominated strategy can move."""
    if sp.issparse(data):
        return float(data.min(axis=1).max()), float(data.max(axis=0).min())
    with arrays.at_home(data) as xp:
        return float(xp.max(xp.min(data, axis=1))), float(xp.min(xp.max(data, axis=0)))


def _range(part: Any) -> tuple[float, float]:
    with arrays.at_home(part) as xp:
        return float(xp.min(part)), float(xp.max(part))


def _least_size(part: Any) -> float:
    with arrays.at_home(part) as xp:
        return float(xp.min(xp.where(part != 0, xp.abs(part), math.inf)))


@dataclass(frozen=True)
class Assessment:
    p: HostArray
    q: HostArray
    value: float
    exploitability: float  # what the two players together would gain by best responses
    error: float  # that, over the payoffs' scale


def _shift(floor: Any, ceiling: Any) -> Any:
    """What is taken from every payoff, where the value's bracket is narrow and far from zero."""
    return np.where(100 * (ceiling - floor) < np.abs(floor), floor, 0.0)


def _scale(low: Any, high: Any, spread: Any, shift: Any = 0.0) -> Any:
    """Of the payoffs. Adding a constant to a matrix game changes nothing, so it must not loosen
    the test; but unless the constant is taken out again, it costs digits."""
    largest = np.maximum(-low, high)
    scale = np.maximum(np.minimum(largest, spread), RESOLUTION * largest * (shift == 0))
    return scale + (scale == 0)


def _scale_in_play(scale: Any, played: Any, least: Any) -> Any:
    """`played` is the mean size of the payoffs under the strategies, and `least` the smallest."""
    return np.minimum(scale, np.fmax(IN_PLAY * played, least))


@np.errstate(all="ignore")
def assess_members(A: HostArray, p: HostArray, q: HostArray) -> Assessment:
    """Of matrix games with a leading axis."""
    p, q = (np.fmax(v, 0.0) / np.fmax(v, 0.0).sum(axis=1, keepdims=True) for v in (p, q))
    by_member = np.ascontiguousarray(np.moveaxis(A, 0, -1))  # short axes are slow to reduce
    floor, ceiling = by_member.min(axis=1).max(axis=0), by_member.max(axis=0).min(axis=0)
    low, high = by_member.min(axis=(0, 1)), by_member.max(axis=(0, 1))
    A = by_member - (shift := _shift(floor, ceiling))
    sizes, paid, pays = np.abs(A), np.einsum("ijb,bj->ib", A, q), np.einsum("ijb,bi->jb", A, p)
    gap = np.fmin(np.maximum(paid.max(axis=0) - pays.min(axis=0), 0.0), np.inf)
    played = np.einsum("ib,bi->b", np.einsum("ijb,bj->ib", sizes, q), p)
    least = np.where(sizes > 0, sizes, np.inf).min(axis=(0, 1))
    scale = _scale_in_play(_scale(low, high, high - low, shift), played, least)
    value = np.einsum("ib,bi->b", paid, p) + shift
    return Assessment(p, q, value, gap, gap / scale)


class GameChecker:
    """`A` is the game's matrix less `shift`. No error is measured against more than `scale`.

    The methods work on (A − middle)/unit.
    """

    def __init__(self, game: Game) -> None:
        self.game, self.A, self.shift = game, as_matrix(game.A), 0.0
        low, high = self._payoff_range()
        largest = max(-low, high)
        spread = high - low if isinstance(game, MatrixGame) else largest
        self.scale = self.unit = float(_scale(low, high, spread))
        self.middle = (low + high) / 2 if spread < largest else 0.0
        data = explicit(self.A)
        if isinstance(game, MatrixGame) and data is not None:
            floor, ceiling = _bracket(data)
            if _shift(floor, ceiling) and data.size == math.prod(data.shape):
                with arrays.at_home(data) as xp:
                    dense = xp.asarray(data.toarray() if sp.issparse(data) else data)
                    self.A, self.shift = as_matrix(xp.astype(dense, xp.float64) - floor), floor
                self.scale = self.unit = min(self.scale, float(_scale(low, high, spread, floor)))
                self.middle = 0.0
            if LOPSIDED * (ceiling - floor) < self.scale and LOPSIDED * self._least < self.scale:
                self.unit, self.middle = max(ceiling - floor, self._least), 0.0

    @cached_property
    def _least(self) -> float:
        """The smallest payoff other than zero, in magnitude."""
        sizes = (_least_size(part) for part in self._payoffs() if part.size)
        return -self.A.reductions.max(-min(sizes, default=np.inf))

    def _payoff_range(self) -> tuple[float, float]:
        ends = [_range(part) for part in self._payoffs() if part.size]
        low, high = np.min(ends, initial=np.inf), np.max(ends, initial=-np.inf)
        return -self.A.reductions.max(-low), self.A.reductions.max(high)

    def _payoffs(self) -> Iterable[HostArray]:
        """In pieces. For an operator, a few columns and rows, which errs on the strict side."""
        data, (m, n) = explicit(getattr(self.A, "block", self.A)), self.A.shape
        if data is None:
            sides = (self.A, n), (self.A.T, m)
            units = ((A, np.eye(1, size, k * size // 4)[0]) for A, size in sides for k in range(4))
            return [multiply(A.times(unit)) for A, unit in units]
        if hasattr(data, "nnz"):
            return [data.data, np.zeros(int(data.nnz < data.shape[0] * data.shape[1]))]
        data = data if data.flags.c_contiguous else data.T
        height = max(1, SLAB // max(1, data.shape[1]))
        return (data[i : i + height] for i in range(0, len(data), height))

    def assess(self, p: HostArray, q: HostArray, *, in_play: bool = True) -> Assessment:
        """Make the strategies feasible, and measure those: against the payoffs that are `in_play`,
        or else against the largest."""
        whole = self.A.reductions
        trees = self.game._trees if isinstance(self.game, SequenceGame) else None
        if trees:
            p, q = realisation(trees[0], p), realisation(trees[1], q)
        else:
            p, q = _mixture(whole, p), _mixture(whole, q)
        against = multiply(self.A.times(q)), -multiply(self.A.T.times(p))
        if trees:
            gains = [np.sum(t.e * worths(t, v)) for t, v in zip(trees, against, strict=True)]
        else:
            gains = [whole.max(payoffs.max(initial=-np.inf)) for payoffs in against]
        gap = float(sum(gains))
        gap = max(gap, 0.0) if np.isfinite(gap) else np.inf
        scale, played = self.scale, math.inf
        if in_play:
            played = whole.dot(p, multiply(self.A.times(q, "Absolute")))
        if not IN_PLAY * played >= scale:  # or the least payoff need not be sought
            scale = float(_scale_in_play(scale, played, self._least))
        return Assessment(p, q, whole.dot(p, against[0]) + self.shift, gap, gap / scale)
