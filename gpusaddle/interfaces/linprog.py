"""`linprog`, with the arguments and the result of `scipy.optimize.linprog`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..backends import HostArray
from ..backends.matrices import Matrix
from ..driver.run import reraise_ctrl_c
from ..driver.settings import METHODS, Settings
from ..errors import InputError
from ..lp.model import Model
from ..lp.short import SMALL_LP
from ..lp.vertex.simplex import obstacle
from ..problems import validation
from ..problems.labels import aligned_rows
from ..problems.linear import LinearProgram
from ..result import Result, Status
from ..solve import solve
from .scipy_options import read_options
from .solve_qp import joined_rows

SCIPY_METHODS = ("highs", "highs-ds", "highs-ipm", "interior-point", "revised simplex", "simplex")
LINPROG_OPTIONS = (
    "max_steps", "verbose", "time_limit", "tol", "presolve", "device", "threads", "linear_solver",
    "precision", "vertex", "relax_integers",
)  # fmt: skip
LINPROG_CODES = {
    Status.OPTIMAL: 0,
    Status.STEP_LIMIT: 1,
    Status.TIME_LIMIT: 1,
    Status.INTERRUPTED: 1,
    Status.INFEASIBLE: 2,
    Status.UNBOUNDED: 3,
    Status.STALLED: 4,
}
INTERIOR = ("interior-point", "barrier", "split", "implicit", "quasi-newton")  # promise no vertex


def linprog(
    c: Any,
    A_ub: Any = None,
    b_ub: Any = None,
    A_eq: Any = None,
    b_eq: Any = None,
    bounds: Any = (0, None),
    method: str = "auto",
    callback: Callable[[Any], object] | None = None,
    options: dict[str, Any] | None = None,
    x0: Any = None,
    integrality: Any = None,
) -> Any:
    """Minimise cᵀx with A_ub·x ≤ b_ub, A_eq·x = b_eq and bounds, as SciPy's `linprog` does.

    `method` is one of `solve`'s; SciPy's own names mean "auto". `options` takes `maxiter`, `disp`,
    `time_limit`, `tol`, `presolve`, `device`, `threads`, `linear_solver`, `precision` and
    `vertex`. The answer is a vertex unless the method is an interior or first-order one. Integer
    variables are refused unless the option `relax_integers` is true.

    >>> result = linprog([-2, -1], A_ub=[[1, 1]], b_ub=[3])
    >>> result.status, round(result.fun, 6), result.ineqlin.marginals.round(6)
    (0, -6.0, array([-2.]))
    """
    from scipy.optimize import OptimizeResult  # slow to import

    name = validation.choice("method", str(method).lower(), METHODS + SCIPY_METHODS)
    arguments = read_options(options, LINPROG_OPTIONS)
    if not arguments.pop("relax_integers", False) and np.any(integrality):
        remedy = "set the option relax_integers to relax them"
        raise InputError(f"integrality asks for integers; {remedy}")
    if np.any(np.asarray(0 if integrality is None else integrality) > 1):
        raise InputError("semi-continuous variables (integrality 2 or 3) cannot be solved")
    (c,), (A_ub, b_ub), (A_eq, b_eq) = aligned_rows({"c": c}, A_ub=(A_ub, b_ub), A_eq=(A_eq, b_eq))
    c = validation.vector("c", c)
    if not len(c):
        raise InputError("c is empty")
    (A_ub, b_ub), (A_eq, b_eq) = _rows("ub", A_ub, b_ub, len(c)), _rows("eq", A_eq, b_eq, len(c))
    lp = LinearProgram(c, *joined_rows(A_ub, b_ub, A_eq, b_eq), *_bounds(bounds, len(c)))

    def report(result: Result, complete: bool = False) -> None:
        if callback is not None:
            state = _present(lp, len(b_ub), result, OptimizeResult)
            state.update(phase=2, complete=complete, status=state.status if complete else 0)
            callback(state)

    start = None if x0 is None else (validation.vector("x0", x0, len(c), f"c has {len(c)}"), None)
    arguments |= {"start": start, "callback": callback and (lambda record: report(record.best()))}
    result = _solve(lp, name, arguments)
    report(result, complete=True)
    return _present(lp, len(b_ub), result, OptimizeResult)


def _solve(lp: LinearProgram, method: str, arguments: dict[str, Any]) -> Result:
    model = Model.of(lp)
    insist = "vertex" not in arguments and method not in INTERIOR and not obstacle(model)
    arguments |= {"vertex": True} if insist else {}
    if method in SCIPY_METHODS:  # among which is "simplex"
        method = "auto"
    # `nit` and `maxiter` count steps after presolve, and a small LP's pivots are not those.
    if method == "auto" and model.A.size <= SMALL_LP and arguments.get("precision") != "float32":
        method = "barrier"
    result = reraise_ctrl_c(solve(lp, method, **arguments))
    accurate = result.error <= arguments.get("tol", Settings.tol)
    if insist and accurate and not result.status.conclusive:
        result.status = Status.OPTIMAL  # the message says that it is no vertex
    return result


def _rows(kind: str, A: Any, b: Any, n: int) -> tuple[Any, HostArray]:
    A = np.zeros((0, n)) if A is None else validation.matrix(f"A_{kind}", A)
    if isinstance(A, Matrix):
        raise InputError(f"A_{kind} must be dense or sparse; gs.LinearProgram takes operators")
    if A.shape[1] != n:
        raise InputError(f"A_{kind} has {A.shape[1]} columns, but c has {n} entries")
    counted = f"A_{kind} has {A.shape[0]} rows"
    return A, validation.vector(f"b_{kind}", () if b is None else b, A.shape[0], counted)


def _bounds(bounds: Any, n: int) -> tuple[HostArray, HostArray]:
    if hasattr(bounds, "lb"):
        return bounds.lb, bounds.ub
    try:
        pairs = np.array((0, None) if bounds is None else bounds, dtype=float, ndmin=2)
    except (TypeError, ValueError) as error:
        raise InputError(f"bounds must be (lower, upper) pairs: {error}") from None
    if not pairs.size:
        pairs = np.array([[0, np.inf]])
    elif pairs.shape == (2, 1):
        pairs = pairs.T
    if pairs.shape not in ((1, 2), (n, 2)):
        raise InputError(f"bounds must be one pair, or {n} pairs, but its shape is {pairs.shape}")
    lower, upper = np.where(np.isnan(pairs), [-np.inf, np.inf], pairs).T
    # SciPy calls a variable with no possible value infeasible, where LinearProgram would refuse it.
    void = (lower >= validation.INFINITE) | (upper <= -validation.INFINITE)
    return np.where(void, 1.0, lower), np.where(void, 0.0, upper)


def _present(lp: LinearProgram, inequalities: int, result: Result, kind: type) -> Any:
    code = LINPROG_CODES[result.status]
    fields: dict[str, Any] = dict.fromkeys(("x", "fun", "slack", "con"))
    names = "ineqlin", "eqlin", "lower", "upper"
    sides = {name: kind(residual=None, marginals=None) for name in names}
    if code not in (2, 3):
        x, z = result.x, result.reduced_costs
        slack, con = np.split(lp.row_upper - lp.A @ x, [inequalities])
        fields = {"x": x, "fun": result.objective, "slack": slack, "con": con}
        residuals = slack, con, x - lp.lower, lp.upper - x
        at_lower, at_upper = (z > 0) & np.isfinite(lp.lower), (z < 0) & np.isfinite(lp.upper)
        marginals = *np.split(result.y, [inequalities]), z * at_lower + 0.0, z * at_upper + 0.0
        for side, residual, marginal in zip(sides.values(), residuals, marginals, strict=True):
            side.update(residual=residual, marginals=marginal)
    message = f"{result.status}: {result.message}"
    fields |= {"nit": result.steps, "crossover_nit": result.pivots}
    return kind(**fields, **sides, success=code == 0, status=code, message=message)
