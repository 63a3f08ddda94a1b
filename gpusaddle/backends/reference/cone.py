"""Twins of kernels/cone.h."""

from ..cones import Cones
from ..kernel import HostArray
from ..routine import Table, cone_routine


@cone_routine()
def cone_largest(cones: Cones, sizes: Table) -> None:
    sizes[...] = cones.spread(cones.largest(sizes))


@cone_routine(sums=3)
def cone_residuals(
    cones: Cones, activity: Table, y: Table, b: Table, scale: Table, weight: float
) -> tuple[HostArray, ...]:
    primal, dual = (cones.sums(cones.outside(v) ** 2) for v in (activity - weight * b, y))
    squared = scale[cones.heads] ** 2
    return primal / squared, dual * squared, cones.sums(b * y)


@cone_routine()
def cone_activity(cones: Cones, activity: Table, y: Table, b: Table, s: Table) -> None:
    activity += cones.outside(y / s[1] + b - activity)
