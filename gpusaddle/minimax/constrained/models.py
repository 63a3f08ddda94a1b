"""Positive definite models of the Lagrangian's Hessian: learnt from gradients, or the user's."""

from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...backends import HostArray
from ...backends.matrices import scaled
from ...linalg.convexity import is_definite

POWELL_DAMPING = 0.2  # Powell's: one update may take the curvature along a step down to this share
BFGS_MEMORY = 8  # pairs, where a dense matrix would be too large
SQUARED_ROW = 30  # entries: the square of a longer active row would fill a sparse Hessian


@dataclass
class Model:
    """base + Σ sign·uuᵀ, over the rows u of `factors`."""

    base: Any
    factors: HostArray
    signs: HostArray

    @classmethod
    def of(cls, base: Any) -> "Model":
        return cls(base, np.zeros((0, base.shape[0])), np.zeros(0))

    def __matmul__(self, v: HostArray) -> HostArray:
        if not len(self.signs):
            return self.base @ v
        return self.base @ v + (self.signs * (self.factors @ v)) @ self.factors

    def scaled(self, d: HostArray) -> "Model":
        return Model(scaled(d, self.base, d), self.factors * d, self.signs)


class Bfgs:
    """Damped BFGS: in full on a small problem, and otherwise from the latest pairs."""

    def __init__(self, diagonal: HostArray, dense: bool) -> None:
        self._diagonal, self._dense, self.updates = diagonal, dense, 0
        self._pairs: deque[tuple[HostArray, HostArray]] = deque(maxlen=BFGS_MEMORY)
        self.model = Model.of(np.diag(diagonal) if dense else sp.diags_array(diagonal).tocsr())

    def update(self, s: HostArray, change: HostArray, damping: float = POWELL_DAMPING) -> None:
        image, curvature = self.model @ s, s @ change
        if not (expected := s @ image) > 0:
            return
        if self._dense and not self.updates and curvature > 0:  # the first pair sets the scale
            self.model.base *= curvature / expected
            image, expected = image * (curvature / expected), curvature
        if curvature < damping * expected:
            share = (1 - damping) * expected / (expected - curvature)
            change, curvature = share * change + (1 - share) * image, damping * expected
        self.updates += 1
        if self._dense:
            learnt = np.outer(change, change / curvature)
            self.model.base += learnt - np.outer(image, image / expected)
            return
        self._pairs.append((s, change))
        diagonal = self._diagonal * (change @ (change / self._diagonal)) / curvature
        factors = np.zeros((2 * len(self._pairs), len(s)))
        signs = np.tile([1, -1], len(self._pairs))
        for k, (step, response) in enumerate(self._pairs):
            image = diagonal * step + (signs * (factors @ step)) @ factors
            factors[2 * k] = response / np.sqrt(step @ response)
            factors[2 * k + 1] = image / np.sqrt(step @ image)
        self.model = Model(sp.diags_array(diagonal).tocsr(), factors, signs)


def convexified(H: Any, active: Any, sizes: HostArray, least: float) -> Model:
    """H + I/η, in the variables' own sizes, with 1/η at least `least`.

    Curvature across the `active` rows, which does not change the step, is added first.
    """
    H = scaled(sizes, H, sizes)
    active = sp.csr_array(scaled(np.ones(active.shape[0]), active, sizes))
    active = active[np.diff(active.indptr) <= (SQUARED_ROW if sp.issparse(H) else len(sizes))]
    lengths = np.sqrt((active * active).sum(axis=1))
    active = scaled(1 / np.where(lengths > 0, lengths, 1), active, np.ones(len(sizes)))
    norm, identity = abs(H).sum(axis=1).max() or least, sp.eye_array(len(sizes))
    across, shift = norm * (active.T @ active), max(least, 1e-14 * norm)
    for weight, share in [(0, 0), (1, 0), (100, 0), *((10, 10.0**k) for k in range(-6, 1))]:
        trial = H + weight * across + (shift + share * norm) * identity
        if is_definite(trial):
            break
    # Twice the shift that just suffices keeps the step away from the singular one.
    return Model.of(scaled(1 / sizes, trial + share * norm * identity, 1 / sizes))
