"""A CVXPY solver for LPs, convex QPs and SOCPs: `problem.solve(solver=GpusaddleSolver())`."""

from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from ..backends.csr import is_same
from ..errors import needs_extra, refuse_integers
from ..problems.conic import ConeProgram, SecondOrder
from ..problems.linear import LinearProgram
from ..problems.quadratic import QuadraticProgram
from ..result import Result, Status
from .clients import Keywords, Resolves

with needs_extra("cvxpy"):
    import cvxpy.settings as s
    from cvxpy.constraints import SOC
    from cvxpy.error import SolverError
    from cvxpy.reductions.solution import Solution, failure_solution
    from cvxpy.reductions.solvers import utilities
    from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver

__all__ = ["GpusaddleSolver"]

STATUSES = {
    Status.OPTIMAL: s.OPTIMAL,
    Status.INFEASIBLE: s.INFEASIBLE,
    Status.UNBOUNDED: s.UNBOUNDED,
    Status.STALLED: s.SOLVER_ERROR,
}
CVXPY_KEYWORDS = Keywords(
    taken="relax_integers", idle="use_quad_obj", renamed={"max_iters": "max_steps"}
)
LONGEST_NAME = 100  # characters of a constraint's text
CVXPY_CONES: list[Any] = [*ConicSolver.SUPPORTED_CONSTRAINTS, SOC]


class GpusaddleSolver(ConicSolver):
    """Keywords, here or to `problem.solve`, go to `gpusaddle.solve`.

    The last `problem` and its `result` are kept by those names.
    A model with integer variables is refused unless `relax_integers` is true.
    """

    MIP_CAPABLE = True  # so that the refusal is ours, and can name the way out
    SUPPORTED_CONSTRAINTS = MI_SUPPORTED_CONSTRAINTS = CVXPY_CONES
    BOUNDED_VARIABLES = True

    def __init__(self, *, relax_integers: bool = False, **options: Any) -> None:
        super().__init__()
        self._options = {"relax_integers": relax_integers, **CVXPY_KEYWORDS.read(options)}
        self.result: Any = None

    @cached_property
    def problem(self) -> LinearProgram | ConeProgram:
        """The minimisation that CVXPY made of the model. Its names are spelt out only now."""
        lp, made = self._solved
        variables = sorted(made.variables, key=lambda variable: made.var_id_to_col[variable.id])
        columns = [name for v in variables for name in _entries(v.name(), v.shape)]
        linear = (row for row in made.constraints if not isinstance(row, SOC))
        rows = [name for row in linear for name in _entries(_title(row), row.shape)]
        return lp.replace(row_names=rows, column_names=columns)

    def name(self) -> str:
        return "GPUSADDLE"

    def supports_quad_obj(self) -> bool:
        return True

    def import_solver(self) -> None:
        """It is imported already."""

    def cite(self, data: Any) -> str:
        title = "An implicit gradient-descent procedure for minimax problems"
        return f"Essid, Tabak and Trigila, {title}"

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        data, inverse = super().apply(problem)
        data[s.BOOL_IDX] = [int(index[0]) for index in problem.x.boolean_idx]
        data[s.INT_IDX] = [int(index[0]) for index in problem.x.integer_idx]
        return data, inverse

    def solve_via_data(
        self, data: dict[str, Any], warm_start: bool, verbose: bool, solver_opts: dict[str, Any],
        solver_cache: Any = None,
    ) -> Result:  # fmt: skip
        options: dict[str, Any] = {"verbose": verbose} | self._options
        options |= CVXPY_KEYWORDS.read(solver_opts)
        if not options.pop("relax_integers") and (data[s.BOOL_IDX] or data[s.INT_IDX]):
            raise SolverError(refuse_integers("GpusaddleSolver(relax_integers=True)"))
        # CVXPY's form is b − Ax = 0 in the first rows, then b − Ax ≥ 0, and then b − Ax in cones.
        c, A, b, n, dims = data[s.C], data[s.A], data[s.B], len(data[s.C]), data[self.DIMS]
        conic: dict[str, Any] = {}
        if dims.soc:
            A, m = A.tocsr(), dims.zero + dims.nonneg
            cones = [SecondOrder(size, len(list(run))) for size, run in groupby(dims.soc)]
            A, b, conic = A[:m], b[:m], {"G": -A[m:], "h": b[m:], "cones": cones}
        lower, upper = (
            np.full(n, absent) if data.get(key) is None else np.array(data[key], dtype=float)
            for key, absent in ((s.LOWER_BOUNDS, -np.inf), (s.UPPER_BOUNDS, np.inf))
        )
        binary = data[s.BOOL_IDX]
        lower[binary], upper[binary] = np.maximum(lower[binary], 0), np.minimum(upper[binary], 1)
        row_lower = np.where(np.arange(len(b)) < dims.zero, b, -np.inf)
        numbers = {"c": c, "A": A, "row_lower": row_lower, "row_upper": b}
        cache = {} if solver_cache is None else solver_cache
        last_P, resolves = cache.get(self.name()) or (None, Resolves())
        last, P = resolves.problem, data.get(s.P)
        last = getattr(last, "problem", last)
        if last and last.shape == A.shape and is_same(P, last_P):  # so convexity is known
            lp = last.replace(**numbers, lower=lower, upper=upper)
        elif P is None:
            lp = LinearProgram(**numbers, lower=lower, upper=upper)
        else:
            lp = QuadraticProgram((P + P.T) / 2, **numbers, lower=lower, upper=upper)
        lp = ConeProgram(lp, **conic) if conic else lp
        result = resolves.solve(lp, warm_start, bool(data[s.PARAM_PROB].parameters), **options)
        self._solved, self.result, cache[self.name()] = (
            (lp, data[s.PARAM_PROB]),
            result,
            (P, resolves),
        )
        vars(self).pop("problem", None)
        return result

    def invert(self, solution: Result, inverse_data: Any) -> Solution:
        status = STATUSES.get(solution.status, s.USER_LIMIT)
        steps = solution.steps or solution.pivots
        facts = {s.SOLVE_TIME: solution.seconds, s.NUM_ITERS: steps, s.EXTRA_STATS: solution}
        constraints = [*inverse_data[self.EQ_CONSTR], *inverse_data[self.NEQ_CONSTR]]
        y = solution.y if solution.z is None else np.append(solution.y, solution.z)
        y = (solution.ray if status == s.INFEASIBLE else y).copy()  # the certificate, as duals
        y[: len(solution.y)] *= -1
        duals = utilities.get_dual_values(y, utilities.extract_dual_value, constraints)
        if status not in s.SOLUTION_PRESENT:
            failure = failure_solution(status, facts)
            failure.dual_vars = duals if status == s.INFEASIBLE else {}
            return failure
        value = solution.objective + inverse_data[s.OFFSET]
        return Solution(status, value, {inverse_data[self.VAR_ID]: solution.x}, duals, facts)


def _title(constraint: Any) -> str:
    """CVXPY keeps the id of the constraint that it rewrites, but not its label."""
    text = " ".join(str(constraint).split())
    shown = text if len(text) <= LONGEST_NAME else f"{text[:LONGEST_NAME]}..."
    return f"#{constraint.id} ({shown})"


def _entries(name: str, shape: tuple[int, ...]) -> list[str]:
    """In CVXPY's order, in which the first index runs fastest."""
    places = (", ".join(map(str, place[::-1])) for place in np.ndindex(shape[::-1]))
    return [f"{name}[{place}]" if place else name for place in places]
