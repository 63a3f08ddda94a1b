"""L and its derivatives over z = (x, y), as the smooth methods see them."""

import math
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..backends import Array, Backend, HostArray, Product, arrays
from ..backends.matrices import scaled
from ..errors import InputError
from ..problems.minimax import Minimax
from .region import Region

DIFFERENCE_STEP = 1.5e-8  # √ε balances truncation against rounding
CENTRAL_STEP = 6e-6  # and ∛ε does the same for a central difference
INWARD = 2e-7  # of a domain's size


class Part(NamedTuple):
    """Some rows of a Hessian's product: sign·t."""

    rows: slice
    t: Product | Array
    sign: float


class SecondDerivatives:
    """H at one point: its product, and its entries where they are known or worth finding."""

    def __init__(
        self, owner: "Lagrangian", product: Callable[[Array], Array], given: Any = None
    ) -> None:
        self.owner, self.product, self.given = owner, product, given

    @cached_property
    def matrix(self) -> Any:
        """A dense array on the device, or a sparse one on the host."""
        if self.given is not None:
            return self.given
        xp, size = self.owner.backend.xp, self.owner.size
        units = xp.eye(size, dtype=xp.float64)
        rows = xp.stack([self.product(units[k, :]) for k in range(size)])
        return (rows + rows.T) / 2

    def bind(self, v: Array) -> tuple[Callable[[], None], list[Part]]:
        """The launch that prepares Hv, and the parts of Hv."""
        image = self.owner.backend.zeros(self.owner.size)

        def evaluate() -> None:
            image[...] = self.product(v)

        return evaluate, [Part(slice(None), image, 1.0)]


class Lagrangian:
    region: Region | None = None  # where there is one, it takes the place of `mask`
    units = 1.0, 1.0  # of x and of y: the user's variables are these times ours

    def __init__(self, backend: Backend, nx: int, nonnegative: HostArray) -> None:
        self.backend, self.nx, self.size = backend, nx, len(nonnegative)
        self.J = backend.array(np.where(np.arange(self.size) < nx, 1.0, -1.0))
        self.bounded = bool(nonnegative.any())
        self.mask = backend.array(nonnegative) > 0
        self.gradients = 0

    def value(self, z: Array) -> float:
        raise NotImplementedError

    def gradient(self, z: Array) -> Array:
        raise NotImplementedError

    def hessian(self, z: Array, gradient: Array) -> SecondDerivatives:
        raise NotImplementedError

    def inside(self, z: Array) -> Array:
        """The nearest point that the players may take."""
        xp = self.backend.xp
        return self.region.project(z) if self.region else xp.where(self.mask & (z < 0), 0.0, z)

    def in_user_units(self, z: Array) -> Array:
        """Or a gradient, from the user's units into ours."""
        if self.units == (1, 1):
            return z
        return self.backend.xp.concat([self.units[0] * z[: self.nx], self.units[1] * z[self.nx :]])

    def residual(self, z: Array, gradient: Array) -> Array:
        """z − P(z − JG), for the projection P onto the non-negative entries.

        In a region, it is the part of JG that the boundary does not oppose.
        """
        field, xp = self.J * gradient, self.backend.xp
        if self.region:
            return self.region.unopposed(z, field)
        return xp.where(self.mask, xp.minimum(z, field), field) if self.bounded else field


class UserLagrangian(Lagrangian):
    """Calls the user's functions on arrays of the user's kind, and checks what they return."""

    def __init__(
        self, backend: Backend, problem: Minimax, units: tuple[float, float] = (1.0, 1.0)
    ) -> None:
        self.units = units
        mask = np.concatenate([problem.nonnegative_x, problem.nonnegative_y])
        if problem.x_in or problem.y_in:
            self.region, mask = Region(backend, problem, units), np.zeros_like(mask)
        super().__init__(backend, len(problem.x0), mask)
        self.problem = problem

    def _give(self, *vectors: Array) -> list[Array]:
        """Copies, so that the user's code may write to them."""
        home, backend = self.problem._device, self.backend
        vectors = tuple(map(self.in_user_units, vectors))
        if (home is not None) == backend.on_device:
            copies = [backend.copy(v) for v in vectors]
        else:
            copies = [arrays.send_home(backend.host(v), home) for v in vectors]
        return [part for v in copies for part in (v[: self.nx], v[self.nx :])]

    def _array(self, name: str, value: Any) -> Array:
        xp = self.backend.xp
        if self.backend.on_device and arrays.on_device(value):
            return xp.astype(value, xp.float64, copy=False)
        try:
            array = np.asarray(arrays.to_host(value))
            if array.dtype.kind not in "biuf":
                raise TypeError(f"their type is {array.dtype}")
        except (TypeError, ValueError) as error:
            raise InputError(f"{name} must return real numbers: {error}") from None
        return self.backend.array(array)

    def _take(self, name: str, pair: Any) -> Array:
        xp, sizes = self.backend.xp, (self.nx, self.size - self.nx)
        if not hasattr(pair, "__len__") or len(pair) != 2:
            raise InputError(f"{name} must return a pair: the part for x, and the part for y")
        parts = [xp.reshape(self._array(name, part), (-1,)) for part in pair]
        if (found := tuple(part.shape[0] for part in parts)) != sizes:
            raise InputError(f"{name} returned parts of sizes {found}, but x and y have {sizes}")
        return self.in_user_units(xp.concat(parts))

    def value(self, z: Array) -> float:
        value = self._array("value", self.problem.value(*self._give(z)))
        if value.size != 1:
            raise InputError(f"value must return one number, not an array of shape {value.shape}")
        return float(self.backend.host(value).item())

    def gradient(self, z: Array) -> Array:
        self.gradients += 1
        return self._take("gradient", self.problem.gradient(*self._give(z)))

    def hessian(self, z: Array, gradient: Array) -> SecondDerivatives:
        problem, backend, xp = self.problem, self.backend, self.backend.xp
        if problem.hessian is not None:
            H = self._matrix(problem.hessian(*self._give(z)))
            if sp.issparse(H):
                return SecondDerivatives(self, lambda v: backend.array(H @ backend.host(v)), H)
            return SecondDerivatives(self, lambda v: H @ v, H)
        if (hvp := problem.hvp) is not None:
            return SecondDerivatives(self, lambda v: self._take("hvp", hvp(*self._give(z, v))))

        if self.region:
            return SecondDerivatives(self, self._differences_within(self.region, z))

        def difference(v: Array) -> Array:
            # The step suits the sizes of the entries that v moves, and stays on the device.
            weight = xp.sum(v * v) + 1e-300
            h = DIFFERENCE_STEP * xp.sum((1 + xp.abs(z)) * xp.abs(v)) / weight + 1e-300
            return (self.gradient(z + h * v) - gradient) / h

        return SecondDerivatives(self, difference)

    def _differences_within(self, region: Region, z: Array) -> Callable[[Array], Array]:
        """They are taken from a point a little way inside, from which every direction has room."""
        base, reach = region.inward(z, INWARD)
        gradient = cache(lambda: self.gradient(base))

        def difference(v: Array) -> Array:
            h = reach(v := region.parallel(v))
            return (self.gradient(region.project(base + h * v)) - gradient()) / h

        return difference

    def _matrix(self, H: Any) -> Any:
        if hasattr(H, "nnz"):
            H = sp.csr_array(arrays.to_host(H), dtype=float)
        else:
            H = self._array("hessian", H)
            H = self.backend.xp.reshape(H, (1, 1)) if self.size == 1 == H.size else H
        if H.shape != (self.size, self.size):
            raise InputError(f"hessian must return shape {(self.size,) * 2}, not {H.shape}")
        if self.units == (1, 1):
            return H
        units = np.repeat(self.units, [self.nx, self.size - self.nx])
        factors: Any = units if sp.issparse(H) else self.backend.array(units)
        return scaled(factors, H, factors)


def is_finite(backend: Backend, v: Array) -> bool:
    return math.isfinite(backend.dot(v, v))
