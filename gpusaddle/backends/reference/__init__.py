"""Each kernel in the Array API: its signature, its fallback and the oracle of its C++ twin."""

from . import barrier, finish, krylov, minres, residuals, simplex, smooth, split, tree, vectors

__all__ = [
    "barrier",
    "finish",
    "krylov",
    "minres",
    "residuals",
    "simplex",
    "smooth",
    "split",
    "tree",
    "vectors",
]
