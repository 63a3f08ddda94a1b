"""Looking for negative curvature along the active constraints of a stationary point."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsmr

from ...backends import HostArray
from .functions import Functions, Point
from .models import scaled

MOST_PRODUCTS = 25  # each costs a gradient, unless there is a Hessian
LOOSE = 1e-6  # of the gradient: a smaller multiplier does not hold its constraint


def _tangent(J: Any, free: HostArray) -> Callable[[HostArray], HostArray]:
    """The projection onto the moves of the free variables that keep these rows."""
    J = scaled(np.ones(J.shape[0]), J, free)
    lengths = np.sqrt((J * J).sum(axis=1))
    J = scaled(1 / np.where(lengths > 0, lengths, 1), J, free)
    if sp.issparse(J) and J.nnz:
        return lambda v: free * v - lsmr(J, J @ v, atol=1e-10, btol=1e-10, maxiter=50)[0]
    _, values, across = np.linalg.svd(np.zeros((1, len(free))) if sp.issparse(J) else J, False)
    across = across[values > 1e-10]
    return lambda v: free * v - (across @ v) @ across


def _product(F: Functions, point: Point, y: HostArray) -> Callable[[HostArray], HostArray]:
    if F.has_hessian:
        return F.hessian(point.x, y).__matmul__
    x, here, h = point.x, point.gradient - y @ point.jacobian, 1e-6 if F.exact else 1e-4

    def change(move: HostArray) -> Any:
        if not move.any():
            return 0.0
        gradient, J = F.derivatives(np.clip(x + move, F.lower, F.upper))
        return gradient - y @ J - here

    def product(v: HostArray) -> HostArray:
        fits = (F.lower <= x + h * v) & (x + h * v <= F.upper)  # the other entries step backwards
        return (change(h * v * fits) - change(-h * v * ~fits)) / h

    return product


def downhill(F: Functions, point: Point, y: HostArray, noise: float) -> list[HostArray]:
    """Directions in which the Lagrangian curves down by more than `noise`, or may yet fall."""
    sizes, x = F.sizes(point.x), point.x
    least = LOOSE * np.abs(point.gradient * sizes).max() + noise
    pressed = np.abs(point.gradient - y @ point.jacobian) * sizes > least
    free = ~(pressed & ((x == F.lower) | (x == F.upper))) & (F.lower < F.upper)
    J = scaled(np.ones(len(y)), point.jacobian, sizes)
    held = (np.abs(y) * np.sqrt((J * J).sum(axis=1)) > least) | (F.row_lower == F.row_upper)
    tangent, product = _tangent(J[held], free.astype(float)), _product(F, point, y)

    rng, basis, images = np.random.default_rng(0), np.zeros((0, len(x))), []
    v = rng.standard_normal(len(x))
    while len(basis) < MOST_PRODUCTS:
        length = np.linalg.norm(v)
        for _ in range(2):
            v = tangent(v - (basis @ v) @ basis)
        if not np.linalg.norm(v) > 1e-7 * length:
            break
        basis = np.vstack([basis, v / np.linalg.norm(v)])
        images.append(v := sizes * product(sizes * basis[-1]))
    reduced = basis @ np.reshape(images, basis.shape).T
    if not (len(basis) and np.isfinite(reduced).all()):
        return []
    values, vectors = np.linalg.eigh(reduced + reduced.T)
    doubt = 2 * np.abs(reduced - reduced.T).max() + 1e-7 * np.abs(values).max() + noise
    # Where no row is in the way, a flat direction is cheap to try: it may be an inflection's.
    count = min(np.count_nonzero(values < -doubt), 3) or int(
        values[0] < 10 * doubt and not held.any()
    )
    return [sizes * (v @ basis) for v in vectors.T[:count]]
