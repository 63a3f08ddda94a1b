"""In many dimensions: the few directions along which two samples differ beyond a linear map.

Directions are proposed by the axes, and by independent component analysis of each sample. One is
kept if the samples' characteristic functions differ along it by more than such a search finds in
Gaussian noise.
"""

from itertools import combinations
from typing import Any

import numpy as np

from ..backends import HostArray
from .samples import Sample, power

MOST_POINTS = 8000  # of each sample
ICA_ITERATIONS = 40
CHANCE_CONTRAST = 26  # χ² with four degrees of freedom passes this three times in 100,000
PARALLEL = 0.85  # the cosine from which two directions count as one
FEW_DIRECTIONS = 4  # up to this many directions, their sums and differences join them
GAUSSIAN = np.exp([-0.5, -np.inf, -2, -np.inf])[:, None]  # the means of `_waves`


def _waves(t: HostArray) -> HostArray:
    cos, sin = np.cos(t), np.sin(t)
    return np.stack([cos, sin, 2 * cos * cos - 1, 2 * sin * cos])


def _components(points: HostArray, start: HostArray) -> HostArray:
    """FastICA, with each direction's contrast fitted to how it departs from a Gaussian."""
    U = start.astype(points.dtype)
    for _ in range(ICA_ITERATIONS):
        cos, sin, cos2, sin2 = waves = _waves(points @ U.T)
        means = waves.mean(axis=1)
        a, b, c, d = weights = (means - GAUSSIAN).astype(points.dtype)
        slopes = b * cos - a * sin + 2 * (d * cos2 - c * sin2)
        curvatures = -np.array([1, 1, 4, 4]) @ (weights * means)
        left, _, right = np.linalg.svd(slopes.T @ points / len(points) - curvatures[:, None] * U)
        U = (left @ right).astype(points.dtype)
    return U


def _contrast(a: HostArray, b: HostArray, U: HostArray) -> HostArray:
    waves = [_waves(points @ U.T) for points in (a, b)]
    variance = sum(w.var(axis=1) / w.shape[1] for w in waves) + 1e-12
    return ((waves[0].mean(axis=1) - waves[1].mean(axis=1)) ** 2 / variance).sum(axis=0)


def _whitened(sample: Sample, rng: np.random.Generator) -> HostArray:
    (mean, covariance), host = sample.moments(), sample.backend.host
    points, weights = host(sample.points), host(sample.weights)
    if weights.max() > 1.01 * weights.min():
        count = int(min(sample.effective_size / 2 + 1, MOST_POINTS))
        points = points[rng.choice(len(points), count, p=weights / weights.sum())]
    points = points[rng.permutation(len(points))[:MOST_POINTS]]
    return ((points - mean) @ power(covariance, -0.5, 1e-6)).astype(np.float32)


def telling_directions(
    image: Sample, target: Sample, linear: Any, rng: np.random.Generator
) -> HostArray:
    """Unit rows, for whitened points. `image` is the source under the `linear` map.

    A nonlinear part stretches too, so the search starts from that map's own axes.
    """
    start = np.linalg.eigh(linear)[1].T
    a, b = _whitened(image, rng), _whitened(target, rng)
    noise = [rng.standard_normal(v.shape, np.float32) for v in sorted((a, b), key=len)]
    noise = [(v - v.mean(axis=0)) @ power(np.cov(v.T), -0.5, 1e-6).astype(v.dtype) for v in noise]
    contrasts = _contrast(noise[0], noise[1], _components(noise[0], start))
    found_in_noise = 1.3 * contrasts.max() + CHANCE_CONTRAST / 2
    axes = power(target.moments()[1], -0.5, 1e-6)
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    U = np.vstack([axes, _components(b, start), _components(a, start)])
    bars = np.repeat([CHANCE_CONTRAST, found_in_noise, found_in_noise], len(axes))
    margins, kept = _contrast(a, b, U.astype(np.float32)) - bars, np.zeros((0, len(axes)))
    for k in np.argsort(-margins)[: np.count_nonzero(margins > 0)]:
        if np.linalg.norm(kept @ U[k]) < PARALLEL:
            kept = np.vstack([kept, U[k]])
    pairs = combinations(kept, 2) if len(kept) <= FEW_DIRECTIONS else ()
    kept = np.vstack([kept, *(u + sign * v for u, v in pairs for sign in (1, -1))])
    return kept / np.linalg.norm(kept, axis=1, keepdims=True)
