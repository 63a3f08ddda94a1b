"""Solving a linopy model: `gpusaddle.interfaces.linopy.solve(model)`."""

import itertools
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..backends import HostArray
from ..errors import InputError, needs_extra, refuse_integers
from ..problems.linear import LinearProgram
from ..problems.quadratic import QuadraticProgram
from ..result import Result, Status
from .clients import Keywords, solve_for_client

with needs_extra("linopy"):
    from linopy import constants

__all__ = ["solve"]

CONDITIONS = {
    Status.STALLED: "other",
    Status.STEP_LIMIT: "iteration_limit",
    Status.INTERRUPTED: "user_interrupt",
}
LINOPY_KEYWORDS = Keywords(
    taken="relax_integers",
    idle="solver_name io_api explicit_coordinate_names set_names keep_files sanitize_zeros "
    "sanitize_infinities slice_size progress reformulate_sos",
    renamed={"log_to_console": "verbose", "log_fn": "log", "warmstart_fn": "start"},
)


class _Axis(NamedTuple):
    """The rows or the columns: their labels, and each array's name, first label and coordinates."""

    labels: HostArray
    arrays: list[tuple[str, int, list[Any]]]

    @classmethod
    def of(cls, labels: HostArray, parts: Any) -> "_Axis":
        arrays = [
            (name, part.range[0], [part.indexes[dimension] for dimension in part.coord_dims])
            for name, part in parts.items()
        ]
        return cls(labels, arrays)

    def names(self) -> list[str]:
        names: dict[int, str] = {}
        for name, first, indexes in self.arrays:
            places = itertools.product(*(map(str, index) for index in indexes))
            own = (f"{name}[{', '.join(place)}]" if place else name for place in places)
            names.update(enumerate(own, first))
        return [names[label] for label in self.labels.tolist()]


class Outcome(tuple[str, str]):
    """linopy's status and termination condition, with what a linopy model has no place for."""

    result: Result
    reduced_costs: dict[str, Any]  # by variable, each labelled as its solution is
    _solved: tuple[LinearProgram, _Axis, _Axis]

    @cached_property
    def problem(self) -> LinearProgram:
        """In the model's names and coordinates, which are spelt out only now."""
        problem, rows, columns = self._solved
        return problem.replace(row_names=rows.names(), column_names=columns.names())


def _problem(model: Any, relax_integers: bool) -> tuple[LinearProgram, Any]:
    M = model.matrices
    if len(model.variables.sos) or "S" in M.vtypes or M.indicator_A is not None:
        kinds = "SOS, semi-continuous variables or indicator constraints"
        raise InputError(f"gpusaddle takes no {kinds}")
    if not relax_integers and (M.vtypes != "C").any():
        raise InputError(refuse_integers("relax_integers=True"))
    sides = np.where(M.sense == "<", -np.inf, M.b), np.where(M.sense == ">", np.inf, M.b)
    bounds = np.nan_to_num(M.lb, nan=-np.inf), np.nan_to_num(M.ub, nan=np.inf)
    parts, maximize = (M.c, M.A, *sides, *bounds), model.objective.sense == "max"
    if M.Q is None:
        return LinearProgram(*parts, maximize=maximize), M
    return QuadraticProgram(M.Q, *parts, maximize=maximize), M


def _by_label(values: HostArray, labels: HostArray, parts: Any) -> HostArray:
    whole = np.full(max((part.range[1] for _, part in parts.items()), default=0), np.nan)
    whole[labels] = values
    return whole


def solve(model: Any, *, relax_integers: bool = False, **options: Any) -> Outcome:
    """Solve a linopy `Model`, and fill in its solution, duals and objective.

    Returns the pair that `Model.solve` does, which also has the attributes `problem`, `result` and
    `reduced_costs`. The options go to `gpusaddle.solve`.
    """
    options = LINOPY_KEYWORDS.read(options)
    problem, M = _problem(model, relax_integers)
    result = solve_for_client(problem, **options)
    condition = CONDITIONS.get(result.status, str(result.status))
    status = constants.Status.from_termination_condition(condition)
    primal = _by_label(result.x, M.vlabels, model.variables)
    dual = _by_label(result.y, M.clabels, model.constraints)
    solution = constants.Solution(primal, dual, result.objective if status.is_ok else np.nan)
    model.reset_solution()
    outcome = Outcome(model.assign_result(constants.Result(status, solution, None, "gpusaddle")))
    outcome.result, outcome.reduced_costs = result, {}
    rows, columns = _Axis.of(M.clabels, model.constraints), _Axis.of(M.vlabels, model.variables)
    outcome._solved = problem, rows, columns
    costs = result.reduced_costs * M.var_scaling / model.objective.scaling
    costs = _by_label(costs, M.vlabels, model.variables)
    for name, variable in model.variables.items() if status.is_ok else ():
        own = costs[slice(*variable.range)].reshape(variable.shape)
        outcome.reduced_costs[name] = variable.solution.copy(data=own)
    return outcome
