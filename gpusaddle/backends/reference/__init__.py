"""Each kernel in the Array API: its signature, its fallback and the oracle of its C++ twin."""

from . import (
    barrier,
    batch,
    finish,
    krylov,
    minres,
    residuals,
    simplex,
    smooth,
    split,
    tree,
    vectors,
)

__all__ = [
    "barrier",
    "batch",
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
