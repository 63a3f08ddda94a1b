"""Matching pandas objects by their labels. pandas itself is never imported."""

import warnings
from collections.abc import Sequence
from typing import Any

from ..errors import InputError, InputWarning, quoted


def labels_of(value: Any, axis: int = 0) -> list[str] | None:
    """None for anything else, and for pandas's default numbering, which only means position."""
    axes = getattr(value, "axes", ()) if hasattr(value, "iloc") else ()
    if axis >= len(axes):
        return None
    index = axes[axis]
    numbered = type(index).__name__ == "RangeIndex" and (index.start, index.step) == (0, 1)
    return None if numbered else list(map(str, index))


class Axis:
    """The rows, or the columns. The first labels that it meets set their order."""

    def __init__(self, labels: Sequence[str] | None = None, owner: str = "the problem") -> None:
        self.labels, self._owner, self._numbered = labels, owner, False

    def name(self, names: Sequence[str] | None, owner: str) -> None:
        """Names serve as labels, where there are no others."""
        if self.labels is None and names is not None:
            self.labels, self._owner = names, owner

    def align(self, name: str, value: Any, axis: int = 0) -> Any:
        """The value, with this axis of it in our order."""
        if not hasattr(value, "iloc") or axis >= value.ndim:
            return value
        own, wanted = labels_of(value, axis), self.labels
        counting = list(map(str, range(value.shape[axis])))
        if wanted is None and not self._numbered:
            self.labels, self._owner, self._numbered = own, name, own is None
            return value
        ordered = counting if wanted is None else list(map(str, wanted))
        if (wanted is None or own is None) and set(own or counting) != set(ordered):
            return value
        if (own := own or counting) == ordered:
            return value
        places = {label: k for k, label in enumerate(own)}
        if places.keys().isdisjoint(ordered):
            cause = f"{name} and {self._owner} share no label, so they were matched by position"
            warnings.warn(cause, InputWarning, stacklevel=4)
            return value
        if missing := [label for label in ordered if label not in places]:
            raise InputError(f"{name} lacks the label {quoted(missing[0])} of {self._owner}")
        if extra := places.keys() - set(ordered):
            label = quoted(min(extra))
            raise InputError(f"{name} has the label {label}, which {self._owner} lacks")
        if not len(places) == len(own) == len(ordered):
            raise InputError(f"{name} cannot be matched with {self._owner}, as a label repeats")
        return value.take([places[label] for label in ordered], axis=axis)


def aligned_rows(by_column: dict[str, Any], **blocks: tuple[Any, Any]) -> list[Any]:
    """Values over the columns, and then pairs of a matrix and its right-hand side, in one order."""
    columns = Axis()
    found: list[Any] = [[columns.align(name, value) for name, value in by_column.items()]]
    if "P" in by_column:
        found[0][-1] = columns.align("P", found[0][-1], 1)
    for name, (matrix, side) in blocks.items():
        rows = Axis()
        matrix = columns.align(name, rows.align(name, matrix), 1)
        found.append((matrix, rows.align(f"the right-hand side of {name}", side)))
    return found


def aligned_point(problem: Any, x: Any, y: Any) -> tuple[Any, Any]:
    rows, columns = getattr(problem, "_axes", (None, None))
    rows = rows or getattr(problem, "row_names", None)
    columns = columns or getattr(problem, "column_names", None)
    return Axis(columns).align("start's x", x), Axis(rows).align("start's y", y)
