"""A unit for each player, in which neither's part of the Hessian dwarfs the other's.

With curvatures a in x and b in y, and a coupling c, let y's unit be r times x's. If c² ≤ ab then
r = √(a/b) evens them out. Otherwise any r from a/c to c/b does, and the players' sizes decide.
"""

import math
from typing import NamedTuple

from ..backends import Array
from ..linalg.spectrum import random_vector
from .lagrangian import Lagrangian

UNEVEN = 16.0  # a ratio of units that is worth changing them for
UNEVEN_SIZES = 1e3  # the same for the players' sizes, which are only guessed
FIRST_MOVE, PROBES = 1e-4, 6  # of a player's size; and the most tries at a move that tells
TELLING = 1e-8, 1e-4, 0.1  # the gradient's change, as a share: the least, the aim and the most


class _Response(NamedTuple):
    """Of the gradient, to a move of one player."""

    own: float
    other: float
    reach: float  # the player's size, or the move that would change the gradient by all of it


class PlayerUnits:
    """It keeps the sizes that it finds at the start: near a solution the gradient tells none."""

    def __init__(self) -> None:
        self._sizes: list[float] = []

    def at(self, L: Lagrangian, z: Array, gradient: Array) -> tuple[float, float]:
        """For a point in L's units, which are kept if they are good enough."""
        parts, (sx, sy) = (slice(L.nx), slice(L.nx, None)), L.units
        if not 0 < L.nx < L.size:
            return L.units
        x, y = (_response(L, z, gradient, own, other) for own, other in (parts, parts[::-1]))
        self._sizes = self._sizes or [x.reach * sx, y.reach * sy]
        a, b, c = x.own / sx**2, y.own / sy**2, max(x.other, y.other) / (sx * sy)
        by_size = self._sizes[1] / self._sizes[0] if all(self._sizes) else 1.0
        ratio = by_size if _is_beyond(by_size, UNEVEN_SIZES) else 1.0
        if 0 < a * b >= c * c:
            ratio = math.sqrt(a / b)
        elif c > 0:
            ratio = min(max(ratio, a / c), c / b if b else math.inf)
        if not (0 < ratio < math.inf and _is_beyond(ratio * sx / sy, UNEVEN)):
            return L.units
        if not _is_beyond(ratio, UNEVEN):
            return 1.0, 1.0
        # The larger unit stays 1, unless that player's entries are larger.
        size, count = (self._sizes[1], L.size - L.nx) if ratio > 1 else (self._sizes[0], L.nx)
        larger = min(max(size / math.sqrt(count), 1.0), max(ratio, 1 / ratio))
        units = (larger / ratio, larger) if ratio > 1 else (larger, larger * ratio)
        return 2.0 ** round(math.log2(units[0])), 2.0 ** round(math.log2(units[1]))


def _is_beyond(ratio: float, factor: float) -> bool:
    return not 1 / factor <= ratio <= factor


def _response(L: Lagrangian, z: Array, gradient: Array, own: slice, other: slice) -> _Response:
    """Along the player's own gradient, with a little of every other direction."""
    backend, norm = L.backend, L.backend.norm
    field, noise = L.residual(z, gradient)[own], random_vector(backend, L.size)[own]
    direction, size = backend.zeros(L.size), norm(z[own])
    direction[own] = 0.3 * noise / norm(noise) - field / (norm(field) or 1.0)
    length, found = FIRST_MOVE * (size or 1.0), _Response(0.0, 0.0, size)
    for _ in range(PROBES):
        near = L.inside(z + length * direction)
        if not (move := norm((near - z)[own])):
            break
        change = L.gradient(near) - gradient
        change = L.region.parallel(change) if L.region else change
        changes, wholes = ([norm(v[own]), norm(v[other])] for v in (change, gradient))
        share = max(
            (d / whole for d, whole in zip(changes, wholes, strict=True) if whole), default=0
        )
        if not math.isfinite(sum(changes)):
            length *= TELLING[1]
            continue
        found = _Response(changes[0] / move, changes[1] / move, max(size, share and move / share))
        if share < TELLING[0] and any(wholes) and 10 * move > length:
            length /= TELLING[1]
        elif share > TELLING[2] and not size:
            length *= TELLING[1] / share
        else:
            break
    return found
