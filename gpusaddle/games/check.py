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
from ..backends.matrices import SLAB, as_matrix, explicit, has_entries
from ..backends.members import Stack
from ..backends.reductions import Reductions
from ..lp.model import ROUNDING
from ..problems import validation
from ..problems.games import Game, MatrixGame, SequenceGame
from .constant import without_constant
from .sequence_form import realisation, worths

RESOLUTION = 1e-6  # of the largest payoff: a smaller spread of payoffs would drown in rounding
IN_PLAY = 10  # times the mean size of the payoffs that are played: the most that the scale may be
CONSTANT = 10  # times the payoffs' spread: a constant that is worth taking out of a tree
LOPSIDED = 1e3  # payoffs this far beyond the value's bracket are no guide to the methods' units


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
def assess_members(A: Stack, p: HostArray, q: HostArray) -> Assessment:
    """Of matrix games with a leading axis."""
    p, q = (np.fmax(v, 0.0) / np.fmax(v, 0.0).sum(axis=1, keepdims=True) for v in (p, q))
    is_full, shift = A.entries == math.prod(A.shape), np.zeros(len(A.values))
    with arrays.at_home(values := A.values) as xp:
        if not is_full:  # the entries that are left out
            values = xp.concat([values, xp.zeros((len(values), 1))], axis=1)
        low, high = arrays.to_host(xp.min(values, axis=1)), arrays.to_host(xp.max(values, axis=1))
        if is_full:  # short axes reduce slowly, so the members come last
            by_member = xp.reshape(xp.ascontiguousarray(values.T), (*A.shape, len(values)))
            floor = xp.max(xp.min(by_member, axis=1), axis=0)
            ceiling = xp.min(xp.max(by_member, axis=0), axis=0)
            shift = _shift(arrays.to_host(floor), arrays.to_host(ceiling))
            A = Stack(A.pattern, values := values - xp.asarray(shift[:, None]))
        least = arrays.to_host(xp.min(xp.where(values != 0, xp.abs(values), np.inf), axis=1))
    paid, pays = multiply(A.times(q)), multiply(A.T.times(p))
    gap = np.fmin(np.maximum(paid.max(axis=1) - pays.min(axis=1), 0.0), np.inf)
    played = np.vecdot(p, multiply(A.times(q, "Absolute")))
    scale = _scale_in_play(_scale(low, high, high - low, shift), played, least)
    return Assessment(p, q, np.vecdot(p, paid) + shift, gap, gap / scale)


class GameChecker:
    """`A` is the game's matrix less `shift`. No error is measured against more than `scale`.

    The methods work on (A − middle)/unit.
    """

    def __init__(self, game: Game) -> None:
        self.game, self.A, self.shift = game, as_matrix(game.A), 0.0
        low, high = self._payoff_range()
        if not math.isfinite(high - low) and has_entries(self.A):
            validation.matrix("A", game.A, stay=True)  # which names an entry changed in place
        spread = high - low if isinstance(game, MatrixGame) else self._spread_in_tree(low, high)
        if isinstance(game, SequenceGame) and spread < math.inf and has_entries(self.A):
            payoffs, self.shift = without_constant(game.A, game._trees)
            self.A, spread = as_matrix(payoffs), math.inf
            low, high = self._payoff_range()
        largest, data = max(-low, high), explicit(self.A)
        self.scale = self.unit = float(_scale(low, high, spread))
        self.middle = (low + high) / 2 if isinstance(game, MatrixGame) and spread < largest else 0.0
        # An operator keeps its constant, whose rounding may hide what a best response gains.
        self._blur = ROUNDING * largest * (data is None and CONSTANT * spread < largest)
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

    def _spread_in_tree(self, low: float, high: float) -> float:
        """Of what either player can earn against uniform play, if a constant dwarfs that."""
        if low < 0 < high:
            return math.inf
        trees, ends = self.game._trees, []
        plans = [realisation(tree, np.ones(tree.size)) for tree in trees]
        for tree, A, other in zip(trees, (self.A, self.A.T), plans[::-1], strict=True):
            paid = multiply(A.times(other))
            ends += [sign * tree.e @ worths(tree, sign * paid) for sign in (1, -1)]
        spread = float(max(ends) - min(ends))
        return spread if CONSTANT * spread < abs(ends[0]) else math.inf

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
        gap = max(gap, self._blur) if np.isfinite(gap) else np.inf
        scale, played = self.scale, math.inf
        if in_play:
            played = whole.dot(p, multiply(self.A.times(q, "Absolute")))
        if not IN_PLAY * played >= scale:  # or the least payoff need not be sought
            scale = float(_scale_in_play(scale, played, self._least))
        return Assessment(p, q, whole.dot(p, against[0]) + self.shift, gap, gap / scale)
