"""SciPy's objective, bounds and constraints, each brought to one form."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..backends import HostArray
from ..errors import InputError
from ..problems import validation
from .lagrangian import CENTRAL_STEP

Box = tuple[HostArray, HostArray]


def differences(
    function: Callable[[HostArray], HostArray], box: Box
) -> Callable[[HostArray], HostArray]:
    """The Jacobian by second-order differences, which are one-sided beside a bound."""

    def column(x: HostArray, j: int) -> HostArray:
        h, step = CENTRAL_STEP * (1 + abs(x[j])), np.zeros(len(x))
        step[j], below, above = h, x[j] - box[0][j], box[1][j] - x[j]
        if min(below, above) >= h:
            return (function(x + step) - function(x - step)) / (2 * h)
        side = 1.0 if above > below else -1.0
        near, far = function(x + side * step), function(x + 2 * side * step)
        return side * (4 * near - far - 3 * function(x)) / (2 * h)

    return lambda x: np.stack([column(x, j) for j in range(len(x))], axis=-1)


def read_bounds(bounds: Any, n: int) -> Box:
    """From a `Bounds`, or from a (lower, upper) pair for each variable."""
    if bounds is None:
        lower = upper = None
    elif hasattr(bounds, "lb"):
        lower, upper = bounds.lb, bounds.ub
    else:
        try:
            lower = [-np.inf if low is None else low for low, _ in bounds]
            upper = [np.inf if high is None else high for _, high in bounds]
        except (TypeError, ValueError):
            raise InputError("bounds must be a Bounds, or (lower, upper) pairs") from None
    return _sides("bounds", lower, upper, n, f"x0 has {n} entries")


def _sides(name: str, lower: Any, upper: Any, size: int, counted: str) -> Box:
    lower = validation.bound(f"{name}.lb", lower, size, counted, -np.inf)
    upper = validation.bound(f"{name}.ub", upper, size, counted, np.inf)
    validation.refuse(f"{name}.lb", lower, lower > upper, "that is above its upper bound")
    return lower, upper


@dataclass
class Constraint:
    """lower ≤ function(x) ≤ upper."""

    function: Callable[[HostArray], HostArray]
    jacobian: Callable[[HostArray], Any]
    lower: HostArray
    upper: HostArray
    exact: bool = True  # whether the Jacobian is the user's


def linear_constraint(A: Any, lower: HostArray, upper: HostArray) -> Constraint:
    return Constraint(lambda x: A @ x, lambda x: A, lower, upper)


def read_constraint(name: str, given: Any, x0: HostArray, box: Box) -> Constraint:
    """From a `LinearConstraint`, a `NonlinearConstraint` or SLSQP's dictionary."""
    if hasattr(given, "A"):
        A = validation.matrix(f"{name}.A", given.A)
        if A.shape[1] != len(x0):
            raise InputError(f"{name}.A has {A.shape[1]} columns, but x0 has {len(x0)} entries")
        rows = A.shape[0]
        return linear_constraint(A, *_sides(name, given.lb, given.ub, rows, f"A has {rows} rows"))
    if hasattr(given, "fun"):
        fun, jac, args, sides = given.fun, given.jac, (), (given.lb, given.ub)
    elif isinstance(given, dict) and given.get("type") in ("eq", "ineq") and "fun" in given:
        fun, jac, args = given["fun"], given.get("jac"), given.get("args", ())
        sides = 0, 0 if given["type"] == "eq" else None
    else:
        raise InputError(
            f"{name} must be a LinearConstraint, a NonlinearConstraint, or a dictionary with "
            "'type' ('eq' or 'ineq') and 'fun'"
        )

    def function(x: HostArray) -> HostArray:
        return np.asarray(fun(x.copy(), *args), dtype=float).ravel()

    def jacobian(x: HostArray) -> Any:
        matrix = jac(x.copy(), *args)
        matrix = matrix if sp.issparse(matrix) else np.atleast_2d(np.asarray(matrix, dtype=float))
        if matrix.shape != (size, len(x0)):
            raise InputError(f"{name}'s jac must have shape {size, len(x0)}, not {matrix.shape}")
        return matrix

    size = len(function(x0))
    sides = _sides(name, *sides, size, f"its function returns {size} values")
    if callable(jac):
        return Constraint(function, jacobian, *sides)
    return Constraint(function, differences(function, box), *sides, exact=False)
