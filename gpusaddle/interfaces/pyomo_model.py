"""A Pyomo model or block as matrices, whether it is of `pyomo.environ` or of `pyomo.kernel`."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import InputError, needs_extra
from ..problems.linear import LinearProgram
from ..problems.quadratic import QuadraticProgram

with needs_extra("pyomo"):
    import pyomo.environ as pyo
    from pyomo.core.base.block import BlockData
    from pyomo.core.kernel.block import IBlock
    from pyomo.repn import generate_standard_repn

CONSTANT_ROW_SLACK = 1e-10  # of its value: by how much a row without free variables may miss
UNDERSTOOD = (
    "Block Var BooleanVar Param Set RangeSet SetOf ContinuousSet Objective Constraint Expression "
    "Suffix BuildAction BuildCheck Port ExternalFunction "
    "IBlock IVariable IParameter IObjective IConstraint IExpression ISuffix"
)
REMEDIES = {
    **dict.fromkeys(("DerivativeVar", "Integral"), ": discretise it first"),
    "Arc": ": expand the arcs first",
}


def _require_solvable(model: Any) -> None:
    if not isinstance(model, BlockData | IBlock):
        raise InputError(f"solve takes a Pyomo model or one block, not {type(model).__name__}")
    if isinstance(model, BlockData) and not model.is_constructed():
        raise InputError("the model is not constructed: solve what its create_instance returns")
    if not model.active:
        raise InputError(f"the block {model.name} is deactivated")
    for kind in model.collect_ctypes(active=True, descend_into=True):
        if (name := kind.__name__) not in UNDERSTOOD.split():
            remedy = REMEDIES.get(name, "")
            raise InputError(f"gpusaddle cannot solve a model with an active {name}{remedy}")


class Matrices:
    """A model's active part. Its columns are the variables that it uses, and that are not fixed."""

    def __init__(self, model: Any) -> None:
        _require_solvable(model)
        goals = list(model.component_data_objects(pyo.Objective, active=True))
        if len(goals) > 1:
            cause = f"the model has {len(goals)} active objectives"
            raise InputError(f"{cause}: deactivate all but one")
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
            size = 0.0 if terms.linear_vars else max(abs(terms.constant), 1.0)
            rounding = CONSTANT_ROW_SLACK * size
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
