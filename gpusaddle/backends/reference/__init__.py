"""Each kernel in the Array API: its signature, its fallback and the oracle of its C++ twin."""

# Importing a module declares its kernels.
from . import (  # noqa: F401
    barrier,
    batch,
    cone,
    cone_barrier,
    finish,
    krylov,
    minres,
    payoffs,
    projection,
    repeated,
    residuals,
    smooth,
    split,
    tree,
)
