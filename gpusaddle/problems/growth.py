"""Problems that gain and lose rows and columns."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..backends import HostArray, arrays, csr
from ..backends.matrices import Matrix, compact
from ..errors import InputError, quoted
from . import validation
from .labels import Axis
from .lineage import KINDS, Lineage

NAMES = "row_names", "column_names"


class Addition(NamedTuple):
    """New rows, or new columns. They have been validated, and share nothing with the user's."""

    axis: int
    A: Any
    vectors: dict[str, HostArray]
    names: Sequence[str] | None
    roundings: dict[str, float]


def _require_matrices(problem: Any) -> None:
    problem._settle()
    if isinstance(problem.A, Matrix) or isinstance(problem._Q, Matrix):
        raise InputError("rows and columns can be added or removed only where A and Q are matrices")


def _set_along(problem: Any, name: str, axis: int, value: Any) -> None:
    pair = list(getattr(problem, name))
    pair[axis] = value
    vars(problem)[name] = tuple(pair)


def addition(
    problem: Any, axis: int, A: Any, vectors: dict[str, Any], names: Sequence[str] | None
) -> Addition:
    """The lines of A, along this axis, with their vectors. Only they are validated."""
    _require_matrices(problem)
    across, own = 1 - axis, Axis()
    epsilons = {name: validation.epsilon_of(v) for name, v in vectors.items() if name != "c"}
    epsilons["A"] = validation.epsilon_of(A)
    if hasattr(A, "iloc"):
        known = Axis(problem._axes[across] or getattr(problem, NAMES[across]))
        A = own.align("A", known.align("A", A, across), axis)
    A = _lines(A, axis)
    if A.shape[across] != problem.shape[across]:
        sizes = f"{A.shape[across]} {KINDS[across]}s, but the problem has {problem.shape[across]}"
        raise InputError(f"the new A has {sizes}")
    count = A.shape[axis]
    counted = f"the new A has {count} {KINDS[axis]}s"
    vectors = {k: validation.along(k, own.align(k, v), count, counted) for k, v in vectors.items()}
    roundings = {k: validation.rounding(vectors.get(k, A), e) for k, e in epsilons.items() if e}
    names = validation.labels("names", names, count) or own.labels
    if not isinstance(A, np.ndarray):
        A = csr.copied(A)
    else:
        A = csr.of_dense(A) if type(problem.A) is sp.csr_array else A.copy()
    return Addition(axis, A, vectors, names, roundings)


def _lines(A: Any, axis: int) -> Any:
    """A single one may come as a vector."""
    if not (hasattr(A, "nnz") or hasattr(A, "matvec")):
        A = validation.real_array("A", A)
    if getattr(A, "ndim", 2) == 1:
        A = A.reshape((-1, 1) if axis else (1, -1))
    if isinstance(A := validation.matrix("A", A), Matrix):
        raise InputError("the new A must be a dense or sparse matrix, not an operator")
    return A


def grown(problem: Any, additions: Sequence[Addition]) -> Any:
    """A new problem, with these lines after its own. They are all rows, or all columns."""
    new, axis = problem._twin(), additions[0].axis
    for name in additions[0].vectors:
        vectors = [getattr(problem, name), *(own.vectors[name] for own in additions)]
        vars(new)[name] = np.concatenate(vectors)
    vars(new)["A"] = _joined([problem.A, *(own.A for own in additions)], axis)
    for name, rounding in (item for own in additions for item in own.roundings.items()):
        new._roundings = {**new._roundings, name: max(rounding, new._roundings.get(name, 0))}
    count = new.shape[axis] - problem.shape[axis]
    if axis:
        new._resize_q(lambda Q: _padded(Q, count))
    _name(new, axis, problem.shape[axis], additions)
    if lineage := problem._lineages[axis]:
        numbers = np.append(lineage.numbers, lineage.issued + np.arange(count))
        _set_along(new, "_lineages", axis, Lineage(numbers, lineage.issued + count))
    return new


def _padded(Q: Any, count: int) -> Any:
    if not sp.issparse(Q):
        return np.pad(Q, (0, count))
    starts, size = np.append(Q.indptr, np.full(count, Q.nnz)), Q.shape[0] + count
    return compact(sp.csr_array((Q.data, Q.indices, starts), (size, size)))


def _joined(parts: Sequence[Any], axis: int) -> Any:
    parts = [arrays.to_host(parts[0]), *parts[1:]]  # a game's may be on a GPU
    dense = all(isinstance(A, np.ndarray) for A in parts)
    return np.concatenate(parts, axis) if dense else csr.joined(parts, axis)


def _name(problem: Any, axis: int, before: int, additions: Sequence[Addition]) -> None:
    """Lines without names get those that they would be printed under, or the next that are free."""
    names, labels = getattr(problem, NAMES[axis]), problem._axes[axis]
    named = names or any(own.names for own in additions)
    if not (named or labels):
        return
    usual = f"{'rx'[axis]}{{}}".format
    whole = list(names or labels or map(usual, range(before)))
    taken = set(() if all(own.names for own in additions) else whole)
    for own in additions:
        free = (name for name in map(usual, itertools.count(len(whole))) if name not in taken)
        whole += (added := own.names or tuple(itertools.islice(free, own.A.shape[axis])))
        taken.update(added)
    if labels:
        _set_along(problem, "_axes", axis, [*labels, *whole[before:]])
    if named:
        vars(problem)[NAMES[axis]] = tuple(whole)


def shrunk(problem: Any, rows: Any, columns: Any) -> Any:
    _require_matrices(problem)
    new, kept = problem._twin(), [~marked(problem, 0, rows), ~marked(problem, 1, columns)]
    changed = [axis for axis in (0, 1) if not kept[axis].all()]
    if changed:
        vars(new)["A"] = csr.selected(arrays.to_host(problem.A), *kept)
    for axis in changed:
        vars(new).update({name: getattr(new, name)[kept[axis]] for name in new._vectors[axis]})
        if names := getattr(problem, NAMES[axis]):
            vars(new)[NAMES[axis]] = tuple(itertools.compress(names, kept[axis]))
        if labels := problem._axes[axis]:
            _set_along(new, "_axes", axis, list(itertools.compress(labels, kept[axis])))
        numbers, issued = problem._lineages[axis] or Lineage.first(problem.shape[axis])
        _set_along(new, "_lineages", axis, Lineage(numbers[kept[axis]], issued))
    if 1 in changed:
        new._resize_q(lambda Q: csr.selected(Q, kept[1], kept[1]))
    return new


def marked(problem: Any, axis: int, wanted: Any) -> HostArray:
    kind, size = KINDS[axis], problem.shape[axis]
    names, labels = getattr(problem, NAMES[axis]), problem._axes[axis]
    if hasattr(wanted, "iloc") and wanted.ndim == 1 and wanted.dtype.kind == "b":
        wanted = Axis(labels or names).align(f"the mask of {kind}s", wanted)
    if isinstance(wanted := arrays.to_host(wanted), np.ndarray):
        wanted = wanted.tolist()
    wanted = list(wanted) if np.iterable(wanted) and not isinstance(wanted, str) else [wanted]
    if wanted and all(isinstance(k, bool | np.bool_) for k in wanted):
        if len(wanted) != size:
            raise InputError(f"the mask of {kind}s has {len(wanted)} entries, but there are {size}")
        return np.array(wanted)
    marks, places = np.zeros(size, bool), dict[str, int]()
    for line in wanted:
        if isinstance(line, str):
            places = places or {name: k for k, name in enumerate(names or labels or ())}
            if line not in places:
                raise InputError(f"there is no {kind} named {quoted(line)}")
            line = places[line]
        elif not (isinstance(line, int | np.integer) and -size <= line < size):
            raise InputError(f"{line!r} is neither the name nor the index of one of {size} {kind}s")
        marks[line] = True
    return marks
