"""Each kernel in the Array API: its signature, its fallback and the oracle of its C++ twin."""

# Importing a module declares its kernels.
from . import barrier, batch, finish, krylov, minres, projection, residuals, smooth, split, tree  # noqa: F401
