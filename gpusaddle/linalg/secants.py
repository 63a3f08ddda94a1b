"""B = (I + ηF′)⁻¹ as limited-memory rank-one factors, for any η, in O(kn) time and memory.

The last k secant pairs (s, ΔF) are kept, and B·(s + ηΔF) = s is imposed on all of them:
B = βI + (S − βU)(UᵀU)⁻¹Uᵀ, with U = S + ηΔF. Only the pairs' Gram matrix is on the host.
"""

import math

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from ..backends import Array, Backend, HostArray
from ..backends.matrices import Dense
from ..backends.reference import smooth, vectors

RIDGE = 1e-11  # on the unit-diagonal Gram matrix: nearly dependent pairs get no say


class Secants:
    def __init__(self, backend: Backend, floor: Array, memory: int) -> None:
        """Trial points are kept at or above `floor`."""
        self._backend, self._memory, self._floor = backend, memory, floor
        self._rows = backend.zeros((2 * memory, floor.shape[0]))  # each s, then its ΔF
        self._gram, self._added = np.zeros((2 * memory, 2 * memory)), 0
        self._sums, self._scalar = backend.scalars(3), backend.scalars(1)
        self.slope = 0.0  # ‖ΔF‖/‖s‖ of the newest pair

    @property
    def count(self) -> int:
        return min(self._added, self._memory)

    def forget(self) -> None:
        self._added = 0

    def _project(self, *vectors_: Array) -> HostArray:
        """Each vector's products with the stored rows, in one transfer."""
        backend, stored = self._backend, Dense(self._rows[: 2 * self.count, :])
        out = backend.zeros((len(vectors_), 2 * self.count))
        for k, v in enumerate(vectors_):
            backend.bind(vectors.store, stored.times(v), out=out[k, :])()
        return backend.host(out)

    def add(self, z: Array, last_z: Array, field: Array, last_field: Array) -> float:
        """Store a pair over the oldest; return its curvature sᵀΔF/‖s‖²."""
        at = 2 * (self._added % self._memory)
        move, change = self._rows[at, :], self._rows[at + 1, :]
        self._backend.bind(
            smooth.secant_pair, None, self._sums,
            move=move, change=change, z=z, last_z=last_z, field=field, last_field=last_field,
        )()  # fmt: skip
        self._added += 1
        products, used = self._project(move, change), 2 * self.count
        self._gram[at : at + 2, :used], self._gram[:used, at : at + 2] = products, products.T
        length, curvature, response = self._backend.read(self._sums)
        if not length > 0:
            return 0.0
        self.slope = math.sqrt(response / length)
        return curvature / length

    def step(self, z: Array, field: Array, eta: float) -> Array:
        """z − ηB·field."""
        backend, beta = self._backend, 1 / (1 + eta * self.slope)
        combination = None
        if self.count:
            weights = self._fit(self._project(field)[0], eta)
            mix = np.column_stack([(beta - 1) * weights, eta * beta * weights]).ravel()
            combination = Dense(self._rows[: 2 * self.count, :]).T.times(backend.array(eta * mix))
        trial = backend.zeros(z.shape[0])
        backend.write(self._scalar, (-eta * beta,))
        parts = {"z": z, "field": field, "floor": self._floor, "s": self._scalar}
        backend.bind(smooth.secant_step, combination, trial=trial, **parts)()
        return trial

    def _fit(self, products: Array, eta: float) -> Array:
        """The least-squares weights of the field on the columns of U."""
        used = 2 * self.count
        half = self._gram[0:used:2, :used] + eta * self._gram[1:used:2, :used]
        gram, right = half[:, 0::2] + eta * half[:, 1::2], products[0::2] + eta * products[1::2]
        unit = 1 / np.sqrt(np.maximum(gram.diagonal(), 1e-300))
        try:
            factor = cho_factor(unit[:, None] * gram * unit + RIDGE * np.eye(self.count))
        except (LinAlgError, ValueError):
            return np.zeros(self.count)
        return unit * cho_solve(factor, unit * right, check_finite=False)
