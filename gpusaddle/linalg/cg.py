"""Conjugate gradients whose vectors and scalars stay on the device."""

import math
from collections.abc import Callable
from typing import Protocol, TypeAlias

from ..backends import Array, Backend, Launch, Product
from ..backends.reference import krylov, vectors

LOOK_EVERY = 8  # iterations between transfers of scalars to the host
MOST_ITERATIONS = 500  # where each takes a solve, or the answer only has to be better

# Given p: the launch that prepares Mp, and Mp as a product or a vector.
Apply: TypeAlias = Callable[[Array], tuple[Launch, "Product | Array"]]


class Preconditioner(Protocol):
    diagonal: Array  # the inverse's diagonal part, which is fused into the update

    def bind(self, r: Array, z: Array) -> Launch | None:
        """Completes z = M⁻¹r, given z = diagonal·r. None means that nothing is left to do."""


class ConjugateGradients:
    """Solves (M + diag(shift))x = b for the current contents of the buffers."""

    def __init__(self, backend: Backend, apply: Apply, shift: Array, b: Array, x: Array) -> None:
        self._backend, self._x = backend, x
        self._r, self._z, self._p, self._q = (backend.zeros(b.shape[0]) for _ in range(4))
        # (rᵀz, ‖r‖²) after even iterations, the same after odd ones, and pᵀq.
        self._scalars = backend.scalars(5)
        prepare, product = apply(self._p)
        bind, at = backend.bind, {"shift": shift}
        curvature = bind(krylov.curvature, product, self._scalars[4:], q=self._q, p=self._p, **at)
        self._multiply = backend.chain(prepare, curvature)
        left = bind(krylov.residual, product, backend.scalars(2), out=self._r, b=b, u=self._p, **at)
        self._first_residual = backend.chain(bind(vectors.store, x, out=self._p), prepare, left)
        self.iterations = 0

    def precondition(self, preconditioner: Preconditioner, look_every: int = LOOK_EVERY) -> None:
        backend, bind = self._backend, self._backend.bind
        complete = preconditioner.bind(self._r, self._z)

        def advance(last: Array, now: Array) -> Launch:
            move = bind(
                krylov.cg_move, self._q, now, x=self._x, r=self._r, z=self._z, p=self._p,
                diagonal=preconditioner.diagonal, rho=last, curvature=self._scalars[4:],
            )  # fmt: skip
            rest = [complete, bind(vectors.dot, self._z, now, u=self._r)] if complete else []
            turn = bind(krylov.cg_turn, self._z, p=self._p, rho=now, last_rho=last)
            return backend.chain(move, *rest, turn)

        even, odd = self._scalars[:2], self._scalars[2:4]
        to_odd, to_even = advance(even, odd), advance(odd, even)
        self._begin = backend.chain(self._first_residual, to_even)
        self._length = LOOK_EVERY if backend.on_device else look_every
        pair = self._multiply, to_odd, self._multiply, to_even
        self._block = backend.graph(*pair * (self._length // 2))

    def solve(self, tolerance: float, most: int, *, warm: bool = False) -> float:
        """Iterate from zero, or from x if `warm`, to this size of residual; return its size."""
        if not warm:
            self._x[...] = 0.0
        self._scalars[...] = 0.0  # zero scalars make the first advance a plain start
        self._q[...] = 0.0
        self._begin()
        left = math.inf
        for _ in range(0, most, self._length):
            self._block()
            self.iterations += self._length
            left = math.sqrt(self._backend.read(self._scalars)[1])
            if not left > tolerance:
                break
            self._backend.poll()
        return left
