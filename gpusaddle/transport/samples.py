"""Weighted samples on a device, and the statistics that transport needs of them."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..backends import Array, Backend, HostArray
from ..backends.arrays import running_sum
from ..errors import InputError
from ..problems import validation

SLICES, QUANTILES = 24, 512  # of the sliced distance
FLAT = 1e-10  # a variance below this, in units of the whole spread, counts as none


def read_points(name: str, value: Any, dimension: int | None = None) -> HostArray:
    """A finite n × d array on the host. A vector is n points on a line, or one point."""
    points = validation.real_array(name, value)
    validation.refuse(name, points, ~np.isfinite(points), "it must be finite")
    if points.ndim < 2:
        points = points.reshape((-1, 1) if dimension in (None, 1) else (1, -1))
    if points.ndim > 2:
        raise InputError(f"{name} must have a row for each point, but its shape is {points.shape}")
    if dimension not in (None, points.shape[1]):
        raise InputError(f"{name} has dimension {points.shape[1]}, but the map has {dimension}")
    return points


def read_sample(name: str, value: Any, weights: Any) -> tuple[HostArray, HostArray]:
    """The points that have weight, and their weights, which sum to 1."""
    points = read_points(name, value)
    if not points.size:
        raise InputError(f"{name} is empty")
    if weights is None:
        return points, np.full(len(points), 1 / len(points))
    label = f"{name}_weights"
    weights = validation.vector(label, weights, len(points), f"{name} has {len(points)} points")
    validation.refuse(label, weights, weights < 0, "a weight must not be negative")
    if not weights.any():
        raise InputError(f"{label} are all zero")
    weights = weights / weights.max()
    return points[weights > 0], weights[weights > 0] / weights.sum()


@dataclass(frozen=True)
class Sample:
    backend: Backend
    points: Array
    weights: Array

    def __len__(self) -> int:
        return self.points.shape[0]

    def moved(self, points: Array) -> "Sample":
        return replace(self, points=points)

    def pick(self, indices: Array) -> "Sample":
        xp = self.backend.xp
        weights = xp.take(self.weights, xp.asarray(indices), axis=0)
        points = xp.take(self.points, xp.asarray(indices), axis=0)
        return replace(self, points=points, weights=weights / xp.sum(weights))

    @property
    def effective_size(self) -> float:
        return 1 / self.backend.dot(self.weights, self.weights)

    def moments(self) -> tuple[HostArray, HostArray]:
        """The mean and the covariance, on the host."""
        mean = self.weights @ self.points
        centred = self.points - mean
        return self.backend.host(mean), self.backend.host((centred.T * self.weights) @ centred)

    def quantiles(self, direction: Array, levels: Array) -> Array:
        """Of the projections onto a direction; on the device, from arguments on the host."""
        backend, xp = self.backend, self.backend.xp
        shadow = self.points @ backend.array(direction)
        order = xp.argsort(shadow)
        mass = running_sum(xp, xp.take(self.weights, order, axis=0))
        at = xp.minimum(xp.searchsorted(mass, backend.array(levels)), len(self) - 1)
        return xp.take(shadow, xp.take(order, at, axis=0), axis=0)

    def distance_moved(self, other: "Sample") -> float:
        """The root mean square distance to the same points elsewhere."""
        xp = self.backend.xp
        squares = xp.sum((self.points - other.points) ** 2, axis=1)
        return math.sqrt(self.backend.dot(self.weights, squares))


def sliced_distance(a: Sample, b: Sample) -> float:
    """The 2-Wasserstein distance of projections, times √d: a shift by s measures about ‖s‖."""
    d = a.points.shape[1]
    directions = np.random.default_rng(1).standard_normal((SLICES if d > 1 else 1, d))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    levels = (np.arange(QUANTILES) + 0.5 + 1e-7) / QUANTILES  # off the ties of equal weights
    pieces = [a.quantiles(w, levels) - b.quantiles(w, levels) for w in directions]
    gaps = a.backend.xp.concat(pieces)
    return a.backend.norm(gaps) * math.sqrt(d / gaps.shape[0])


def power(covariance: HostArray, exponent: float, floor: float = FLAT) -> HostArray:
    values, axes = np.linalg.eigh(covariance)
    return axes * np.maximum(values, floor) ** exponent @ axes.T


def gaussian_map(source: Sample, target: Sample) -> tuple[HostArray, HostArray]:
    """The optimal map between the two samples' Gaussian fits, as x ↦ x·matrix + shift."""
    (from_mean, from_covariance), (to_mean, to_covariance) = source.moments(), target.moments()
    root, inverse_root = power(from_covariance, 0.5), power(from_covariance, -0.5)
    middle = power(root @ power(to_covariance, 1) @ root, 0.5, FLAT**2)
    matrix = inverse_root @ middle @ inverse_root
    return matrix, to_mean - from_mean @ matrix
