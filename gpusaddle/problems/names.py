"""The names under which a problem's x and y are printed and stored."""

from collections.abc import Iterable, Sequence
from typing import Any

from .conic import ConeProgram
from .linear import LinearProgram
from .minimax import Minimax


def distinct(names: Iterable[str]) -> list[str]:
    """The names without outer spaces, and with " #2", " #3" and so on after those that repeat."""
    seen: dict[str, int] = {}
    for name in map(str.strip, names):
        unique = name
        while unique in seen:
            seen[name] += 1
            unique = f"{name} #{seen[name]}".strip()
        seen[unique] = 1
    return list(seen)


def _own(names: Sequence[str] | None, prefix: str, size: int) -> list[str]:
    return list(names) if names else [f"{prefix}{k}" for k in range(size)]


def _named(names: Sequence[str] | None, prefix: str, size: int) -> list[str]:
    return _own(names and distinct(names), prefix, size)


def axis_names(problem: Any) -> tuple[list[str], list[str]]:
    """Of x, and of y. In a game x is the column player's strategy, and y the row player's."""
    if isinstance(problem, Minimax):
        return _named(None, "x", len(problem.x0)), _named(None, "y", len(problem.y0))
    m, n = getattr(problem, "_whole_shape", problem.shape)
    column = "x" if isinstance(problem, LinearProgram | ConeProgram) else "c"
    return _named(problem.column_names, column, n), _named(problem.row_names, "r", m)


def cone_names(problem: Any) -> list[str]:
    """Of z, where there is one."""
    return _named(None, "g", len(problem.h)) if isinstance(problem, ConeProgram) else []


def own_names(lp: LinearProgram) -> tuple[list[str], list[str]]:
    """Of the columns and the rows, as their author gave them: by name, or by pandas's labels."""
    m, n = lp.shape
    return _own(lp.column_names or lp._axes[1], "x", n), _own(lp.row_names or lp._axes[0], "r", m)
