"""`minimize`: constrained minimisation in the terms of `scipy.optimize.minimize`."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from ..backends import HostArray
from ..driver.run import reraise_ctrl_c
from ..errors import InputError
from ..minimax.augmented import Augmented
from ..minimax.constraints import Box, Constraint, differences, read_bounds, read_constraint
from ..problems import validation
from ..result import Status
from ..solve import solve
from .scipy_options import read_options

PENALTIES = (1e1, 1e3, 1e5, 1e7)  # ρ, raised each time that a solve ends short of a solution
STEPS_EACH = 400  # after which a larger ρ is more promising than more steps
CODES = {
    Status.OPTIMAL: 0,
    Status.STEP_LIMIT: 1,
    Status.TIME_LIMIT: 1,
    Status.INTERRUPTED: 1,
    Status.STALLED: 2,
    Status.DIVERGED: 3,
    Status.NOT_MINIMAX: 4,
}


class _Objective:
    def __init__(self, fun: Callable[..., Any], jac: Any, args: tuple[Any, ...], box: Box) -> None:
        self._fun, self._jac, self._args = fun, jac, args
        self._differences = differences(lambda x: np.array(self.value(x)), box)
        self.exact = jac is True or callable(jac)
        self.values = self.gradients = 0

    def value(self, x: HostArray) -> float:
        self.values += 1
        found = self._fun(x.copy(), *self._args)
        found = np.asarray(found[0] if self._jac is True else found, dtype=float)
        if found.size != 1:
            raise InputError(f"fun must return one number, not an array of shape {found.shape}")
        return found.item()

    def gradient(self, x: HostArray) -> HostArray:
        self.gradients += 1
        if not self.exact:
            return self._differences(x)
        call = self._fun if self._jac is True else self._jac
        found = call(x.copy(), *self._args)
        found = np.asarray(found[1] if self._jac is True else found, dtype=float).ravel()
        if found.size != x.size:
            raise InputError(f"jac returned {found.size} entries, but x0 has {x.size}")
        return found


def _curvature(
    hess: Any, hessp: Any, args: Any
) -> Callable[[HostArray, HostArray], HostArray] | None:
    if callable(hess):
        return lambda x, v: np.asarray(hess(x, *args) @ v).ravel()
    if callable(hessp):
        return lambda x, v: np.asarray(hessp(x, v, *args))
    return None


def minimize(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    method: Any = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[[HostArray], object] | None = None,
    options: dict[str, Any] | None = None,
) -> Any:
    """Find a local minimum of `fun` under SciPy's bounds and constraints.

    `method` is one of `solve`'s for a `Minimax`; SciPy's own names mean "auto". `options` takes
    `maxiter`, `time_limit` and `disp`. Besides SciPy's fields, the `OptimizeResult` has
    `multipliers`, an array for each constraint, and `bound_multipliers`: the derivatives of the
    minimum by the active bounds. `status` is 0 for success, 1 at a limit, 2 when stalled (as with
    infeasible constraints), 3 when diverged, and 4 at a stationary point that is no minimum.

    >>> circle = {"type": "eq", "fun": lambda x: x @ x - 2}
    >>> minimize(lambda x: x.sum(), [1.0, 0.0], constraints=circle).x.round(6)
    array([-1., -1.])
    """
    if not callable(fun):
        raise InputError(f"fun must be a function, not {type(fun).__name__}")
    args = args if isinstance(args, tuple) else (args,)
    x = validation.vector("x0", x0)
    box = read_bounds(bounds, len(x))
    x, objective = np.clip(x, *box), _Objective(fun, jac, args, box)
    if not isinstance(constraints, list | tuple):
        constraints = [constraints] if constraints else []
    parts = [read_constraint(f"constraints[{k}]", c, x, box) for k, c in enumerate(constraints)]
    curvature = _curvature(hess, hessp, args)
    if tol is None:  # differences carry too much noise for 1e-8
        tol = 1e-8 if objective.exact and all(part.exact for part in parts) else 1e-7
    if method is None or (isinstance(method, str) and method not in ("implicit", "quasi-newton")):
        method = "auto"
    with np.errstate(all="ignore"):
        form = Augmented(objective.value, objective.gradient, curvature, parts, box, x)
        limits = read_options(options, ("max_steps", "time_limit", "verbose"))
        search = _Search(form, x, validation.positive("tol", tol), method, limits, callback)
        search.run()
        return _present(search, objective, parts, box)


class _Search:
    """Solves the augmented problem until the original one's own optimality conditions hold."""

    def __init__(
        self,
        form: Augmented,
        x: HostArray,
        tol: float,
        method: Any,
        limits: dict[str, Any],
        callback: Any,
    ) -> None:
        self.form, self.x, self.y, self.tol = form, x, np.zeros(len(form.lower)), tol
        self._method, self._limits, self._callback = method, limits, callback
        self.status, self.message, self.steps, self._began = Status.STALLED, "", 0, time.monotonic()

    def run(self) -> None:
        form, first = self.form, self.x
        for rho in PENALTIES if len(form.lower) else PENALTIES[:1]:
            form.rho = rho
            # The scales of the start may be far from those of the solution, so settle twice.
            for _ in range(4):
                self._solve()
                if self.status != Status.OPTIMAL or not self._rescaled():
                    break
            if self.status == Status.OPTIMAL or self._limited():
                return
            if self.status in (Status.DIVERGED, Status.NOT_MINIMAX) and form.rho < PENALTIES[-1]:
                self.x, self.y = (first, 0 * self.y) if len(form.lower) else (self.x, self.y)
        if self.status == Status.STEP_LIMIT:
            self.status, self.message = Status.STALLED, "no solution was found"

    def _limited(self) -> bool:
        stopped = self.status in (Status.TIME_LIMIT, Status.INTERRUPTED)
        return stopped or self.steps >= self._limits.get("max_steps", np.inf)

    def _rescaled(self) -> bool:
        form, before = self.form, np.append(self.form.f_scale, self.form.scales)
        multipliers = self.y * form.scales / form.f_scale
        form.rescale(self.x)
        self.y = multipliers * form.f_scale / form.scales
        return bool((np.append(form.f_scale, form.scales) > 2 * before).any())

    def _solve(self) -> None:
        form, limits = self.form, self._limits
        problem = form.minimax(self.x, self.y)
        problem._prescaled = True

        def report(record: Any) -> bool:
            try:
                self._callback(form.x(record.best().x))
            except StopIteration:
                return True
            return False

        # `solve` measures against the first gradient, which a large ρ inflates.
        in_u, in_y = problem.gradient(problem.x0, problem.y0)
        residual = np.append(np.where(form.bounded, np.minimum(problem.x0, in_u), in_u), in_y)
        each = STEPS_EACH if len(self.y) else 100 * STEPS_EACH  # without constraints, ρ is no help
        each *= 25 if self._method == "quasi-newton" else 1
        seconds = limits.get("time_limit")
        result = solve(
            problem,
            self._method,
            "cpu",
            self.tol / max(1.0, np.nan_to_num(np.linalg.norm(residual), posinf=1.0)),
            None if seconds is None else max(0.0, seconds - (time.monotonic() - self._began)),
            min(each, limits.get("max_steps", np.inf) - self.steps),
            callback=self._callback and report,
            verbose=limits.get("verbose", False),
        )
        reraise_ctrl_c(result)
        self.x, self.y, self.steps = form.x(result.x), result.y, self.steps + result.steps
        self.status, self.message = result.status, result.message


def _present(search: _Search, objective: _Objective, parts: list[Constraint], box: Box) -> Any:
    from scipy.optimize import OptimizeResult  # slow to import

    form, x = search.form, np.clip(search.x, *box)
    here = form.linearise(form.signs * (search.x - form.origin), search.y)
    ends = np.cumsum([len(part.lower) for part in parts], dtype=int)
    *multipliers, far_sides = np.split(here.multipliers * form.scales / form.f_scale, ends)
    on_bounds = np.where(
        form.bounded & (search.x == form.origin), here.gradient / form.f_scale, 0.0
    )
    on_bounds[form.boxed] += far_sides
    g, solved = form.g(x), search.status == Status.OPTIMAL
    violation = float(np.max(np.abs(g - np.clip(g, form.lower, form.upper)), initial=0.0))
    message = f"{search.status}: {search.message}"
    if not solved and violation > search.tol:
        message += f"; the constraints are violated by {violation:.1e}, and may be infeasible"
    return OptimizeResult(
        x=x,
        fun=objective.value(x),
        jac=objective.gradient(x),
        success=solved,
        status=CODES[search.status],
        message=message,
        nit=search.steps,
        nfev=objective.values,
        njev=objective.gradients,
        maxcv=violation,
        multipliers=multipliers,
        bound_multipliers=on_bounds,
    )
