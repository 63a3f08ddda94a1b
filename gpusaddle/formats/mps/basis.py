"""MPS basis files. A line pairs a basic column with a nonbasic row, or puts a column on a bound."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from ...errors import InputError, quoted
from ...problems.linear import LinearProgram
from ...problems.names import axis_names
from ...result import Basis, Result
from ..text import Source
from .writer import mps_names, writable

SIDES = {"XL": "lower", "XU": "upper", "LL": "lower", "UL": "upper", "BS": "basic"}


def basis_lines(lp: Any, result: Result) -> Iterator[str]:
    if not isinstance(lp, LinearProgram) or result.basis is None:
        raise InputError("the result has no basis to write: solve an LP with vertex=True")
    columns, rows = map(writable, axis_names(lp))
    tight = (pair for pair in zip(rows, result.basis.rows, strict=True) if pair[1] != "basic")
    yield f"NAME          {' '.join(lp.name.split())}".rstrip()
    for column, place in zip(columns, result.basis.columns, strict=True):
        if place == "basic":
            row, side = next(tight)
            yield f" {'XU' if side == 'upper' else 'XL'} {column:<8}  {row}"
        elif place == "upper":
            yield f" UL {column:<8}  _"  # Clp skips a line with no third field
    yield "ENDATA"


def starts_like_basis(source: Source) -> bool:
    lines = (line.upper().split() for _, line in source.lines())
    first = list(islice((words[0] for words in lines if words and words[0][0] != "*"), 2))
    return len(first) == 2 and first[0] in ("NAME", *SIDES) and first[1] in ("ENDATA", *SIDES)


class _Axis:
    """The columns, or the rows, by their own names and by those that an MPS file would have."""

    def __init__(self, source: Source, kind: str, names: list[str], default: str) -> None:
        self._source, self._kind, self._seen = source, kind, set[int]()
        self.index = {name: k for both in (mps_names(names), names) for k, name in enumerate(both)}
        self.places = np.full(len(names), default)

    def put(self, line: int, name: str, place: str) -> None:
        if (k := self.index.get(name)) is None:
            raise self._source.error(line, f"the model has no {self._kind} {quoted(name)}")
        if k in self._seen:
            raise self._source.error(line, f"{self._kind} {quoted(name)} is named twice")
        self._seen.add(k)
        self.places[k] = place


def read_basis(source: Source, lp: Any) -> Basis:
    if not isinstance(lp, LinearProgram):
        raise source.error(None, "this is a basis, and only an LP can start from one")
    names = axis_names(lp)
    columns = _Axis(source, "column", names[0], "lower")
    rows = _Axis(source, "row", names[1], "basic")
    for number, line in source.lines():
        key, *fields = line.split() or ["*"]
        if (key := key.upper()) == "ENDATA":
            return Basis(columns.places, rows.places)
        if key == "NAME" or key.startswith("*"):
            continue
        if key not in SIDES:
            raise source.error(number, f"expected XU, XL, UL or LL, not {quoted(key)}")
        fixed = [line[4:12].strip(), line[14:22].strip()]  # where names may hold spaces
        known = fixed[0] in columns.index and (key[0] != "X" or fixed[1] in rows.index)
        if known and " " in "".join(fixed):
            fields = fixed
        if len(fields) < 1 + (key[0] == "X"):
            raise source.error(number, f"{key} needs a column{' and a row' * (key[0] == 'X')}")
        columns.put(number, fields[0], "basic" if key[0] == "X" else SIDES[key])
        if key[0] == "X":
            rows.put(number, fields[1], SIDES[key])
    raise source.error(None, "the file is cut off before ENDATA")
