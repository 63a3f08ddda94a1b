"""Products in plain NumPy and SciPy. Through these the checker shares no code with a kernel."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import InputError
from . import arrays
from .kernel import HostArray
from .matrices import (
    SLAB,
    Dense,
    Matrix,
    Operator,
    Product,
    ResidentDense,
    Rule,
    Sparse,
    row_slabs,
    stored,
)

SIZE_PROBES = 8  # random-sign products behind an operator's row sizes: within a factor of about two


def multiply(product: Product) -> HostArray:
    """Evaluate a product of a host vector, in float64."""
    base, flipped = stored(product.matrix)
    v, rule = np.asarray(product.vector), product.rule
    if isinstance(base, Sparse) and not base.is_resident:
        return _sparse(base, flipped, v, rule)
    if isinstance(base, Dense):
        array = base.there if isinstance(base, ResidentDense) else base.array
        return _dense(array, flipped, v, rule)
    if isinstance(base, Operator):
        apply = operator_function(base, flipped)
        return apply(v) if rule == "Plain" else _probe(apply, v, rule)
    return base.multiply(v, rule, flipped)


def term_sizes(matrix: Matrix, v: HostArray) -> HostArray:
    """Σ|a·v| for each row: what the rounding of its product is a share of."""
    return multiply(matrix.times(np.abs(v), "Absolute"))


def operator_function(operator: Operator, flipped: bool) -> Callable[[HostArray], HostArray]:
    """An operator's scaled and checked product, from the host to the host."""
    outer, inner = operator.row_scale, operator.column_scale
    if flipped:
        outer, inner = inner, outer

    def apply(v: HostArray) -> HostArray:
        v = v.copy() if inner is None else v * inner
        image = call_operator(operator, flipped, arrays.to_device(v) if operator.on_device else v)
        image = np.asarray(arrays.to_host(image), dtype=float)
        if np.isnan(image).any() and np.isfinite(v).all():
            raise InputError(f"{operator.name}.{'rmatvec' if flipped else 'matvec'} returned NaN")
        return image if outer is None else image * outer

    return apply


def call_operator(operator: Operator, flipped: bool, v: Any) -> Any:
    image = (operator.backward if flipped else operator.forward)(v)
    rows, shape = operator.shape[flipped], getattr(image, "shape", None)
    if shape not in ((rows,), (rows, 1)):
        name = f"{operator.name}.{'rmatvec' if flipped else 'matvec'}"
        raise InputError(f"{name} must return an array of shape ({rows},), not {shape}")
    return image if len(shape) == 1 else image[:, 0]


def _probe(apply: Callable[[HostArray], HostArray], v: HostArray, rule: Rule) -> HostArray:
    """Σ a²v in expectation; for Σ |a|v a lower bound, which can only make a check stricter."""
    signs = np.random.default_rng(0)
    size = np.sqrt(v) if rule == "Squared" else v
    images = (np.abs(apply(size * signs.choice([-1.0, 1.0], len(v)))) for _ in range(SIZE_PROBES))
    if rule == "Squared":
        return sum((image**2 for image in images), np.zeros(1)) / SIZE_PROBES
    largest = np.abs(apply(v))
    for image in images:
        np.maximum(largest, image, out=largest)
    return largest


def _sparse(matrix: Sparse, flipped: bool, v: HostArray, rule: Rule) -> HostArray:
    if rule == "Plain":
        return (matrix.by_columns if flipped else matrix.csr) @ v
    if rule == "Absolute" and matrix.entries <= SLAB:
        side = copy.copy(matrix.by_columns if flipped else matrix.csr)  # which checks no pattern
        side.data = matrix.magnitudes
        return side @ v
    out, csr = np.zeros(matrix.shape[flipped]), matrix.csr
    for first, last in row_slabs(csr.indptr):
        span = slice(csr.indptr[first], csr.indptr[last])
        sizes = csr.data[span] ** 2 if rule == "Squared" else np.abs(csr.data[span])
        columns, starts = csr.indices[span], csr.indptr[first : last + 1] - span.start
        if rule == "Largest":
            rows = np.repeat(np.arange(first, last), np.diff(starts))
            target, source = (columns, rows) if flipped else (rows, columns)
            np.maximum.at(out, target, sizes * v[source])
            continue
        slab = sp.csr_array((sizes, columns, starts), shape=(last - first, csr.shape[1]))
        if flipped:
            out += slab.T @ v[first:last]
        else:
            out[first:last] = slab @ v
    return out


def _dense(array: HostArray, flipped: bool, v: HostArray, rule: Rule) -> HostArray:
    if rule == "Plain" and isinstance(array, np.ndarray) and array.dtype == np.float64:
        return (array.T if flipped else array) @ v
    array = array if arrays.on_device(array) else arrays.to_host(array)
    height = max(1, SLAB // max(1, array.shape[1]))
    with arrays.at_home(array) as xp:  # a GPU's array stays where it is
        out = xp.zeros(array.shape[flipped], dtype=xp.float64)
        whole = v if xp is np else arrays.upload(v.astype(float))
        for first in range(0, array.shape[0] if array.size else 0, height):
            rows = slice(first, min(first + height, array.shape[0]))
            slab = xp.astype(xp.asarray(array[rows, :]), xp.float64, copy=False)
            if rule != "Plain":
                slab = slab**2 if rule == "Squared" else xp.abs(slab)
            target, slab, u = (out, slab.T, whole[rows]) if flipped else (out[rows], slab, whole)
            if rule == "Largest":
                target[...] = xp.maximum(target, xp.max(slab * u, axis=1))
            else:
                target += slab @ u
        return arrays.to_host(out)
