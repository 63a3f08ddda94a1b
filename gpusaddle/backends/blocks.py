"""Long formulas over long vectors, written once in the Array API.

A device takes them whole. NumPy takes them a block at a time, so that the temporaries stay in the
cache; and very long ones on every thread.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from .kernel import Array, Namespace
from .threads import in_order

SWEEP_BLOCK = 1 << 13  # entries: with more, the heap hands the temporaries' pages back each time
SHARED_BLOCK = 1 << 16  # with fewer, threads would mostly wait for the interpreter
LEAST_SHARED = 4 * SHARED_BLOCK

# From `xp` and matching parts of the vectors, to the terms to add up and those to take the most of.
Formula: TypeAlias = Callable[..., tuple[Sequence[Array], Sequence[Array]]]


def evaluate(
    xp: Namespace, threads: int, formula: Formula, vectors: Sequence[Array]
) -> tuple[list[Any], list[Any]]:
    """The sums and the maxima, as scalars of `xp`. With no entries at all, each is zero."""
    size = vectors[0].shape[0]
    if xp is not np or size <= SWEEP_BLOCK:
        return _reduced(xp, formula, vectors)

    shared = size >= LEAST_SHARED
    length = SHARED_BLOCK if shared else SWEEP_BLOCK
    blocks = [[v[first : first + length] for v in vectors] for first in range(0, size, length)]
    found = in_order(partial(_reduced, xp, formula), blocks, threads if shared else 1)
    sums, maxima = zip(*found, strict=True)
    with np.errstate(all="ignore"):
        return list(np.sum(sums, axis=0)), list(np.max(maxima, axis=0))


@np.errstate(all="ignore")
def _reduced(xp: Namespace, formula: Formula, parts: Sequence[Array]) -> tuple[Any, Any]:
    terms: Any = formula(xp, *parts)
    (sums, maxima), size = terms, parts[0].shape[0]
    if xp is np and size:  # the functions' own overhead would show on small problems
        return list(map(np.add.reduce, sums)), list(map(np.maximum.reduce, maxima))
    return list(map(xp.sum, sums)), list(map(xp.max if size else xp.sum, maxima))


def finite_part(xp: Namespace, values: Array) -> Array:
    sound = xp.isfinite(values)
    return values if xp is np and sound.all() else xp.where(sound, values, 0.0)
