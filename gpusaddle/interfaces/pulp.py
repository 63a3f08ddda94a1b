"""A solver for PuLP 3 and 4: `problem.solve(GpusaddleSolver())`."""

import copy
import itertools
import math
from collections.abc import Callable
from operator import attrgetter
from typing import Any, Self

import scipy.sparse as sp

from ..errors import InputError, needs_extra, refuse_integers
from ..problems.linear import LinearProgram
from ..result import Status
from .clients import Keywords, Resolves

with needs_extra("pulp"):
    import pulp

__all__ = ["GpusaddleSolver"]

PULP_4 = hasattr(pulp, "LpSolveStats")
PULP_ENDINGS = {  # PuLP 4's names. PuLP 3 has only the first three.
    Status.OPTIMAL: "Optimal",
    Status.INFEASIBLE: "Infeasible",
    Status.UNBOUNDED: "Unbounded",
    Status.STALLED: "NumericalError",
    Status.TIME_LIMIT: "TimeLimit",
    Status.STEP_LIMIT: "IterationLimit",
    Status.INTERRUPTED: "Interrupted",
}
PULP_KEYWORDS = Keywords(
    taken="warmStart",
    idle="gapRel gapAbs maxNodes cuts strong keepFiles path timeMode",
    renamed={"timeLimit": "time_limit", "logPath": "log"},
)


class GpusaddleSolver(pulp.LpSolver):
    """Other keywords go to `gpusaddle.solve`. The last `problem` and `result` are kept.

    A model with integer variables is refused unless `relax_integers` is true, or PuLP's own
    `mip` is false.
    """

    name = "GPUSADDLE"

    def __init__(
        self, mip: bool = True, msg: bool = False, timeLimit: float | None = None, *,
        relax_integers: bool = False, **options: Any,
    ) -> None:  # fmt: skip
        if words := options.pop("options", None):
            raise InputError(f"options={words!r} is another solver's command line: use keywords")
        PULP_KEYWORDS.read(options)
        super().__init__(mip=mip and not relax_integers, msg=msg, timeLimit=timeLimit, **options)
        self.problem: Any = None
        self.result: Any = None
        self._resolves = Resolves()

    def available(self) -> bool:
        return True

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.optionsDict = dict(self.optionsDict)
        twin._resolves = Resolves()
        return twin

    def actualSolve(self, lp: Any, **keywords: Any) -> Any:
        began = pulp.apis.core.clocks() if PULP_4 else None
        options = {"time_limit": self.timeLimit, "verbose": bool(self.msg)}
        options |= PULP_KEYWORDS.read(self.optionsDict | keywords)
        if self.mip and lp.isMIP():
            raise pulp.PulpSolverError(refuse_integers("GpusaddleSolver(relax_integers=True)"))
        if lp.has_sos() if PULP_4 else lp.sos1 or lp.sos2:
            raise pulp.PulpSolverError("gpusaddle does not solve special ordered sets (SOS)")
        variables = lp.variables()
        rows = lp.constraints() if callable(lp.constraints) else list(lp.constraints.values())
        problem = _linear_program(lp, variables, rows)
        result = self._resolves.solve(problem, options.pop("warmStart", False), **options)
        self.problem, self.result = problem, result
        for variable, value, cost in zip(variables, result.x, result.reduced_costs, strict=True):
            variable.varValue, variable.dj = float(value), float(cost)
        for row, price, activity in zip(rows, result.y, problem.A @ result.x, strict=True):
            row.pi, row.slack = float(price), float(-row.constant - activity)
        ending = PULP_ENDINGS[result.status]
        if PULP_4:
            solved = result.status == Status.OPTIMAL
            bound = result.objective if solved else None
            status = pulp.LpSolveStatus[ending]
            return self.buildStats(lp, status, solved, start=began, best_bound=bound)
        lp.assignStatus(getattr(pulp, f"LpStatus{ending}", pulp.LpStatusNotSolved))
        return lp.status


if PULP_4:  # so that `getSolver`, and a solver's JSON, know the name
    pulp.apis.addSolver(GpusaddleSolver)


def _or(value: float | None, absent: float) -> float:
    return absent if value is None else value


def _linear_program(lp: Any, variables: list[Any], rows: list[Any]) -> LinearProgram:
    key: Callable[[Any], int] = attrgetter("id") if PULP_4 else id
    index = {key(variable): j for j, variable in enumerate(variables)}
    columns, values, starts = [], [], [0]
    for row in [lp.objective, *rows]:
        for variable, value in row.items():
            columns.append(index[key(variable)])
            values.append(float(value))
        starts.append(len(values))
    matrix = sp.csr_array((values, columns, starts), shape=(len(rows) + 1, len(variables)))
    unnamed = itertools.count(1)  # as PuLP's own files number them
    return LinearProgram(
        matrix[[0]].toarray()[0],
        matrix[1:],
        [_or(row.getLb(), -math.inf) for row in rows],
        [_or(row.getUb(), math.inf) for row in rows],
        [_or(variable.lowBound, -math.inf) for variable in variables],
        [_or(variable.upBound, math.inf) for variable in variables],
        maximize=lp.sense == pulp.LpMaximize,
        offset=lp.objective.constant,
        row_names=[row.name or f"_C{next(unnamed)}" for row in rows],
        column_names=[variable.name for variable in variables],
        name=lp.name,
    )
