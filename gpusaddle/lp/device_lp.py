"""A scaled LP on the device, and the kernels that estimate a point's residuals there."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ..backends import Array, Backend, Launch
from ..backends.reference import residuals
from .check import relative_gap
from .model import Model, Sizes
from .scaling import Scaling

RESIDUAL_SUMS = 7  # the sums of the two residual kernels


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
        self.c = backend.cast(model.c)
        self.row_bounds = self._pair(model.row_lower, model.row_upper)
        self.bounds = self._pair(model.lower, model.upper)
        self._units = tuple(map(backend.cast, scaling.factors))

    def _pair(self, lower: Array, upper: Array) -> dict[str, Array]:
        return {"lower": self.backend.cast(lower), "upper": self.backend.cast(upper)}

    @property
    def model(self) -> Model:
        return self.scaling.model

    def bind_residuals(self, x: Array, y: Array, totals: Array, *, ray: bool = False) -> Launch:
        """Measures a point in the user's units, or a pair of rays in the scaled ones."""
        backend, weight = self.backend, float(not ray)
        rows, columns = (backend.xp.ones_like(u) for u in self._units) if ray else self._units
        return backend.chain(
            backend.bind(
                residuals.row_residuals, self.A.times(x), totals[:3],
                y=y, scale=rows, weight=weight, **self.row_bounds,
            ),
            backend.bind(
                residuals.column_residuals, self.A.T.times(y), totals[3:RESIDUAL_SUMS],
                x=x, c=self.c, scale=columns, weight=weight, **self.bounds,
            ),
        )  # fmt: skip

    def estimate(self, totals: Sequence[float]) -> Estimate:
        beta, gamma = self.scaling.beta, self.scaling.gamma
        primal, dual, dual_value, value = _merge(totals)
        value, dual_value = beta * gamma * value, beta * gamma * dual_value
        return Estimate(
            value + self.offset,
            beta * primal / self.sizes.primal,
            gamma * dual / self.sizes.dual,
            relative_gap(value, dual_value, self.offset, self.sizes.objective),
        )


def scaled_gap(totals: Sequence[float]) -> float:
    _, _, dual_value, value = _merge(totals)
    return abs(value - dual_value)


def ray_errors(totals: Sequence[float]) -> tuple[float, float]:
    """Violation for each unit of gain: of x as a ray of unboundedness, and of y as a Farkas ray."""
    primal, dual, dual_value, value = _merge(totals)
    return (
        primal / -value if value < 0 else math.inf,
        dual / dual_value if dual_value > 0 else math.inf,
    )


def _merge(totals: Sequence[float]) -> tuple[float, float, float, float]:
    primal, dual, dual_value = (totals[k] + totals[k + 3] for k in range(3))
    return math.sqrt(primal), math.sqrt(dual), dual_value, totals[6]
