"""The one checker of a point. It alone decides `optimal`, as `proofs.py` does the other verdicts.

It reads the user's own data in float64, and shares no formula with the methods' kernels. On the
host, kernels/cpu/model/check.h has these formulas, and the tests hold it to them. They serve here
for a batch, an operator or a large dense matrix; and on a GPU, whose products the host spot-checks.
"""

from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ..backends import Array, Backend, HostArray, Matrix, cpu
from ..backends.blocks import finite_part
from ..backends.cones import Cones
from ..backends.independent import Unconfirmed, independent_products
from ..backends.kernel import Namespace
from ..backends.matrices import has_entries
from ..backends.members import MemberBackend, Stack
from ..driver.settings import LOCAL_SLACK
from .model import ROUNDING, VECTORS, Model

# Of a line's unit. Rounding beyond this comes from a point that has run away, and is no excuse.
MOST_ROUNDING = 1e-4
# So many times the size that the data suggest, a point's P and D must still agree to this share.
FAR_POINT, MOST_BLUR = 1e5, 1e-7


class Residuals(NamedTuple):
    objective: float
    primal: float
    dual: float
    gap: float
    error: float  # the worst of those: the smallest tolerance at which the point is optimal
    reduced_costs: HostArray
    violation: float  # the largest of a row or a bound, in the user's units
    unrounded: float  # the primal norm, had the rows' rounding been counted
    exact: bool = False  # from compiled code: whether each residual is negligible beside its terms


class _Totals(NamedTuple):
    """Over the rows, or over the columns. Sums come first, and then maxima."""

    gap: float  # Σ multiplier × its distance from the bound that it selects: in all, P − D
    gap_terms: float  # the same in magnitude
    worth: float  # Σ multiplier × that bound: in all, D without Q's part
    excused: float  # as rounding
    unrounded: float  # the primal violations²
    primal: float  # the same without rounding
    dual: float
    balanced_primal: float  # the same in the lines' own units
    balanced_dual: float
    violation: float
    local_primal: float  # the largest violation against its own line's terms
    local_dual: float


def relative_gap(value: Any, gap: Any, terms: Any, offset: Any, unit: Any) -> Any:
    """The stricter of the gaps with and without the constant, which must not excuse anything."""
    sizes = (abs(value + shift) + abs(value - gap + shift) for shift in (0, offset))
    return abs(gap) * (abs(gap) > ROUNDING * terms) / (unit + np.minimum(*sizes))


def measure(model: Model, x: HostArray, y: HostArray) -> Residuals:
    return Checker(model).measure(x, y)


def measure_exact(model: Model, units: Any, x: HostArray, y: HostArray) -> Residuals | None:
    """In an earlier problem's units, which saves a balancing. Those may no longer fit, so it is
    None unless each residual is negligible beside its own terms, as it then is in any units."""
    found = Residuals(*model.compiled.measure(units, x, y))
    return found if found.exact else None


def fails_in_any_units(model: Model, x: HostArray, y: HostArray, tol: float) -> bool:
    """By the plain gap or the plain violation, which are least where all units are 1."""
    if not model.compiled or model.rounding:
        return False
    ones = cpu.native.model.Units(np.ones(len(x)), np.ones(len(y)), 1.0)
    found = Residuals(*model.compiled.measure(ones, *model.clip(x, y)))
    return max(found.gap, found.unrounded) > LOCAL_SLACK * tol


class Checker:
    """docs/linear-programs.md lists its tests. For a batch, each total is a column."""

    def __init__(self, model: Model, backend: Backend | None = None) -> None:
        """It works on the backend's GPU, if that can have A's entries and there are no cones."""
        self.model, self._threads = model, backend.threads if backend else 1
        self._prepared: dict[Backend, list[Array]] = {}
        self._device: Backend | None = None
        if backend and backend.on_device and isinstance(model.A, Stack):
            self._device = MemberBackend.beside(backend)
        elif backend and backend.on_device and has_entries(model.A) and not model.cones:
            self._device = backend

    @cached_property
    def _host(self) -> Backend:
        host = (MemberBackend if isinstance(self.model.A, Stack) else Backend)(
            threads=self._threads
        )
        host.reductions = self.model.reductions
        return host

    def measure(self, x: HostArray, y: HostArray) -> Residuals:
        if device := self._device:
            try:
                return self._measure(device, x, y)
            except Unconfirmed as error:
                device.note(f"the check moves to the host: {error}; run `gpusaddle selftest`")
            except MemoryError:
                device.note("the check moves to the host, as the device has no room for it")
            self._device, self._prepared = None, {}
        if compiled := self.model.compiled:
            return Residuals(*compiled.measure(self.model.compiled_units, x, y))
        return self._measure(self._host, x, y)

    @np.errstate(all="ignore")
    def _measure(self, on: Backend, *point: HostArray) -> Residuals:
        model, A, xp, sizes = self.model, self.model.A, on.xp, self.model.sizes
        if on not in self._prepared:
            vectors = (getattr(model, name) for name in VECTORS)
            self._prepared[on] = list(map(on.array, (*vectors, *model.units[:2], model.noise)))
        c, row_lower, row_upper, lower, upper, columns, rows, noise = self._prepared[on]
        x, y = map(on.array, point)

        # Where the point is larger than the data suggest, single lines get larger units.
        objective_unit = model.units.objective
        (x_size,), (y_size,) = on.sweep(_extent, x, 1 / columns), on.sweep(_extent, y, rows)
        x_size, y_size = np.maximum(x_size, 1.0), np.maximum(y_size, objective_unit)
        scales = _Scales._make([*map(on.operand, (objective_unit, x_size, y_size)), model.rounding])
        of_each_row, parts = [*_image(on, A, x), y, row_lower, row_upper, rows, noise], []
        if model.cones:
            own = _cone_rows(scales, model.cones, *(v[model.cone_rows] for v in of_each_row))
            parts.append(on.sweep(partial(_totals, scales), *own))
            of_each_row = [v[: model.cone_rows.start] for v in of_each_row]
        parts.append(on.sweep(partial(_rows, scales), *of_each_row))
        del of_each_row
        ATy, column_terms = _image(on, A.T, y)
        gradient, dual_size = c, sizes.dual
        (value, terms), quadratic = on.sweep(_inner, c, x), 0.0
        if model.Q:
            Qx, q_terms = _image(on, model.Q.matrix, x)
            gradient, column_terms = c + Qx, column_terms + q_terms
            quadratic, more = on.sweep(_inner, Qx, x)
            value, terms = value + quadratic / 2, terms + more
            dual_size = np.maximum(dual_size, on.sweep(_inner, Qx, Qx)[0] ** 0.5)
        reduced = xp.zeros_like(x)
        of_columns = on.sweep(
            partial(_columns, scales), ATy, column_terms, x, lower, upper, columns, c, gradient,
            reduced,
        )  # fmt: skip
        totals = np.array([*parts, of_columns])
        found = _Totals(*totals[:, :9].sum(axis=0), *totals[:, 9:].max(axis=0))
        lines = max(model.reductions.sum(sum(A.shape)), 1)
        primal = np.maximum((found.balanced_primal / lines) ** 0.5, found.local_primal)
        dual = np.maximum((found.balanced_dual / lines) ** 0.5, found.local_dual)
        # Huge multipliers can cancel, and swallow a plain gap beside them.
        at_most = found.gap + np.copysign(ROUNDING * found.gap_terms, found.gap)
        gap = relative_gap(value, at_most, terms, model.offset, sizes.objective)
        blur = relative_gap(value, value + quadratic / 2 - found.worth, 0.0, 0.0, sizes.objective)
        gap = np.where((x_size > FAR_POINT) & (blur > MOST_BLUR), np.maximum(gap, blur), gap)
        inexact = (found.excused != 0) | (found.gap != 0)
        primal = _worst(found.primal**0.5 / sizes.primal, primal / LOCAL_SLACK)
        dual = _worst(found.dual**0.5 / dual_size, dual / LOCAL_SLACK)
        gap = _worst(gap, ROUNDING * inexact)
        errors = primal, dual, gap, _worst(primal, _worst(dual, gap))
        violations = found.violation, found.unrounded**0.5 / sizes.primal
        return Residuals(value + model.offset, *errors, on.host(reduced), *violations)


class _Scales(NamedTuple):
    objective: float  # its unit
    x: float  # the point's size, in the balanced units of x, and in those of the objective
    y: float
    rounding: float  # of the rows' bounds, by their type


def _image(on: Backend, A: Matrix, v: Array) -> list[Array]:
    """Av, and the sizes of its terms."""
    return independent_products(on, A)(A.times(v), A.times(on.xp.abs(v), "Absolute"))


def _worst(a: Any, b: Any) -> Any:
    """NaN is the worst of all."""
    return np.fmin(np.maximum(a, b), np.inf)


def _inner(xp: Namespace, a: Array, b: Array) -> Any:
    products = a * b
    return [products, xp.abs(products)], []


def _extent(xp: Namespace, point: Array, factors: Array) -> Any:
    return [], [xp.abs(finite_part(xp, point * factors))]


def _beyond_rounding(xp: Namespace, residual: Array, terms: Array, unit: Array) -> Array:
    """The one rule for rounding: within a few units in the last place of its own terms, a residual
    cannot be made smaller in float64, and counts as zero."""
    rounding = xp.minimum(ROUNDING * terms, MOST_ROUNDING * unit)
    return xp.where(xp.abs(residual) <= rounding, 0.0, residual)


def _shrunk(xp: Namespace, residual: Array, allowance: Array) -> Array:
    return residual - xp.maximum(xp.minimum(residual, allowance), -allowance)


def _dual_side(xp: Namespace, multiplier: Array, lower: Array, upper: Array) -> list[Array]:
    """The bound that the multiplier's sign selects, and the part of it that no bound allows."""
    bound = xp.where(multiplier > 0, lower, upper)
    allowed = xp.isfinite(bound)
    return [xp.where(allowed, bound, 0.0), xp.where(allowed, 0.0, xp.abs(multiplier))]


def _totals(
    scales: _Scales, xp: Namespace, unit: Array, gap: Array, worth: Array, excused: Array,
    raw: Array, excess: Array, terms: Array, wrong: Array, dual_terms: Array | float,
) -> Any:  # fmt: skip
    squared = raw, excess, wrong, excess / unit, wrong * unit / scales.objective
    local_primal = excess / (xp.minimum(scales.x * unit, 1.0) + terms)
    local_dual = wrong / (xp.minimum(scales.y / unit, 1.0) + dual_terms)
    sums = [gap, xp.abs(gap), worth, xp.abs(excused), *(v * v for v in squared)]
    return sums, [raw, local_primal, local_dual]


def _rows(
    scales: _Scales, xp: Namespace, activity: Array, terms: Array, y: Array, lower: Array,
    upper: Array, unit: Array, noise: Array,
) -> Any:  # fmt: skip
    bound, wrong = _dual_side(xp, y, lower, upper)
    nearest = xp.minimum(xp.maximum(activity, lower), upper)
    raw = xp.maximum(xp.abs(activity - nearest), lower - activity)
    excess = xp.where(raw <= noise, 0.0, _beyond_rounding(xp, raw, terms, unit))
    slack = _beyond_rounding(xp, activity - bound, terms, scales.objective / xp.abs(y))
    if scales.rounding:
        excess = _shrunk(xp, excess, scales.rounding * xp.abs(nearest))
        slack = _shrunk(xp, slack, scales.rounding * xp.abs(bound))
    sizes, gaps = terms + xp.abs(nearest), (y * slack, y * bound)
    return _totals(scales, xp, unit, *gaps, raw - excess, raw, excess, sizes, wrong, 0.0)


def _cone_rows(
    scales: _Scales, cones: Cones, activity: HostArray, terms: HostArray, z: HostArray,
    b: HostArray, _: HostArray, unit: HostArray, noise: HostArray,
) -> list[HostArray]:  # fmt: skip
    """What `_totals` takes. A violation is the row's part of the distance from the cone."""
    s, short = activity - b, scales.rounding * np.abs(b)
    raw = excess = np.abs(cones.outside(s))
    if raw.any():
        rounding = np.minimum(ROUNDING * (terms + np.abs(b)), MOST_ROUNDING * unit)
        excess = np.abs(cones.outside(cones.loosened(s, np.maximum(rounding, noise) + short)))
    slack = _shrunk(np, _beyond_rounding(np, s, terms, scales.objective / np.abs(z)), short)
    sizes = cones.tied(terms + np.abs(b))
    wrong, dual_sizes = np.abs(cones.outside(z)), cones.tied(np.abs(z))
    return [unit, z * slack, z * b, raw - excess, raw, excess, sizes, wrong, dual_sizes]


def _columns(
    scales: _Scales, xp: Namespace, ATy: Array, terms: Array, x: Array, lower: Array,
    upper: Array, unit: Array, c: Array, gradient: Array, reduced: Array,
) -> Any:  # fmt: skip
    """It also sets `reduced`."""
    reduced[...], terms = gradient - ATy, xp.abs(c) + terms
    known = _beyond_rounding(xp, reduced, terms, scales.objective / unit + xp.abs(gradient))
    bound, wrong = _dual_side(xp, known, lower, upper)
    excess = xp.maximum(xp.maximum(lower - x, x - upper), 0.0)
    gaps, excused = (known * (x - bound), known * bound), reduced - known
    return _totals(scales, xp, unit, *gaps, excused, excess, excess, xp.abs(x), wrong, terms)
