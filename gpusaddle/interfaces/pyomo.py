"""A Pyomo solver for LPs and convex QPs. Importing this registers `SolverFactory("gpusaddle")`."""

import math
from importlib.metadata import version
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from ..driver.run import reraise_ctrl_c
from ..errors import InputError, needs_extra, refuse_integers
from ..problems.linear import LinearProgram
from ..problems.quadratic import QuadraticProgram
from ..result import Result, Status
from ..solve import solve

with needs_extra("pyomo"):
    import pyomo.environ as pyo
    from pyomo.common.collections import Bunch
    from pyomo.core.expr.symbol_map import SymbolMap
    from pyomo.opt import Solution, SolutionStatus, SolverResults
    from pyomo.repn import generate_standard_repn

__all__ = ["GpusaddleSolver"]

ENDINGS = {  # Pyomo's status of the solver, and its termination condition
    Status.OPTIMAL: ("ok", "optimal"),
    Status.INFEASIBLE: ("warning", "infeasible"),
    Status.UNBOUNDED: ("warning", "unbounded"),
    Status.STALLED: ("warning", "minStepLength"),
    Status.TIME_LIMIT: ("aborted", "maxTimeLimit"),
    Status.STEP_LIMIT: ("aborted", "maxIterations"),
    Status.INTERRUPTED: ("aborted", "userInterrupt"),
}
FOR_FILES = (
    "keepfiles",
    "symbolic_solver_labels",
    "logfile",
    "solnfile",
    "report_timing",
    "suffixes",
)
SETTLED = 1e-10  # of its value: by how much a row without free variables may miss
UNDERSTOOD = (
    "Block Var Param Set RangeSet SetOf Objective Constraint Expression Suffix BuildAction "
    "BuildCheck Port"
)


class _Matrices:
    """A model's active part. Its columns are the variables that it uses, and that are not fixed."""

    def __init__(self, model: Any) -> None:
        for kind in model.collect_ctypes(active=True, descend_into=True):
            if kind.__name__ not in UNDERSTOOD.split():
                raise InputError(f"gpusaddle cannot solve a model with an active {kind.__name__}")
        goals = list(model.component_data_objects(pyo.Objective, active=True))
        if len(goals) > 1:
            raise InputError(
                f"the model has {len(goals)} active objectives: deactivate all but one"
            )
        self.goal = goals[0] if goals else None
        self.rows = list(model.component_data_objects(pyo.Constraint, active=True))
        self.variables: list[Any] = []
        self._numbers: dict[int, int] = {}
        self.problem = self._assemble()

    def _columns(self, variables: Any) -> list[int]:
        for variable in variables:
            if self._numbers.setdefault(id(variable), len(self.variables)) == len(self.variables):
                self.variables.append(variable)
        return [self._numbers[id(variable)] for variable in variables]

    def _assemble(self) -> LinearProgram:
        goal = generate_standard_repn(0 if self.goal is None else self.goal.expr)
        if goal.nonlinear_expr is not None:
            raise InputError(f"the objective {self.goal} is neither linear nor quadratic")
        costed = self._columns(goal.linear_vars)
        pairs = np.reshape([self._columns(pair) for pair in goal.quadratic_vars], (-1, 2))
        columns, values, starts, sides = [], [], [0], []
        for row in self.rows:
            lower, body, upper = row.to_bounded_expression(True)
            terms = generate_standard_repn(body, quadratic=False)
            if terms.nonlinear_expr is not None:
                raise InputError(f"the constraint {row.name} is not linear")
            columns += self._columns(terms.linear_vars)
            values += terms.linear_coefs
            starts.append(len(values))
            room = np.subtract(_interval(lower, upper), terms.constant)
            # Variables that were fixed where they met this row leave only their rounding.
            rounding = 0.0 if terms.linear_vars else SETTLED * max(abs(terms.constant), 1.0)
            sides.append(np.where(abs(room) <= rounding, 0.0, room))
        n = len(self.variables)
        parts = (
            np.bincount(costed, np.array(goal.linear_coefs, float), n),
            sp.csr_array((np.array(values, float), columns, starts), shape=(len(self.rows), n)),
            *np.reshape(sides, (-1, 2)).T,
            *np.reshape([_interval(*v.bounds) for v in self.variables], (-1, 2)).T,
        )
        named: dict[str, Any] = {
            "maximize": self.goal is not None and self.goal.sense == pyo.maximize,
            "offset": goal.constant,
            "row_names": [row.name for row in self.rows],
            "column_names": [variable.name for variable in self.variables],
        }
        if not len(pairs):
            return LinearProgram(*parts, **named)
        half = sp.csr_array((np.array(goal.quadratic_coefs, float), pairs.T), shape=(n, n))
        return QuadraticProgram(half + half.T, *parts, **named)


def _interval(lower: float | None, upper: float | None) -> tuple[float, float]:
    return -math.inf if lower is None else lower, math.inf if upper is None else upper


@pyo.SolverFactory.register("gpusaddle", doc="LPs and convex QPs, on the CPU or a GPU")
class GpusaddleSolver:
    """Options go to `gpusaddle.solve`. The last `problem` and its `result` are kept by those names.

    A model with integer variables is refused unless the option `relax_integers` is true.
    """

    name = "gpusaddle"

    def __init__(self, options: dict[str, Any] | None = None, **more: Any) -> None:
        self.options = Bunch(**(options or {}), **more)
        self.problem: Any = None
        self.result: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        return None

    def available(self, exception_flag: bool = True) -> bool:
        return True

    license_is_valid = warm_start_capable = available

    def version(self) -> tuple[int, ...]:
        return tuple(map(int, version("gpusaddle").split(".")))

    def solve(
        self, model: Any, *, tee: bool = False, load_solutions: bool = True,
        timelimit: float | None = None, warmstart: bool = False,
        options: dict[str, Any] | None = None, **more: Any,
    ) -> Any:  # fmt: skip
        """`warmstart` begins at the last result, if the model's rows and columns are the same."""
        arguments = {"verbose": tee, "time_limit": timelimit, **self.options, **(options or {})}
        arguments |= {name: value for name, value in more.items() if name not in FOR_FILES}
        matrices = _Matrices(model)
        relax, problem = arguments.pop("relax_integers", False), matrices.problem
        if not (relax or all(variable.is_continuous() for variable in matrices.variables)):
            raise InputError(refuse_integers("the option relax_integers=True"))
        if warmstart and self.result and self.result.status == Status.OPTIMAL:
            alike = self.problem.column_names == problem.column_names
            arguments["start"] = (
                self.result if alike and self.problem.shape == problem.shape else None
            )
        self.problem, self.result = problem, reraise_ctrl_c(solve(problem, **arguments))
        results = _results(model, problem, self.result)
        if self.result.status not in (Status.INFEASIBLE, Status.UNBOUNDED):
            _attach(results, matrices, self.result)
            if load_solutions and self.result.status == Status.OPTIMAL:
                model.solutions.load_from(results)
                results.solution.clear()
        return results


def _results(model: Any, problem: LinearProgram, result: Result) -> Any:
    results, (status, condition) = SolverResults(), ENDINGS[result.status]
    solver, facts = results.solver, results.problem
    solver.name, solver.termination_message = "gpusaddle", result.message
    solver.status = getattr(pyo.SolverStatus, status)
    solver.termination_condition = getattr(pyo.TerminationCondition, condition)
    solver.wallclock_time, facts.name = result.seconds, model.name
    facts.number_of_constraints, facts.number_of_variables = problem.shape
    facts.sense = pyo.maximize if problem.maximize else pyo.minimize
    if result.status.conclusive:
        facts.lower_bound = facts.upper_bound = result.objective
    return results


def _attach(results: Any, matrices: _Matrices, result: Result) -> None:
    solution, symbols = Solution(), SymbolMap()
    optimal = result.status == Status.OPTIMAL
    solution.status = SolutionStatus.optimal if optimal else SolutionStatus.stoppedByLimit
    values = zip(matrices.variables, result.x.tolist(), result.reduced_costs.tolist(), strict=True)
    for k, (variable, value, cost) in enumerate(values):
        symbols.addSymbol(variable, f"x{k}")
        solution.variable[f"x{k}"] = {"Value": value, "Rc": cost}
    for k, (row, dual) in enumerate(zip(matrices.rows, result.y.tolist(), strict=True)):
        symbols.addSymbol(row, f"r{k}")
        solution.constraint[f"r{k}"] = {"Dual": dual}
    if matrices.goal is not None:
        symbols.addSymbol(matrices.goal, "objective")
        solution.objective["objective"] = {"Value": result.objective}
    results.solution.insert(solution)
    results._smap = symbols
