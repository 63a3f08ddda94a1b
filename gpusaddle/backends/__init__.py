"""Arrays, kernels and collectives. This is the only package that names CuPy or MPI."""

from .base import Backend
from .cpu import cpu_backend
from .kernel import Array, HostArray, Launch, Pair
from .matrices import Matrix, Product

__all__ = ["Array", "Backend", "HostArray", "Launch", "Matrix", "Pair", "Product", "cpu_backend"]
