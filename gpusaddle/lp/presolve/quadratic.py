"""A QP's fixed columns leave Q, after which they are removed like an LP's."""

from dataclasses import dataclass

import numpy as np

from ...backends import HostArray
from ...backends.matrices import has_entries
from ..model import HostPoint, Model


@dataclass(frozen=True, eq=False)
class Substituted:
    model: Model

    def restore(self, x: HostArray, y: HostArray, *, ray: bool = False) -> HostPoint:
        return x, y

    restrict = restore


def substitute_fixed(model: Model) -> Substituted | None:
    """The same QP, with the terms of ½xᵀQx that hold a fixed column moved to c and the offset."""
    Q, fixed = model.Q, np.zeros(len(model.c), bool)
    fixed[Q.touched] = model.lower[Q.touched] == model.upper[Q.touched]
    if not (fixed.any() and has_entries(Q.matrix)):
        return None
    Qx = Q.times(x := np.where(fixed, model.lower, 0.0))
    c, offset = model.c + np.where(fixed, 0.0, Qx), model.offset + float(x @ Qx) / 2
    return Substituted(model.derive(c=c, offset=offset, Q=Q.without(fixed)))
