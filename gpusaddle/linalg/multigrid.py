"""An algebraic multigrid preconditioner: pyamg coarsens on the host, and our kernels cycle."""
import os
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..backends import Array, Backend, Launch, Matrix
from ..backends.matrices import Dense, Sparse, explicit
from ..backends.reference import krylov, vectors
from ..problems.validation import compact
from .preconditioners import Diagonal

def P(k, d): return float(os.environ.get(k, d))
COARSEST = 300  # rows at which a dense inverse takes over


class Level(NamedTuple):
    matrix: Matrix
    smoother: Array  # the damped inverse of the diagonal
    prolongation: Matrix


class Multigrid(Diagonal):
    """A V-cycle on AθAᵀ + E. `units` undoes the row scaling: constants are the near null space."""

    description = "an algebraic multigrid preconditioner"
    rebinds = True

    def __init__(self, backend: Backend, A: Matrix, theta: Array, e: Array, units: Array) -> None:
        super().__init__(backend, A, theta, e)
        self._units = units
        self._plain = sp.csr_array(sp.diags_array(1 / units) @ sp.csr_array(explicit(A)))
        self._plain_t = self._plain.T.tocsr()

    def update(self) -> None:
        from pyamg import ruge_stuben_solver  # slow to import, and most solves never need it

        backend, plain = self.backend, self._plain
        theta, e = backend.host(self.theta), backend.host(self.e)

        def coarsen() -> list:
            weighted = sp.csr_array((plain.data * theta[plain.indices], plain.indices, plain.indptr), plain.shape)
            S = compact(sp.csr_array(weighted @ self._plain_t + sp.diags_array(e / self._units**2)))
            return ruge_stuben_solver(S, strength=("classical", {"theta": P("TH", .25)}), max_coarse=COARSEST, interpolation=os.environ.get("INT", "classical"), CF=("RS", {"second_pass": bool(P("SP",0))}), presmoother=None, postsmoother=None).levels

        *fine, coarsest = backend.budget.wait(coarsen)
        self._levels = []
        for depth, level in enumerate(fine):
            S, prolongation = sp.csr_array(level.A), sp.csr_array(level.P)
            if depth == 0:
                units = sp.diags_array(self._units)
                S, prolongation = units @ S @ units, sp.diags_array(1 / self._units) @ prolongation
            smoother = backend.array(P("DMP", 1.6) / (abs(level.A) @ np.ones(S.shape[0])) / (self._units**2 if depth == 0 else 1))
            self._levels.append(Level(Sparse(compact(S)), smoother, Sparse(compact(prolongation))))
        S = coarsest.A.toarray()
        self._inverse = Dense(np.linalg.inv(S + np.diag(S.diagonal() * 1e-13)))
        self.diagonal[...] = self._levels[0].smoother
        self.entries = sum(2 * l.matrix.entries + 2 * l.prolongation.entries for l in self._levels)

    def bind(self, r: Array, z: Array) -> Launch:
        return self._cycle(0, r, z)

    def _cycle(self, depth: int, b: Array, x: Array) -> Launch:
        backend, bind = self.backend, self.backend.bind
        if depth == len(self._levels):
            return bind(vectors.store, self._inverse.times(b), out=x)
        S, smoother, prolongation = self._levels[depth]
        fine, (coarse_b, coarse_x) = backend.zeros(S.shape[0]), (backend.zeros(prolongation.shape[1]) for _ in range(2))
        return backend.chain(
            bind(vectors.scale, b, out=x, d=smoother),
            bind(vectors.combine, S.times(x), out=fine, a=-1.0, b=1.0, u=b),
            bind(vectors.store, prolongation.T.times(fine), out=coarse_b),
            self._cycle(depth + 1, coarse_b, coarse_x),
            bind(vectors.combine, prolongation.times(coarse_x), out=fine, a=1.0, b=1.0, u=x),
            bind(krylov.relax, S.times(fine), out=x, x=fine, b=b, diagonal=smoother),
        )
