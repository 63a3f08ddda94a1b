"""SciPy's ways to give an objective, bounds and constraints, each brought to one form."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ..backends import HostArray
from ..errors import InputError, InputWarning
from ..minimax.constrained.functions import DENSE_COLUMNS, Block
from ..problems import validation

Sides = tuple[HostArray, HostArray]
Rows = tuple[Any, HostArray, HostArray]  # A, and its bounds

CLEARANCE = 1e-4  # of a start from what is marked `keep_feasible`, where slopes may be infinite


def _sides(name: str, lower: Any, upper: Any, size: int, counted: str) -> Sides:
    lower = validation.bound(f"{name}.lb", lower, size, counted, -np.inf)
    upper = validation.bound(f"{name}.ub", upper, size, counted, np.inf)
    validation.refuse(f"{name}.lb", lower, lower > upper, "that is above its upper bound")
    return lower, upper


def read_bounds(bounds: Any, x0: HostArray) -> tuple[Sides, HostArray]:
    """From a `Bounds`, or from a (lower, upper) pair for each variable. Also x0, within them."""
    n = len(x0)
    lower = upper = None
    if hasattr(bounds, "lb"):
        lower, upper = bounds.lb, bounds.ub
    elif bounds is not None:
        try:
            pairs = [(low, high) for low, high in bounds] or [(None, None)]
            lower = [-np.inf if low is None else np.asarray(low).item() for low, _ in pairs]
            upper = [np.inf if high is None else np.asarray(high).item() for _, high in pairs]
        except (TypeError, ValueError):
            raise InputError("bounds must be a Bounds, or (lower, upper) pairs") from None
    lower, upper = _sides("bounds", lower, upper, n, f"x0 has {n} entries")
    # A function that needs `keep_feasible`, such as a logarithm, is seldom defined on the bound.
    strict = _kept("bounds", bounds, n)

    def inset(share: float, least: float) -> Sides:
        ends = (np.minimum(share * abs(b) + least, (upper - lower) / 4) for b in (lower, upper))
        below, above = (np.where(strict & np.isfinite(end), end, 0) for end in ends)
        return lower + below, upper - above

    start = np.where((lower < x0) & (x0 < upper), x0, np.clip(x0, *inset(CLEARANCE, CLEARANCE)))
    box = inset(1e-15, 1e-100)
    return box, np.clip(start, *box)


def _kept(name: str, given: Any, size: int) -> HostArray:
    marks = np.asarray(getattr(given, "keep_feasible", False), bool).ravel()
    if len(marks) not in (1, size):
        raise InputError(f"{name}.keep_feasible has {len(marks)} entries, but must have {size}")
    return np.broadcast_to(marks, size)


def _matrix(name: str, value: Any, shape: tuple[int, int]) -> Any:
    if hasattr(value, "matvec"):
        value = np.column_stack([value.matvec(column) for column in np.eye(shape[1])])
    if sp.issparse(value):
        value = sp.csr_array(value, dtype=float)
    elif (value := np.array(value, dtype=float)).size == shape[0] * shape[1] and 1 in shape:
        value = value.reshape(shape)
    if value.shape != shape:
        raise InputError(f"{name} must have shape {shape}, not {value.shape}")
    return value


def _hessian(name: str, hess: Any) -> Any:
    """None where there is none to be had: a name, or an update rule. A large operator stays one."""

    def hessian(x: HostArray, weights: HostArray) -> Any:
        H, shape = hess(x.copy(), weights), (len(x), len(x))
        large = isinstance(H, LinearOperator) and len(x) > DENSE_COLUMNS and H.shape == shape
        return H if large else _matrix(name, H, shape)

    return hessian if callable(hess) else None


class Objective:
    def __init__(self, fun: Callable[..., Any], jac: Any, args: tuple[Any, ...]) -> None:
        self._fun, self._jac, self._args = fun, jac, args
        self._both = not callable(jac) and not isinstance(jac, str) and bool(jac)
        self._latest: dict[bytes, Any] = {}  # gradients that came with their values
        self.values = self.hessians = 0

    def value(self, x: HostArray) -> HostArray:
        self.values += 1
        found = self._fun(x.copy(), *self._args)
        if self._both:
            self._latest = dict(list(self._latest.items())[-1:]) | {x.tobytes(): np.array(found[1])}
        found = np.array(found[0] if self._both else found, dtype=float)
        if found.size != 1:
            raise InputError(f"fun must return one number, not an array of shape {found.shape}")
        return found.ravel()

    def gradient(self, x: HostArray) -> HostArray:
        if self._both and x.tobytes() not in self._latest:
            self.value(x)
        found = self._latest[x.tobytes()] if self._both else self._jac(x.copy(), *self._args)
        if (found := np.array(found, dtype=float)).size != x.size:
            raise InputError(f"jac returned {found.size} entries, but x0 has {x.size}")
        return found.reshape(1, -1)

    def block(self, hess: Any, hessp: Any) -> Block:
        """As in SciPy, `hess` goes before `hessp`."""

        def product(x: HostArray, v: HostArray) -> HostArray:
            self.hessians += 1
            found = np.array(hessp(x.copy(), v.flatten(), *self._args), dtype=float)
            if found.size != x.size:
                raise InputError(f"hessp returned {found.size} entries, but x0 has {x.size}")
            return found.ravel()

        def hessian(x: HostArray, weights: HostArray) -> Any:
            if not callable(hess):
                return LinearOperator((len(x), len(x)), partial(product, x), dtype=float)
            self.hessians += 1
            return hess(x, *self._args)

        if not (hessp is None or callable(hessp)):
            raise InputError(f"hessp must be a function, not {type(hessp).__name__}")
        gradient = self.gradient if self._both or callable(self._jac) else None
        second = _hessian("hess", hessian if callable(hess) or hessp else None)
        return Block(self.value, gradient, second, np.zeros(1), np.zeros(1))


def named_constraints(given: Any) -> dict[str, Any]:
    if isinstance(given, dict) or not hasattr(given, "__iter__"):
        given = [given] if given else []
    return {f"constraints[{k}]": part for k, part in enumerate(given)}


def _linear(name: str, given: Any, n: int) -> Rows:
    A = validation.matrix(f"{name}.A", given.A)
    if A.shape[1] != n:
        raise InputError(f"{name}.A has {A.shape[1]} columns, but x0 has {n} entries")
    return A, *_sides(name, given.lb, given.ub, A.shape[0], f"A has {A.shape[0]} rows")


def linear_constraints(constraints: dict[str, Any], n: int) -> dict[str, Rows]:
    return {name: _linear(name, c, n) for name, c in constraints.items() if hasattr(c, "A")}


def kept_rows(constraints: dict[str, Any], linear: dict[str, Rows], n: int) -> Rows:
    """The linear rows that are marked `keep_feasible`. The mark on any other draws a warning."""
    parts = [(sp.csr_array((0, n)), np.zeros(0), np.zeros(0))]
    for name, given in constraints.items():
        marked = np.any(getattr(given, "keep_feasible", False))
        if marked and name in linear:
            A, lower, upper = linear[name]
            kept = _kept(name, given, len(lower))
            parts.append((sp.csr_array(A)[kept], lower[kept], upper[kept]))
        elif marked:
            cause = f"{name} is not linear, so keep_feasible is ignored: steps may leave it"
            warnings.warn(cause, InputWarning, stacklevel=3)
    rows, lowers, uppers = zip(*parts, strict=True)
    return sp.vstack(rows, "csr"), np.concatenate(lowers), np.concatenate(uppers)


def read_constraint(name: str, given: Any, linear: Rows | None, x0: HostArray) -> Block:
    """From a `LinearConstraint`'s rows, a `NonlinearConstraint` or SLSQP's dictionary."""
    n, hess = len(x0), getattr(given, "hess", None)
    if linear:
        A, lower, upper = linear
        return Block(lambda x: A @ x, lambda x: A, lambda x, y: sp.csr_array((n, n)), lower, upper)
    kind = str(given.get("type")).lower() if isinstance(given, dict) else None
    if hasattr(given, "fun"):
        fun, jac, args, limits = given.fun, given.jac, (), (given.lb, given.ub)
    elif kind in ("eq", "ineq") and "fun" in given:
        fun, jac, args = given["fun"], given.get("jac"), given.get("args", ())
        limits = 0, 0 if kind == "eq" else None
    else:
        raise InputError(
            f"{name} must be a LinearConstraint, a NonlinearConstraint, or a dictionary with "
            "'type' ('eq' or 'ineq') and 'fun'"
        )

    def function(x: HostArray) -> HostArray:
        return np.array(fun(x.copy(), *args), dtype=float).ravel()

    def jacobian(x: HostArray) -> Any:
        return _matrix(f"{name}'s jac", jac(x.copy(), *args), (size, n))

    size = len(function(x0))
    sides = _sides(name, *limits, size, f"its function returns {size} values")
    second = _hessian(f"{name}'s hess", hess)
    return Block(function, jacobian if callable(jac) else None, second, *sides)
