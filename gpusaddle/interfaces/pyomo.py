"""A Pyomo solver for LPs and convex QPs. Importing this registers `SolverFactory("gpusaddle")`."""

from importlib.metadata import version
from typing import Any, Self

from ..errors import InputError, needs_extra, refuse_integers
from ..problems.linear import LinearProgram
from ..result import Result, Status
from .clients import Keywords, Resolves
from .pyomo_model import Matrices

with needs_extra("pyomo"):
    import pyomo.environ as pyo
    from pyomo.common.collections import Bunch
    from pyomo.core.base.PyomoModel import ModelSolutions
    from pyomo.core.expr.symbol_map import SymbolMap
    from pyomo.core.kernel.block import IBlock
    from pyomo.opt import OptSolver, Solution, SolutionStatus, SolverResults

__all__ = ["GpusaddleSolver"]

PYOMO_ENDINGS = {  # Pyomo's status of the solver, and its termination condition
    Status.OPTIMAL: ("ok", "optimal"),
    Status.INFEASIBLE: ("warning", "infeasible"),
    Status.UNBOUNDED: ("warning", "unbounded"),
    Status.STALLED: ("warning", "minStepLength"),
    Status.TIME_LIMIT: ("aborted", "maxTimeLimit"),
    Status.STEP_LIMIT: ("aborted", "maxIterations"),
    Status.INTERRUPTED: ("aborted", "userInterrupt"),
}
PYOMO_KEYWORDS = Keywords(
    taken="relax_integers",
    idle="solver_io executable validate keepfiles solnfile symbolic_solver_labels io_options "
    "file_determinism skip_trivial_constraints output_fixed_variable_bounds report_timing "
    "suffixes select available save_results",
    renamed={"timelimit": "time_limit", "tee": "verbose", "logfile": "log"},
)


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
        self._resolves = Resolves()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        return None

    def available(self, exception_flag: bool = True) -> bool:
        return True

    license_is_valid = warm_start_capable = available

    def version(self) -> tuple[int, ...]:
        return tuple(map(int, version("gpusaddle").split(".")))

    def has_capability(self, name: str) -> bool:
        return name in ("linear", "quadratic_objective")

    def default_variable_value(self) -> None:
        """Every variable that the model uses gets a value."""

    def set_options(self, options: str | dict[str, Any]) -> None:
        self.options.update(_from_text(options) if isinstance(options, str) else options)

    def solve(
        self, model: Any, *, tee: bool = False, load_solutions: bool = True,
        timelimit: float | None = None, warmstart: bool = False,
        options: dict[str, Any] | None = None, options_string: str = "", **more: Any,
    ) -> Any:  # fmt: skip
        """`warmstart` goes on from the last solve, if the model's rows and columns are the same."""
        given = {**self.options, **(options or {}), **_from_text(options_string), **more}
        arguments = PYOMO_KEYWORDS.read({"tee": tee, "timelimit": timelimit}) | PYOMO_KEYWORDS.read(
            given
        )
        matrices = Matrices(model)
        relax, problem = arguments.pop("relax_integers", False), matrices.problem
        if not (relax or all(variable.is_continuous() for variable in matrices.variables)):
            raise InputError(refuse_integers("the option relax_integers=True"))
        self.problem, self.result = problem, self._resolves.solve(problem, warmstart, **arguments)
        results = _results(model, problem, self.result)
        if self.result.status not in (Status.INFEASIBLE, Status.UNBOUNDED):
            _attach(results, matrices, self.result)
            _hand_over(results, model, load_solutions and self.result.status == Status.OPTIMAL)
        return results


def _from_text(options: str) -> dict[str, Any]:
    try:
        return OptSolver._options_string_to_dict(options or "")
    except ValueError as error:
        raise InputError(str(error)) from None


def _hand_over(results: Any, model: Any, load: bool) -> None:
    if isinstance(model, IBlock):
        results.solution(0).symbol_map = results._smap
        results.solution(0).default_variable_value = None
        if load:
            model.load_solution(results.solution(0))
        return
    if not hasattr(model, "solutions"):  # a block gets these from its first solver
        model.solutions = ModelSolutions(model)
    if load:
        model.solutions.load_from(results)
        results.solution.clear()


def _results(model: Any, problem: LinearProgram, result: Result) -> Any:
    results, (status, condition) = SolverResults(), PYOMO_ENDINGS[result.status]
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


def _attach(results: Any, matrices: Matrices, result: Result) -> None:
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
