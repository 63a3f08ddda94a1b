"""Looking for negative curvature along the active constraints of a stationary point."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import null_space
from scipy.sparse.linalg import lsmr

from ...backends import HostArray
from .functions import Functions, Point
from .models import scaled

TANGENT_PRODUCTS = 25  # each costs a gradient, unless there is a Hessian
LOOSE_MULTIPLIER = 1e-6  # of the gradient: a smaller multiplier does not hold its constraint
CORNERS = 8  # times that a way down is turned along the loose constraints which block it
MOST_WAYS = 3  # that are tried from one set of constraints

Map = Callable[[HostArray], HostArray]


class Way(NamedTuple):
    direction: HostArray
    certain: bool  # it curves down beyond doubt, and no constraint blocks it


def _tangent(J: Any, free: HostArray) -> Map:
    """The projection onto the moves of the free variables that keep these rows."""
    J = scaled(np.ones(J.shape[0]), J, free)
    lengths = np.sqrt((J * J).sum(axis=1))
    J = scaled(1 / np.where(lengths > 0, lengths, 1), J, free)
    if sp.issparse(J) and J.nnz:
        return lambda v: free * v - lsmr(J, J @ v, atol=1e-10, btol=1e-10, maxiter=50)[0]
    _, values, across = np.linalg.svd(np.zeros((1, len(free))) if sp.issparse(J) else J, False)
    across = across[values > 1e-10]
    return lambda v: free * v - (across @ v) @ across


def _product(F: Functions, point: Point, y: HostArray) -> Map:
    if F.has_hessian:
        return F.hessian(point.x, y).__matmul__
    x, here, h = point.x, point.gradient - y @ point.jacobian, 1e-6 if F.exact else 1e-4

    def slope(z: HostArray) -> HostArray:
        if (z == x).all():
            return here
        gradient, J = F.derivatives(F.inside(z))
        return gradient - y @ J

    def product(v: HostArray) -> HostArray:
        z = F.inside(x, h * abs(v))
        fits = (F.lower <= z + h * v) & (z + h * v <= F.upper)  # the other entries step backwards
        return (slope(z + h * v * fits) - slope(z - h * v * ~fits)) / h

    return product


def _curves_down(H: HostArray) -> bool:
    return bool(np.isfinite(H).all() and np.linalg.eigvalsh(H + H.T)[0] < -1e-7 * abs(H).max())


def _explore(product: Map, tangent: Map, sizes: HostArray, cornered: bool) -> tuple[Any, Any]:
    """Orthonormal rows that span a Krylov space of tangents, and the Hessian on that.

    Repeated curvatures close the space early. That matters only where a way down may be
    `cornered` by loose constraints, and the space is then begun again.
    """
    rng, basis, images = np.random.default_rng(0), np.zeros((0, len(sizes))), []

    def new_part(v: HostArray) -> HostArray | None:
        length = np.linalg.norm(v)
        for _ in range(2):
            v = tangent(v - (basis @ v) @ basis)
        return v / np.linalg.norm(v) if np.linalg.norm(v) > 1e-7 * length else None

    v = new_part(rng.standard_normal(len(sizes)))
    while v is not None and len(basis) < TANGENT_PRODUCTS:
        basis = np.vstack([basis, v])
        images.append(sizes * product(sizes * v))
        v = new_part(images[-1])
        if v is None and cornered and _curves_down(basis @ np.transpose(images)):
            v = new_part(rng.standard_normal(len(sizes)))
    return basis, basis @ np.reshape(images, basis.shape).T


def downhill(F: Functions, point: Point, y: HostArray, noise: float) -> Iterator[Way]:
    """Directions in which the Lagrangian curves down by more than `noise`, or may yet fall."""
    sizes, x = F.sizes(point.x), point.x
    least = LOOSE_MULTIPLIER * np.abs(point.gradient * sizes).max() + noise
    J = scaled(np.ones(len(y)), point.jacobian, sizes)
    lengths = np.append(np.ones(len(x)), np.sqrt((J * J).sum(axis=1)))
    values = np.append(x / sizes, point.rows)
    at_lower = values - np.append(F.lower / sizes, F.row_lower) <= LOOSE_MULTIPLIER * lengths
    at_upper = np.append(F.upper / sizes, F.row_upper) - values <= LOOSE_MULTIPLIER * lengths
    multipliers = np.abs(np.append((point.gradient - y @ point.jacobian) * sizes, y)) * lengths
    held = ((multipliers > least) & (at_lower | at_upper)) | (at_lower & at_upper)
    tangent = _tangent(J[held[len(x) :]], 1.0 * ~held[: len(x)])
    loose = (at_lower | at_upper) & ~held & (lengths > 0)
    basis, H = _explore(_product(F, point, y), tangent, sizes, loose.any())
    if not (len(basis) and np.isfinite(H).all()):
        return
    doubt = np.abs(H - H.T).max() + 1e-7 * np.abs(H).max() + noise / 2
    inward = np.where(at_lower, 1, -1)[loose] / lengths[loose]
    normals = inward[:, None] * np.vstack([basis.T, J @ basis.T])[loose]
    for v, certain in _in_cone((H + H.T) / 2, normals, doubt):
        yield Way(sizes * (v @ basis), certain)


def _in_cone(H: HostArray, normals: HostArray, doubt: float) -> Iterator[Way]:
    """Low curvatures of H, on ever smaller faces of the cone normals·v ≥ 0."""
    faces = [np.eye(len(H))]
    for _ in range(CORNERS):
        if not faces:
            return
        face = faces.pop(0)
        values, vectors = np.linalg.eigh(face.T @ H @ face)
        count = int(np.count_nonzero(values[:MOST_WAYS] < -doubt))
        count = count or int(values[0] < 10 * doubt)  # a flat direction may be an inflection's
        for value, v in zip(values[:count], (face @ vectors).T, strict=False):
            blocked = [sign * normals @ v < -LOOSE_MULTIPLIER for sign in (1, -1)]
            yield Way(v, value < -10 * doubt and not all(side.any() for side in blocked))
            if value == values[0] < -doubt and all(side.any() for side in blocked):
                narrower = (face @ null_space(normals[side] @ face, 1e-8) for side in blocked)
                faces += [part for part in narrower if part.size]
