"""A QP's fixed columns leave Q, after which they are removed like an LP's."""

from dataclasses import dataclass, replace

import numpy as np

from ...backends import HostArray
from ...backends.matrices import has_entries
from ..model import HostPoint, Model


@dataclass(frozen=True, eq=False)
class Straightened:
    model: Model

    def restore(self, x: HostArray, y: HostArray, *, ray: bool = False) -> HostPoint:
        return x, y


def straighten_fixed(model: Model) -> Straightened | None:
    """The same QP, with the terms of ½xᵀQx that hold a fixed column moved to c and the offset."""
    curvature = model.curvature
    if not (curvature and has_entries(curvature.Q)):
        return None
    fixed = (model.lower == model.upper) & curvature.touched
    if not fixed.any():
        return None
    x = np.where(fixed, model.lower, 0.0)
    bend = curvature.times(x)
    c, offset = model.c + np.where(fixed, 0.0, bend), model.offset + float(x @ bend) / 2
    return Straightened(replace(model, c=c, offset=offset, curvature=curvature.without(fixed)))
