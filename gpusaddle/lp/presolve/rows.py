"""Reductions that remove rows."""

import numpy as np

from ...backends import Array
from .workspace import ROUNDING, Point, Workspace, image, tighten

PLAIN = 1e-6  # a row that misses by this share is no matter of rounding


def singletons(work: Workspace) -> None:
    """A row with one entry is a bound. It gets the reduced cost wherever that bound is its own."""
    rows = np.flatnonzero(work.row_counts == 1)
    if not len(rows):
        return
    _, columns, a = work.entries.pick(work.starts[rows])
    offer = image(1 / a, work.row_lower[rows], work.row_upper[rows])
    taken, sets_lower, sets_upper = tighten(work.lower, work.upper, columns, *offer)
    work.remove_rows(rows[taken])

    def undo(point: Point) -> None:
        z = point.z[columns]
        owns = np.where(z > 0, sets_lower, sets_upper)
        point.y[rows[owns]] = z[owns] / a[owns]
        point.z[columns[owns]] = 0.0

    work.undo.append(undo)


def _activity_range(work: Workspace) -> Array:
    extremes = np.zeros((2, work.m))
    for rows, columns, a in work.slabs():
        ends = image(a, work.lower.take(columns), work.upper.take(columns))
        for extreme, end in zip(extremes, ends, strict=True):
            extreme += np.bincount(rows, end, work.m)
    return extremes


def redundant_and_forcing(work: Workspace) -> None:
    """Drop rows that the bounds imply, and rows that force every variable to a bound."""
    least, most = _activity_range(work)

    short, over = work.row_lower - most, least - work.row_upper
    plainly = (short > PLAIN * (1 + np.abs(most))) * 1.0 - (over > PLAIN * (1 + np.abs(least)))
    work.suspect(True, plainly * work.live_rows)
    if work.hint:
        return

    def close(a: Array, b: Array) -> Array:
        return np.isfinite(a) & (np.abs(a - b) <= ROUNDING * np.abs(a))

    redundant = work.live_rows & (least >= work.row_lower) & (most <= work.row_upper)
    side = close(most, work.row_lower) * 1.0 - close(least, work.row_upper)  # the sign of its y
    forcing = np.flatnonzero(work.live_rows & ~redundant & (side != 0))
    work.remove_rows(np.flatnonzero(redundant))
    if len(forcing):
        _force(work, forcing, side)


def _force(work: Workspace, forcing: Array, side: Array) -> None:
    entries, n = work.in_rows(forcing), work.n
    rows, columns, a = entries
    up = side[rows] * a > 0
    goes_up, goes_down = np.zeros((2, n), bool)
    goes_up[columns[up]], goes_down[columns[~up]] = True, True
    if (goes_up & goes_down & (work.lower < work.upper)).any():
        return
    signs = side[rows]

    def undo(point: Point) -> None:
        # The least multiplier that gives every reduced cost the sign of its bound.
        size = np.zeros(len(point.y))
        np.maximum.at(size, rows, signs * point.z[columns] / a)
        point.y[rows] = signs * size[rows]
        point.z -= entries.transposed_times(point.y, n)

    work.remove_rows(forcing)
    work.undo.append(undo)
    fixed = np.flatnonzero(goes_up | goes_down)
    work.fix(fixed, np.where(goes_up[fixed], work.upper[fixed], work.lower[fixed]))
