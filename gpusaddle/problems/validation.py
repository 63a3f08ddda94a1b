"""From whatever the user passed to checked arrays, or to an error that names the argument."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..backends import HostArray, arrays, cpu, csr, resident
from ..backends.matrices import SLAB, Matrix, Operator, Resident, ResidentDense, compact
from ..errors import InputError, InputTypeError
from .packed import FEW_NAMES, PackedNames

INFINITE = 1e20  # a bound of this magnitude or more is no bound
SHORT_TYPES = {"float32": 2.0**-23, "float16": 2.0**-10, "bfloat16": 2.0**-7}  # their epsilons
KEPT_ZEROS = 1e5  # entries, up to which a matrix is also kept with its stored zeros, for a batch
TYPE_ULPS = 2  # what a few operations in such a type leave, as in p / p.sum()


class Trusted(NamedTuple):
    """A matrix that has been validated already, which saves a pass over its entries."""

    value: Any


class Storage(NamedTuple):
    """How the user's sparse matrix held its entries, where that differs from our CSR."""

    reordered: bool
    with_zeros: sp.csr_array | None  # if it stored any


def storage_of(matrix: Any) -> Storage:
    return getattr(matrix, "_storage", Storage(False, None))


def _is_float64(value: Any) -> bool:
    return type(value) is np.ndarray and value.dtype == np.float64


def epsilon_of(value: Any) -> float:
    """Of the type that it came in; zero for one that is as exact as float64."""
    if value is None or isinstance(value, int | float) or _is_float64(value):
        return 0.0
    value = arrays.adopted(value)
    kinds = value.dtypes if hasattr(value, "columns") else [getattr(value, "dtype", None)]
    names = (getattr(getattr(kind, "type", None), "__name__", "") for kind in kinds)
    return max((SHORT_TYPES.get(name, 0.0) for name in names), default=0.0)


def rounding(values: Any, epsilon: float) -> float:
    """The share by which these numbers may be off. Small whole numbers are exact in any type."""
    if isinstance(values, Resident | ResidentDense):
        values = getattr(values.there, "values", values.there)
    if epsilon < SHORT_TYPES["float32"] or isinstance(values, Matrix):
        return 0.0
    values = values.data if sp.issparse(values) else values
    with arrays.at_home(values) as xp:
        exact = xp.isinf(values) | ((values == xp.rint(values)) & (xp.abs(values) * epsilon <= 2))
        return 0.0 if bool(xp.all(exact)) else TYPE_ULPS * epsilon


def real_array(name: str, value: Any) -> HostArray:
    """A float64 array on the host. It may share the user's memory."""
    if _is_float64(value):
        return value
    if isinstance(value, float) or (type(value) is int and abs(value) < INFINITE):
        return np.array(value, float)
    value = arrays.to_host(value)
    if value is None:
        raise InputError(f"{name} must be numbers, not None")
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries")
    try:
        array = np.asarray(value.toarray() if sp.issparse(value) else value)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"its type is {array.dtype}")
        return array.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputTypeError(f"{name} must be an array of real numbers: {error}") from None


def refuse(name: str, array: HostArray, bad: HostArray, cause: str) -> None:
    if np.count_nonzero(bad):
        where = tuple(np.argwhere(bad)[0].tolist())
        index = f"[{', '.join(map(str, where))}]" if where else ""
        raise InputError(f"{name}{index} is {_spelled(array[where])}: {cause}")


def _spelled(value: float) -> str:
    return "NaN" if math.isnan(value) else f"{value:g}"


def vector(name: str, value: Any, size: int | None = None, counted: str = "") -> HostArray:
    """A finite vector of our own; `counted` says where `size` comes from."""
    array = real_array(name, value)
    fits = cpu.native and size in (None, array.size)
    if fits and (sound := cpu.native.model.finite_vector(array)) is not None:
        return sound
    if sum(extent != 1 for extent in array.shape) > 1:
        raise InputError(f"{name} must be a vector, but its shape is {array.shape}")
    array = array.flatten()
    if size is not None and array.size != size:
        raise InputError(f"{name} has {array.size} entries, but {counted}")
    refuse(name, array, ~np.isfinite(array), "it must be finite")
    return array


def bound(name: str, value: Any, size: int, counted: str, absent: float) -> HostArray:
    """A bound for each entry, with `absent` (an infinity) where there is none."""
    array = real_array(name, absent if value is None else value)
    if cpu.native and (sound := cpu.native.model.bounds(array, size, absent)) is not None:
        return sound
    if array.size != 1 and (array.size != size or max(array.shape) != size):
        raise InputError(f"{name} has shape {array.shape}, but {counted}")
    refuse(name, array, np.isnan(array), f"write {absent} for no bound")
    impossible = array >= INFINITE if absent < 0 else array <= -INFINITE
    refuse(name, array, impossible, "that counts as infinite, and no number lies beyond it")
    bounds = np.full(size, array.ravel())
    bounds[np.abs(bounds) >= INFINITE * (1 - 1e-9)] = absent  # 1e20 may have had a constant added
    return bounds


def along(name: str, value: Any, size: int, counted: str) -> HostArray:
    """An LP's costs, or one of its bounds."""
    if name == "c":
        return vector(name, value, size, counted)
    return bound(name, value, size, counted, -math.inf if "lower" in name else math.inf)


def number(name: str, value: Any) -> float:
    array = real_array(name, value)
    if array.size != 1 or not np.isfinite(array).all():
        raise InputError(f"{name} must be one finite number, not {value!r}")
    return float(array.item())


def positive(name: str, value: Any, *, zero: bool = False) -> float:
    """A setting above zero (or at it, with `zero`); infinity is allowed."""
    if isinstance(value, bool) or not isinstance(value, Real) or not float(value) >= 0:
        raise InputError(f"{name} must be a positive number, not {value!r}")
    if value == 0 and not zero:
        raise InputError(f"{name} must be above zero")
    return float(value)


def count(name: str, value: Any, least: int = 0) -> int:
    whole = isinstance(value, Real) and not isinstance(value, bool) and float(value).is_integer()
    if not whole or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def choice(name: str, value: Any, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def labels(name: str, value: Any, size: int) -> Sequence[str] | None:
    if value is not None and len(value) != size:
        raise InputError(f"{name} has {len(value)} entries, but must have {size}")
    if isinstance(value, PackedNames) and size > FEW_NAMES:
        return value
    return None if value is None else tuple(map(str, value))


def matrix(name: str, value: Any, *, on_device: bool = False, stay: bool = False) -> Any:
    """A canonical CSR array, a contiguous dense array or an `Operator`, copied only if need be.

    `on_device` says that an operator takes CuPy vectors. With `stay`, a dense array keeps its
    device and, if that is float32, its precision.
    """
    plain = cpu.native and _is_float64(value) and value.ndim == 2 and value.flags.forc
    if plain and cpu.native.model.is_finite(value):
        return value
    if isinstance(value, Trusted | Matrix):
        return value.value if isinstance(value, Trusted) else value
    if hasattr(value, "matvec") or hasattr(value, "rmatvec"):
        return _operator(name, value, on_device or arrays.on_device(value))
    value = arrays.adopted(value) if stay else value
    keep = stay and not hasattr(value, "nnz") and getattr(value, "dtype", None) in ("f4", "f8")
    if not (keep and arrays.on_device(value) and value.flags.c_contiguous):
        value = arrays.to_host(value)
        if sp.issparse(value):
            return _sparse(name, value)
        as_it_is = keep and type(value) in (np.ndarray, np.memmap)
        value = value if as_it_is else real_array(name, value)
    if value.ndim != 2:
        raise InputError(f"{name} must have two dimensions, but its shape is {value.shape}")
    height = max(1, SLAB // max(1, value.shape[1]))
    for first in range(0, value.shape[0], height):
        with arrays.at_home(slab := value[first : first + height, :]) as xp:
            sound = bool(xp.all(xp.isfinite(slab)))
        if not sound:
            slab = arrays.to_host(slab)
            i, j = np.argwhere(~np.isfinite(slab))[0]
            raise _bad_entry(name, first + i, j, slab[i, j])
    contiguous = value.flags.c_contiguous or value.flags.f_contiguous
    return value if contiguous else np.ascontiguousarray(value)


def constraints(value: Any, home: int | None) -> Any:
    """An LP's A: as by `matrix`, but one that is on a GPU becomes resident there."""
    if home is not None and arrays.on_device(own := arrays.adopted(value)):
        is_operator = hasattr(own, "matvec") or hasattr(own, "rmatvec")
        if not is_operator and (found := resident.copy_of(own, KEPT_ZEROS)):
            return found
    return matrix("A", value, on_device=arrays.is_cupys(home))


def fetched(matrix: Resident | ResidentDense) -> Any:
    """On the host, as `matrix` would have made it."""
    if isinstance(matrix, ResidentDense):
        return matrix.array
    if matrix.there.reordered:
        matrix.csr._storage = Storage(True, None)
    return matrix.csr


def is_intact(matrix: Any, shape: tuple[int, int]) -> bool:
    """Whether it is still as `matrix` returned it. The user may have changed it in place."""
    if isinstance(matrix, Matrix):
        return True
    if matrix.shape != shape:
        return False
    if not sp.issparse(matrix):
        return matrix.size == 0 or bool(np.isfinite(matrix.min()) and np.isfinite(matrix.max()))
    if not cpu.native:  # and so nothing needs the pattern to be canonical
        return bool(np.isfinite(matrix.data).all())
    return csr.is_canonical(matrix, shape)


def _bad_entry(name: str, i: int, j: int, value: float) -> InputError:
    return InputError(f"{name}[{i}, {j}] is {_spelled(value)}: it must be finite")


def _sparse(name: str, value: Any) -> sp.csr_array:
    if value.ndim != 2:
        raise InputError(f"{name} must have two dimensions, but its shape is {value.shape}")
    if value.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {value.dtype}")
    if (sound := csr.of_canonical(value)) is not None:
        if not _is_by_rows(value):
            sound._storage = Storage(True, None)
        return sound
    try:
        if value.format in ("csr", "csc"):
            # The check may rewrite its own object, so it gets a shallow copy.
            value = type(value)((value.data, value.indices, value.indptr), shape=value.shape)
            value.check_format(full_check=True)
    except ValueError as error:
        raise InputError(f"{name} is not a valid sparse matrix: {error}") from None
    rows = value.astype(float, copy=False)
    rows = rows if type(rows) is sp.csr_array else sp.csr_array(rows)
    parts, with_zeros = (rows.data, rows.indices, rows.indptr), None
    if not (
        rows.has_canonical_format and rows.data.all() and all(p.flags.contiguous for p in parts)
    ):
        rows = rows.copy()
        rows.sum_duplicates()
        with_zeros = None if rows.nnz > KEPT_ZEROS or rows.data.all() else compact(rows.copy())
        rows.eliminate_zeros()
    if not np.isfinite(rows.data).all():
        k = np.argmin(np.isfinite(rows.data))
        row = np.searchsorted(rows.indptr, k, side="right") - 1
        raise _bad_entry(name, int(row), rows.indices[k], rows.data[k])
    rows = compact(rows)
    if (reordered := not _is_by_rows(value)) or with_zeros is not None:
        rows._storage = Storage(reordered, with_zeros)
    return rows


def _is_by_rows(value: Any) -> bool:
    """Whether its `data` are in the order of a sorted CSR, or in none that a user would follow."""
    if value.format == "coo":
        rows, columns = np.diff(value.row), np.diff(value.col)
        return bool(((rows > 0) | ((rows == 0) & (columns > 0))).all())
    if value.format == "csc":
        return bool((value.indices[1:] >= value.indices[:-1]).all())
    return value.format != "csr" or value.has_sorted_indices


def _operator(name: str, value: Any, on_device: bool) -> Operator:
    for part in ("matvec", "rmatvec", "shape"):
        if not hasattr(value, part):
            raise InputError(f"{name} is an operator, so it needs matvec, rmatvec and shape; "
                             f"{part} is missing")  # fmt: skip
    if len(value.shape) != 2:
        raise InputError(f"{name} must have two dimensions, but its shape is {value.shape}")

    def backward(v: HostArray) -> HostArray:
        try:
            return value.rmatvec(v)
        except NotImplementedError:
            raise InputError(f"{name} is an operator, so it needs rmatvec") from None

    shape = int(value.shape[0]), int(value.shape[1])
    return Operator(shape, value.matvec, backward, on_device, name=name)
