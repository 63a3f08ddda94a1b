"""How the solution of a cone program moves: as that of the QP that matches it to second order.

With d the direction of a cone's tail, its slack is s = α(1, d)/√2 + β(1, −d)/√2 + (0, t), where
dᵀt = 0. The QP asks for α, β ≥ 0, and charges ½(z₀/s₀)‖t‖² for the cone's curvature. Solving it,
and then taking d anew, is Newton's method. That ends at the exact optimum, where t = 0.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..backends import HostArray, arrays
from ..backends.matrices import Sparse, compact
from ..errors import InputError, InputTypeError, InputWarning
from ..lp import check
from ..lp.model import Model
from ..lp.turning import turning
from ..problems import validation
from ..problems.batch import BOUNDS, numeric_shapes
from ..problems.conic import ConeProgram
from ..problems.quadratic import QuadraticProgram
from ..result import Result, Status
from .derivative import DOUBTS, Derivative, outer
from .linearisation import DERIVATIVE_FIT

NEWTON_ROUNDS = 40  # three are usual; at a kink each gains only a bit
CONVERGED = 1e-10  # of a cone's size, in balanced units: the last round's change


class Changes(tuple[Any, Any, float]):
    """Those of x, y and the objective. That of z is the attribute `z`."""

    z: Any


class _LocalQps:
    """The cone program's QP at any point. Its x and y are followed by those of the cones."""

    def __init__(self, socp: ConeProgram, model: Model) -> None:
        assert isinstance(model.A, Sparse)
        self._socp, self._model, self._A, self._cones = socp, model, model.A.csr, model.cones.plain
        self._sign, units = -1.0 if socp.maximize else 1.0, model.units.rows[model.cone_rows]
        turn = turning(np.ones(len(units)), model.cones.pairs[0])
        self._to_user = sp.diags_array(units) @ turn
        self._to_plain = turn @ sp.diags_array(1 / units)

    def balanced(self, x: HostArray, y: HostArray) -> tuple[HostArray, HostArray]:
        """The cones' slacks and multipliers."""
        rows, objective = self._model.cone_rows, self._sign * self._model.units.objective
        s = self._to_plain @ ((self._A @ x)[rows] + self._socp.h)
        return s, y[rows] @ self._to_user / objective

    def is_central(self, x: HostArray, y: HostArray, mu: float) -> bool:
        """A cone has two eigenvalues, unless its size is 1."""
        products = self._cones.sums(np.multiply(*self.balanced(x, y))) * self._model.units.objective
        return np.allclose(products, mu * np.minimum(self._cones.sizes, 2), rtol=1e-3, atol=0)

    @np.errstate(all="ignore")
    def at(self, x: HostArray, y: HostArray, mu: float) -> tuple[QuadraticProgram, Result]:
        cones, (s, z), objective = self._cones, self.balanced(x, y), self._model.units.objective
        heads, tails, count = cones.heads, np.flatnonzero(cones.in_tail), len(cones)
        owners, v = cones.spread(np.arange(count))[tails], s - z
        length = np.sqrt(cones.tail_dots(v, v))
        d = np.where(length[owners] > 0, v[tails] / length[owners], tails == heads[owners] + 1)
        # v's eigenvalues are those of s less those of z, and each such pair's product is μ.
        eigenvalues = (v[heads] + [length, -length]) / np.sqrt(2)
        sums = np.hypot(eigenvalues, 2 * np.sqrt(mu / objective))
        ratio = (sums - eigenvalues).sum(axis=0) / (sums + eigenvalues).sum(axis=0)
        at_tip, lone = ~np.isfinite(ratio), cones.sizes == 1

        shape = cones.rows, count
        of_heads = sp.csr_array((np.ones(count), (heads, np.arange(count))), shape)
        along = sp.csr_array((d, (tails, owners)), shape)
        across = sp.eye_array(cones.rows, format="csc")[:, tails]
        edges = (of_heads + along) / np.sqrt(2), (of_heads - along) / np.sqrt(2)
        frame = sp.hstack([*edges, across])
        sizes = np.maximum(s @ frame, 0.0)[: 2 * count] * np.append(1 + lone, ~lone)
        above = sp.csr_array((self._model.cone_rows.start, frame.shape[1]))
        normals = sp.hstack([sp.csr_array((count, 2 * count)), along.T @ across])
        A = sp.block_array([[self._A, sp.vstack([above, -self._to_user @ frame])], [None, normals]])

        room, held = np.where(at_tip[owners], 0.0, np.inf), np.where(at_tip | lone, np.inf, 0.0)
        curvatures = np.append(np.zeros(2 * count), np.where(at_tip, 0.0, ratio)[owners])
        socp, model, scale = self._socp, self._model, self._sign * objective
        own = sp.csr_array(socp._Q if socp._Q.shape[0] else (len(x), len(x)))
        Q = sp.block_diag([own, sp.diags_array(scale * curvatures)], "csr")
        Q.eliminate_zeros()
        qp = QuadraticProgram(
            validation.Trusted(compact(sp.csr_array(Q))), np.append(socp.c, 0 * curvatures), A,
            np.append(model.row_lower, -held), np.append(model.row_upper, held),
            np.concatenate([socp.lower, np.zeros(2 * count), -room]),
            np.concatenate([socp.upper, np.full(count, np.inf), np.where(lone, 0, np.inf), room]),
            maximize=socp.maximize,
        )  # fmt: skip
        qp._roundings = {"A": model.rounding}
        point = np.concatenate([x, sizes, np.zeros(len(tails))])
        multipliers = np.append(y, np.where(held, 0.0, scale * (z @ along)))
        return qp, Result(
            status=Status.OPTIMAL, message="", x=point, y=multipliers, objective=np.nan,
            error=np.inf,
        )  # fmt: skip


class ConeDerivative:
    """As `Derivative`, with `z` beside `y`, and `G` and `h` among the arguments."""

    def __init__(
        self, socp: ConeProgram, result: Any, smoothing: float, threads: int | None,
        solve: Callable[..., Result],
    ) -> None:  # fmt: skip
        self._socp = socp = socp._validated()
        validation.positive("smoothing", smoothing, zero=True)
        model, mu = Model.of(socp), validation.number("smoothing", smoothing)
        x, y = _point(socp, model, result)
        self._shapes = numeric_shapes(socp.problem) | {"h": socp.h.shape}
        self._shapes["G"] = (socp.G.nnz,) if sp.issparse(socp.G) else socp.G.shape
        local, self._converged = _LocalQps(socp, model), False
        rounds: list[tuple[Derivative, HostArray, HostArray]] = []  # the first, and the last
        for _ in range(NEWTON_ROUNDS):
            inner = Derivative(*local.at(x, y, mu), mu, threads, solve)
            before, x, y = np.subtract(*local.balanced(x, y)), inner.x[: len(x)], inner.y[: len(y)]
            change = np.abs(np.subtract(*local.balanced(x, y)) - before)
            rounds = [rounds[0] if rounds else (inner, x, y), (inner, x, y)]
            sizes = 1 + model.cones.plain.tied(np.abs(before))
            if any(t.unsettled.any() for _, t in inner._parts) or not np.isfinite(change).all():
                break
            if (change <= CONVERGED * sizes).all():
                self._converged = True
                break
        if mu and not (self._converged and local.is_central(x, y, mu)):
            why = "the central path was not found; it needs room inside every cone"
            raise InputError(f"there is no smoothed derivative: {why}")
        self._inner, self._x, self._y = rounds[self._converged]
        self.x, self.y, self.z = self._parted(self._x, self._y)

    def _parted(self, x: HostArray, y: HostArray) -> list[Any]:
        parts = x[: self._socp.shape[1]], *np.split(y[: len(self._y)], self._socp.shape[:1])
        return [arrays.send_home(part.copy(), self._socp._device) for part in parts]

    def _tell_all(self) -> None:
        if self._converged:
            self._inner._tell_all(depth=1)
        else:
            warnings.warn(DOUBTS["unsettled"], InputWarning, stacklevel=3)

    def _given(self, name: str, value: Any, shape: tuple[int, ...]) -> HostArray:
        return self._inner._given(name, value, shape)[0]

    def _padded(self, v: HostArray, axis: int) -> HostArray:
        return np.pad(v, (0, self._inner._problem.shape[axis] - len(v)))

    def backward(
        self, x: Any = None, y: Any = None, objective: Any = None, *, z: Any = None
    ) -> dict[str, Any]:
        """From a loss's gradients in x, y, z and the objective, to those in each argument."""
        socp, (m, n), rows = self._socp, self._socp.shape, len(self._y)
        gx, weight = self._given("x", x, (n,)), self._given("objective", objective, ())
        gy = np.append(self._given("y", y, (m,)), self._given("z", z, (rows - m,)))
        seeds = self._padded(gx, 1), self._padded(gy, 0), weight
        found = self._inner._gradients(["c", "offset", *BOUNDS], *seeds)
        sides, c = (found["row_lower"] + found["row_upper"])[:rows], found["c"][:n]
        found = {k: v if k == "offset" else v[: self._shapes[k][0]] for k, v in found.items()}
        found["h"] = 0.0 - sides[m:]
        left, right = np.stack([self._y, sides], -1), np.stack([c - weight * self._x, self._x], -1)
        for name, own in (("A", left[:m]), ("G", left[m:])):
            found[name] = outer(getattr(socp, name), -own[None], right[None])[0]
        if "Q" in self._shapes:
            pair = np.stack([(c - weight * self._x / 2) / 2, self._x], -1)[None]
            found["Q"] = outer(socp.Q, pair, pair[..., ::-1].copy())[0]
        home = socp._device
        sent = {k: arrays.send_home(found[k], home) for k in self._shapes if k != "offset"}
        return sent | {"offset": found["offset"]}

    def _matrix(self, name: str, value: Any) -> Any:
        own = getattr(self._socp, name)
        if sp.issparse(own) and np.shape(value) == own.shape:
            return validation.matrix(name, value)
        values = self._given(name, value, self._shapes[name])
        if not sp.issparse(own):
            return values
        return sp.csr_array((values, own.indices, own.indptr), own.shape)

    def forward(self, **changes: Any) -> Changes:
        """The changes of the solution, for these changes of the numeric arguments."""
        if unknown := changes.keys() - self._shapes.keys():
            raise InputTypeError(f"forward takes {', '.join(self._shapes)}; not {min(unknown)}")
        x, y, m = self._x, self._y, self._socp.shape[0]
        vectors = "c", "h", "offset", *BOUNDS
        d = {k: self._given(k, changes.get(k), self._shapes[k]) for k in vectors}
        # To first order, a matrix's change is one of the costs and of the rows' bounds.
        dAx, dQx, dc = np.zeros(len(y)), np.zeros(len(x)), d["c"]
        for name, rows in (("A", slice(m)), ("G", slice(m, None))):
            if name in changes:
                change = self._matrix(name, changes[name])
                dAx[rows], dc = change @ x, dc - y[rows] @ change
        if "Q" in changes:
            change = self._matrix("Q", changes["Q"])
            dQx = (change @ x + x @ change) / 2
        sides = {k: np.append(d[k], -d["h"]) - dAx for k in ("row_lower", "row_upper")}
        given = {k: self._padded(side, 0) for k, side in sides.items()}
        given |= {k: self._padded(d[k], 1) for k in ("lower", "upper")}
        dx, dy, value = self._inner.forward(c=self._padded(dc + dQx, 1), **given)
        value += float(d["offset"] + (d["c"] - dc - dQx / 2) @ x)
        dx, dy, dz = self._parted(dx, dy)
        found = Changes((dx, dy, value))
        found.z = dz
        return found


def _point(socp: ConeProgram, model: Model, result: Any) -> tuple[HostArray, HostArray]:
    """x, and y followed by z, once they are known to be optimal for this program."""
    if not isinstance(result, Result):
        raise InputError("derivative takes a cone program with its own result")
    if not (isinstance(model.A, Sparse) and (model.Q.separable or model.Q.is_coupled)):
        raise InputError("a derivative needs the entries of A, G and Q, not an operator")
    if result.status != "optimal":
        raise InputError(f"the result is {result.status}, so it has no derivative")
    x, y, z = (arrays.to_host(v) for v in (result.x, result.y, result.z))
    if [*map(np.shape, (x, y, z))] != [socp.c.shape, socp.row_lower.shape, socp.h.shape]:
        raise InputError("the result has another shape than this problem: is it another's?")
    y = np.append(y, z)
    error = check.measure(model, x, -y if socp.maximize else y).error
    if not error <= max(DERIVATIVE_FIT, 2 * result.error):
        raise InputError("the result is not optimal for this problem: is it another's?")
    return x, y
