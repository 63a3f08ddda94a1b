"""The reflected, restarted Halpern iteration around an explicit primal-dual step.

Lu, Peng and Yang, arXiv 2507.14051. With ẑ the image of z under the step and z₀ the anchor,
z ← w(2ẑ − z) + (1 − w)z₀, where w = (k + 1)/(k + 2).
"""

import math
from collections.abc import Sequence

from ...backends import Array, Backend, Launch, Matrix, Pair
from ...backends.reference import vectors
from ...driver.run import Report

BLOCK_STEPS = 64  # steps between looks at the residuals
PIECE_ENTRIES = 1e8  # matrix entries between polls of the clock: about a tenth of a second
STEP_SHARE = 0.998  # of the longest stable step, 1/‖A‖

# Restart when the fixed-point residual has fallen enough, or has fallen somewhat and is rising,
# or when the epoch has lasted for this share of all steps.
SUFFICIENT, NECESSARY, ARTIFICIAL = 0.2, 0.5, 0.36
# Limits on one change of ω, and on ω: where there is no solution it would run away.
MOST_CHANGE, MOST_WEIGHT = 100.0, 1e7
SPLIT_PATIENCE = {"float64": 2_000_000, "float32": 2_000}  # the fewest idle steps that make a stall
PROBE_SIZE = 5  # ‖dx‖², ‖x̂ − x₀‖², ‖dy‖², ‖ŷ − y₀‖², dyᵀA·dx


class Halpern:
    """The restarts and step sizes. A subclass supplies the step and the measure of a point."""

    name = "split"
    steers = True  # whether ω adapts
    coupling = 1.0  # L couples the players by −coupling·yᵀAx

    def __init__(self, backend: Backend, A: Matrix, norm: float, start: Pair, sums: int) -> None:
        """`sums` is the count of those that `bind_residuals` makes."""
        self.backend, self.A = backend, A
        self.z, self.anchor, self.image = (tuple(map(backend.copy, start)) for _ in range(3))
        self.change = tuple(backend.zeros(part.shape[0]) for part in start)
        self.reflected = backend.zeros(A.shape[1])
        self.scalars = backend.scalars(3)  # τ, σ, k
        self.eta, self.omega = STEP_SHARE / (norm or 1.0), 1.0
        self.total_steps, self.epoch_steps = 0, 0
        self._record, self._record_step = math.inf, 0
        self._last_residual = math.inf
        self._best_omega, self._best_imbalance = 1.0, math.inf

        # One transfer a block: the probes at the epoch's start and now, and the residuals.
        self._totals = backend.scalars(2 * PROBE_SIZE + sums)
        self._first_probe = self._probe(self._totals[:PROBE_SIZE])
        probe = self._probe(self._totals[PROBE_SIZE : 2 * PROBE_SIZE])
        self._look = backend.chain(probe, self.bind_residuals(self._totals[2 * PROBE_SIZE :]))
        entries = backend.reductions.max(A.entries) / (20 if backend.on_device else 1)
        self._piece = next((k for k in (BLOCK_STEPS, 16, 4) if 2 * k * entries <= PIECE_ENTRIES), 1)
        self._graphs: dict[int, Launch] = {}

    def bind_step(self, offset: int) -> Launch:
        """The step that comes `offset` steps after the count in `scalars`."""
        raise NotImplementedError

    def bind_probe(self, primal_totals: Array, dual_totals: Array) -> Launch:
        """Sets `image` to ẑ and `change` to ẑ − z."""
        raise NotImplementedError

    def bind_residuals(self, totals: Array) -> Launch:
        raise NotImplementedError

    def report(self, totals: Sequence[float]) -> Report:
        raise NotImplementedError

    def set_lengths(self, tau: float, sigma: float) -> None:
        """For a new epoch."""
        self.backend.write(self.scalars, (tau, sigma, 0.0))

    def point(self) -> Pair:
        return self.backend.copy(self.image[0]), self.backend.copy(self.image[1])

    def move_to(self, point: tuple[Array, ...]) -> None:
        """Restart from another point."""
        for z, anchor, part in zip(self.z, self.anchor, point, strict=True):
            z[...] = anchor[...] = part
        self.epoch_steps, self._last_residual = 0, math.inf

    def take_over(self, other: "Halpern") -> None:
        """Go on in the middle of the epoch of a twin in another precision."""
        self.set_lengths(*other.backend.read(other.scalars)[:2])
        mine, theirs = ((*h.z, *h.anchor, h.scalars, h._totals) for h in (self, other))
        for array, source in zip(mine, theirs, strict=True):
            array[...] = self.backend.xp.astype(source, array.dtype)
        self.eta, self.omega, self._last_residual = other.eta, other.omega, other._last_residual
        self.total_steps, self.epoch_steps = other.total_steps, other.epoch_steps
        self._best_omega, self._best_imbalance = other._best_omega, other._best_imbalance

    def _probe(self, totals: Array) -> Launch:
        dx, dy = self.change
        coupling = self.backend.bind(vectors.dot, self.A.times(dx), totals[4:], u=dy)
        return self.backend.chain(self.bind_probe(totals[:2], totals[2:4]), coupling)

    def _graph(self, length: int) -> Launch:
        if length not in self._graphs:
            tick = self.backend.bind(vectors.tick, counter=self.scalars[2:], by=float(length))
            self._graphs[length] = self.backend.graph(*map(self.bind_step, range(length)), tick)
        return self._graphs[length]

    def step(self, most: int) -> Report:
        backend, steps = self.backend, min(BLOCK_STEPS - self.total_steps % BLOCK_STEPS, most)
        if self.total_steps == 0 and self._piece <= 4:  # a whole block would be long to wait for
            steps = 1
        if self.epoch_steps == 0:
            self.set_lengths(self.eta / self.omega, self.eta * self.omega)
            self._first_probe()
        pieces, rest = divmod(steps, self._piece)
        for length in [self._piece] * pieces + [1] * rest:
            self._graph(length)()
            if length < BLOCK_STEPS:
                backend.poll()
        self._look()
        totals = backend.read(self._totals)
        self.total_steps += steps
        self.epoch_steps += steps
        report = self.report(totals[2 * PROBE_SIZE :])
        if report.error < 0.9 * self._record:
            self._record, self._record_step = report.error, self.total_steps
        idle = self.total_steps - self._record_step
        patience = max(SPLIT_PATIENCE[backend.precision], 4 * self._record_step)
        report.steps, report.stalled = steps, idle > patience or not math.isfinite(sum(totals))
        if self.total_steps % BLOCK_STEPS == 0:
            first, now = totals[:PROBE_SIZE], totals[PROBE_SIZE : 2 * PROBE_SIZE]
            self._consider_restart(first, now, report)
        return report

    def _residual(self, probe: Sequence[float]) -> float:
        """The length of ẑ − z in the metric [[1/τ, Aᵀ], [A, 1/σ]]."""
        movement = (self.omega * probe[0] + probe[2] / self.omega) / self.eta
        square = movement + 2 * self.coupling * probe[4]
        if square < -1e-6 * movement:  # no metric: ‖A‖ was underestimated
            self.eta *= 0.8
            return 0.0
        return math.sqrt(max(square, 0.0))

    def _consider_restart(
        self, first: Sequence[float], now: Sequence[float], report: Report
    ) -> None:
        start, residual = self._residual(first), self._residual(now)
        rising, self._last_residual = residual > self._last_residual, residual
        fallen = residual <= (NECESSARY if rising else SUFFICIENT) * start
        if fallen or self.epoch_steps >= ARTIFICIAL * self.total_steps:
            if self.steers:
                self._steer(math.sqrt(now[1]), math.sqrt(now[3]), report)
            self.move_to(self.image)

    def _steer(self, primal_move: float, dual_move: float, report: Report) -> None:
        """Move ω to ‖Δy‖/‖Δx‖; or, where that says nothing, back to where it served best."""
        imbalance = abs(math.log(report.dual + 1e-300) - math.log(report.primal + 1e-300))
        if min(primal_move, dual_move) > 1e-16 and max(primal_move, dual_move) < 1e12:
            change = dual_move / primal_move / self.omega
            self.omega *= min(max(change, 1 / MOST_CHANGE), MOST_CHANGE)
            self.omega = min(max(self.omega, 1 / MOST_WEIGHT), MOST_WEIGHT)
        else:
            self.omega = self._best_omega
        if imbalance < self._best_imbalance:
            self._best_omega, self._best_imbalance = self.omega, imbalance
