"""Units where the last rows lie in cones.

A cone has one unit. But a rotated cone stays the same if one head is multiplied by a boost, and the
other divided by it. So its heads' units are the cone's, over and times the boost that makes their
sizes alike.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ..backends import HostArray, Matrix
from ..backends.cones import Cones
from ..backends.host import multiply, term_sizes
from .units import Units, balance

BOOST_ROUNDS = 6
SMALL_BOOST = 4  # up to this factor, a change of the boosts is not worth balancing again for


def with_boosts(cones: Cones, A: Matrix, b: HostArray, tied: Callable[[HostArray], Units]) -> Units:
    """`tied` gives each cone one unit, once its rows have been multiplied by the boosts."""
    boosts, linear = np.ones(cones.rows), A.shape[0] - cones.rows
    first, second = heads = np.array(cones.pairs)
    for _ in range(BOOST_ROUNDS):
        units = tied(boosts)
        if not len(first):
            return units
        sizes = (term_sizes(A, units.columns) + np.abs(b))[linear + heads] * boosts[heads]
        known = (sizes > 0).all(axis=0)
        change = np.sqrt(np.divide(sizes[1], sizes[0], out=np.ones(len(first)), where=known))
        boosts[first] *= change
        boosts[second] /= change
        if max(change.max(), 1 / change.min()) <= SMALL_BOOST:
            break
    units.rows[linear:] /= boosts
    return units


def tied_by_rows(
    cones: Cones, boosts: HostArray, A: Matrix, vectors: Sequence[HostArray],
    q_diagonal: HostArray, threads: int,
) -> Units:  # fmt: skip
    """In place of kernels/cpu/balance_cones.h. Each row is balanced alone, with its cone's largest
    constant as its bound, and the cone takes the largest of their units."""
    (m, n), (c, *sides, lower, upper), linear = A.shape, vectors, A.shape[0] - cones.rows
    constants = np.abs(sides[0][linear:]) * (cones.in_tail | ~cones.spread(cones.rotated))
    used = term_sizes(A, np.ones(n))[linear:] > 0
    sides = [np.append(side[:linear], used * cones.plain.tied(constants)) for side in sides]
    A = A.scaled(np.append(np.ones(linear), boosts), np.ones(n))
    units = balance(A, [c, *sides, lower, upper], q_diagonal, np.zeros(m), threads)
    own, given = (cones.plain.tied(v) for v in (used * units.rows[linear:], constants))
    units.rows[linear:] = np.where(own > 0, own, given + (given == 0))
    return units


def around(
    x: HostArray, cones: Cones, A: Matrix, b: HostArray, c: HostArray, units: Units
) -> Units:
    """The units, raised to the sizes of this point where those are larger."""
    columns, linear = np.maximum(units.columns, np.abs(x)), A.shape[0] - cones.rows
    sizes = multiply(A.times(columns, "Largest"))
    rows, (first, second) = np.maximum(units.rows, sizes), cones.pairs
    own = np.maximum(sizes[linear:], np.abs(b[linear:]))
    own = np.where(own > 0, own, units.rows[linear:])
    boosts = np.ones(cones.rows)
    boosts[first] = np.sqrt(own[second] / own[first])
    boosts[second] = 1 / boosts[first]
    rows[linear:] = cones.plain.tied(own * boosts) / boosts
    return Units(columns, rows, max(units.objective, np.abs(c * columns).max(initial=0)))
