"""The ranges of an LP's costs and rows, as `--ranging` prints them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..errors import printable
from ..formats.solution import strict
from ..lp.vertex.ranging import Ranging
from ..problems.linear import LinearProgram
from ..problems.names import axis_names
from ..result import Result

Table = tuple[str, list[str], dict[str, list[Any]]]  # what is listed, its names, and its columns


def _tables(lp: LinearProgram, result: Result, ranges: Ranging) -> Iterator[Table]:
    assert result.basis is not None
    (columns, rows), activity = axis_names(lp), lp.A @ result.x
    nearer = np.where(activity - lp.row_lower < lp.row_upper - activity, lp.row_lower, lp.row_upper)
    of_columns = {"value": result.x, "reduced cost": result.reduced_costs, "cost": lp.c}
    of_rows = {"activity": activity, "dual": result.y, "bound": nearer}
    for kind, names, places, facts, ends in (
        ("column", columns, result.basis.columns, of_columns, ranges.costs),
        ("row", rows, result.basis.rows, of_rows, ranges.rows),
    ):
        fields = {"status": places, **facts, "from": ends[:, 0], "to": ends[:, 1]}
        yield kind, names, {head: values.tolist() for head, values in fields.items()}


def ranges_as_json(lp: LinearProgram, result: Result, ranges: Ranging) -> dict[str, Any]:
    return {
        f"{kind}s": {
            name: {head.replace(" ", "_"): strict(values[k]) for head, values in fields.items()}
            for k, name in enumerate(names)
        }
        for kind, names, fields in _tables(lp, result, ranges)
    }


def range_tables(lp: LinearProgram, result: Result, ranges: Ranging) -> Iterator[str]:
    for kind, names, fields in _tables(lp, result, ranges):
        columns = [_aligned(kind, list(map(printable, names)))]
        columns += (_aligned(head, values) for head, values in fields.items())
        yield "\n".join("  ".join(cells).rstrip() for cells in zip(*columns, strict=True))
    yield "The basis stays optimal while one cost, or one bound, moves within its range."


def _aligned(head: str, values: list[Any]) -> list[str]:
    text = not values or isinstance(values[0], str)
    cells = [head, *(values if text else (f"{value:.7g}" for value in values))]
    width = max(map(len, cells))
    return [cell.ljust(width) if text else cell.rjust(width) for cell in cells]
