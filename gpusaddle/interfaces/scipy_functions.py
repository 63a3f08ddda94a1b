"""SciPy's ways to give an objective, bounds and constraints, each brought to one form."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..backends import HostArray
from ..errors import InputError
from ..minimax.constrained.functions import Block
from ..problems import validation

Sides = tuple[HostArray, HostArray]


def _sides(name: str, lower: Any, upper: Any, size: int, counted: str) -> Sides:
    lower = validation.bound(f"{name}.lb", lower, size, counted, -np.inf)
    upper = validation.bound(f"{name}.ub", upper, size, counted, np.inf)
    validation.refuse(f"{name}.lb", lower, lower > upper, "that is above its upper bound")
    return lower, upper


def read_bounds(bounds: Any, n: int) -> Sides:
    """From a `Bounds`, or from a (lower, upper) pair for each variable."""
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
    return _sides("bounds", lower, upper, n, f"x0 has {n} entries")


def _matrix(name: str, value: Any, shape: tuple[int, int]) -> Any:
    if hasattr(value, "matvec"):
        value = value @ np.eye(shape[1])
    if sp.issparse(value):
        value = sp.csr_array(value, dtype=float)
    elif (value := np.array(value, dtype=float)).size == shape[0] * shape[1] and 1 in shape:
        value = value.reshape(shape)
    if value.shape != shape:
        raise InputError(f"{name} must have shape {shape}, not {value.shape}")
    return value


def _hessian(name: str, hess: Any, x0: HostArray, weights: HostArray) -> Any:
    """None where there is none to be had: a name, an update rule, or a large operator."""
    if hess is None or (len(x0) > 500 and hasattr(hess(x0, weights), "matvec")):
        return None
    return lambda x, weights: _matrix(name, hess(x.copy(), weights), (len(x), len(x)))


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

    def block(self, hess: Any, x0: HostArray) -> Block:
        def hessian(x: HostArray, weights: HostArray) -> Any:
            self.hessians += 1
            return hess(x, *self._args)

        gradient = self.gradient if self._both or callable(self._jac) else None
        second = _hessian("hess", hessian if callable(hess) else None, x0, np.ones(1))
        return Block(self.value, gradient, second, np.zeros(1), np.zeros(1))


def read_constraints(given: Any, x0: HostArray) -> list[Block]:
    if isinstance(given, dict) or not hasattr(given, "__iter__"):
        given = [given] if given else []
    return [_constraint(f"constraints[{k}]", part, x0) for k, part in enumerate(given)]


def _constraint(name: str, given: Any, x0: HostArray) -> Block:
    """From a `LinearConstraint`, a `NonlinearConstraint` or SLSQP's dictionary."""
    n, hess = len(x0), getattr(given, "hess", None)
    if hasattr(given, "A"):
        A = validation.matrix(f"{name}.A", given.A)
        if A.shape[1] != n:
            raise InputError(f"{name}.A has {A.shape[1]} columns, but x0 has {n} entries")
        sides = _sides(name, given.lb, given.ub, A.shape[0], f"A has {A.shape[0]} rows")
        return Block(lambda x: A @ x, lambda x: A, lambda x, y: sp.csr_array((n, n)), *sides)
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
    second = _hessian(f"{name}'s hess", hess if callable(hess) else None, x0, np.ones(size))
    return Block(function, jacobian if callable(jac) else None, second, *sides)
