"""One local problem: min over the map u, max over the lens g, of mean g(u(x)) − mean exp g(y).

u is the Gaussian map plus the gradient of a sum of ridge functions, and g is another such sum.
Each pays a quadratic penalty on its amplitudes.
"""

from collections.abc import Iterator

import numpy as np

from ..backends import Array
from ..problems.minimax import Minimax
from .maps import Stage
from .ridges import FEW_DIMENSIONS, Evaluator, Ridges
from .samples import Sample, gaussian_map, power

MAP_PRICE = 0.1  # over the number of samples
LENS_PRICE = 3e-3  # keeps the maximum finite where the samples do not overlap
TABLE_ENTRIES = 1 << 17  # of ridge functions at a time: a few such tables stay in the cache


class LocalProblem:
    def __init__(
        self, source: Sample, target: Sample, ridges: Ridges, lenses: Ridges, size: float
    ) -> None:
        self._backend, self._source, self._ridges = source.backend, source, ridges
        backend, xp = source.backend, source.backend.xp
        self._affine = gaussian_map(source, target)
        self._base = source.points @ backend.array(self._affine[0]) + backend.array(self._affine[1])
        self._map, self._lens = Evaluator(backend, ridges), Evaluator(backend, lenses)
        self._height = max(TABLE_ENTRIES // len(ridges), 1)
        slopes = [self._map.slopes(source.points[r, :]) for r in self._chunks(source)]
        self._slopes = xp.concat(slopes)
        seen = xp.concat([self._lens.values(target.points[r, :]) for r in self._chunks(target)])
        self._target_weights, self._centre = target.weights, target.weights @ seen
        self._seen = seen - self._centre
        self._means: dict[bytes, Array] = {}

        # The unknowns are whitened, so that one η suits them all.
        overlaps = (self._slopes.T * source.weights) @ self._slopes
        movement = overlaps * (self._map.moves @ self._map.moves.T)
        spread = (self._seen.T * target.weights) @ self._seen
        self._to_alpha, self._alpha_cost = self._whiten(movement, ridges, MAP_PRICE / size)
        self._to_beta, self._beta_cost = self._whiten(spread, lenses, LENS_PRICE)

    def _whiten(self, gram: Array, ridges: Ridges, price: float) -> tuple[Array, Array]:
        """The amplitudes of each whitened unknown, and the penalty's matrix in those unknowns."""
        gram = self._backend.host(gram)
        knotted = np.arange(len(ridges)) >= ridges.linear + ridges.quadratic
        penalty = price * np.where(knotted, 1.0, 1e-3)
        unit = 1 / np.sqrt(gram.diagonal() + penalty)
        basis = unit[:, None] * power(unit[:, None] * (gram + np.diag(penalty)) * unit, -0.5, 1e-13)
        return self._backend.array(basis), self._backend.array((basis.T * penalty) @ basis)

    def _chunks(self, sample: Sample) -> Iterator[slice]:
        firsts = range(0, len(sample), self._height)
        return (slice(k, min(k + self._height, len(sample))) for k in firsts)

    def _images(self, a: Array) -> Iterator[tuple[Array, Array, Array]]:
        """By chunks: the weights, the map's slopes and u(x)."""
        moves = (self._to_alpha @ a)[:, None] * self._map.moves
        for rows in self._chunks(self._source):
            slopes = self._slopes[rows, :]
            yield self._source.weights[rows], slopes, self._base[rows, :] + slopes @ moves

    def _mean(self, a: Array) -> Array:
        """The mean of each lens function over u(x). The acceptance check asks for each a twice."""
        key = self._backend.host(a).tobytes()
        if key not in self._means:
            self._means = dict(list(self._means.items())[-2:])
            mean = sum(weights @ self._lens.values(u) for weights, _, u in self._images(a))
            self._means[key] = (mean - self._centre) @ self._to_beta
        return self._means[key]

    def _tilted(self, b: Array) -> Array:
        """The target's weights times exp g. The first unknown of the lens is its constant."""
        lens = b[0] + self._seen @ (self._to_beta @ b[1:])
        return self._target_weights * self._backend.xp.exp(lens)

    def value(self, a: Array, b: Array) -> Array:
        penalties = (a @ self._alpha_cost @ a - b[1:] @ self._beta_cost @ b[1:]) / 2
        return b[0] + self._mean(a) @ b[1:] - self._backend.xp.sum(self._tilted(b)) + penalties

    def gradient(self, a: Array, b: Array) -> tuple[Array, Array]:
        xp, tilted = self._backend.xp, self._tilted(b)
        normals = (self._to_beta @ b[1:])[:, None] * self._lens.normals
        force = sum((s.T * w) @ (self._lens.slopes(u) @ normals) for w, s, u in self._images(a))
        in_a = xp.sum(force * self._map.moves, axis=1) @ self._to_alpha + self._alpha_cost @ a
        in_b = self._mean(a) - (tilted @ self._seen) @ self._to_beta - self._beta_cost @ b[1:]
        return in_a, xp.concat([1 - xp.sum(tilted, keepdims=True), in_b])

    def hessian(self, a: Array, b: Array) -> Array:
        xp, moves, normals = self._backend.xp, self._map.moves, self._lens.normals
        beta, tilted = self._to_beta @ b[1:], self._tilted(b)
        # g fades as the map improves, so in many dimensions its dear curvature is left out.
        dimensions = moves.shape[1] if moves.shape[1] <= FEW_DIMENSIONS else 0
        own, mixed = xp.zeros_like(self._alpha_cost), 0.0
        for weights, slopes, u in self._images(a):
            weighted = slopes.T * weights
            curvatures = self._lens.curvatures(u) * beta if dimensions else 0.0
            mixed = mixed + weighted @ self._lens.slopes(u)
            for i in range(dimensions):  # row i of g's Hessian at each point, against each move
                turned = (curvatures @ (normals * normals[:, i : i + 1])) @ moves.T
                own = own + moves[:, i : i + 1] * (weighted @ (slopes * turned))
        A, B = self._to_alpha, self._to_beta
        own, mixed = A.T @ own @ A + self._alpha_cost, A.T @ (mixed * (moves @ normals.T)) @ B
        means = ((tilted @ self._seen) @ B)[None, :]
        lens = B.T @ ((self._seen.T * tilted) @ self._seen) @ B + self._beta_cost
        nothing, mass = xp.zeros_like(own[:, :1]), xp.sum(tilted, keepdims=True)[None, :]
        blocks = [own, nothing, mixed], [nothing.T, -mass, -means], [mixed.T, -means.T, -lens]
        return xp.concat([xp.concat(row, axis=1) for row in blocks])

    def minimax(self) -> Minimax:
        start = map(self._backend.zeros, (self._to_alpha.shape[0], self._to_beta.shape[0] + 1))
        return Minimax(self.value, self.gradient, *start, hessian=self.hessian)

    def stage(self, a: Array) -> Stage:
        return Stage(*self._affine, self._ridges, self._backend.host(self._to_alpha @ a))
