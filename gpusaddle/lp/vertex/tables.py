"""An optimal basis and its ranges, as tables to be read."""

from typing import Any, NamedTuple

import numpy as np

from ...backends import HostArray
from ...backends.arrays import to_host
from ...errors import printable
from ...problems.linear import LinearProgram
from ...problems.names import own_names
from ...result import Result


class Table(NamedTuple):
    kind: str  # "column" or "row"
    names: list[str]
    fields: dict[str, HostArray]

    def __str__(self) -> str:
        columns = [_aligned(self.kind, list(map(printable, self.names)))]
        columns += (_aligned(head, values.tolist()) for head, values in self.fields.items())
        return "\n".join("  ".join(cells).rstrip() for cells in zip(*columns, strict=True))


def tables(
    lp: LinearProgram, result: Result, activity: HostArray, costs: HostArray, rows: HostArray
) -> tuple[Table, Table]:
    """Of the columns and of the rows, whose ranges are `costs` and `rows`."""
    assert result.basis is not None
    x, y, reduced = map(to_host, (result.x, result.y, result.reduced_costs))
    nearer = np.where(activity - lp.row_lower < lp.row_upper - activity, lp.row_lower, lp.row_upper)
    of_columns = {"status": result.basis.columns, "value": x, "reduced cost": reduced, "cost": lp.c}
    of_rows = {"status": result.basis.rows, "activity": activity, "dual": y, "bound": nearer}
    column_names, row_names = own_names(lp)
    of_columns |= {"from": costs[:, 0], "to": costs[:, 1]}
    of_rows |= {"from": rows[:, 0], "to": rows[:, 1]}
    return Table("column", column_names, of_columns), Table("row", row_names, of_rows)


def _aligned(head: str, values: list[Any]) -> list[str]:
    text = not values or isinstance(values[0], str)
    cells = [head, *(values if text else (f"{value:.7g}" for value in values))]
    width = max(map(len, cells))
    return [cell.ljust(width) if text else cell.rjust(width) for cell in cells]
