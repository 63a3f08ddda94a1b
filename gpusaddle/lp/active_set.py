"""From a nearly optimal point to the exact one on its active set, and what that set is like."""

from dataclasses import dataclass

import numpy as np

from ..backends import HostArray
from .barrier.batched import probe
from .equations import Equations
from .newton import PROBE, RESIDUAL_SHARE, SIDE_SIGNS, SWEEPS, NewtonSystem, PrimalDual, largest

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
def settle(given: PrimalDual, rounds: int) -> ActiveSet:
    """The primal-dual active-set method: solve on a set, and change what has the wrong sign.

    Each round starts from the given point. So where multipliers are not unique they stay near
    those, which a barrier leaves well inside their range.
    """
    system, point = given.system, given.u
    sides = given.slacks <= SIDE_SIGNS * given.multipliers
    sides[1] &= ~sides[0]
    found = ActiveSet(point.copy(), sides.copy(), *np.zeros((2, system.count), bool))
    members = np.arange(system.count)
    for _ in range(rounds):
        part, own = system.part(members), sides[:, members]
        active, bound = own.any(axis=0), np.where(own, part.bounds, 0.0).sum(axis=0)
        origin = given if part is system else part.at(point[members])
        start = origin.moved(np.where(active == part.is_column, bound, origin.u))
        b = np.where(part.is_column, part.cost, bound)
        equations = Equations(part, np.where(active, np.inf, 0.0), b, start)
        margins = _margins(end := start.moved(equations.u), own)
        if (doubtful := ~equations.passed & ~(margins < -RESIDUAL_SHARE).any(axis=(0, 2))).any():
            equations.insist(doubtful)
            margins = _margins(end := part.at(equations.u), own)
        wrong = margins < -RESIDUAL_SHARE
        if not equations.passed.all():
            wrong &= equations.passed[:, None] | _first_crossed(origin, end, own)
        going = wrong.any(axis=(0, 2))
        done = members[ended := equations.passed & ~going]
        found.point[done], found.sides[:, done] = equations.u[ended], own[:, ended]
        found.settled[done], found.weak[done] = True, (margins[:, ended] <= KINK).any(axis=(0, 2))
        sides[:, members] = own ^ wrong
        if not len(members := members[going]):
            break
    return found


def _margins(point: PrimalDual, sides: HostArray) -> HostArray:
    """An active bound's multiplier, and an idle one's slack, each as a share of its terms."""
    system, columns, own = point.system, point.system.is_column, np.abs(point.u)
    terms = point.terms + np.abs(system.cost)
    primal, dual = np.where(columns, own, terms), np.where(columns, terms, own)
    sizes = [np.minimum(largest(side), 1.0) for side in (primal, dual)]
    least = 1e-3 * np.maximum(*sizes) + 1e-300  # for a side that is zero, but for rounding
    slacks = point.slacks / (primal + sizes[0] + least)
    margins = np.where(sides, SIDE_SIGNS * point.multipliers / (dual + sizes[1] + least), slacks)
    return np.where(system.fixed | sides[::-1], np.inf, margins)


def _first_crossed(start: PrimalDual, end: PrimalDual, sides: HostArray) -> HostArray:
    """Equations without a solution send the point far away. Most signs are wrong there, and only
    those that change early on the way say anything."""
    before, after = (np.where(sides, SIDE_SIGNS * p.multipliers, p.slacks) for p in (start, end))
    speeds = -after / (np.maximum(before, 0.0) + RESIDUAL_SHARE)
    speeds = np.where(np.isfinite(speeds) & ~start.system.fixed, speeds, 0.0)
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
    part = nodes * probe(nodes.shape[1])
    for _ in range(2):
        if np.abs(part).max(initial=0.0) > NULL:
            part = nodes * system.sweep(diagonal, part, PROBE) * (PROBE / SWEEPS)
    return part
