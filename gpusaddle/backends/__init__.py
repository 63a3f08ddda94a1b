"""Arrays, kernels and collectives. This is the only package that names CuPy or MPI."""

from .base import Backend
from .cpu import cpu_backend
from .kernel import Array, Launch
from .matrices import Matrix, Product

__all__ = ["Array", "Backend", "Launch", "Matrix", "Product", "cpu_backend"]
