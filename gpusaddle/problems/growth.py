"""LPs that gain and lose rows and columns, and the starts that carry over to them."""

import copy
import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..backends import HostArray, arrays
from ..backends.matrices import Matrix, compact
from ..errors import InputError, quoted
from ..result import Basis, Result
from . import validation
from .labels import Axis

KINDS = "row", "column"
AXIS_VECTORS = ("row_lower", "row_upper"), ("c", "lower", "upper")  # along each axis


class Lineage(NamedTuple):
    """Once lines have been removed: the number that each had when it was added."""

    numbers: HostArray
    issued: int


def _copy(lp: Any) -> Any:
    lp._settle()
    if isinstance(lp.A, Matrix) or isinstance(lp._Q, Matrix):
        raise InputError("rows and columns can be added or removed only where A and Q are matrices")
    return copy.copy(lp)


def _set_along(lp: Any, name: str, axis: int, value: Any) -> None:
    pair = list(getattr(lp, name))
    pair[axis] = value
    vars(lp)[name] = tuple(pair)


def grown(lp: Any, axis: int, A: Any, vectors: dict[str, Any], names: Sequence[str] | None) -> Any:
    """With the lines of A after its own, along this axis. Only they are validated."""
    new, across = _copy(lp), KINDS[1 - axis]
    A = Axis(lp._axes[1 - axis] or getattr(lp, f"{across}_names")).align("A", A, 1 - axis)
    epsilons = {name: validation.epsilon_of(v) for name, v in (vectors | {"A": A}).items()}
    own = Axis()
    A = own.align("A", A, axis)
    vectors = {name: own.align(name, value) for name, value in vectors.items()}
    if not (hasattr(A, "nnz") or hasattr(A, "matvec")):
        A = validation.real_array("A", A)
        A = np.expand_dims(A, axis) if A.ndim == 1 else A
    if isinstance(A := validation.matrix("A", A), Matrix):
        raise InputError("the new A must be a dense or sparse matrix, not an operator")
    if A.shape[1 - axis] != lp.shape[1 - axis]:
        sizes = f"{A.shape[1 - axis]} {across}s, but the problem has {lp.shape[1 - axis]}"
        raise InputError(f"the new A has {sizes}")
    before, count = lp.shape[axis], A.shape[axis]
    counted = f"the new A has {count} {KINDS[axis]}s"
    for name, value in vectors.items():
        if name == "c":
            value = validation.vector(name, value, count, counted)
        else:
            absent = -np.inf if "lower" in name else np.inf
            value = validation.bound(name, value, count, counted, absent)
        vars(new)[name], vectors[name] = np.append(getattr(lp, name), value), value
    vars(new)["A"] = _joined(lp.A, A, axis)
    for name, value in (vectors | {"A": A}).items():
        if name != "c" and (own_rounding := validation.rounding(value, epsilons[name])):
            new._roundings = {**new._roundings, name: max(own_rounding, lp._roundings.get(name, 0))}
    if axis:
        new._resize_q(lambda Q: _padded(Q, count))
    _name(new, axis, before, validation.labels("names", names, count) or own.labels)
    if lineage := lp._lineages[axis]:
        numbers = np.append(lineage.numbers, lineage.issued + np.arange(count))
        _set_along(new, "_lineages", axis, Lineage(numbers, lineage.issued + count))
    return new


def _padded(Q: Any, count: int) -> Any:
    if not sp.issparse(Q):
        return np.pad(Q, (0, count))
    return compact(sp.block_diag([Q, sp.csr_array((count, count))], "csr"))


def _joined(A: Any, more: Any, axis: int) -> Any:
    if not (sp.issparse(A) or sp.issparse(more)):
        return np.concatenate([A, more], axis)
    return compact((sp.hstack if axis else sp.vstack)([sp.csr_array(A), sp.csr_array(more)], "csr"))


def _name(lp: Any, axis: int, before: int, names: Sequence[str] | None) -> None:
    """Lines without names get those that they would be printed under, or the next that are free."""
    key, usual = f"{KINDS[axis]}_names", f"{'rx'[axis]}{{}}".format
    taken = set(() if names else getattr(lp, key) or lp._axes[axis] or ())
    free = (name for name in map(usual, itertools.count(before)) if name not in taken)
    added = names or tuple(itertools.islice(free, lp.shape[axis] - before))
    if labels := lp._axes[axis]:
        _set_along(lp, "_axes", axis, [*labels, *added])
    if names or getattr(lp, key):
        vars(lp)[key] = (*(getattr(lp, key) or labels or map(usual, range(before))), *added)


def shrunk(lp: Any, rows: Any, columns: Any) -> Any:
    new = _copy(lp)
    for axis, wanted in enumerate((rows, columns)):
        key = f"{KINDS[axis]}_names"
        names = getattr(lp, key)
        if hasattr(wanted, "iloc") and wanted.ndim == 1 and wanted.dtype.kind == "b":
            wanted = Axis(lp._axes[axis] or names).align(f"the mask of {KINDS[axis]}s", wanted)
        marked = _marked(wanted, KINDS[axis], lp.shape[axis], names or lp._axes[axis])
        kept = np.flatnonzero(~marked)
        if len(kept) == lp.shape[axis]:
            continue
        vars(new).update({name: getattr(lp, name)[kept] for name in AXIS_VECTORS[axis]})
        vars(new)["A"] = _part(new.A, kept, axis)
        if axis:
            new._resize_q(partial(_principal, kept))
        vars(new)[key] = names and tuple(names[k] for k in kept)
        _set_along(new, "_axes", axis, lp._axes[axis] and [lp._axes[axis][k] for k in kept])
        numbers, issued = lp._lineages[axis] or (np.arange(lp.shape[axis]), lp.shape[axis])
        _set_along(new, "_lineages", axis, Lineage(numbers[kept], issued))
    return new


def _principal(kept: HostArray, Q: Any) -> Any:
    return _part(_part(Q, kept, 0), kept, 1)


def _part(A: Any, kept: HostArray, axis: int) -> Any:
    part = A[:, kept] if axis else A[kept]
    return compact(part.sorted_indices()) if sp.issparse(part) else np.ascontiguousarray(part)


def _marked(wanted: Any, kind: str, size: int, names: Sequence[str] | None) -> HostArray:
    wanted = [wanted] if np.isscalar(wanted) else list(wanted)
    if wanted and all(isinstance(k, bool | np.bool_) for k in wanted):
        if len(wanted) != size:
            raise InputError(f"the mask of {kind}s has {len(wanted)} entries, but there are {size}")
        return np.array(wanted)
    marks, places = np.zeros(size, bool), dict[str, int]()
    for line in wanted:
        if isinstance(line, str):
            places = places or {name: k for k, name in enumerate(names or ())}
            if line not in places:
                raise InputError(f"there is no {kind} named {quoted(line)}")
            line = places[line]
        elif not (isinstance(line, int | np.integer) and -size <= line < size):
            raise InputError(f"{line!r} is neither the name nor the index of one of {size} {kind}s")
        marks[line] = True
    return marks


def carried_over(start: Result, lp: Any) -> Result:
    """The result of a problem that `lp` came from, or of its leading rows and columns, for `lp`.

    New rows are basic, and new columns are at the bound that is nearest to zero.
    """
    found, places = [], []
    for axis, values in enumerate(map(arrays.to_host, (start.y, start.x))):
        size, lineage, theirs = lp.shape[axis], lp._lineages[axis], start._lineages[axis]
        old = theirs.numbers if theirs and lineage else np.arange(len(values))
        numbers, issued = lineage or (np.arange(size), size)
        if old.max(initial=-1) >= issued:
            raise InputError(
                f"start's {'yx'[axis]} has {len(values)} entries, but the problem has {size}, and "
                f"did not come from the start's: use `without` to remove {KINDS[axis]}s"
            )
        _, mine, own = np.intersect1d(numbers, old, assume_unique=True, return_indices=True)
        found.append(np.clip(0.0, lp.lower, lp.upper) if axis else np.zeros(size))
        found[-1][mine] = values[own]
        places.append(np.full(size, "free" if axis else "basic", "U5"))
        if start.basis:
            places[-1][mine] = (start.basis.columns if axis else start.basis.rows)[own]
    return replace(start, y=found[0], x=found[1], basis=start.basis and Basis(*places[::-1]))
