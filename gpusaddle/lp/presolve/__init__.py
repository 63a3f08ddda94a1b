"""Presolve: smaller LPs whose points and rays carry back exactly, without a basis.

It never concludes anything. Where it meets a contradiction or an endless gain it stops and leaves a
hint, which is carried back like any other ray, for the checker to judge.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from ...backends import HostArray, cpu
from ...backends.budget import Budget, Phase
from ...backends.matrices import MOST_ENTRIES, Sparse
from ..model import HostPoint, Model
from ..units import Units
from .folding import fold
from .quadratic import substitute_fixed
from .reductions import Hint, Reduced, promises_much, reduce

BALANCED_AGAIN = 2e5  # entries that are left, below which that is quick, and saves a few steps


class Reduction(Protocol):
    @property
    def model(self) -> Model:
        """What is left."""

    def restore(self, x: HostArray, y: HostArray, *, ray: bool = False) -> HostPoint:
        """From a point of `model` to one of the LP before; with `ray`, a pair of directions."""

    def restrict(self, x: HostArray, y: HostArray) -> HostPoint:
        """Roughly the other way, for a start."""


class Smaller(Protocol):
    """What an attempt may solve in the problem's place."""

    @property
    def model(self) -> Model: ...

    @property
    def restore(self) -> Callable[..., HostPoint]:
        """As a reduction's."""

    def restrict(self, x: HostArray, y: HostArray) -> HostPoint:
        """Likewise."""

    def units(self, original: Model) -> Units:
        """For what is left."""


@dataclass(frozen=True, eq=False)
class Presolved:
    reductions: list[Reduction]  # each of what the one before it left
    folded: bool
    hint: Hint | None

    @property
    def model(self) -> Model:
        return self.reductions[-1].model

    def units(self, original: Model) -> Units:
        """The lines of a large LP keep their own, which saves a balancing."""
        if self.folded or self.model.A.entries < BALANCED_AGAIN:
            return self.model.units
        columns, rows, objective = original.units
        for step in self.reductions:
            if isinstance(step, Reduced):
                columns, rows = columns[step.kept_columns], rows[step.kept_rows]
        return Units(columns, rows, objective)

    def restore(self, x: HostArray, y: HostArray, *, ray: bool = False) -> HostPoint:
        for reduction in reversed(self.reductions):
            x, y = reduction.restore(x, y, ray=ray)
        return x, y

    def restrict(self, x: HostArray, y: HostArray) -> HostPoint:
        for reduction in self.reductions:
            x, y = reduction.restrict(x, y)
        return x, y


def can_presolve(model: Model) -> bool:
    return bool(cpu.native) and isinstance(model.A, Sparse) and model.A.size <= MOST_ENTRIES


def presolve(model: Model, budget: Budget | None = None) -> Presolved | None:
    """Of a model with a sparse matrix. None means that nothing could be removed."""
    budget = budget or Budget()
    with budget.phase(Phase.PRESOLVE):
        return _presolve(model, budget)


def _presolve(model: Model, budget: Budget) -> Presolved | None:
    reductions, hint = list[Reduction](), None
    if folded := fold(model, budget):
        reductions.append(folded)
        model = folded.model
    for first in (True, False):  # a QP's columns may be fixed from the start, or by the first turn
        if substituted := substitute_fixed(model):
            reductions.append(substituted)
            model = substituted.model
        if (substituted or (first and promises_much(model))) and (found := reduce(model, budget)):
            reductions.append(found)
            model, hint = found.model, found.hint
        if hint:
            break
    return Presolved(reductions, bool(folded), hint) if reductions else None
