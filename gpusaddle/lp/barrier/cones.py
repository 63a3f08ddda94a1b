"""The cones' part of the barrier's iterate. kernels/cone_barrier.h has the mathematics."""

from functools import partial
from typing import Any

import numpy as np

from ...backends import Array, Launch
from ...backends.reference import cone_barrier
from ...linalg.saddle import SaddleSystem
from ..device_lp import DeviceLp


class ConeSide:
    """Their slacks and scaled directions. Their multipliers are y's last entries, and to the
    kernels of the bounds their rows are equations."""

    def __init__(self, lp: DeviceLp, system: SaddleSystem) -> None:
        backend, cones = lp.backend, lp.cones
        assert system.scaling
        self._backend, self._cones, self._scaling = backend, cones, system.scaling
        self.rows, self.count = lp.cone_rows, len(cones)
        self.span = slice(lp.n + self.rows.start, lp.n + lp.m)  # in v
        self.slack, self._b = backend.zeros(cones.rows), lp.scaling.joined.lower[self.span]
        self._h, self._solved = system.h[self.rows], system.dy[self.rows]
        self._own = {name: backend.zeros(cones.rows) for name in ("scaled", "aim", "ds", "dz")}
        self._own |= {"scaled_determinant": backend.zeros(len(cones)), **self._scaling._asdict()}
        self._units = backend.array(backend.host(lp.scaling.ruiz_units[self.span])[cones.heads])

    def _bind(self, routine: Any, totals: Array | None = None, **fields: Any) -> Launch:
        own = {name: array for name, array in self._own.items() if name in routine.fields}
        return self._backend.bind_cones(routine, self._cones, totals, **own, **fields)

    def scale_evenly(self) -> None:
        """W becomes the cone's unit, for the start's least squares."""
        self._scaling.w[...] = self._backend.array(np.logical_not(self._cones.in_tail))
        self._scaling.eta[...] = self._units

    def shifter(self, v: Array, y: Array) -> Any:
        """The slacks begin as those of the activities in v. Returns what shifts them, and y."""
        self.slack[...] = v[self.span] - self._b
        v[self.span] = self._b
        shifts, totals = self._backend.scalars(2), self._backend.scalars(6)
        fields = {"s": self.slack, "z": y[self.rows], "units": self._units, "shifts": shifts}
        launch = self._bind(cone_barrier.cone_shift, totals, **fields)
        return partial(self._shift, launch, shifts, totals)

    def _shift(self, launch: Launch, shifts: Array, totals: Array, *by: float) -> list[float]:
        self._backend.write(shifts, by)
        launch()
        return self._backend.read(totals)

    def bind_scaling(self, y: Array, residual: Array, totals: Array) -> Launch:
        fields = {"h": self._h, "s": self.slack, "z": y[self.rows], "r": residual[self.rows]}
        return self._bind(cone_barrier.cone_scaling, totals, **fields)

    def bind_direction(self, weights: Array, totals: Array) -> Launch:
        return self._bind(cone_barrier.cone_direction, totals, solved=self._solved, s=weights)

    def bind_trial(self, weights: Array, totals: Array) -> Launch:
        return self._bind(cone_barrier.cone_trial, totals, solved=self._solved, s=weights)

    def bind_aims(self, residual: Array, scalars: Array) -> list[Launch]:
        """Mehrotra's, and Gondzio's."""
        fields = {"h": self._h, "slack": self.slack, "r": residual[self.rows], "s": scalars}
        routines = cone_barrier.cone_mehrotra, cone_barrier.cone_gondzio
        return [self._bind(routine, **fields) for routine in routines]

    def bind_move(self, v: Array, length: Array) -> Launch:
        fields = {"slack": self.slack, "v": v[self.span], "b": self._b, "s": length}
        return self._bind(cone_barrier.cone_move, **fields)
