"""An algebraic multigrid preconditioner: pyamg coarsens on the host, and our kernels cycle."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..backends import Array, Backend, HostArray, Launch, Matrix
from ..backends.host import multiply, term_sizes
from ..backends.matrices import Dense, Sparse, compact, explicit
from ..backends.reference import krylov, vectors
from .preconditioners import Diagonal

COARSEST = 300  # rows at which a dense inverse takes over
LARGEST_DENSE = 3000  # where coarsening stops above this many rows, smoothing must do
NETWORK_SHARE = 0.99  # of the entries that join rows: a few side constraints already slow the cycle
JACOBI_DAMPING = 1.6  # of l1-Jacobi, which converges for any factor below 2
# As θ spreads over many orders, only a strict strength test and the second pass keep CG short.
COARSENING = {
    "strength": ("classical", {"theta": 0.5}),
    "CF": ("RS", {"second_pass": True}),
    "interpolation": "direct",
    **dict.fromkeys(("presmoother", "postsmoother")),  # ours are used
}


class Level(NamedTuple):
    matrix: Matrix
    smoother: Array  # the damped inverse of the rows' 1-norms
    prolongation: Matrix | None


def is_network(A: Matrix, units: HostArray) -> bool:
    """Whether nearly every column, unscaled, is an arc, so that AθAᵀ is close to a Laplacian."""
    if not isinstance(A, Sparse) or not A.entries:
        return False
    counts = A.lengths()[1]
    arcs, coupling = counts == 2, counts[counts > 1].sum()
    if 2 * np.count_nonzero(arcs) < NETWORK_SHARE * coupling:
        return False
    balanced = np.abs(multiply(A.T.times(1 / units))) <= 1e-9 * term_sizes(A.T, 1 / units)
    return bool(2 * np.count_nonzero(arcs & balanced) >= NETWORK_SHARE * coupling > 0)


def _rescaled(csr: Any, rows: HostArray, columns: HostArray | None = None) -> sp.csr_array:
    values = csr.data * np.repeat(rows, np.diff(csr.indptr))
    values = values if columns is None else values * columns.take(csr.indices)
    return compact(sp.csr_array((values, csr.indices, csr.indptr), shape=csr.shape))


class Multigrid(Diagonal):
    """A V-cycle on AθAᵀ + E. `units` undoes the row scaling: constants are the near null space."""

    description = "an algebraic multigrid preconditioner"
    rebinds = True
    worth_iterations = 24

    def __init__(
        self, backend: Backend, A: Matrix, theta: Array, e: Array, units: HostArray
    ) -> None:
        super().__init__(backend, A, theta, e)
        self._units, self._rows = units, _rescaled(sp.csr_array(explicit(A)), 1 / units)
        self._columns = self._rows.T.tocsr()
        self._levels: list[Level] = []

    def update(self) -> None:
        from pyamg import ruge_stuben_solver  # slow to import, and most solves never need it

        backend, units = self.backend, self._units
        theta, e = backend.host(self.theta), backend.host(self.e)

        def coarsen() -> list[Any]:
            S = self._rows @ _rescaled(self._columns, theta) + sp.diags_array(e / units**2)
            return ruge_stuben_solver(compact(S), max_coarse=COARSEST, **COARSENING).levels

        self._levels = []
        for depth, level in enumerate(backend.budget.wait(coarsen)):
            S, prolongation = level.A, getattr(level, "P", None)
            scale = units if depth == 0 else np.ones(S.shape[0])
            smoother = JACOBI_DAMPING / (abs(S) @ np.ones(S.shape[0])) / scale**2
            S = _rescaled(S, scale, scale)
            if prolongation is not None:
                prolongation = Sparse(_rescaled(prolongation, 1 / scale))
            self._levels.append(Level(Sparse(S), backend.array(smoother), prolongation))
        self._inverse = None
        if S.shape[0] <= LARGEST_DENSE:
            unit = 1 / np.sqrt(S.diagonal())
            inverse = np.linalg.inv(unit[:, None] * S.toarray() * unit + 1e-13 * np.eye(len(unit)))
            symmetric = unit[:, None] * (inverse + inverse.T) / 2 * unit
            self._inverse = Dense(np.ascontiguousarray(symmetric))
        self.diagonal[...] = self._levels[0].smoother
        self.entries = 3 * sum(level.matrix.entries for level in self._levels)

    def bind(self, r: Array, z: Array) -> Launch:
        return self._cycle(0, r, z)

    def _cycle(self, depth: int, b: Array, x: Array) -> Launch:
        backend, bind = self.backend, self.backend.bind
        S, smoother, prolongation = self._levels[depth]
        smooth = bind(vectors.scale, b, out=x, d=smoother)
        if prolongation is None:
            return bind(vectors.store, self._inverse.times(b), out=x) if self._inverse else smooth
        fine = backend.zeros(S.shape[0])
        coarse_b, coarse_x = (backend.zeros(prolongation.shape[1]) for _ in range(2))
        return backend.chain(
            smooth,
            bind(vectors.combine, S.times(x), out=fine, a=-1.0, b=1.0, u=b),
            bind(vectors.store, prolongation.T.times(fine), out=coarse_b),
            self._cycle(depth + 1, coarse_b, coarse_x),
            bind(vectors.combine, prolongation.times(coarse_x), out=fine, a=1.0, b=1.0, u=x),
            bind(krylov.relax, S.times(fine), out=x, x=fine, b=b, diagonal=smoother),
        )
