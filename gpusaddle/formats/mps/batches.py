"""Ordinary MPS lines, a batch at a time. Each function takes all of its lines or none."""

from itertools import repeat
from typing import NamedTuple

import numpy as np

from ...backends import HostArray
from ...problems.validation import INFINITE
from ..batches import Words, numbers
from ..draft import possible
from .draft import BOUND_TYPES, VALUE, MpsDraft

# For each bound type that makes nothing an integer: its row in the two tables that follow.
TYPES = {kind: k for k, kind in enumerate(("LO", "UP", "FX", "FR", "MI", "PL"))}
TAKES_VALUE = np.array([[bound is VALUE for bound in BOUND_TYPES[kind]] for kind in TYPES])
CONSTANTS = np.array([BOUND_TYPES[kind] for kind in TYPES], dtype=float)


class _Fields(NamedTuple):
    words: HostArray  # of all the lines, end to end
    first: HostArray  # where each line starts
    counts: HostArray

    def at(self, position: int) -> list[str]:
        return self.words[self.first + position].tolist()


def take_batch(draft: MpsDraft, section: str, lines: list[str]) -> bool:
    """For the free layout."""
    if section not in ("ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS"):
        return False
    words = Words(lines)
    counts = np.diff(words.before)
    fields = _Fields(words.words, words.before[:-1][counts > 0], counts[counts > 0])
    if not counts.any() or (words.first[fields.first] == ord("*")).any():
        return False
    if section in ("RHS", "RANGES"):
        return _sides(draft, fields, section)
    return {"ROWS": _rows, "COLUMNS": _entries, "BOUNDS": _bounds}[section](draft, fields)


def _rows(draft: MpsDraft, fields: _Fields) -> bool:
    allowed = {"L", "G", "E"} if draft.objective is None else {"L", "G", "E", "N"}
    if (fields.counts != 2).any() or not allowed.issuperset(fields.at(0)):
        return False
    names = fields.at(1)
    if len(set(names)) < len(names) or (draft.rows.find(names) >= 0).any():
        return False
    draft.rows.extend(names)
    draft.add_kinds("".join(fields.at(0)))
    return True


def _pairs(draft: MpsDraft, fields: _Fields) -> tuple[HostArray, HostArray] | None:
    """The rows and values of lines that are a name and then such pairs."""
    if (fields.counts % 2 == 0).any() or (fields.counts < 3).any():
        return None
    rest = np.delete(fields.words, fields.first)
    values = numbers(rest[1::2].tolist())
    if values is None or np.isinf(values).any():
        return None
    rows = draft.rows.find(rest[::2].tolist())
    return (rows, values) if rows.min() >= 0 else None


def _entries(draft: MpsDraft, fields: _Fields) -> bool:
    if (pairs := _pairs(draft, fields)) is None:
        return False
    heads = fields.words[fields.first]
    runs = np.flatnonzero(np.append(True, heads[1:] != heads[:-1]))
    columns = draft.declare(heads[runs], draft.columns.find(heads[runs].tolist()))
    starts = len(draft.entry_rows) + (fields.first[runs] - runs) // 2
    draft.run_columns.frombytes(columns.tobytes())
    draft.run_starts.frombytes(starts.astype(np.int64).tobytes())
    draft.entry_rows.frombytes(pairs[0].tobytes())
    draft.entry_values.frombytes(pairs[1].tobytes())
    if draft.in_integers:
        draft.mark_integers(columns.tolist())
    return True


def _sides(draft: MpsDraft, fields: _Fields, section: str) -> bool:
    in_first_set = set(fields.at(0)) == {draft.set_names.get(section)}
    if not in_first_set or (pairs := _pairs(draft, fields)) is None:
        return False
    (rows, values), side = pairs, np.frombuffer(draft.sides[section])
    fresh = np.isnan(side[rows]).all() and len(np.unique(rows)) == len(rows)
    free = np.frombuffer(draft.kinds, np.uint8)[rows] == ord("N")
    if not fresh or free.any() or np.abs(values).max() >= INFINITE:
        return False
    side[rows] = values
    return True


def _bounds(draft: MpsDraft, fields: _Fields) -> bool:
    kinds = np.fromiter(map(TYPES.get, fields.at(0), repeat(-1)), int)
    valued = TAKES_VALUE[kinds].any(axis=1)
    if kinds.min() < 0 or (fields.counts != 3 + valued).any():
        return False
    given = numbers(fields.words[fields.first[valued] + 3].tolist())
    columns = draft.columns.find(fields.at(2))
    if given is None or columns.min() < 0 or set(fields.at(1)) != {draft.set_names.get("BOUNDS")}:
        return False
    values = np.zeros(len(kinds))
    values[valued] = given
    lower, upper = np.where(TAKES_VALUE[kinds], values[:, None], CONSTANTS[kinds]).T
    # A negative upper bound needs a lower one, from before or from the line just above it.
    has_lower, sets_lower = np.frombuffer(draft.has_lower, bool), ~np.isnan(lower)
    paired = np.append(False, sets_lower[:-1] & (columns[:-1] == columns[1:]))
    alone = (upper < 0) & ~(sets_lower | paired | has_lower[columns])
    if alone.any() or not possible(lower, upper):
        return False
    has_lower[columns[sets_lower]] = True
    draft.set_many_bounds(columns, lower, upper)
    return True
