"""The checker of a smooth minimax: a small projected gradient, and then a second-order test.

Over the variables that are off their bounds, L_yy ⪯ 0 and L_xx − L_xy·L_yy⁻¹·L_yx ⪰ 0 must hold.
L_yy is shifted a little below zero, so a singular one confines x to the null space of L_yx, as
constraints do.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..backends import Array, Backend, HostArray
from ..driver.run import verdict_on
from ..linalg.spectrum import random_vector
from ..result import Result, Status
from .lagrangian import Lagrangian

NOISE = 1e-6  # of a block's size: curvature that gradient differences cannot tell from none
SHIFT = 1e-8  # of the same, for L_yy
MOST_PRODUCTS = 150  # in one search
DENSE_LIMIT = 400  # variables up to which the Schur complement is formed
KEPT_ENTRIES = 4e6  # residuals are kept, for orthogonality, while they fit in this

Product = Callable[[Array], Array]


def judge(L: Lagrangian, z: Array, gradient: Array, unit: float, tol: float) -> Result | None:
    """The verdict on z, once the entries pressed to zero are put there. None if not stationary."""
    backend, xp, field = L.backend, L.backend.xp, L.J * gradient
    if L.bounded:
        z = xp.where(L.mask & (z < field), 0.0, z)
        gradient = L.gradient(z)
        field = xp.where(L.mask & (z == 0) & (L.J * gradient > 0), 0.0, gradient)
    value, point, size = L.value(z), backend.host(z), backend.norm(field)
    if not (math.isfinite(value) and size / unit <= tol):
        return None
    verdict = verdict_on(point[: L.nx], point[L.nx :], value, size / unit, tol)
    if reason := second_order_failure(L, z, gradient, size):
        message = f"the point is stationary, but {reason}; try another start"
        return replace(verdict, status=Status.NOT_MINIMAX, message=message)
    return verdict


def solve_if_definite(
    backend: Backend, apply: Product, b: Array, reduction: float, most: int = MOST_PRODUCTS
) -> Array | None:
    """Conjugate gradients, or None as soon as they meet a direction of negative curvature."""
    x, r, p = backend.xp.zeros_like(b), b, b
    kept: list[Array] = []
    first = size = backend.dot(b, b)
    for _ in range(most):
        if not size > reduction**2 * first:
            break
        backend.poll()
        q = apply(p)
        if (curvature := backend.dot(p, q)) < 0:
            return None
        if not curvature > 0:
            break
        if (len(kept) + 1) * b.shape[0] <= KEPT_ENTRIES:
            kept.append(r / math.sqrt(size))
        x, r = x + (size / curvature) * p, r - (size / curvature) * q
        if kept:
            basis = backend.xp.stack(kept)
            r = r - (basis @ r) @ basis
        size, last = backend.dot(r, r), size
        p = r + (size / last) * p
    return x


class _Block:
    """One player's free variables, with the Hessian's size there and a random vector on them."""

    def __init__(self, L: Lagrangian, product: Product, free: Array, gradient_norm: float) -> None:
        self._backend, self.free = L.backend, L.backend.xp.astype(free, L.backend.xp.float64)
        self.probe = self.free * random_vector(L.backend, L.size)
        length = L.backend.norm(self.probe)
        self.size = L.backend.norm(product(self.probe)) / length if length else 0.0
        # A point that is only nearly stationary may show curvature as large as its gradient.
        self.allowance = NOISE * self.size + min(10 * gradient_norm, 1e-2 * self.size)
        # A random vector has about 1/√n of itself along any direction: that much must show.
        self._reduction = 1e-2 / max(length, 1.0)

    def curves_down(self, apply: Product) -> bool:
        def shifted(v: Array) -> Array:
            return self.free * apply(v) + self.allowance * v

        if not self.size > 0:
            return False
        return solve_if_definite(self._backend, shifted, self.probe, self._reduction) is None


def second_order_failure(L: Lagrangian, z: Array, gradient: Array, gradient_norm: float) -> str:
    """Why z is no local minimax; empty if the test finds nothing against it."""
    backend, xp, H = L.backend, L.backend.xp, L.hessian(z, gradient)
    free = ~L.mask | (z > 0)
    y = _Block(L, H.product, free & (L.J < 0), gradient_norm)
    if y.curves_down(lambda v: -H.product(v)):
        return "L curves upwards in y, so y is no local maximiser"
    x = _Block(L, H.product, free & (L.J > 0), gradient_norm)
    if not x.curves_down(H.product):
        return ""

    # y may also answer with the entries that sit at zero with nothing pressing them there.
    answers = (L.J < 0) & (free | (xp.abs(gradient) <= 10 * gradient_norm))
    shift = SHIFT * max(x.size, y.size)
    if L.size <= DENSE_LIMIT:
        matrix = H.matrix.toarray() if hasattr(H.matrix, "toarray") else backend.host(H.matrix)
        ours, theirs = backend.host(x.free) > 0, backend.host(xp.astype(answers, xp.float64)) > 0
        bad = _least_of_schur(matrix, ours, theirs, shift) < -x.allowance
    else:

        def damped(v: Array) -> Array:
            return xp.where(answers, shift * v - H.product(v), 0.0)

        def schur(v: Array) -> Array:
            image = H.product(v)
            coupling = xp.where(answers, image, 0.0)
            reply = solve_if_definite(backend, damped, coupling, 1e-8)
            return image + H.product(coupling / shift if reply is None else reply)

        bad = x.curves_down(schur)
    return "max over y of L curves downwards in x, so x is no local minimiser" if bad else ""


def _least_of_schur(H: HostArray, ours: HostArray, theirs: HostArray, shift: float) -> float:
    if not np.isfinite(H).all():
        return math.nan
    curvatures, axes = np.linalg.eigh(-H[np.ix_(theirs, theirs)])
    coupling = H[np.ix_(ours, theirs)] @ axes / np.sqrt(np.maximum(curvatures, shift))
    return float(np.linalg.eigvalsh(H[np.ix_(ours, ours)] + coupling @ coupling.T)[0])
