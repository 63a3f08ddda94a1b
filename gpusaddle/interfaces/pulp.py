"""A PuLP solver: `problem.solve(GpusaddleSolver())`."""

import math
from typing import Any

import scipy.sparse as sp

from ..driver.run import reraise_ctrl_c
from ..errors import needs_extra, refuse_integers
from ..problems.linear import LinearProgram
from ..result import Status
from ..solve import solve

with needs_extra("pulp"):
    import pulp

__all__ = ["GpusaddleSolver"]

STATUSES = {
    Status.OPTIMAL: (pulp.LpStatusOptimal, pulp.LpSolutionOptimal),
    Status.INFEASIBLE: (pulp.LpStatusInfeasible, pulp.LpSolutionInfeasible),
    Status.UNBOUNDED: (pulp.LpStatusUnbounded, pulp.LpSolutionUnbounded),
}
UNDECIDED = pulp.LpStatusNotSolved, pulp.LpSolutionNoSolutionFound


def _or(value: float | None, absent: float) -> float:
    return absent if value is None else value


class GpusaddleSolver(pulp.LpSolver):
    """Other keywords go to `gpusaddle.solve`, whose last `Result` is kept as `result`.

    A model with integer variables is refused unless `relax_integers` is true, or PuLP's own
    `mip` is false.
    """

    name = "GPUSADDLE"

    def __init__(
        self, mip: bool = True, msg: bool = False, timeLimit: float | None = None, *,
        relax_integers: bool = False, **options: Any,
    ) -> None:  # fmt: skip
        super().__init__(mip=mip and not relax_integers, msg=msg, timeLimit=timeLimit)
        self._options = options

    def available(self) -> bool:
        return True

    def actualSolve(self, lp: Any, **keywords: Any) -> int:
        if self.mip and lp.isMIP():
            raise pulp.PulpSolverError(refuse_integers("GpusaddleSolver(relax_integers=True)"))
        if lp.sos1 or lp.sos2:
            raise pulp.PulpSolverError("gpusaddle does not solve special ordered sets (SOS)")
        variables = lp.variables()
        rows = lp.constraints() if callable(lp.constraints) else list(lp.constraints.values())
        options = (
            {"time_limit": self.timeLimit, "verbose": bool(self.msg)} | self._options | keywords
        )
        problem = _linear_program(lp, variables, rows)
        self.result = result = reraise_ctrl_c(solve(problem, **options))
        for variable, value, cost in zip(variables, result.x, result.reduced_costs, strict=True):
            variable.varValue, variable.dj = float(value), float(cost)
        for row, price, activity in zip(rows, result.y, problem.A @ result.x, strict=True):
            row.pi, row.slack = float(price), float(-row.constant - activity)
        lp.assignStatus(*STATUSES.get(result.status, UNDECIDED))
        return lp.status


def _linear_program(lp: Any, variables: list[Any], rows: list[Any]) -> LinearProgram:
    index = {id(variable): j for j, variable in enumerate(variables)}
    columns, values, starts = [], [], [0]
    for row in [lp.objective, *rows]:
        for variable, value in row.items():
            columns.append(index[id(variable)])
            values.append(float(value))
        starts.append(len(values))
    matrix = sp.csr_array((values, columns, starts), shape=(len(rows) + 1, len(variables)))
    return LinearProgram(
        matrix[[0]].toarray()[0],
        matrix[1:],
        [_or(row.getLb(), -math.inf) for row in rows],
        [_or(row.getUb(), math.inf) for row in rows],
        [_or(variable.lowBound, -math.inf) for variable in variables],
        [_or(variable.upBound, math.inf) for variable in variables],
        maximize=lp.sense == pulp.LpMaximize,
        offset=lp.objective.constant,
    )
