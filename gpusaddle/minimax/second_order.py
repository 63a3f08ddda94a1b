"""Whether a stationary point can be a local minimax.

Over the variables that are off their bounds, L_yy ⪯ 0 and L_xx − L_xy·L_yy⁻¹·L_yx ⪰ 0 must hold.
L_yy is shifted a little below zero, so a singular one confines x to the null space of L_yx, as
constraints do.
"""

import math
from collections.abc import Callable

import numpy as np

from ..backends import Array, Backend, HostArray
from ..linalg.spectrum import random_vector
from .lagrangian import Lagrangian, SecondDerivatives
from .region import Face

CURVATURE_NOISE = 1e-6  # of a block's size: what gradient differences cannot tell from none
CURVATURE_SHIFT = 1e-8  # of the same, for L_yy
CURVATURE_PRODUCTS = 150  # in one search
DENSE_SCHUR = 400  # variables up to which the Schur complement is formed
ASSEMBLED_HESSIAN = 12  # variables up to which the Hessian is formed from products
KEPT_ENTRIES = 4e6  # residuals are kept, for orthogonality, while they fit in this

Product = Callable[[Array], Array]


def solve_if_definite(
    backend: Backend, apply: Product, b: Array, reduction: float, most: int = CURVATURE_PRODUCTS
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

    def __init__(self, L: Lagrangian, product: Product, free: Array, doubt: Array) -> None:
        self._backend, self.free = L.backend, L.backend.xp.astype(free, L.backend.xp.float64)
        self.probe = self.free * random_vector(L.backend, L.size)
        length = L.backend.norm(self.probe)
        self.size = L.backend.norm(product(self.probe)) / length if length else 0.0
        bearable = L.backend.xp.minimum(doubt, 1e-2 * self.size + 0 * doubt)
        self.allowance = CURVATURE_NOISE * self.size + bearable
        # A random vector has about 1/√n of itself along any direction: that much must show.
        self._reduction = 1e-2 / max(length, 1.0)

    def curves_down(self, apply: Product) -> bool:
        def shifted(v: Array) -> Array:
            return self.free * apply(v) + self.allowance * v

        if not self.size > 0:
            return False
        return solve_if_definite(self._backend, shifted, self.probe, self._reduction) is None


def _entries(H: SecondDerivatives) -> HostArray:
    return H.matrix.toarray() if hasattr(H.matrix, "toarray") else H.owner.backend.host(H.matrix)


def _balanced(H: SecondDerivatives, gradient_norm: float) -> tuple[SecondDerivatives, Array]:
    """H in units that even out its rows, where it is small; and the doubt in each curvature.

    A point that is only nearly stationary may show curvature as large as its gradient. The error of
    differences shows in their failing to be odd.
    """
    L, backend = H.owner, H.owner.backend
    doubt, d = np.full(L.size, 10 * gradient_norm), np.ones(L.size)
    if L.size > (ASSEMBLED_HESSIAN if H.given is None else DENSE_SCHUR):
        return H, backend.array(doubt)
    matrix = _entries(H)
    if H.given is None:
        behind = np.array([backend.host(H.product(backend.array(-e))) for e in np.eye(L.size)])
        doubt += 10 * np.abs(np.diag(matrix + behind))
    for _ in range(8):
        sizes = np.abs(d[:, None] * matrix * d).max(axis=1)
        d = np.minimum(d / np.sqrt(np.where(sizes > 0, sizes, 1)), 1e6 * d.min())
    even = backend.array(d[:, None] * matrix * d)
    return SecondDerivatives(L, lambda v: even @ v, even), backend.array(doubt * d**2)


def _on_face(H: SecondDerivatives, face: Face) -> SecondDerivatives:
    def product(v: Array) -> Array:
        move = face.spread(v)
        return face.gather(H.product(move) + H.owner.J * face.curvature * move)

    return SecondDerivatives(H.owner, product)


def second_order_failure(H: SecondDerivatives, z: Array, gradient: Array, size: float) -> str:
    """Why z, whose gradient has this size, is no local minimax; empty if nothing is found."""
    L, backend, xp = H.owner, H.owner.backend, H.owner.backend.xp
    free = ~L.mask | (z > 0)
    if L.region:
        face = L.region.face(z, L.J * gradient)
        H, free, gradient = _on_face(H, face), face.free, face.gather(gradient)
    H, doubt = _balanced(H, size)
    # These sit at zero with nothing pressing them there, so they may move one way.
    loose = ~free & (xp.abs(gradient) <= 10 * size)
    small, loose_here = L.size <= DENSE_SCHUR, backend.host(xp.astype(loose, xp.float64)) > 0
    is_x = np.arange(L.size) < L.nx

    def down_on_cone(matrix: HostArray, block: _Block, own: HostArray) -> bool:
        moves = (backend.host(block.free) > 0) | (loose_here & own)
        part = (matrix + np.diag(backend.host(block.allowance)))[np.ix_(moves, moves)]
        return _curves_down_on_cone(part, loose_here[moves])

    y = _Block(L, H.product, free & (L.J < 0), doubt)
    edge = small and loose_here[~is_x].any()
    if y.curves_down(lambda v: -H.product(v)) or (edge and down_on_cone(-_entries(H), y, ~is_x)):
        return "L curves upwards in y, so y is no local maximiser"
    x = _Block(L, H.product, free & (L.J > 0), doubt)
    if not (x.curves_down(H.product) or (small and loose_here[is_x].any())):
        return ""

    answers, shift = (L.J < 0) & (free | loose), CURVATURE_SHIFT * max(x.size, y.size)
    if small:
        theirs = backend.host(xp.astype(answers, xp.float64)) > 0
        bad = down_on_cone(_schur(_entries(H), theirs, shift), x, is_x)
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


def _schur(H: HostArray, theirs: HostArray, shift: float) -> HostArray:
    if not np.isfinite(H).all():
        return H
    curvatures, axes = np.linalg.eigh(-H[np.ix_(theirs, theirs)])
    coupling = H[:, theirs] @ axes / np.sqrt(np.maximum(curvatures, shift or CURVATURE_SHIFT))
    return H + coupling @ coupling.T


def _curves_down_on_cone(S: HostArray, signed: HostArray) -> bool:
    """Whether some v with v[signed] ≥ 0 has vᵀSv < 0, by projected descent from many starts."""
    if not np.isfinite(S).all():
        return False
    curvatures, axes = np.linalg.eigh(S[np.ix_(~signed, ~signed)])
    if curvatures.min(initial=0) < 0 or not signed.any():
        return bool(curvatures.min(initial=0) < 0)
    coupling = S[np.ix_(signed, ~signed)] @ axes / np.sqrt(np.maximum(curvatures, CURVATURE_NOISE))
    S = S[np.ix_(signed, signed)] - coupling @ coupling.T  # with the free entries at their best
    curvatures, axes = np.linalg.eigh(S)
    starts, reach = np.hstack([np.eye(len(S)), axes, -axes]), np.abs(curvatures).max()
    for _ in range(50 * (curvatures[0] < 0)):
        starts = np.maximum(starts, 0)
        starts /= np.maximum(np.linalg.norm(starts, axis=0), 1e-300)
        slopes = S @ starts
        if (starts * slopes).sum(axis=0).min() < -CURVATURE_NOISE * reach:
            return True
        starts -= slopes / (2 * reach)
    return False
