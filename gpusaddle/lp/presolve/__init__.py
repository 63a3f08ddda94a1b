"""Presolve: only reductions whose primal and dual postsolve are exact without a basis.

Presolve never concludes anything. Where it meets a contradiction or an endless gain it stops and
leaves a hint, which postsolve carries back like any other ray, for the checker to judge.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...backends import Array
from ...backends.host import multiply
from ..model import Model
from . import columns, duplicates, rows
from .workspace import Hint, Point, Workspace

MOST_ROUNDS = 12  # each is linear in the entries, but for a sort
WORTHWHILE = 0.01  # another round follows one that removed this share of the rows and columns

REDUCTIONS = (
    columns.fixed_and_dominated,
    rows.singletons,
    rows.redundant_and_forcing,
    columns.slacks,
    columns.doubletons,
)
NOW_AND_THEN = (duplicates.parallel_rows, duplicates.parallel_columns)  # these sort


@dataclass(frozen=True, eq=False)
class Presolved:
    model: Model
    kept_rows: Array
    kept_columns: Array
    undo: list[Callable[[Point], None]]
    hint: Hint | None

    def restore(self, x: Array, y: Array, *, ray: bool = False) -> tuple[Array, Array]:
        """A point of the original model; with `ray`, a pair of directions."""
        m, n = len(self.kept_rows), len(self.kept_columns)
        point = Point(np.zeros(n), np.zeros(m), np.zeros(n), 0.0 if ray else 1.0)
        point.x[self.kept_columns], point.y[self.kept_rows] = x, y
        point.z[self.kept_columns] = point.weight * self.model.c - multiply(self.model.A.T.times(y))
        for step in reversed(self.undo):
            step(point)
        return point.x, point.y


def presolve(model: Model, poll: Callable[[], None] = lambda: None) -> Presolved | None:
    """Reduce a model with a sparse matrix. None means that nothing could be removed."""
    work = Workspace(model)
    with np.errstate(all="ignore"):  # infinite bounds flow through the arithmetic
        for round_ in range(MOST_ROUNDS):
            before = work.size
            for reduce in REDUCTIONS + (NOW_AND_THEN if round_ % 3 == 0 else ()):
                poll()
                if not work.hint:
                    reduce(work)
            if before - work.size <= WORTHWHILE * before:
                break
    if work.size == sum(model.A.shape) and not work.hint:
        return None
    return Presolved(work.reduced(), work.live_rows, work.live_columns, work.undo, work.hint)
