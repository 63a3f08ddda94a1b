"""What the plug-ins share: other libraries' keywords, their logs and their warm starts."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from ..backends.csr import is_same
from ..driver.run import reraise_ctrl_c
from ..errors import InputError, printable
from ..formats.atomic import check_writable
from ..problems.linear import LinearProgram
from ..result import Result
from ..solve import solve
from ..solver import OPTIONS, Solver

OPTIONAL = "time_limit", "max_steps", "threads", "callback", "checkpoint"


@dataclass(frozen=True)
class Keywords:
    """Those that a library hands to each of its solvers."""

    taken: str = ""  # the plug-in acts on these itself
    idle: str = ""  # these are about files or branching, and change nothing here
    renamed: Mapping[str, str] = field(default_factory=dict)

    def read(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Under our names, and without those that are idle. Unknown ones are refused.

        None means that nothing was said, but for those of ours that it turns off.
        """
        idle, known = self.idle.split(), [*OPTIONS, *self.taken.split(), *self.renamed]
        given = {k: value for k, value in given.items() if value is not None or k in OPTIONAL}
        if unknown := [repr(name) for name in given if name not in known + idle]:
            cause = f"gpusaddle has no option {', '.join(unknown)}; it takes {', '.join(known)}"
            raise InputError(f"{cause}, and ignores {', '.join(idle)}" if idle else cause)
        return {self.renamed.get(name, name): given[name] for name in given if name not in idle}


def solve_for_client(problem: LinearProgram, **options: Any) -> Result:
    return _for_client(partial(solve, problem), **options)


def _for_client(
    work: Callable[..., Result], log: str | os.PathLike[str] | None = None, **options: Any
) -> Result:
    """Ctrl-C goes on to the caller, as with the library's other solvers."""
    if log:
        check_writable(log)
    result = reraise_ctrl_c(work(**options))
    if log:
        lines = [*result.log, f"{result.status}: {result.message}"]
        Path(log).write_text("".join(f"{printable(line)}\n" for line in lines), "utf-8")
    return result


class Resolves:
    """The solves of a model that its library hands over whole each time. While it keeps its rows
    and columns, one `Solver` takes those that are warm."""

    def __init__(self) -> None:
        self.problem: Any = None  # the last
        self._result: Result | None = None
        self._solver: Solver | None = None

    def solve(self, problem: Any, warm: bool, loops: bool = False, **options: Any) -> Result:
        """A first solve is an ordinary one, which holds no memory, unless the model `loops`."""
        last, solver, self._solver = self.problem, self._solver, None
        if not (warm and last and _is_alike(last, problem)):
            solver = Solver(problem) if warm and loops else None
        elif solver:
            solver.update(**_changes(last, problem))
        else:
            solver = Solver(problem, start=self._result)
        result = _for_client(solver.solve if solver else partial(solve, problem), **options)
        self.problem, self._result, self._solver = problem, result, solver
        return result


def _is_alike(last: LinearProgram, problem: LinearProgram) -> bool:
    same_kind = last._arguments() == problem._arguments() and last.maximize == problem.maximize
    return same_kind and (last.shape, last.column_names) == (problem.shape, problem.column_names)


def _changes(last: LinearProgram, problem: LinearProgram) -> dict[str, Any]:
    numbers = {"c", "h", "row_lower", "row_upper", "lower", "upper", "offset"}
    changed = [name for name in problem._arguments() if name in numbers]
    for name in {"A", "Q", "G"}.intersection(problem._arguments()):
        changed += [name] * (not is_same(getattr(last, name), getattr(problem, name)))
    for name in ("row_names", "cones"):
        changed += [name] * (getattr(last, name, None) != getattr(problem, name, None))
    return {name: getattr(problem, name) for name in changed}
