"""Solutions and checkpoints, as JSON or CSV. docs/formats.md describes both."""

import csv
import io
import json
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any

import numpy as np

from ..backends import HostArray, arrays
from ..errors import InputError, printable, quoted
from ..problems.batch import Batch
from ..problems.conic import ConeProgram
from ..problems.games import MatrixGame
from ..problems.lineage import Ending
from ..problems.linear import LinearProgram
from ..problems.names import axis_names, cone_names, distinct
from ..problems.shapes import flat_point
from ..result import PLACES, Basis, Regrets, Result, Start
from .atomic import replacing
from .mps.basis import basis_lines, read_basis, starts_like_basis
from .regrets import read_regrets, regret_pieces
from .table import table_rows
from .text import Source, opened
from .writing import write_lines

SOLUTION_FORMAT, SOLUTION_VERSION = "gpusaddle-solution", 4
SUMMARY = (
    "status", "message", "objective", "error", "violation", "exploitability", "steps", "seconds",
)  # fmt: skip
STORED_VECTORS = ("x", "y", "z", "reduced_costs", "ray")  # z since version 3
BASIS = ("column_basis", "row_basis")  # since version 2
BY_NAME = (*STORED_VECTORS, *BASIS, "regrets")  # the last since version 4
CSV_COLUMNS = ("section", "name", "value")
# A spreadsheet would run a cell that starts with one of these, so it gets an apostrophe first.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n", " ", "'", "＝", "＋", "－", "＠")


def summary(result: Result) -> dict[str, Any]:
    """The result's scalars, as strict JSON allows them: null stands for what is not finite."""
    values = {name: getattr(result, name) for name in SUMMARY}
    return {name: strict(value) for name, value in values.items() if value is not None}


def strict(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _names(problem: Any, status: str) -> dict[str, Sequence[str]]:
    (x, y), z = axis_names(problem), cone_names(problem)
    rows = distinct([*y, *z]) if z else y
    ray = rows if status == "infeasible" else x
    return {"x": x, "y": y, "z": z, "reduced_costs": x, "ray": ray}


def is_basis_path(path: Any) -> bool:
    return ".bas" in PurePath(os.fsdecode(path).lower()).suffixes[-2:]


def save_solution(path: Any, problem: Any, result: Result) -> None:
    """Write `result` under the names of `problem`: as CSV if `path` ends in .csv, else as JSON.

    If `path` ends in .bas, only the basis is written, as an MPS basis file.

    >>> save_solution("plan.json", lp, solve(lp))  # doctest: +SKIP
    """
    if isinstance(problem, Batch) or not isinstance(result, Result):
        remedy = "of a batch, save a member: batch[k] with result[k]"
        raise InputError(f"save_solution takes one problem and its Result; {remedy}")
    x, y = flat_point(problem, result.x, result.y)
    result = replace(result, x=x, y=y)
    if is_basis_path(path):
        write_lines(path, basis_lines(problem, result))
        return
    document = {"format": SOLUTION_FORMAT, "version": SOLUTION_VERSION, **summary(result)}
    axes = _names(problem, result.status)
    for key, names in axes.items():
        if (vector := getattr(result, key)) is not None:
            values = map(strict, arrays.to_host(vector).tolist())
            document[key] = dict(zip(names, values, strict=True))
    if basis := result.basis:
        for key, axis, places in zip(BASIS, "xy", (basis.columns, basis.rows), strict=True):
            document[key] = dict(zip(axes[axis], places.tolist(), strict=True))
    last = {"regrets": regret_pieces(own, axes["x"], axes["y"])} if (own := result._regrets) else {}
    with replacing(path) as raw:
        stream = io.TextIOWrapper(raw, "utf-8", "backslashreplace", newline="")
        if os.fspath(path).lower().endswith(".csv"):
            _write_csv(stream, document | last)
        else:
            behaviour = {key: getattr(result, key) for key in ("row_behaviour", "column_behaviour")}
            document |= {key: value for key, value in behaviour.items() if value is not None}
            stream.write(json.dumps(document | last, indent=1, allow_nan=False) + "\n")
        stream.detach()


def _inert(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(FORMULA_STARTS) else cell


def _write_csv(stream: io.TextIOWrapper, document: dict[str, Any]) -> None:
    writer = csv.writer(stream, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(CSV_COLUMNS)
    for key, value in document.items():
        by_name = key in BY_NAME
        rows = ((key, *item) for item in value.items()) if by_name else [("about", key, value)]
        writer.writerows([_inert(cell) for cell in row] for row in rows)


@dataclass
class Stored:
    """A solution file, with its vectors in the problem's order."""

    status: str
    objective: float | None
    x: HostArray
    y: HostArray
    ray: HostArray | None
    basis: Basis | None
    z: HostArray  # which is empty without cones
    regrets: Regrets | None


def load_solution(path: Any, problem: Any) -> Stored:
    with opened(path) as source:
        return _read_solution(source, problem)


def _read_solution(source: Source, problem: Any) -> Stored:
    text = "\n".join(line for _, line in source.lines())
    document = _read_json(source, text) if text.lstrip().startswith("{") else _read_csv(source)
    if document.get("format") != SOLUTION_FORMAT:
        raise source.error(None, "this is not a gpusaddle solution")
    if document.get("version") not in range(1, SOLUTION_VERSION + 1):
        version = printable(repr(document.get("version")))
        cause = f"its version is {version}, and this gpusaddle reads up to {SOLUTION_VERSION}"
        raise source.error(None, cause)
    status, objective = str(document.get("status")), document.get("objective")
    if not isinstance(objective, int | float | None):
        raise source.error(None, "its objective is not a number")
    names = _names(problem, status)
    x, y, z = (_arrange(source, key, document.get(key, {}), names[key]) for key in "xyz")
    ray = None
    if status in ("infeasible", "unbounded"):
        ray = _arrange(source, "ray", document.get("ray", {}), names["ray"])
    basis = None
    if any(key in document for key in BASIS):
        sides = zip(BASIS, (names["x"], names["y"]), strict=True)
        basis = Basis(*(_arrange(source, key, document.get(key, {}), axis) for key, axis in sides))
    regrets = None
    if "regrets" in document:
        regrets = read_regrets(source, document["regrets"], names["x"], names["y"])
    return Stored(status, objective, x, y, ray, basis, z, regrets)


def _read_json(source: Source, text: str) -> dict[str, Any]:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise source.error(error.lineno, f"not valid JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        cause = "not a solution: it is nested too deeply, or a number is too long"
        raise source.error(None, cause) from None


def _read_csv(source: Source) -> dict[str, Any]:
    document: dict[str, Any] = {}
    order = [0, 1, 2]
    for row in table_rows(source):
        if set(CSV_COLUMNS) <= set(heads := [cell.lower() for cell in row.cells]):
            order = list(map(heads.index, CSV_COLUMNS))
        section, name, value = ("".join(row.cells[k : k + 1]) for k in order)
        section, name = section.lower(), name.removeprefix("'")
        if section in BY_NAME:
            entries = document.setdefault(section, {})
            if name in entries:
                raise source.error(row.line, f"{section} has two values for {quoted(name)}")
            if section in STORED_VECTORS:
                entries[name] = row.number(value)
            else:
                entries[name] = value.lower() if section in BASIS else value.removeprefix("'")
        elif section == "about" and name.lower() in ("format", "version", *SUMMARY):
            numeric = name.lower() in ("version", "objective")
            number = row.number(value) if numeric and value else None
            document[name.lower()] = number if numeric else value.lower()
    return document


def _arrange(source: Source, key: str, entries: Any, names: Sequence[str]) -> HostArray:
    if not isinstance(entries, dict):
        raise source.error(None, f"{key} must map names to values")
    for name in names:
        if name not in entries:
            raise source.error(None, f"{key} has no value for {quoted(name)}: is it this model's?")
        value = entries[name]
        if key in BASIS:
            if value not in PLACES:
                raise source.error(None, f"{key} of {quoted(name)} is none of {', '.join(PLACES)}")
        elif type(value) not in (int, float) or not abs(value) < 1e308:
            raise source.error(None, f"{key} of {quoted(name)} is not a finite number")
    if len(entries) > len(names):
        extra = quoted(min(entries.keys() - set(names)))
        raise source.error(None, f"{key} names {extra}, which the model does not have")
    return np.array([entries[name] for name in names], dtype="U5" if key in BASIS else float)


def _may_have_grown(problem: Any, result: Result) -> bool:
    of_lp = isinstance(problem, LinearProgram | ConeProgram) and result.reduced_costs is not None
    of_game = isinstance(problem, MatrixGame) and result.row_strategy is not None
    return (of_lp or of_game) and not problem._ranks


def read_start(start: Any, problem: Any) -> Start:
    """As far as `start` has one. Its x and y have yet to be validated."""
    if start is None:
        return Start()
    if isinstance(start, str | os.PathLike):
        with opened(start) as source:
            if is_basis_path(start) or starts_like_basis(source):
                return Start(basis=read_basis(source, problem))
            start = _read_solution(source, problem)
    if isinstance(start, Result) and _may_have_grown(problem, start):
        return Ending.of(start).start_for(problem)
    conic = isinstance(problem, ConeProgram)
    if isinstance(start, Result | Stored):
        regrets = start.regrets if isinstance(start, Stored) else start._regrets
        return Start((start.x, start.y), start.basis, z=start.z if conic else None, regrets=regrets)
    if isinstance(start, tuple | list) and 2 <= len(start) <= 2 + conic:
        return Start((start[0], start[1]), z=start[2] if start[2:] else None)
    raise InputError("start must be a Result, a pair (x, y), or the path of a solution or a basis")
