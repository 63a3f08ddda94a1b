"""What the smooth methods share: a current state, its report, and the watch for a stall."""

import math

from ..backends import Array
from ..driver.run import Report
from .coordinates import Bracket, Coordinates

TRACED_SIZE = 8  # problems of up to this many variables keep their whole path in the history
NOT_FINITE = (
    "the function or its derivatives kept returning NaN or infinity, however short the step"
)


class Stepper:
    name: str
    patience = 300  # steps without progress that make a stall, at the least

    def __init__(self, space: Coordinates, start: Array, unit: float) -> None:
        """Residuals are reported as shares of `unit`."""
        self.space, self.L, self.backend, self.unit = space, space.L, space.backend, unit
        self.state = space.enter(start)
        self.eta = math.nan
        self.bracket: Bracket | None = None
        self.failure = ""  # why no step could be taken
        self.steps, self.idle, self._record = 0, 0, math.inf

    def advance(self) -> bool:
        """Move `state`, or return False."""
        raise NotImplementedError

    def step(self, most: int) -> Report:
        if not (moved := math.isfinite(self.state.norm)):
            self.failure = NOT_FINITE
        moved = moved and self.advance()
        state, nx, norm = self.state, self.L.nx, self.backend.norm
        residual = self.L.residual(state.point, state.gradient)
        primal, dual = norm(residual[:nx]) / self.unit, norm(residual[nx:]) / self.unit
        self.steps, self.idle = self.steps + 1, self.idle + 1
        if (error := math.hypot(primal, dual)) < 0.95 * self._record:
            self._record, self.idle = error, 0
        stalled = not moved or self.idle > max(self.patience, self.steps - self.idle)
        bracket = self.bracket
        value = bracket.middle if bracket else self.L.value(state.point)
        report = Report(value, primal, dual, 0.0, self.eta, stalled=stalled)
        report.bracket = bracket and tuple(bracket)
        if self.L.size <= TRACED_SIZE:
            report.point = tuple(self.backend.read(self.L.in_user_units(state.point)))
        return report
