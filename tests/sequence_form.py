"""The games that were exported from OpenSpiel, as CSR parts in .npz files."""

import numpy as np
import scipy.sparse as sp

import gpusaddle as gs


def load_sequence_form(path):
    """The game, and its value."""
    with np.load(path) as parts:
        A, E, F = (
            sp.csr_array(
                tuple(parts[f"{name}_{k}"] for k in ("data", "indices", "indptr")),
                parts[f"{name}_shape"],
            )
            for name in "AEF"
        )
        return gs.SequenceGame(A, E, parts["e"], F, parts["f"]), float(parts["value"])
