"""Mehrotra's shifts, which make any point a start for the barrier. kernels/batch.h has a twin."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from ..kernel import Array, Namespace
from .vectors import clip

FAR_SLACK = 1e3  # a slack this many times the point's own size takes no part in the balance
STAND_IN = 1e2  # times that: a bound so far off stands in for infinity, and must not raise μ


@dataclass(eq=False)
class Side:
    """One bound of each variable in a span: its slack p and its multiplier z."""

    span: slice
    second: bool  # whether these are the upper bounds of boxed variables
    p: Array
    z: Array
    present: Array  # where there is one


def shift_inside(
    sweep: Callable[..., list[float]], sides: Sequence[Side], v: Array, reduced: Array,
    lower: Array, upper: Array, surplus: Array, units: Array, floor: float, near: bool,
    cones: Callable[[float, float], list[float]] | None = None, lift: float = 1.0,
) -> float:  # fmt: skip
    """Fills the sides from v and its reduced costs, and returns their total weight, in which each
    bound counts as 1 and its variable's `surplus`.

    The shifts are at least `floor`, in the `units`; or less, if v may be `near` a solution.
    `cones` shifts those by as much, and returns the terms of ConeShift. The slacks' shift is
    `lift` times what they need.
    """
    extent, error = sweep(_hold_fixed, v, reduced, lower, upper, units)

    def totals(formula: Any, *wholes: Array) -> list[tuple[float, ...]]:
        """Each of the formula's, for each side."""
        found = (
            sweep(
                partial(formula, side.second), side.p, side.z, side.present,
                *(whole[side.span] for whole in wholes),
            )
            for side in sides
        )  # fmt: skip
        return list(zip(*found, strict=True))

    counts, *lacks = totals(_read_off, v, reduced, lower, upper, surplus, units)
    if cones:
        *_, of_slacks, of_multipliers, size = cones(0.0, 0.0)
        lacks = [(*lacks[0], of_slacks), (*lacks[1], of_multipliers)]
        extent, error = max(extent, size), max(error, of_slacks, of_multipliers)
    if near:  # it must be as far from the boundary as it is from a solution
        floor = min(floor, max(2 * error, 1e-7 * floor))
    shifts = [max(1.5 * max(lack), floor) for lack in lacks]
    shifts[0] *= lift
    far = FAR_SLACK * max(extent, shifts[0])
    of_sides = totals(partial(_shift, shifts, far))
    of_cones = cones(*shifts)[:3] if cones else [0.0] * 3
    product, slacks, multipliers = map(sum, of_sides, of_cones)
    shifts = [0.5 * product / total if total else 0.0 for total in (multipliers, slacks)]
    totals(partial(_finish, shifts, far), lower, units)
    if cones:
        cones(*shifts)
    return sum(counts)


def _hold_fixed(xp: Namespace, v: Array, z: Array, lower: Array, upper: Array, units: Array) -> Any:
    """Also finds the largest entry of v, and its largest distance from optimality."""
    held = xp.where(lower != upper, v, lower)
    error = xp.abs(held - v) + xp.abs(held - clip(xp, held - z, lower, upper))
    v[...] = held
    return [], [xp.abs(held) / units, error]


def _read_off(
    second: bool, xp: Namespace, slack: Array, multiplier: Array, present: Array, v: Array,
    z: Array, lower: Array, upper: Array, surplus: Array, units: Array,
) -> Any:  # fmt: skip
    """The point's own slacks and multipliers, without their signs, and how negative they get."""
    below, above = xp.isfinite(lower), xp.isfinite(upper)
    present[...] = (lower != upper) & (below & above if second else below | above)
    own = -z if second else xp.where(below, z, -z)
    own = xp.where(below & above, xp.maximum(own, 0.0), own)
    distance = upper - v if second else xp.where(below, v - lower, upper - v)
    slack[...] = xp.where(present, distance / units, 0.0)
    multiplier[...] = xp.where(present, own * units, 0.0)
    return [xp.where(present, 1 + surplus, 0.0)], [-slack, -multiplier]


def _shift(
    shifts: list[float], far: float, second: bool, xp: Namespace, slack: Array,
    multiplier: Array, present: Array,
) -> Any:  # fmt: skip
    slack += shifts[0]
    multiplier += shifts[1]
    near = xp.astype(present & (slack <= far), slack.dtype)
    return [near * slack * multiplier, near * slack, near * multiplier], []


def _finish(
    shifts: list[float], far: float, second: bool, xp: Namespace, slack: Array,
    multiplier: Array, present: Array, lower: Array, units: Array,
) -> Any:  # fmt: skip
    sign = -1.0 if second else 2 * xp.astype(xp.isfinite(lower), slack.dtype) - 1
    slack += shifts[0]
    multiplier[...] = xp.where(present, sign * (multiplier + shifts[1]), 0.0)
    multiplier *= xp.minimum(far / slack, 1.0)
    multiplier[...] = xp.where(slack > STAND_IN * far, multiplier / FAR_SLACK, multiplier)
    multiplier /= units
    slack[...] = xp.where(present, sign * slack * units, 1.0)
    return [], []
