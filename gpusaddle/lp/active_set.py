"""From a nearly optimal point to the exact one on its active set, and what that set is like."""

from dataclasses import dataclass

import numpy as np

from ..backends import HostArray
from .equations import Equations
from .newton import PROBE, RESIDUAL_SHARE, SIDE_SIGNS, SWEEPS, NewtonSystem, largest

KINK = 1e-10  # of their terms: a slack and a multiplier that are both this small are both zero
EARLY = 30  # times the way to the first change of a sign
NULL = 1e-5  # what a random vector's entry keeps in the null space, at the least


@dataclass
class ActiveSet:
    """For each member, in balanced units."""

    point: HostArray  # x and y
    sides: HostArray  # whether each lower bound, and each upper one, is active
    settled: HostArray  # or else the point is the one that was given, and the sides a guess
    weak: HostArray  # whether some bound has neither a slack nor a multiplier


@np.errstate(all="ignore")
def settle(system: NewtonSystem, point: HostArray, rounds: int) -> ActiveSet:
    """The primal-dual active-set method: solve on a set, and change what has the wrong sign.

    Each round starts from the given point. So where multipliers are not unique they stay near
    those, which a barrier leaves well inside their range.
    """
    v, multipliers = system.pairs(point)
    sides = SIDE_SIGNS * (v - multipliers - system.bounds) <= 0
    sides[1] &= ~sides[0]
    found = ActiveSet(point.copy(), sides.copy(), *np.zeros((2, system.count), bool))
    members = np.arange(system.count)
    for _ in range(rounds):
        part, own = system.part(members), sides[:, members]
        active, bound = own.any(axis=0), np.where(own, part.bounds, 0.0).sum(axis=0)
        start = np.where(active == part.is_column, bound, point[members])
        b = np.where(part.is_column, part.cost, bound)
        equations = Equations(part, np.where(active, np.inf, 0.0), b, start)
        margins = _margins(part, equations.u, own)
        if (doubtful := ~equations.passed & ~(margins < -RESIDUAL_SHARE).any(axis=(0, 2))).any():
            equations.insist(doubtful)
            margins = _margins(part, equations.u, own)
        wrong = margins < -RESIDUAL_SHARE
        if not equations.passed.all():
            early = _first_crossed(part, point[members], equations.u, own)
            wrong &= equations.passed[:, None] | early
        going = wrong.any(axis=(0, 2))
        done = members[ended := equations.passed & ~going]
        found.point[done], found.sides[:, done] = equations.u[ended], own[:, ended]
        found.settled[done], found.weak[done] = True, (margins[:, ended] <= KINK).any(axis=(0, 2))
        sides[:, members] = own ^ wrong
        if not len(members := members[going]):
            break
    return found


def _margins(system: NewtonSystem, point: HostArray, sides: HostArray) -> HostArray:
    """An active bound's multiplier, and an idle one's slack, each as a share of its terms."""
    (v, multipliers), columns = system.pairs(point), system.is_column
    terms = system.times(point, "Absolute") + np.abs(system.cost)
    primal, dual = np.where(columns, np.abs(point), terms), np.where(columns, terms, np.abs(point))
    sizes = [np.minimum(largest(own), 1.0) for own in (primal, dual)]
    least = 1e-3 * np.maximum(*sizes) + 1e-300  # for a side that is zero, but for rounding
    slacks = SIDE_SIGNS * (v - system.bounds) / (primal + sizes[0] + least)
    margins = np.where(sides, SIDE_SIGNS * multipliers / (dual + sizes[1] + least), slacks)
    return np.where(system.fixed | sides[::-1], np.inf, margins)


def _first_crossed(
    system: NewtonSystem, start: HostArray, end: HostArray, sides: HostArray
) -> HostArray:
    """Equations without a solution send the point far away. Most signs are wrong there, and only
    those that change early on the way say anything."""

    def distances(point: HostArray) -> HostArray:
        v, multipliers = system.pairs(point)
        return SIDE_SIGNS * np.where(sides, multipliers, v - system.bounds)

    speeds = -distances(end) / (np.maximum(distances(start), 0.0) + RESIDUAL_SHARE)
    speeds = np.where(np.isfinite(speeds) & ~system.fixed, speeds, 0.0)
    return EARLY * speeds >= speeds.max(axis=(0, 2))[:, None]


def is_degenerate(system: NewtonSystem, D: HostArray) -> HostArray:
    """Whether some active inequality depends on the other active constraints."""
    held = np.isinf(D)
    diagonal = np.where(held == system.is_column, np.inf, -1.0 * system.is_column)
    y = _null_part(system, diagonal, held & ~system.is_column)
    multipliers = np.where(system.is_column, system.times(y), y)
    return largest(multipliers * (held & ~system.fixed))[:, 0] > NULL


def has_ties(system: NewtonSystem, D: HostArray) -> HostArray:
    """Whether x can move, on its active set, without a change of the objective."""
    held = np.isinf(D)
    diagonal = np.where(held == system.is_column, np.inf, 1.0 * ~system.is_column)
    return largest(_null_part(system, diagonal, ~held & system.is_column))[:, 0] > NULL


def _null_part(system: NewtonSystem, diagonal: HostArray, nodes: HostArray) -> HostArray:
    """Of a random vector over these nodes, by inverse iteration. Each sweep adds all of that part
    again, over the regularisation; the rest of the vector is solved for, and stays small."""
    part = nodes * np.random.default_rng(0).standard_normal(nodes.shape[1])
    for _ in range(2):
        if np.abs(part).max(initial=0.0) > NULL:
            part = nodes * system.sweep(diagonal, part, PROBE) * (PROBE / SWEEPS)
    return part
