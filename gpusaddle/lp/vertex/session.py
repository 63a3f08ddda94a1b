"""The compiled form of an LP, and what one re-solve leaves for the next.

Only the last of each thread is kept, so results stay small and independent of each other.
"""

import threading
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...backends import HostArray, cpu
from ...backends.arrays import to_host
from ...backends.matrices import Sparse, compact, explicit
from ..model import Model

MOST_KEPT = 2e6  # entries, rows and columns

_last = threading.local()


class _Kept(NamedTuple):
    session: Any
    matrix: list[HostArray]  # copies, since the user's own may change
    columns: HostArray  # the places at which it ended
    rows: HostArray


def _parts(model: Model) -> tuple[list[HostArray], list[HostArray]]:
    A = (
        model.A.csr
        if isinstance(model.A, Sparse)
        else compact(sp.csr_array(to_host(explicit(model.A))))
    )
    bounds = np.append(model.lower, model.row_lower), np.append(model.upper, model.row_upper)
    return [A.indptr, A.indices, A.data], [model.c, *bounds]


def compiled(model: Model) -> Any:
    matrix, vectors = _parts(model)
    return cpu.native.simplex.Session(*matrix, *vectors, model.units.columns)


def resumed(model: Model, places: HostArray) -> Any:
    """If the last re-solve ended at this basis: its scaling, factors and edge weights if A is the
    same, and its weights if A has grown."""
    kept, (matrix, vectors) = vars(_last).pop("kept", None), _parts(model)
    columns, rows = np.split(places, [len(model.c)])
    pairs = ((columns, kept.columns), (rows, kept.rows)) if kept else ()
    if not (pairs and all(np.array_equal(now[: len(then)], then) for now, then in pairs)):
        return compiled(model)
    if len(columns) == len(kept.columns) and all(map(np.array_equal, matrix, kept.matrix)):
        kept.session.change(*vectors)
        return kept.session
    session = compiled(model)
    session.inherit(kept.session)
    return session


def keep(session: Any, model: Model, places: HostArray) -> None:
    if model.A.entries + sum(model.A.shape) <= MOST_KEPT:
        matrix = list(map(np.copy, _parts(model)[0]))
        _last.kept = _Kept(session, matrix, *np.split(places, [len(model.c)]))
