"""An LP, or a convex QP, in the one form that the algorithms see: a minimisation, on the host."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from ..backends import HostArray, Matrix
from ..backends.host import stacked
from ..backends.matrices import Sparse, as_matrix, compact, explicit
from ..backends.reductions import Reductions
from ..linalg.curvature import Curvature
from ..problems.linear import LinearProgram

# A dense array this small, or with less than this share of nonzeros, is treated as sparse.
SMALL, SPARSE = 2500, 0.3
FAR = 1e7  # a bound this far from zero is more likely to stand for none than to be reached
TINY = 1e-3  # where all bounds, or all costs, are below this, a method measures in their unit

VECTORS = "c", "row_lower", "row_upper", "lower", "upper"  # of a Model

HostPoint = tuple[HostArray, HostArray]  # x and y


class Sizes(NamedTuple):
    """What a method divides its residuals by, so that its estimates are near the checker's."""

    primal: float = 1.0
    dual: float = 1.0
    objective: float = 1.0  # added to |P| + |D|


@dataclass(frozen=True, eq=False)
class Model:
    c: HostArray
    A: Matrix
    row_lower: HostArray
    row_upper: HostArray
    lower: HostArray
    upper: HostArray
    offset: float = 0.0
    curvature: Curvature | None = None  # of the term ½xᵀQx, which an LP lacks

    @classmethod
    def of(cls, lp: LinearProgram) -> Self:
        c, offset = (-lp.c, -lp.offset) if lp.maximize else (lp.c, lp.offset)
        bounds = lp.row_lower, lp.row_upper, lp.lower, lp.upper
        A, Q = lp.A, getattr(lp, "Q", None)
        curvature = None if Q is None else Curvature.of(Q, -1.0 if lp.maximize else 1.0)
        coupled = curvature and not curvature.separable  # only the sparse factorisation takes that
        if isinstance(A, np.ndarray) and (
            coupled or A.size <= SMALL or np.count_nonzero(A) < SPARSE * A.size
        ):
            A = compact(sp.csr_array(A))
        return cls(c, as_matrix(A), *bounds, offset, curvature)

    @property
    def reductions(self) -> Reductions:
        return self.A.reductions

    @cached_property
    def b(self) -> HostArray:
        """Each row's larger finite bound, in magnitude."""
        return np.maximum(np.abs(finite(self.row_lower)), np.abs(finite(self.row_upper)))

    @cached_property
    def norms(self) -> tuple[float, float]:
        """‖b‖ and ‖c‖."""
        return self.reductions.norm(self.b), self.reductions.norm(self.c)

    @cached_property
    def sizes(self) -> Sizes:
        largest = self.reductions.largest
        if (reach := largest(self.b)) < TINY:
            reach = max(reach, largest(finite(self.lower)), largest(finite(self.upper)))
        bends = largest(self.curvature.diagonal) if self.curvature else 0.0
        extents = reach, max(largest(self.c), bends * (min(reach, 1.0) or 1.0))
        bound, cost = (size if 0 < size < TINY else 1.0 for size in extents)
        return Sizes(bound + self.norms[0], cost + self.norms[1], bound * cost)

    def cones(self, dual: bool) -> list[HostPoint]:
        """Bounds on a ray, and on its product: Ad for a primal ray d, and Aᵀy for a dual one."""
        columns = cone(self.lower), cone(self.upper)
        rows = cone(self.row_lower), cone(self.row_upper)
        if not dual:
            return [columns, rows]

        def room(bound: HostArray, side: float) -> HostArray:
            return np.where(bound == 0, side * np.inf, 0.0)

        return [(room(rows[1], -1), room(rows[0], 1)), (room(columns[0], -1), room(columns[1], 1))]

    def has_far_boxes(self) -> bool:
        """Whether some variable has bounds, and only far ones."""
        far = (self.lower <= -FAR) & (self.upper >= FAR)
        return self.reductions.any(np.isfinite(self.lower[far]) | np.isfinite(self.upper[far]))

    def without_far_bounds(self) -> Self:
        lower = np.where(self.lower <= -FAR, -np.inf, self.lower)
        return replace(self, lower=lower, upper=np.where(self.upper >= FAR, np.inf, self.upper))

    def without_costs(self) -> Self:
        """Its solutions are the feasible points, and its dual points that gain are Farkas rays."""
        return replace(self, c=np.zeros_like(self.c), offset=0.0, curvature=None)

    def linearised(self, x: HostArray) -> Self:
        """The LP with this problem's gradient at x."""
        if not self.curvature:
            return self
        return replace(self, c=self.c + self.curvature.times(x), curvature=None)

    @cached_property
    def straight(self) -> "Model":
        """An LP with the same rays of unboundedness: along those, Qd = 0 too."""
        if not self.curvature:
            return replace(self)
        zeros, A = np.zeros_like(self.c), stacked(self.A, self.curvature.Q)
        sides = np.append(self.row_lower, zeros), np.append(self.row_upper, zeros)
        return Model(self.c, A, *sides, self.lower, self.upper)

    def elastic(self) -> "Model | None":
        """The least total violation of the rows; None where A's entries are not at hand."""
        if (data := explicit(self.A)) is None:
            return None
        identity = sp.eye_array(self.A.shape[0], format="csc")
        lift, drop = (identity[:, np.isfinite(side)] for side in (self.row_lower, self.row_upper))
        A = Sparse(compact(sp.hstack([sp.csr_array(data), lift, -drop], "csr")))
        slack = np.ones(lift.shape[1] + drop.shape[1])
        bounds = np.append(self.lower, 0 * slack), np.append(self.upper, np.inf * slack)
        return Model(np.append(0 * self.c, slack), A, self.row_lower, self.row_upper, *bounds)

    def recession(self) -> "Model":
        """The best direction in which x can move for ever, within the unit box."""
        return replace(
            self.straight,
            row_lower=cone(self.straight.row_lower),
            row_upper=cone(self.straight.row_upper),
            lower=np.maximum(cone(self.lower), -1.0),
            upper=np.minimum(cone(self.upper), 1.0),
            offset=0.0,
        )

    def clip(self, x: HostArray, y: HostArray) -> tuple[HostArray, HostArray]:
        """x within its bounds, and y with only the signs that the rows' bounds allow."""
        x = np.maximum(x, self.lower)
        np.minimum(x, self.upper, out=x)
        return x, np.where(np.isfinite(selected(y, self.row_lower, self.row_upper)), y, 0.0)


def finite(bound: HostArray) -> HostArray:
    return np.where(np.isfinite(bound), bound, 0.0)


def cone(bound: HostArray) -> HostArray:
    return np.where(np.isfinite(bound), 0.0, bound)


def selected(multiplier: HostArray, lower: HostArray, upper: HostArray) -> HostArray:
    """The bound that each multiplier's sign selects; an infinite one forbids that sign."""
    return np.where(multiplier > 0, lower, upper)
