"""`minimize`: constrained minimisation in the terms of `scipy.optimize.minimize`."""

import inspect
import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..backends import HostArray, cpu_backend
from ..backends.budget import Budget, OutOfTime
from ..backends.cpu.blas import BlasThreads
from ..driver.job import ONE_THREAD
from ..driver.run import LIMITS, reraise_ctrl_c
from ..errors import InputError, InputWarning
from ..minimax.constrained.domain import Domain
from ..minimax.constrained.functions import Functions
from ..minimax.constrained.method import Ending, Sqp
from ..minimax.constrained.step import Subproblem
from ..options import QuasiNewton
from ..problems import validation
from ..problems.quadratic import QuadraticProgram
from ..result import Result, Status
from ..solve import solve
from .scipy_functions import (
    CLEARANCE,
    Objective,
    kept_rows,
    linear_constraints,
    named_constraints,
    read_bounds,
    read_constraint,
)
from .scipy_options import read_options

DEFAULT_MAXITER = 5000  # unless `maxiter` says otherwise
QP_STEPS = 80  # of the barrier, on one subproblem
MINIMIZE_CODES = {
    Status.OPTIMAL: 0,
    Status.STEP_LIMIT: 1,
    Status.TIME_LIMIT: 1,
    Status.STALLED: 2,
    Status.DIVERGED: 3,
    Status.NOT_MINIMAX: 4,
    Status.INTERRUPTED: 99,
}
MINIMIZE_OPTIONS = "max_steps", "time_limit", "verbose", "maxfun", "maxfev", "gtol"
# These tune SciPy's own methods, and mean nothing here.
IGNORED = (
    "ftol xtol xrtol eps iprint maxcor maxls norm finite_diff_rel_step workers barrier_tol xatol "
    "fatol sparse_jacobian initial_tr_radius initial_constr_penalty initial_barrier_parameter "
    "initial_barrier_tolerance factorization_method"
)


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
    callback: Callable[..., object] | None = None,
    options: dict[str, Any] | None = None,
) -> Any:
    """Find a local minimum of `fun` under SciPy's bounds and constraints.

    No function is called outside the bounds, or outside linear rows that are marked
    `keep_feasible`. Second derivatives are used if `hess` or `hessp` and every nonlinear
    constraint give them, unless `method` is "quasi-newton"; SciPy's own names change nothing.

    `options` takes `maxiter`, `maxfun`, `gtol`, `time_limit` and `disp`. Besides SciPy's
    fields, the `OptimizeResult` has `multipliers`, an array for each constraint, and
    `bound_multipliers`: the derivatives of the minimum by the active bounds. `status` is 0 for
    success, 1 at a limit, 2 when stalled (as with infeasible constraints), 3 when diverged, 4 at a
    stationary point that is no minimum, and 99 if the callback stopped it.

    >>> circle = {"type": "eq", "fun": lambda x: x @ x - 2}
    >>> minimize(lambda x: x.sum(), [1.0, 0.0], constraints=circle).x.round(6)
    array([-1., -1.])
    """
    if not callable(fun):
        raise InputError(f"fun must be a function, not {type(fun).__name__}")
    if not len(x := validation.vector("x0", x0)):
        raise InputError("x0 is empty")
    limits = read_options(options, (*MINIMIZE_OPTIONS, *IGNORED.split()))
    (box, x), budget = read_bounds(bounds, x), Budget(limits.get("time_limit"))
    objective = Objective(fun, jac, args if isinstance(args, tuple) else (args,))
    backend, named = cpu_backend(budget), named_constraints(constraints)
    if method == "quasi-newton" or isinstance(method, QuasiNewton):
        hess = hessp = None

    def solve_qp(qp: QuadraticProgram) -> Result:
        seconds = max(budget.remaining, 0.0)
        return reraise_ctrl_c(solve(qp, "barrier", "cpu", 1e-9, seconds, QP_STEPS, vertex=False))

    with np.errstate(all="ignore"), BlasThreads(1 if len(x) <= ONE_THREAD else None):
        kept = kept_rows(named, linear := linear_constraints(named, len(x)), len(x))
        domain = Domain(*box, *kept, partial(Subproblem, backend, solve_qp))
        x = _start(domain, x)
        rows = [read_constraint(name, given, linear.get(name), x) for name, given in named.items()]
        F = Functions([objective.block(hess, hessp), *rows], x, domain)
        if not F.exact and (domain.row_lower == domain.row_upper).any():
            cause = "differences must step off an equation that is marked keep_feasible"
            warnings.warn(f"{cause}: give every first derivative", InputWarning, stacklevel=2)
        # Differences carry too much noise for 1e-8.
        tol = limits.get("gtol", (1e-8 if F.exact else 1e-7) if tol is None else tol)
        sqp = Sqp(backend, F, x, validation.positive("tol", tol))
        run = _Run(sqp, objective, limits)
        return run.present(run.complete(callback))


def _start(domain: Domain, x: HostArray) -> HostArray:
    sizes = np.maximum(abs(x), 1)
    return x if (domain.inside(x, sizes) == x).all() else domain.inside(x, sizes, CLEARANCE * sizes)


class _Run:
    def __init__(self, sqp: Sqp, objective: Objective, limits: dict[str, Any]) -> None:
        self.sqp, self.objective, self.limits, self.steps = sqp, objective, limits, 0

    def complete(self, callback: Any) -> Ending:
        sqp, limits = self.sqp, self.limits
        most_values = limits.get("maxfun", limits.get("maxfev", np.inf))
        try:
            sqp.begin()
            while self.steps < limits.get("max_steps", DEFAULT_MAXITER):
                if self.objective.values >= most_values:
                    return Ending(Status.STEP_LIMIT, "the limit on evaluations was reached")
                sqp.backend.poll()
                before = sqp.point
                sqp.advance()
                if sqp.point is not before:
                    self.steps += 1
                    self._report(callback)
        except Ending as ending:
            return ending
        except OutOfTime:
            return Ending(Status.TIME_LIMIT, LIMITS[Status.TIME_LIMIT])
        return Ending(Status.STEP_LIMIT, LIMITS[Status.STEP_LIMIT])

    def _report(self, callback: Any) -> None:
        if self.limits.get("verbose"):
            facts = f"f {self.sqp.point.f:.10g}, error before it {self.sqp.error:.1e}"
            print(f"step {self.steps}: {facts}", file=sys.stderr)
        if callback is None:
            return
        try:
            parameters = list(inspect.signature(callback).parameters.values())
        except (TypeError, ValueError):  # some built-in functions have none
            parameters = []
        needed = [p for p in parameters if p.default is p.empty and p.kind < p.VAR_POSITIONAL]
        state, stop = self._state(), False
        try:
            if [p.name for p in parameters] == ["intermediate_result"]:
                callback(intermediate_result=state)
            elif len(needed) == 2:
                stop = callback(state.x, state)
            else:
                callback(state.x)
        except StopIteration:
            stop = True
        if stop:
            raise Ending(Status.INTERRUPTED, "the callback asked to stop")

    def _state(self) -> Any:
        from scipy.optimize import OptimizeResult  # slow to import

        F, point = self.sqp.F, self.sqp.point
        violation = float(F.excess(point.rows).max(initial=0.0))
        result = OptimizeResult(x=point.x.copy(), fun=point.f, jac=point.gradient, nit=self.steps)
        result.update(nfev=self.objective.values, njev=F.gradients, nhev=self.objective.hessians)
        result.update(maxcv=violation, constr_violation=violation, optimality=self.sqp.error)
        return result

    def present(self, ending: Ending) -> Any:
        F, point, y, result = self.sqp.F, self.sqp.point, self.sqp.last.y, self._state()
        solved, message = ending.status == Status.OPTIMAL, f"{ending.status}: {ending.message}"
        if not solved and result.maxcv > self.sqp.tol:
            violated = f"the constraints are violated by {result.maxcv:.1e}"
            message += f"; {violated}, and may be infeasible"
        held = (point.x == F.lower) | (point.x == F.upper)
        reduced = 0.0 if point.gradient is None else point.gradient - y @ point.jacobian
        ends = np.cumsum([len(block.lower) for block in F.blocks[1:]], dtype=int)
        result.update(success=solved, status=MINIMIZE_CODES[ending.status], message=message)
        result.multipliers = np.split(y, ends)[:-1]
        result.bound_multipliers = np.where(held, reduced, 0.0)
        return result
