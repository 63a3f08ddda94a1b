"""What the plug-ins share: other libraries' keywords, their logs and their warm starts."""

import inspect
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..driver.run import reraise_ctrl_c
from ..errors import InputError, printable
from ..formats.atomic import check_writable
from ..problems.linear import LinearProgram
from ..result import Result, Status
from ..solve import solve

OURS = tuple(inspect.signature(solve).parameters)[1:]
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
        idle, known = self.idle.split(), [*OURS, *self.taken.split(), *self.renamed]
        given = {k: value for k, value in given.items() if value is not None or k in OPTIONAL}
        if unknown := [repr(name) for name in given if name not in known + idle]:
            cause = f"gpusaddle has no option {', '.join(unknown)}; it takes {', '.join(known)}"
            raise InputError(f"{cause}, and ignores {', '.join(idle)}" if idle else cause)
        return {self.renamed.get(name, name): given[name] for name in given if name not in idle}


def solve_for_client(
    problem: LinearProgram, log: str | os.PathLike[str] | None = None, **options: Any
) -> Result:
    """Ctrl-C goes on to the caller, as with the library's other solvers."""
    if log:
        check_writable(log)
    result = reraise_ctrl_c(solve(problem, **options))
    if log:
        lines = [*result.log, f"{result.status}: {result.message}"]
        Path(log).write_text("".join(f"{printable(line)}\n" for line in lines), "utf-8")
    return result


def warm_start(
    problem: LinearProgram, last: LinearProgram | None, result: Result | None
) -> Result | None:
    """The last result, if it was optimal and the model has kept its rows and columns."""
    if last is None or result is None or result.status != Status.OPTIMAL:
        return None
    alike = last.shape == problem.shape and last.column_names == problem.column_names
    return result if alike else None
