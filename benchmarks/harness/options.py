"""What the command line may change in a suite."""

from dataclasses import dataclass
from pathlib import Path


class UsageError(Exception):
    """It is printed as it is, with no traceback."""


@dataclass(frozen=True)
class Options:
    data: Path
    limit: float  # seconds for each run
    output: Path  # a folder
    tol: float = 1e-8
    only: tuple[str, ...] = ()  # of the problems
    peers: tuple[str, ...] | None = None

    def problems(self, every):
        """The chosen ones, by name."""
        return chosen(every, self.only or every, "problem")

    def solvers(self, known, usual):
        """Ours, and the chosen peers, by name."""
        return chosen(known, ["gpusaddle", *(usual if self.peers is None else self.peers)], "peer")


def chosen(every, names, kind):
    if unknown := [name for name in names if name not in every]:
        raise UsageError(f"there is no {kind} {unknown[0]!r} here; there are: {', '.join(every)}")
    return {name: every[name] for name in names}
