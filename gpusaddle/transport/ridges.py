"""The family of both players: sums of ridge functions f(t), with t = (w·x − b)/s.

Along each direction w there is a linear function, a quadratic one, and a smooth t·|t|/2 at each of
several knots. So a map is piecewise linear along each direction, with rounded corners, and goes on
linearly beyond the data. Only the amplitudes are free, which makes L concave in the lens g.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..backends import Array, Backend, HostArray
from .samples import Sample, power

IN_THE_PLANE, MOST_DIRECTIONS = 8, 30
ROUNDNESS = 1.5  # a corner's width, in spacings of the knots: wide corners carry curvature outwards
FEW_DIMENSIONS = 6  # up to here directions are drawn at random; beyond, `pursuit.py` finds them
MOST_KNOTS = 270  # in all, unless that leaves a direction fewer than five


@dataclass(frozen=True)
class Ridges:
    """On the host. The first `linear` functions are t, the next `quadratic` are t²/2."""

    directions: Array  # unit rows w
    offsets: Array
    widths: Array
    linear: int
    quadratic: int

    def __len__(self) -> int:
        return self.offsets.shape[0]


class Evaluator:
    """Ridge functions and their derivatives by t, at rows of points on the device."""

    def __init__(self, backend: Backend, ridges: Ridges) -> None:
        self.xp, self._first = backend.xp, ridges.linear
        self._second = ridges.linear + ridges.quadratic
        self._to_t = backend.array(ridges.directions.T / ridges.widths)
        self._origin = backend.array(ridges.offsets / ridges.widths)
        self.normals = self._to_t.T  # ∇t
        self.moves = backend.array(ridges.directions * ridges.widths[:, None])  # ∇(s²t)

    def _parts(self, points: Array) -> tuple[Array, Array, Array, Array]:
        t = points @ self._to_t - self._origin
        knots = t[:, self._second :]
        linear, quadratic = t[:, : self._first], t[:, self._first : self._second]
        return linear, quadratic, knots, self.xp.sqrt(1 + knots * knots)

    def values(self, points: Array) -> Array:
        linear, quadratic, t, h = self._parts(points)
        return self.xp.concat([linear, 0.5 * quadratic * quadratic, 0.5 * t * h], axis=1)

    def slopes(self, points: Array) -> Array:
        linear, quadratic, _, h = self._parts(points)
        return self.xp.concat([self.xp.ones_like(linear), quadratic, h - 0.5 / h], axis=1)

    def curvatures(self, points: Array) -> Array:
        linear, quadratic, t, h = self._parts(points)
        curvature = t / h * (1 + 0.5 / (h * h))
        parts = [self.xp.zeros_like(linear), self.xp.ones_like(quadratic), curvature]
        return self.xp.concat(parts, axis=1)


def _directions(d: int, rng: np.random.Generator) -> HostArray:
    """For whitened points: even in the plane; elsewhere the axes, and random ones."""
    if d == 1:
        return np.ones((1, 1))
    if d == 2:
        angles = np.pi * (np.arange(IN_THE_PLANE) + rng.random()) / IN_THE_PLANE
        return np.column_stack([np.cos(angles), np.sin(angles)])
    axes = np.eye(d)[rng.permutation(d)[: 2 * MOST_DIRECTIONS // 3]]
    return np.vstack([axes, rng.standard_normal((min(4 * d, MOST_DIRECTIONS - len(axes)), d))])


def choose_ridges(
    sample: Sample, size: float, rng: np.random.Generator, found: HostArray | None = None
) -> Ridges:
    """Knots at the sample's quantiles: more of them for a larger effective `size`.

    In many dimensions, the directions are those that were `found` in the data.
    """
    (mean, covariance), d = sample.moments(), sample.points.shape[1]
    if found is None:
        plain = np.vstack([np.eye(d), np.eye(d), *(a + b for a, b in combinations(np.eye(d), 2))])
        directions = np.vstack([plain, _directions(d, rng)]) @ power(covariance, -0.5, 1e-6)
    else:
        plain, directions = np.vstack([found, found]), np.vstack([found] * 3)
    linear = d if found is None else len(found)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    variances = np.einsum("ki,ij,kj->k", directions, covariance, directions)
    spreads = np.sqrt(np.maximum(variances, 1e-6))

    # More knots would fit the samples' noise; the fourth root balances that against their bias.
    count = int(np.clip(3.6 * size**0.25 / min(d, 3), 2, 24 if d == 1 else 11))
    count = min(count, max(MOST_KNOTS // (len(directions) - len(plain)), 5))
    # Closer together in the tails than equal masses would put them.
    levels = (1 - np.cos(np.pi * (np.arange(count) + 0.3) / (count - 0.4))) / 2
    parts = [(directions[: len(plain)], directions[: len(plain)] @ mean, spreads[: len(plain)])]
    for w, spread in zip(directions[len(plain) :], spreads[len(plain) :], strict=True):
        knots = sample.backend.host(sample.quantiles(w, levels))
        widths = np.maximum(ROUNDNESS * np.gradient(knots), spread / count)
        parts.append((np.tile(w, (count, 1)), knots, widths))
    w, offsets, widths = map(np.concatenate, zip(*parts, strict=True))
    return Ridges(w, offsets, widths, linear, len(plain) - linear)
