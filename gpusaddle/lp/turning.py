"""Rotated cones become plain ones, so that the methods know only those.

Each one's two heads are first brought to one unit, which keeps their product. Otherwise its slack
would lie close to the cone's edge from the start, and the barrier would run out of digits.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..backends import HostArray, csr
from ..backends.cones import Cones
from ..backends.host import multiply
from ..backends.matrices import Sparse, spans
from .model import HostPoint, Model, premultiplied
from .presolve import Smaller
from .units import Units, power_of_two


@dataclass(frozen=True, eq=False)
class AsItStands:
    model: Model

    def units(self, original: Model) -> Units:
        return self.model.units

    def restore(self, x: HostArray, y: HostArray, *, ray: bool = False) -> HostPoint:
        return x, y

    restrict = restore


@dataclass(frozen=True, eq=False)
class Turned:
    before: Smaller
    model: Model
    _turn: sp.csr_array  # of the rows
    _factors: HostArray  # that it applies first
    _units: Units | None

    def units(self, original: Model) -> Units:
        return self._units or self.model.units

    def restore(self, x: HostArray, y: HostArray, *, ray: bool = False) -> HostPoint:
        y = multiply(Sparse(self._turn).T.times(y))
        return self.before.restore(x, y, ray=ray)

    def restrict(self, x: HostArray, y: HostArray) -> HostPoint:
        x, y = self.before.restrict(x, y)
        return x, self._turn @ (y / self._factors**2)


def turned(original: Model, reduced: Smaller | None = None) -> Smaller:
    """Of what is left once it is `reduced`, or else of the original."""
    before, cones = reduced or AsItStands(original), original.cones
    if (hidden := _rotated_in_disguise(original)).any():
        cones = Cones(cones.starts, cones.rotated | hidden)
        first = before.model.cone_rows.start + cones.heads[hidden]
        before = _turn(before, first, np.ones(before.model.A.shape[0]), cones, None)
    if not cones.rotated.any():
        return before
    model, (columns, rows, objective) = before.model, before.units(original)
    first, second = (model.cone_rows.start + heads for heads in cones.pairs)
    factors, rows = np.ones(len(rows)), rows.copy()
    factors[second] = power_of_two(np.sqrt(rows[first] / rows[second]))
    factors[first] = 1 / factors[second]
    rows[first] = rows[second] = np.sqrt(rows[first] * rows[second])
    return _turn(before, first, factors, cones.plain, Units(columns, rows, objective))


def _rotated_in_disguise(model: Model) -> HostArray:
    """The plain cones that begin with a + b and a − b, as modelling languages write ab ≥ ‖x‖²."""
    cones, A = model.cones, model.A
    if not isinstance(A, Sparse):
        return np.zeros(len(cones), bool)
    marks = ~cones.rotated & (cones.sizes > 2)
    heads, (starts, columns) = model.cone_rows.start + cones.heads[marks], A.pattern
    lengths = starts[heads + 1] - starts[heads]
    alike = (lengths == starts[heads + 2] - starts[heads + 1]) & (lengths > 0)
    marks[marks], heads, lengths = alike, heads[alike], lengths[alike]
    if len(heads):
        first, values = spans(starts[heads], lengths), A.csr.data
        second = first + lengths.repeat(lengths)
        same = (columns[first] == columns[second]) & (abs(values[first]) == abs(values[second]))
        marks[marks] = np.logical_and.reduceat(same, lengths.cumsum() - lengths)
    return marks


def _turn(
    before: Smaller, first: HostArray, factors: HostArray, cones: Cones,
    units: Units | None,
) -> Turned:  # fmt: skip
    model, turn = before.model, turning(factors, first)
    sides = {"row_lower": turn @ model.row_lower, "row_upper": turn @ model.row_upper}
    left = model.derive(A=premultiplied(turn, model.A), cones=cones, **sides)
    return Turned(before, left, turn, factors, units)


def turning(factors: HostArray, first: HostArray) -> sp.csr_array:
    """The matrix that multiplies by the factors, and turns each of these heads with the next."""
    m = len(factors)
    starts = np.ones(m + 1, np.int32)
    starts[0], starts[first + 1], starts[first + 2] = 0, 2, 2
    columns = np.arange(m, dtype=np.int32).repeat(starts[1:])
    starts = starts.cumsum(dtype=np.int32)
    block, values = starts[first, None] + np.arange(4), np.ones(len(columns))
    columns[block] = first[:, None] + [0, 1, 0, 1]
    values[block] = factors[columns[block]] * [1, 1, 1, -1] / np.sqrt(2)
    return csr.assembled([values, columns, starts], (m, m))
