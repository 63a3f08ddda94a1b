"""Sensitivity analysis: how far each cost and each row's bound can move under an optimal basis."""

from dataclasses import dataclass, field

import numpy as np

from ...backends import HostArray
from ...backends.arrays import to_host
from ...backends.budget import Budget
from ...backends.host import multiply
from ...errors import InputError
from ...problems.linear import LinearProgram
from ...result import Result
from .. import check
from ..kept import Kept
from ..model import Model
from .simplex import obstacle
from .tables import Table, tables

RANGING_FIT = 1e-8  # the error up to which a result is this LP's, unless its own was larger


@dataclass(frozen=True, eq=False)
class Ranging:
    """Each entry is the least and the greatest value at which the basis stays optimal."""

    costs: HostArray  # n × 2
    rows: HostArray  # m × 2
    _tables: tuple[Table, ...] = field(default=(), repr=False)

    @property
    def column_names(self) -> list[str]:
        return self._tables[0].names

    @property
    def row_names(self) -> list[str]:
        return self._tables[1].names

    def __str__(self) -> str:
        note = "The basis stays optimal while one cost, or one bound, moves within its range."
        return "\n\n".join([*map(str, self._tables), note])


def ranging(lp: LinearProgram, result: Result) -> Ranging:
    """The ranges of the costs, and of the rows' active bounds, each moved while the rest stay.

    Both sides of an equation move together. A slack row's range is that of its nearer bound.

    >>> from gpusaddle import solve
    >>> lp = LinearProgram([1, 4], [[1, 2], [3, 1]], None, [6, 20], maximize=True)
    >>> ranging(lp, solve(lp)).rows.tolist()
    [[0.0, 40.0], [3.0, inf]]
    """
    model = _checked(lp, result)
    assert result.basis is not None
    session, places = Kept().session(model), result.basis._codes()
    for wide in (False, True):
        if len(reach := session.ranges(wide, places, Budget().poll)) == 2 * len(places):
            break
    else:
        raise InputError("the result's basis is singular in this LP: is it another model's?")
    of_costs, of_rows = np.split(reach.reshape(-1, 2), [len(lp.c)])
    costs = lp.c[:, None] + [-1, 1] * (of_costs[:, ::-1] if lp.maximize else of_costs)
    activity = multiply(model.A.times(to_host(result.x)))
    ends = costs + 0.0, _row_ranges(lp, result.basis.rows, activity, of_rows) + 0.0
    return Ranging(*ends, tables(lp, result, activity, *ends))


def _checked(lp: LinearProgram, result: Result) -> Model:
    if not (isinstance(lp, LinearProgram) and isinstance(result, Result)):
        raise InputError("ranging takes a LinearProgram and the Result of solving it")
    if why := obstacle(model := Model.of(lp)):
        raise InputError(f"there are no ranges, as {why}")
    if result.status != "optimal" or result.basis is None:
        why = "solve with vertex=True" if result.status == "optimal" else f"it is {result.status}"
        raise InputError(f"ranging needs an optimal basis, and the result has none: {why}")
    x, y = to_host(result.x), to_host(result.y) * (-1 if lp.maximize else 1)
    allowed = max(RANGING_FIT, 2 * result.error)
    if (len(y), len(x)) != lp.shape or check.measure(model, x, y).error > allowed:
        raise InputError("the result is not optimal for this LP: solve it, with start=result")
    return model


def _row_ranges(
    lp: LinearProgram, places: HostArray, activity: HostArray, reach: HostArray
) -> HostArray:
    lower, upper, equation = lp.row_lower, lp.row_upper, lp.row_lower == lp.row_upper
    at_lower, at_upper = places == "lower", places == "upper"
    bound = np.select([at_lower, at_upper], [lower, upper], np.clip(activity, lower, upper))
    least, most = bound - reach[:, 0], bound + reach[:, 1]
    # An active bound cannot pass the row's other one, and a slack one can go outwards for ever.
    slack = ~(at_lower | at_upper | equation)
    most = np.where(at_lower & ~equation, np.minimum(most, upper), most)
    least = np.where(at_upper & ~equation, np.maximum(least, lower), least)
    least[slack & ((bound - lower < upper - bound) | np.isinf(upper))] = -np.inf
    most[slack & (bound - lower >= upper - bound)] = np.inf
    return np.column_stack([least, most])
