"""The CBF writer, with every number's shortest exact digits."""

import math
from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...backends import HostArray
from ...problems.conic import ConeProgram, Rotated

SIGNS = np.array(["F", "L+", "L-", "L="])  # by 1 for a lower bound, and 2 for an upper one


def _runs(below: HostArray, above: HostArray) -> list[tuple[str, int]]:
    return [(name, len(list(run))) for name, run in groupby(SIGNS[below + 2 * above].tolist())]


def _section(name: str, first: object, lines: Iterator[str]) -> Iterator[str]:
    yield from ("", name, str(first))
    yield from lines


def _domains(name: str, runs: list[tuple[str, int]]) -> Iterator[str]:
    sizes = f"{sum(size for _, size in runs)} {len(runs)}"
    return _section(name, sizes, (f"{kind} {size}" for kind, size in runs))


def _coordinates(name: str, values: Any) -> Iterator[str]:
    entries = sp.coo_array(values)
    lines = zip(*(axis.tolist() for axis in (*entries.coords, entries.data)), strict=True)
    if entries.nnz:
        yield from _section(name, entries.nnz, (" ".join(map(repr, line)) for line in lines))


def cbf_lines(problem: Any) -> Iterator[str]:
    """CBF knows only a variable's sign, and one side of a row. So A's rows are followed by their
    second sides, and then by the other bounds."""
    A, lower, upper = sp.csr_array(problem.A), problem.row_lower, problem.row_upper
    identity, ranged = sp.eye_array(A.shape[1], format="csr"), np.isfinite(lower) & (lower != upper)
    floors, ceilings = (np.isfinite(side) & (side != 0) for side in (problem.lower, problem.upper))
    seconds = ranged & np.isfinite(upper)
    parts = [A, A[seconds], identity[floors], identity[ceilings]]
    below = lower, -math.inf, problem.lower[floors], -math.inf
    above = np.where(ranged, math.inf, upper), upper[seconds], math.inf, problem.upper[ceilings]
    lower, upper = (
        np.concatenate([np.full(M.shape[0], v) for M, v in zip(parts, side, strict=True)])
        for side in (below, above)
    )
    runs = _runs(np.isfinite(lower), np.isfinite(upper))
    b = -np.nan_to_num(np.where(np.isfinite(lower), lower, upper), posinf=0.0)
    if isinstance(problem, ConeProgram):
        parts, b = [*parts, sp.csr_array(problem.G)], np.append(b, problem.h)
        for cone in problem.cones:
            runs += [("QR" if isinstance(cone, Rotated) else "Q", cone.size)] * cone.count
    yield from ("VER", "1", "", "OBJSENSE", "MAX" if problem.maximize else "MIN")
    yield from _domains("VAR", _runs(problem.lower == 0, problem.upper == 0))
    yield from _domains("CON", runs) if runs else ()
    yield from _coordinates("OBJACOORD", problem.c)
    yield from _section("OBJBCOORD", problem.offset, iter(())) if problem.offset else ()
    yield from _coordinates("ACOORD", sp.vstack(parts, "csr"))
    yield from _coordinates("BCOORD", b)
