"""What the solve of a batch returns."""

import operator
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

from ..result import Record, Result, Status

MEMBER_SCALARS = "objective", "error", "violation", "exploitability"
MEMBER_VECTORS = "x", "y", "reduced_costs", "row_strategy", "column_strategy"


@dataclass(kw_only=True, eq=False)
class BatchResult:
    """A `Result`'s fields with a leading axis of members. `result[k]` is a member's own.

    The numbers of a member that was never begun are NaN.
    """

    status: Any  # strings
    x: Any
    y: Any
    objective: Any
    error: Any
    reduced_costs: Any = None
    violation: Any = None
    row_strategy: Any = None
    column_strategy: Any = None
    exploitability: Any = None
    message: str = ""
    steps: int = 0  # of all members together, as are the pivots
    pivots: int = 0
    seconds: float = 0.0
    phases: dict[str, float] = field(default_factory=dict)
    history: list[Record] = field(default_factory=list)
    log: list[str] = field(default_factory=list)
    ray = None  # each member has its own
    _steps: Any = None
    # For a derivative: the batch's mark, the solve's threads, the logarithms of any units, and the
    # members whose K was found far from singular.
    _mark: object = None
    _threads: int | None = None
    _log_units: Any = None
    _regular: Any = None
    _own: dict[int, dict[str, Any]] = field(default_factory=dict)  # of those solved one by one

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"phases": {}} | state)  # which the pickles of earlier releases lack

    def __len__(self) -> int:
        return len(self.status)

    def __getitem__(self, k: int) -> Result:
        k = range(len(self))[operator.index(k)]
        parts = {
            name: v[k]
            for name in MEMBER_SCALARS + MEMBER_VECTORS
            if (v := getattr(self, name)) is not None
        }
        parts |= {name: float(parts[name]) for name in MEMBER_SCALARS if name in parts}
        status = Status(self.status[k])
        checked = f"checked on the original data: error {parts['error']:.1e}"
        message = checked if status.conclusive else self.message
        own = Result(status=status, message=message, steps=int(self._steps[k]), **parts)
        return replace(own, **self._own.get(k, {}))

    def tally(self) -> str:
        counts = Counter(self.status.tolist())
        return ", ".join(f"{counts[kind]:,} {kind}" for kind in Status if counts[kind]) or "empty"

    def __repr__(self) -> str:
        return f"<BatchResult: {self.tally()}, {self.seconds:.3g} s>"
