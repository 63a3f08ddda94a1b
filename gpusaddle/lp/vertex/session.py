"""The compiled form of an LP, and what one re-solve leaves for the next.

Only the last of each thread is kept, so results stay small and independent of each other.
"""

import threading
from typing import Any, NamedTuple

import numpy as np

from ...backends import HostArray, cpu
from ...backends.members import Stack
from ..model import Model

KEPT_SESSION_SIZE = 2e6  # entries, rows and columns

_last = threading.local()


class _Kept(NamedTuple):
    session: Any
    matrix: list[HostArray]  # copies, since the user's own may change
    columns: HostArray  # the places at which it ended
    rows: HostArray


class Arrays:
    """An LP as the compiled code reads it."""

    def __init__(self, model: Model) -> None:
        self.model, A = model, Stack.of(model.A).pattern
        self.matrix = [A.indptr, A.indices, A.data]
        bounds = np.append(model.lower, model.row_lower), np.append(model.upper, model.row_upper)
        self.vectors = [model.c, *bounds]

    def compiled(self) -> Any:
        return cpu.native.simplex.Session(*self.matrix, *self.vectors, self.model.units.columns)


def resumed(lp: Arrays, places: HostArray) -> Any:
    """If the last re-solve ended at this basis: its scaling, factors and edge weights if A is the
    same, and its weights if A has grown."""
    kept, (columns, rows) = vars(_last).pop("kept", None), np.split(places, [len(lp.model.c)])
    pairs = ((columns, kept.columns), (rows, kept.rows)) if kept else ()
    if not (pairs and all(np.array_equal(now[: len(then)], then) for now, then in pairs)):
        return lp.compiled()
    if len(columns) == len(kept.columns) and all(map(np.array_equal, lp.matrix, kept.matrix)):
        kept.session.change(*lp.vectors)
        return kept.session
    session = lp.compiled()
    session.inherit(kept.session)
    return session


def keep(session: Any, lp: Arrays, places: HostArray) -> None:
    if lp.model.A.size <= KEPT_SESSION_SIZE:
        matrix = list(map(np.copy, lp.matrix))
        _last.kept = _Kept(session, matrix, *np.split(places, [len(lp.model.c)]))
