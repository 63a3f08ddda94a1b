"""A scaled LP on the device, and the kernels that estimate a point's residuals there."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from ..backends import Array, Backend, Launch, Pair, Product
from ..backends.reference import cone, residuals, vectors
from .check import relative_gap
from .model import Model, Sizes
from .scaling import Scaling

RESIDUAL_SUMS = 12  # those of the two residual kernels; a QP's xᵀQx and ‖Qx‖²; and the cones'


class Estimate(NamedTuple):
    objective: float
    primal: float
    dual: float
    gap: float


class DeviceLp:
    def __init__(self, backend: Backend, scaling: Scaling, offset: float, sizes: Sizes) -> None:
        """`offset` and `sizes` are the user's, so that estimates match the checker."""
        self.backend, self.scaling, self.offset, self.sizes = backend, scaling, offset, sizes
        model = scaling.scaled
        self.A, (self.m, self.n) = model.A, model.A.shape
        self.Q, self.q_diagonal = model.Q, backend.array(model.Q.diagonal)
        self.cones, self.cone_rows = model.cones, model.cone_rows
        self.c = backend.cast(model.c)
        self.row_bounds = self._pair(model.row_lower, model.row_upper)
        self.bounds = self._pair(model.lower, model.upper)
        self._units = tuple(map(backend.cast, scaling.factors))

    def _pair(self, lower: Array, upper: Array) -> dict[str, Array]:
        return {"lower": self.backend.cast(lower), "upper": self.backend.cast(upper)}

    @property
    def model(self) -> Model:
        return self.scaling.model

    @cached_property
    def _ones(self) -> Array:
        return self.backend.xp.ones(max(self.m, self.n), dtype=self.backend.dtype)

    @cached_property
    def activity(self) -> Array:
        """Room for Ax, for the cones' routines, which cannot be fused with a product."""
        return self.backend.zeros(self.m)

    def gradient(self, x: Array) -> Array:
        gradient, launch = self.bind_gradient(x, self.c)
        launch()
        return gradient

    def bind_gradient(self, x: Array, c: Array) -> tuple[Array, Launch]:
        """A vector to read, and what sets it to c + Qx. That is c itself where Q is empty.

        Entries of c beyond those of x are carried along.
        """
        if not self.Q:
            return c, self.backend.chain()
        out, product, n = self.backend.copy(c), self.Q.matrix.times(x), self.n
        return out, self.backend.bind(vectors.combine, product, out=out[:n], a=1.0, b=1.0, u=c[:n])

    def bind_residuals(
        self, x: Array, y: Array, totals: Array, *, ray: bool = False, products: Pair | None = None
    ) -> Launch:
        """Measures a point in the user's units, or a pair of rays in the scaled ones.

        `products` hold Ax and Aᵀy, where the caller has those already.
        """
        activity, ATy = products or (self.A.times(x), self.A.T.times(y))
        backend, weight = self.backend, float(not ray)
        rows, columns = (self._ones[: self.m], self._ones[: self.n]) if ray else self._units
        c, first = self.c, []
        if self.Q:  # the gradient takes the place of c, and along a ray Qx must vanish
            Qx, unscaled, bind = backend.zeros(self.n), backend.zeros(self.n), backend.bind
            first = [
                bind(vectors.store, self.Q.matrix.times(x), out=Qx),
                bind(vectors.dot, Qx, totals[7:], u=x),
                bind(vectors.scale, Qx, out=unscaled, d=1 / columns),
                bind(vectors.dot, unscaled, totals[8:], u=unscaled),
                bind(vectors.combine, Qx, out=Qx, a=weight, b=1.0, u=c),
            ]
            c = Qx
        return backend.chain(
            *first,
            self._bind_rows(activity, totals, weight, y=y, scale=rows, **self.row_bounds),
            backend.bind(
                residuals.column_residuals, ATy, totals[3:7],
                x=x, c=c, scale=columns, weight=weight, **self.bounds,
            ),
        )  # fmt: skip

    def _bind_rows(
        self, activity: Product | Array, totals: Array, weight: float, **fields: Array
    ) -> Launch:
        backend, launches = self.backend, []
        if self.cones:
            if isinstance(activity, Product):
                launches.append(backend.bind(vectors.store, activity, out=self.activity))
                activity = self.activity
            conic, linear = self.cone_rows, slice(self.cone_rows.start)
            of_cones = backend.bind_cones(
                cone.cone_residuals, self.cones, totals[9:], activity=activity[conic],
                b=fields["lower"][conic], y=fields["y"][conic], scale=fields["scale"][conic],
                weight=weight,
            )  # fmt: skip
            launches.append(of_cones)
            activity, fields = activity[linear], {k: whole[linear] for k, whole in fields.items()}
        rows = backend.bind(residuals.row_residuals, activity, totals[:3], weight=weight, **fields)
        return backend.chain(*launches, rows)

    def estimate(self, totals: Sequence[float]) -> Estimate:
        beta, gamma = self.scaling.beta, self.scaling.gamma
        primal, dual, dual_value, value = _merge(totals)
        value, dual_value = (beta * gamma * (v - totals[7] / 2) for v in (value, dual_value))
        gap = relative_gap(value, value - dual_value, abs(value), self.offset, self.sizes.objective)
        primal = beta * primal / float(self.sizes.primal)
        dual = gamma * dual / max(float(self.sizes.dual), gamma * math.sqrt(totals[8]))
        return Estimate(value + self.offset, primal, dual, float(gap))


def scaled_gap(totals: Sequence[float]) -> float:
    _, _, dual_value, value = _merge(totals)
    return abs(value - dual_value)


def ray_terms(totals: Sequence[float]) -> list[tuple[float, float]]:
    """The violation and the gain: of x as a ray of unboundedness, and of y as a Farkas ray."""
    primal, dual, dual_value, value = _merge(totals)
    return [(math.sqrt(primal**2 + totals[8]), -value), (dual, dual_value)]


def _merge(totals: Sequence[float]) -> tuple[float, float, float, float]:
    primal, dual, dual_value = (totals[k] + totals[k + 3] + totals[k + 9] for k in range(3))
    return math.sqrt(primal), math.sqrt(dual), dual_value, totals[6]
