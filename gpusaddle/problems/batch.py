"""Many problems of one shape, as the user states them."""

import copy
import math
import operator
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..backends import HostArray, arrays
from ..backends.matrices import SLAB, Matrix
from ..backends.members import Stack
from ..backends.resources import count_cores
from ..backends.threads import in_order
from ..errors import InputError, InputTypeError, InputWarning
from . import validation
from .games import MatrixGame
from .labels import Axis
from .linear import CONSTRAINTS, LinearProgram
from .quadratic import ALLOWANCES, QuadraticProgram

BOUNDS = {"row_lower": -np.inf, "row_upper": np.inf, "lower": -np.inf, "upper": np.inf}  # if absent


def numeric_shapes(problem: Any) -> dict[str, tuple[int, ...]]:
    """Of each numeric argument. A sparse matrix counts as the vector of its entries."""
    names = ["A"]
    if isinstance(problem, LinearProgram):
        problem._settle()
        names = ["Q"] * isinstance(problem, QuadraticProgram) + ["c", "A", *BOUNDS, "offset"]
    values = {name: getattr(problem, name) for name in names}
    numeric = {name: value for name, value in values.items() if not isinstance(value, Matrix)}
    return {name: (v.nnz,) if sp.issparse(v) else np.shape(v) for name, v in numeric.items()}


def require_batchable(problem: Any, taker: str) -> None:
    if not isinstance(problem, LinearProgram | MatrixGame) or problem._ranks:
        takes = "an LP, a QP or a MatrixGame in one process"
        raise InputError(f"{taker} takes {takes}, not {type(problem).__name__}")


def with_stored_zeros(problem: Any, shapes: dict[str, tuple[int, ...]]) -> Any:
    """A copy, with the zeros that a matrix came with, if values of this shape count them."""
    problem = copy.copy(problem)
    for name in shapes.keys() & {"A", "Q"}:
        own = getattr(problem, name, None)
        pattern = validation.storage_of(own).with_zeros
        if pattern is not None and shapes[name][-1:] == (pattern.nnz,):
            pattern = pattern.copy()
            pattern._storage = validation.storage_of(own)._replace(with_zeros=None)
            vars(problem)[name] = pattern
    return problem


def validated(problem: Any) -> Any:
    """After any changes in place. Zeros written into a sparse matrix keep their places."""
    own = problem._validated()
    return own if own is problem else with_stored_zeros(own, numeric_shapes(problem))


def distinct_members(values: HostArray) -> HostArray:
    """Only the first, if all are views of one."""
    return values if values.strides[0] else values[:1]


class Batch:
    """Problems that differ from one LP, QP or matrix game only in some numeric arguments.

    Args:
        arguments: by the constructor's names, each with a leading axis of members. A dense `A` or
            `Q` is (B, m, n); a sparse one is (B, nnz), in the order of the problem's own CSR.

    >>> Batch(MatrixGame([[0, 0]]), A=[[[1, 2]], [[4, 3]], [[5, 5]]])
    <Batch: 3 of MatrixGame: 1 × 2>
    """

    _mark: object = None
    _frozen = False  # whether nobody can change its arrays, as in a layer
    _members: Any = None  # if so: as its first solve took them
    _roundings: Mapping[str, float] = {}  # as an LP's

    def __init__(self, problem: LinearProgram | MatrixGame, **arguments: Any) -> None:
        require_batchable(problem, "a Batch")
        problem = validated(problem)
        shapes = numeric_shapes(problem)
        if unknown := arguments.keys() - shapes.keys():
            raise InputTypeError(f"this Batch can vary {', '.join(shapes)}; not {min(unknown)}")
        if not arguments:
            raise InputError(f"a Batch needs one of {', '.join(shapes)}, with a leading axis")
        self._mark = object()  # by which its results are known
        self._device = arrays.home_of(*arguments.values())
        given = {k: _array(k, _aligned(problem, k, v), shapes[k]) for k, v in arguments.items()}
        self.problem = with_stored_zeros(problem, {k: v.shape for k, v in given.items()})
        shapes = numeric_shapes(self.problem)
        self._arguments = {k: _members(k, v, shapes[k]) for k, v in given.items()}
        self._note_types({k: validation.epsilon_of(v) for k, v in arguments.items()})
        if "A" in arguments and validation.storage_of(problem.A).reordered:
            cause = "the values of A are read in the order of the problem's own A.data, by rows, "
            cause += "and not in that of the matrix it was made from; make it from a sorted CSR"
            warnings.warn(cause, InputWarning, stacklevel=2)
        (first, self._size), *others = ((k, len(v)) for k, v in self._arguments.items())
        for name, size in others:
            if size != self._size:
                raise InputError(f"{name} has {size} members, but {first} has {self._size}")
        if "Q" in arguments:
            self._require_convex(single=getattr(arguments["Q"], "dtype", None) == np.float32)

    def _note_types(self, epsilons: dict[str, float]) -> None:
        own = {k: distinct_members(v) for k, v in self._arguments.items() if k in CONSTRAINTS}
        found = {name: validation.rounding(values, epsilons[name]) for name, values in own.items()}
        self._roundings = getattr(self.problem, "_roundings", {}) | found

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, k: int) -> Any:
        """That member, as a problem of its own."""
        problem, k = self.problem, range(self._size)[operator.index(k)]
        changes = {name: self._argument(name, k) for name in self._arguments}
        if isinstance(problem, MatrixGame):
            names = {"row_names": problem.row_names, "column_names": problem.column_names}
            return MatrixGame(changes["A"], **names)
        if "Q" in changes:  # which has been tested
            symmetric = changes["Q"] / 2 + changes["Q"].T / 2
            changes["Q"] = validation.Trusted(validation.matrix("Q", symmetric))
        member = problem.replace(**changes)
        member._roundings = self._roundings
        return member

    def _argument(self, name: str, k: int) -> Any:
        own, values = getattr(self.problem, name), arrays.to_host(self._arguments[name][k])
        if not sp.issparse(own):
            return values
        return sp.csr_array((values, own.indices, own.indptr), own.shape)

    def _require_convex(self, single: bool) -> None:
        """What passes a Cholesky factorisation is convex. The rest get a single problem's tests."""
        problem = self.problem
        assert isinstance(problem, QuadraticProgram)
        n, sign, values = len(problem.c), -1.0 if problem.maximize else 1.0, self._arguments["Q"]
        values = distinct_members(values)
        height = max(SLAB // max(8 * n * n, 1), 1)
        allowance, firsts = ALLOWANCES[4 if single else 8], range(0, len(values), height)

        def passes(first: int) -> bool:
            own = values[first : first + height]
            return n * n <= SLAB and _plainly_convex(sign * _dense(problem.Q, own), allowance)

        verdicts = list(in_order(passes, firsts, count_cores()))
        for first, convex in zip(firsts, verdicts, strict=True):
            for k in () if convex else range(first, min(first + height, len(values))):
                Q = self._argument("Q", k)
                try:
                    problem.replace(Q=Q.astype(np.float32) if single else Q)
                except InputError as error:
                    raise InputError(f"member {k} of Q: {error}") from None

    def __repr__(self) -> str:
        return f"<Batch: {self._size} of {repr(self.problem)[1:]}"


def _aligned(problem: Any, name: str, value: Any) -> Any:
    """A frame has a row for each member. Its columns are matched by label, and so are series."""
    if name not in ("c", *BOUNDS):
        return value
    axis = int(not name.startswith("row"))
    labels = problem._axes[axis] or (problem.column_names if axis else problem.row_names)
    lines = Axis(labels)
    if isinstance(value, list | tuple):
        return [lines.align(name, member) for member in value]
    return lines.align(name, value, 1) if getattr(value, "shape", ())[1:] != (1,) else value


def _array(name: str, value: Any, shape: tuple[int, ...]) -> HostArray:
    """The values of A stay on a GPU, as a copy."""
    own: Any = arrays.adopted(value) if name == "A" else None
    if arrays.on_device(own) and not hasattr(own, "nnz") and own.ndim and own.dtype.kind in "biuf":
        with arrays.at_home(own) as xp:
            return xp.broadcast_to(xp.array(distinct_members(own), dtype=float), own.shape)
    try:
        return validation.real_array(name, value)
    except InputTypeError:
        found = map(np.shape, value) if isinstance(value, list | tuple) else []
        if (odd := next((k for k, own in enumerate(found) if own != shape), None)) is None:
            raise
        raise InputError(f"member {odd} of {name} must have shape {shape}") from None


def _members(name: str, array: HostArray, shape: tuple[int, ...]) -> HostArray:
    if name in BOUNDS and array.ndim and array.shape[1:] in ((), (1,)):
        array = np.broadcast_to(array.reshape(-1, 1), (len(array), *shape))
    if not array.ndim or array.shape[1:] != shape:
        wanted = ", ".join(["B", *map(str, shape)])
        rule = f"each member must have {shape}: pass ({wanted})"
        raise InputError(f"{name} has shape {array.shape}, but {rule}")
    height = max(SLAB // max(math.prod(shape), 1), 1)
    for first in range(0, len(distinct_members(array)), height):
        slab, cause = array[first : first + height], "it must be finite"
        if arrays.on_device(slab):
            with arrays.at_home(slab) as xp:
                if bool(xp.all(xp.isfinite(slab))):
                    continue
            slab = arrays.to_host(slab)
        if name in BOUNDS:
            sound = slab * np.sign(BOUNDS[name]) > -validation.INFINITE
            cause = f"write {BOUNDS[name]} for no bound"
        else:
            sound = np.isfinite(slab)
        if not sound.all():
            k = np.argwhere(~sound)[0, 0]
            validation.refuse(f"member {first + k} of {name}", slab[k], ~sound[k], cause)
    return array


def _dense(own: Any, values: HostArray) -> HostArray:
    return Stack(own, values).dense() if sp.issparse(own) else values


def _plainly_convex(Q: HostArray, allowance: float) -> bool:
    sizes = np.sqrt(np.maximum(np.einsum("bii->bi", Q), 0.0))
    exact = np.array_equal(Q, Q.mT)
    if not exact and (np.abs(Q - Q.mT) > allowance * sizes[:, :, None] * sizes[:, None]).any():
        return False
    np.einsum("bii->bi", Q)[...] += allowance * sizes**2 + 1e-300
    try:
        np.linalg.cholesky(Q)
    except np.linalg.LinAlgError:
        return False
    return True
