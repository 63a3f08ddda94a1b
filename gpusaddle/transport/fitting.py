"""The global procedure: local maps along the displacement interpolation, sweep after sweep."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..backends import Backend, HostArray, arrays
from ..backends.budget import Budget, OutOfTime
from ..backends.devices import choose_device, open_backend
from ..driver.progress import display
from ..errors import InputError
from ..options import Implicit
from ..problems import validation
from ..problems.labels import Axis, labels_of
from ..result import Result, Status
from ..solve import solve
from .local import LocalProblem
from .maps import Frame, Stage, TransportMap
from .pursuit import telling_directions
from .ridges import FEW_DIMENSIONS, Ridges, choose_ridges
from .samples import Sample, gaussian_map, power, read_sample, sliced_distance

TIMES = 0.25, 0.5, 0.75, 0.9  # of the interpolation: closer at the end, where a target may be thin
MOST_CLOSING = 8  # local maps onto the target itself, at the end of a sweep
PROGRESS = 0.9  # another follows one that left at most this share of the mismatch
MOST_MAP_SWEEPS = 8
MAP_SETTLED = 0.01  # the change from one sweep to the next, over the target's spread
EXACT = 1e-6  # a mismatch that needs no local map at all
MATCHED = 0.02  # a mismatch that counts as none, however many samples there are
EARLY_SAMPLES = 4000  # all but the last sweep use at most this many of each sample
MANY_SAMPLES, MANY_STAGES = 50_000, 2  # in many dimensions: of each sample, and local maps
MIXED_UNITS = 5  # the ratio of two columns' deviations from which their units are taken to differ
LOCAL_TOL, LOCAL_STEPS = 1e-4, 15  # a later stage mends what a local solve leaves


def fit(
    source: Any,
    target: Any,
    *,
    source_weights: Any = None,
    target_weights: Any = None,
    units: Any = None,
    seed: int = 0,
    device: str = "auto",
    time_limit: float | None = None,
    callback: Callable[[int, Result], object] | None = None,
    verbose: bool = False,
) -> TransportMap:
    """The map that takes one sample's distribution to another's at the least squared distance.

    Args:
        source, target: n × d arrays, or vectors of points on a line. Their sizes may differ.
        source_weights, target_weights: of the points; equal by default.
        units: what each column is divided by in the distance. By default nothing; but if the
            source's columns differ over fivefold in their standard deviations, those.
        seed, device, verbose: for the random choices; and as for `solve`.
        time_limit: in seconds. At the limit, and at Ctrl-C, the best map so far is returned.
        callback: gets the sweep's number and the `Result` of each local problem.

    >>> x = np.random.default_rng(0).standard_normal((200, 2))
    >>> T = fit(x, 2 * x[::-1] + 1)
    >>> T.status, T([0.0, 1.0]).round(6)
    ('converged', array([1., 3.]))
    """
    columns = Axis()
    source, target = columns.align("source", source, 1), columns.align("target", target, 1)
    source_weights = Axis(labels_of(source), "source").align("source_weights", source_weights)
    target_weights = Axis(labels_of(target), "target").align("target_weights", target_weights)
    units = columns.align("units", units)
    samples = (
        read_sample("source", source, source_weights),
        read_sample("target", target, target_weights),
    )
    if (d := samples[0][0].shape[1]) != (other := samples[1][0].shape[1]):
        raise InputError(f"source has dimension {d}, but target has {other}")
    if time_limit is not None:
        validation.positive("time_limit", time_limit, zero=True)
    rng, budget = np.random.default_rng(validation.count("seed", seed)), Budget(time_limit)
    entries = 100 * max(len(points) for points, _ in samples)
    index, _ = choose_device(device, entries, arrays.device_of(source, target))
    frames, shown = _frames(samples, units), display(verbose)
    try:
        with open_backend(index, budget) as backend:
            x, y = (_standardised(backend, *samples[k], frames[k]) for k in range(2))
            fitter = _Fitter(x, y, rng, shown.note, callback or (lambda sweep, result: None))
            best, status, message = fitter.run()
            image = frames[1].leave(backend.host(best.image.points))
    finally:
        shown.close()
    cost = float(samples[0][1] @ np.square(image - samples[0][0]).sum(axis=1))
    return TransportMap(frames, best.stages, status, message, cost, best.mismatch, columns.labels)


def _moments(points: HostArray, weights: HostArray) -> tuple[HostArray, HostArray]:
    """Each column's mean and standard deviation, which is zero if it varies only by rounding."""
    centre = points[0] + weights @ (points - points[0])  # exact where every point is the same
    largest = np.abs(points - centre).max(axis=0)
    varies = largest > 1e-15 * np.abs(centre)
    shares = (points - centre) / np.where(varies, largest, 1)
    return centre, varies * largest * np.sqrt(weights @ np.square(shares))


def _frames(samples: Any, units: Any) -> tuple[Frame, Frame]:
    (source, deviations), (target, wanted) = (_moments(*sample) for sample in samples)
    # A column in which the target is constant adds the same to the cost of every map.
    columns = wanted > 0 if wanted.any() else wanted == 0
    if units is not None:
        units = validation.vector("units", units, len(source), f"source has {len(source)} columns")
        validation.refuse("units", units, units <= 0, "a unit must be above zero")
    else:
        units = np.where(deviations > 0, deviations, wanted)
        if not units[columns].max() > MIXED_UNITS * units[columns].min():
            units = np.full(len(units), units[columns].max())
        units = np.where(units > 0, units, 1.0)
    spreads = (units * math.hypot(*(s / units)[columns]) for s in (deviations, wanted))
    return Frame(source, next(spreads), columns), Frame(target, next(spreads), columns)


def _standardised(backend: Backend, points: HostArray, weights: HostArray, frame: Frame) -> Sample:
    return Sample(backend, backend.array(frame.enter(points)), backend.array(weights))


@dataclass
class _Chain:
    """Local maps, and where they have taken the source."""

    image: Sample
    stages: list[Stage] = field(default_factory=list)
    mismatch: float = math.inf

    def then(self, stage: Stage) -> "_Chain":
        image = self.image.moved(stage.apply(self.image.backend, self.image.points))
        return _Chain(image, [*self.stages, stage])

    def on(self, source: Sample) -> "_Chain":
        chain = _Chain(source)
        for stage in self.stages:
            chain = chain.then(stage)
        return chain


class _Fitter:
    def __init__(
        self, x: Sample, y: Sample, rng: np.random.Generator, note: Callable[[str], None],
        callback: Callable[[int, Result], object],
    ) -> None:  # fmt: skip
        self.x, self.y, self.rng, self.note, self.callback = x, y, rng, note, callback
        self.size = min(x.effective_size, y.effective_size)
        d, self.sweep = x.points.shape[1], 0
        self._found: list[HostArray | None] = [None, None]  # for the map, and for the lens
        nothing = Ridges(np.zeros((0, d)), np.zeros(0), np.zeros(0), 0, 0)
        self.best = _Chain(x).then(Stage(*gaussian_map(x, y), nothing, np.zeros(0)))

    def run(self) -> tuple[_Chain, str, str]:
        ending, change = "", 0.0
        try:
            if sliced_distance(self.best.image, self.y) > EXACT and self._has_directions():
                change = self._sweeps() if self._found[0] is None else self._in_many_dimensions()
        except OutOfTime:
            ending = "time_limit"
        except KeyboardInterrupt:
            ending = "interrupted"
        best = self.best.on(self.x)
        best.mismatch = sliced_distance(best.image, self.y)
        allowed = max(MATCHED, self._noise(self.y))
        matched, settled = best.mismatch <= allowed, change <= max(2 * MAP_SETTLED, allowed)
        message = f"mismatch {best.mismatch:.2g}, where sampling explains {allowed:.2g}"
        if not settled:
            message += f"; the last sweep still moved the map by {change:.2g}"
        return best, ending or ("converged" if matched and settled else "stalled"), message

    def _has_directions(self) -> bool:
        """False if the linear map is all that the samples show."""
        if self.x.points.shape[1] <= FEW_DIMENSIONS:
            return True
        U = telling_directions(self.best.image, self.y, self.best.stages[0].matrix, self.rng)
        self.note(f"the samples differ along {len(U)} directions, beyond the linear map")
        # A ridge along w moves points along w, which whitened points show along Σ^(−1/2)·w.
        self._found = [U @ power(self.y.moments()[1], k, 1e-6) for k in (0.5, -0.5)]
        return bool(len(U))

    def _in_many_dimensions(self) -> float:
        """Sliced distances hardly see a few directions, so the local maps are counted out."""
        x, y = self._some(self.x, MANY_SAMPLES), self._some(self.y, MANY_SAMPLES)
        chain, self.sweep = _Chain(x), 1
        for _ in range(MANY_STAGES):
            self.best = chain = self._extend(chain, y)
        return 0.0

    def _noise(self, sample: Sample) -> float:
        """The distance between two halves of the target, brought to the samples' own sizes."""
        order = self.rng.permutation(len(sample))
        if self.size < 10:  # too few to tell noise from a failure
            return 0.0
        halves = sliced_distance(sample.pick(order[0::2]), sample.pick(order[1::2]))
        return halves * math.sqrt((1 + sample.effective_size / self.x.effective_size) / 4)

    def _some(self, sample: Sample, most: int = EARLY_SAMPLES) -> Sample:
        if len(sample) <= most:
            return sample
        weights = sample.backend.host(sample.weights)
        if weights.max() > 2 * weights.min():  # heavy points must not be missed
            drawn = self.rng.choice(len(sample), most, p=weights / weights.sum())
            even = sample.backend.array(np.full(most, 1 / most))
            return Sample(sample.backend, sample.pick(drawn).points, even)
        return sample.pick(self.rng.permutation(len(sample))[:most])

    def _sweeps(self) -> float:
        """Returns how far the last sweep on the early samples moved the map."""
        x, y, change = self._some(self.x), self._some(self.y), 0.0
        self.best = self._close(self.best.on(x), y)
        for self.sweep in range(1, MOST_MAP_SWEEPS + 1):
            chain = self._close(self._follow(self.best.image, x), y)
            change = chain.image.distance_moved(self.best.image)
            moved = f"the map moved {change:.2e}"
            self.note(f"sweep {self.sweep}: mismatch {chain.mismatch:.2e}, {moved}")
            if chain.mismatch > max(2 * self.best.mismatch, MATCHED):
                break
            self.best = chain
            if change <= MAP_SETTLED:
                break
        if x is not self.x or y is not self.y:
            self.sweep += 1
            self.best = self._close(self._follow(self.best.on(self.x).image, self.x), self.y)
            self.note(f"all the samples: mismatch {self.best.mismatch:.2e}")
        return change

    def _follow(self, image: Sample, x: Sample) -> _Chain:
        """Local maps along the straight lines from x to its current image."""
        chain = _Chain(x)
        for t in TIMES:
            chain = self._extend(chain, x.moved((1 - t) * x.points + t * image.points))
        return chain

    def _close(self, chain: _Chain, y: Sample) -> _Chain:
        chain.mismatch = sliced_distance(chain.image, y)
        for _ in range(MOST_CLOSING):
            longer = self._extend(chain, y)
            longer.mismatch = sliced_distance(longer.image, y)
            if not longer.mismatch < chain.mismatch:
                break
            chain, before = longer, chain.mismatch
            if not MAP_SETTLED / 5 < chain.mismatch < PROGRESS * before:
                break
        return chain

    def _extend(self, chain: _Chain, target: Sample) -> _Chain:
        source, backend = chain.image, target.backend
        backend.poll()
        size, seed = min(self.size, len(source), len(target)), self.rng.integers(2**32)
        # The lens has the same directions as the map, with its knots where the map is to end.
        ridges, lenses = (
            choose_ridges(s, size, np.random.default_rng(seed), found)
            for s, found in zip((source, target), self._found, strict=True)
        )
        problem = LocalProblem(source, target, ridges, lenses, size)
        limit = max(backend.budget.remaining, 0.0)
        local = problem.minimax()
        local._prescaled = True
        result = solve(local, Implicit(), "auto", LOCAL_TOL, limit, LOCAL_STEPS)
        if result.status == Status.INTERRUPTED:
            raise KeyboardInterrupt
        self.callback(self.sweep, result)
        return chain.then(problem.stage(backend.array(arrays.to_host(result.x))))
