"""The one checker of a point. It alone decides `optimal`, as `proofs.py` does the other verdicts.

It reads the user's own data in float64, and shares no formula with the methods' kernels. On the
host its products are SciPy's. On a GPU they are ours, and the host spot-checks them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..backends import Array, Backend, HostArray
from ..backends.blocks import finite_part, inverse_size
from ..backends.independent import Unconfirmed, independent_products
from ..backends.kernel import Namespace
from .model import FAR, VECTORS, Model

LOCAL_SLACK = 100  # a single row or column may miss by this many tolerances of its own size
ROUNDING = 4 * np.finfo(float).eps  # of a sum, as a share of its terms
LEAST = float(np.finfo(float).tiny)


@dataclass(frozen=True)
class Residuals:
    objective: float
    primal: float
    dual: float
    gap: float
    reduced_costs: HostArray
    violation: float  # the largest of a row or a bound, in the user's units
    unrounded: float = 0.0

    @property
    def error(self) -> float:
        """The smallest tolerance at which the point is optimal."""
        parts = self.primal, self.dual, self.gap
        return math.inf if math.isnan(sum(parts)) else max(parts)


def relative_gap(primal: float, dual: float, offset: float, unit: float) -> float:
    """The stricter of the gaps with and without the constant, which must not excuse anything."""
    size = min(abs(primal) + abs(dual), abs(primal + offset) + abs(dual + offset))
    return abs(primal - dual) / (unit + size)


def measure(model: Model, x: HostArray, y: HostArray) -> Residuals:
    return Checker(model).measure(x, y)


class Checker:
    """Every denominator has a unit added, which is 1 unless the LP's own numbers are smaller.

    In the balanced LP all entries of x share one unit, and so do those of y. Rescaling a row or a
    column only moves its factor.
    """

    def __init__(self, model: Model, backend: Backend | None = None) -> None:
        """It works on the backend's device once A is there, and on the host until then."""
        self.model, self._solver = model, backend
        self._host = Backend(threads=backend.threads if backend else 1)
        self._host.reductions = model.reductions
        self._prepared: dict[Backend, tuple[Any, ...]] = {}

    def measure(self, x: HostArray, y: HostArray) -> Residuals:
        """Each of `primal` and `dual` is the larger of a norm and of the worst entry's test."""
        if (device := self._solver) and device.holds(self.model.A):
            try:
                return self._measure(device, x, y)
            except Unconfirmed as error:
                device.note(f"the check moves to the host: {error}; run `gpusaddle selftest`")
                self._solver = None
        return self._measure(self._host, x, y)

    def _prepare(self, on: Backend, multiply: Callable[..., list[Array]]) -> tuple[Any, ...]:
        """The LP's vectors; factors that even out |A|'s sums, infinite on empty lines; and the
        least bound and the least cost in the LP that those balance."""
        A, vectors = self.model.A, [on.array(getattr(self.model, name)) for name in VECTORS]
        c, row_lower, row_upper, lower, upper = vectors
        usable, weights = on.xp.ones_like(c), on.xp.ones_like(row_lower)
        for _ in range(2):
            (rows,) = multiply(A.times(usable, "Absolute"))
            on.sweep(_invert, rows, weights)
            (columns,) = multiply(A.T.times(weights, "Absolute"))
            on.sweep(_invert, columns, usable)
        of_rows = on.sweep(_least_of_rows, rows, row_lower, row_upper)
        cost, *of_columns = on.sweep(_least_of_columns, columns, c, lower, upper)
        least = (1 / v if v else math.inf for v in (max(*of_rows, *of_columns), cost))
        return *vectors, rows, columns, *least

    def _measure(self, on: Backend, *point: HostArray) -> Residuals:
        model, A, multiply = self.model, self.model.A, independent_products(on, self.model.A)
        if on not in self._prepared:
            self._prepared[on] = self._prepare(on, multiply)
        c, row_lower, row_upper, lower, upper, rows, columns, *least = self._prepared[on]
        x, y = map(on.array, point)
        x_size = max(*on.sweep(_extent, x, columns), least[0])
        y_size = max(*on.sweep(_extent, y, rows), least[1])
        activity, pull, row_sizes, column_sizes = multiply(
            A.times(x),
            A.T.times(y),
            *(M.times(on.xp.abs(v), "Absolute") for M, v in ((A, x), (A.T, y))),
        )

        costs, quadratic, (b_norm, c_norm) = [c], 0.0, model.norms
        unit, cap = min(x_size * y_size, 1), 1.0
        if model.curvature:
            # The gradient takes the place of c, and Q has its say in the units.
            Q, diagonal = model.curvature.Q, on.array(model.curvature.diagonal)
            bend, bend_sizes = independent_products(on, Q)(
                Q.times(x), Q.times(on.xp.abs(x), "Absolute")
            )
            column_sizes, costs = column_sizes + bend_sizes, [c, bend, diagonal]
            sizes = on.sweep(partial(_curved_terms, x_size), x, columns, *costs)
            quadratic, c_norm = sizes[0] / 2, max(c_norm, math.sqrt(sizes[1]))
            cap, unit = min(sizes[2], 1), min(sizes[3], unit)

        reduced = on.zeros(A.shape[1])
        of_rows = on.sweep(
            partial(_row_terms, x_size, y_size), activity, row_sizes, y, row_lower, row_upper, rows
        )
        objective, *of_columns = on.sweep(
            partial(_column_terms, x_size, y_size, cap), pull, column_sizes, x, lower, upper,
            columns, reduced, *costs,
        )  # fmt: skip
        primal, dual, dual_objective = np.add(of_rows[:3], of_columns[:3]).tolist()
        violation, local, dual_local = np.maximum(of_rows[3:6], of_columns[3:6]).tolist()
        objective, dual_objective = objective + quadratic, dual_objective - quadratic
        return Residuals(
            objective + model.offset,
            _worse(math.sqrt(primal) / ((of_rows[6] or 1.0) + b_norm), local / LOCAL_SLACK),
            _worse(math.sqrt(dual) / ((of_columns[6] or 1.0) + c_norm), dual_local / LOCAL_SLACK),
            relative_gap(objective, dual_objective, model.offset, max(unit, LEAST)),
            on.host(reduced),
            violation,
        )


def _worse(a: float, b: float) -> float:
    return math.nan if math.isnan(a + b) else max(a, b)


def _invert(xp: Namespace, sums: Array, usable: Array) -> Any:
    sums[...] = 1 / sums
    usable[...] = finite_part(xp, sums)
    return [], []


def _least_of_rows(xp: Namespace, d: Array, *bounds: Array) -> Any:
    return [], [inverse_size(xp, bound * d) for bound in bounds]


def _least_of_columns(xp: Namespace, d: Array, c: Array, *bounds: Array) -> Any:
    return [], [inverse_size(xp, v) for v in (c * d, *(bound / d for bound in bounds))]


def _extent(xp: Namespace, point: Array, d: Array) -> Any:
    return [], [xp.abs(finite_part(xp, point / d))]


def _unit(xp: Namespace, size: Array) -> Array:
    return xp.where(size > LEAST, xp.minimum(size, 1.0), LEAST)


def _dual_side(xp: Namespace, multiplier: Array, lower: Array, upper: Array) -> list[Array]:
    """The bound that the multiplier's sign selects, and the part of it that no bound allows."""
    bound = xp.where(multiplier > 0, lower, upper)
    allowed = xp.isfinite(bound)
    return [xp.where(allowed, bound, 0.0), xp.where(allowed, 0.0, xp.abs(multiplier))]


def _row_terms(
    x_size: float, y_size: float, xp: Namespace, activity: Array, sizes: Array, y: Array,
    lower: Array, upper: Array, d: Array,
) -> Any:  # fmt: skip
    """Sums: the primal and dual violations², and the dual objective. Then the largest violation,
    the largest of each kind against its own size, and the largest unit."""
    bound, wrong = _dual_side(xp, y, lower, upper)
    missed = finite_part(xp, xp.where(activity < lower, lower, upper))
    excess, unit = _excess(xp, activity, lower, upper), _unit(xp, x_size / d)
    local = excess / (unit + xp.abs(missed) + sizes), wrong / _unit(xp, y_size * d)
    return [excess * excess, wrong * wrong, bound * y], [excess, *local, unit]


def _curved_terms(
    x_size: float, xp: Namespace, x: Array, d: Array, c: Array, bend: Array, diagonal: Array
) -> Any:
    """xᵀQx and ‖Qx‖²; the most that a variable's unit is worth in the gradient and the value."""
    reach = _unit(xp, x_size * d)
    slope = xp.abs(c) + diagonal * reach
    return [x * bend, bend * bend], [slope, slope * reach]


def _column_terms(
    x_size: float, y_size: float, cap: float, xp: Namespace, pull: Array, sizes: Array, x: Array,
    lower: Array, upper: Array, d: Array, reduced: Array, c: Array, *curvature: Array,
) -> Any:  # fmt: skip
    """cᵀx, and then the same as for the rows. It also sets `reduced`.

    A QP's `curvature` is Qx and Q's diagonal.
    """
    reduced[...], sizes = c - pull, xp.abs(c) + sizes
    unit, x_unit = _unit(xp, y_size / d), _unit(xp, x_size * d)
    if curvature:
        reduced += curvature[0]
        unit = _unit(xp, xp.minimum(xp.maximum(unit, curvature[1] * x_unit), cap))
    bound, wrong = _dual_side(xp, reduced, lower, upper)
    excess = _excess(xp, x, lower, upper)
    # A reduced cost that is only rounding has no sign, and so does not select a far bound.
    bound = xp.where((xp.abs(bound) >= FAR) & (xp.abs(reduced) <= ROUNDING * sizes), x, bound)
    local = excess / (x_unit + xp.abs(x)), wrong / (unit + sizes)
    return [c * x, excess * excess, wrong * wrong, bound * reduced], [excess, *local, unit]


def _excess(xp: Namespace, values: Array, lower: Array, upper: Array) -> Array:
    return xp.maximum(xp.maximum(lower - values, values - upper), 0.0)
