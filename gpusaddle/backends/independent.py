"""The checker's products: SciPy's on the host. On a GPU they are our kernels', which the host
spot-checks; or plain array code, where the host has no entries to check with."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from . import arrays
from .base import Backend
from .host import multiply
from .kernel import Array
from .matrices import SLAB, Matrix, Product, Resident, Sparse, explicit, has_entries, stored
from .members import Stack

CONFIRMED_ROWS = 512  # rows
PRODUCT_AGREEMENT = 1e-11  # of a sum's terms


class Unconfirmed(Exception):
    """A device's product is not what the host finds."""


def independent_products(backend: Backend, A: Matrix) -> Callable[..., list[Array]]:
    """A function from any number of products with A, or with its transpose, to their values."""
    base = stored(A)[0]
    if backend.xp is not np and (base.is_resident or isinstance(base, Stack)):
        return lambda *products: list(map(_by_arrays, products))
    if backend.on_device and not has_entries(A):
        return lambda *products: [
            backend.array(multiply(p._replace(vector=backend.host(p.vector)))) for p in products
        ]
    if backend.on_device:
        return lambda *products: [_confirmed(backend, product) for product in products]
    if not (isinstance(base, Sparse) and A.entries > SLAB and backend.threads > 1):
        return lambda *products: list(map(multiply, products))

    def together(*products: Product) -> list[Array]:
        """The last stays on this thread: another could not reuse the holes in this one's heap."""
        with ThreadPoolExecutor(backend.threads - 1) as pool:
            others = pool.map(multiply, products[:-1])
            last = multiply(products[-1])
            return [*others, last]

    return together


def _by_arrays(product: Product) -> Array:
    """In plain array code, of a matrix that is on the device already."""
    (base, flipped), v, rule = stored(product.matrix), product.vector, product.rule
    if isinstance(base, Resident):
        return base.there.entries.multiply(v, rule, flipped)
    if isinstance(base, Stack):
        return base.there.multiply(v, rule, flipped)
    return arrays.placed(multiply(product._replace(vector=arrays.to_host(v))))


def _confirmed(backend: Backend, product: Product) -> Array:
    """A sample of the stored rows must give the same. A transposed product is tested against
    those: for any u, uᵀ(Aᵀv) = (Au)ᵀv."""
    image, (base, flipped), xp = backend.multiply(product), stored(product.matrix), backend.xp
    if flipped:
        u = 2 + xp.sin(xp.arange(base.shape[1], dtype=xp.float64))
        across = _confirmed(backend, base.times(u, product.rule))
        sizes = backend.multiply(base.times(u, "Absolute"))
        difference = backend.dot(u, image) - backend.dot(across, product.vector)
        sound = abs(difference) <= PRODUCT_AGREEMENT * backend.dot(sizes, xp.abs(product.vector))
    else:
        last = base.shape[0] - 1
        rows = np.unique(np.linspace(0, last, min(CONFIRMED_ROWS, last + 1), dtype=int))
        part, v = explicit(base)[rows], np.zeros(base.shape[1])
        met = np.unique(part.indices) if isinstance(base, Sparse) else np.arange(len(v))
        v[met] = backend.host(xp.take(product.vector, xp.asarray(met)))
        wanted = (part if product.rule == "Plain" else abs(part)) @ v
        found = backend.host(xp.take(image, xp.asarray(rows)))
        sound = (np.abs(found - wanted) <= PRODUCT_AGREEMENT * (abs(part) @ np.abs(v))).all()
    if not sound and np.isfinite(backend.norm(product.vector)):
        raise Unconfirmed("a product on the device differs from the host's")
    return image
