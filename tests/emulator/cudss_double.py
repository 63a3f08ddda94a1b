"""A strict stand-in for nvmath-python's `DirectSolver`, after the source of its version 1.1.

As there, the solver keeps its operands by reference, the phases must come in order, a solve returns
a new array, and nothing works after `free`. It factors without pivoting, reads only the triangle
that it was told of, and holds device memory until it is freed. `info` stays until it is reset,
and queries need a buffer that only the importing thread is given. Only the thread that made a
solver may use it, and freed memory stays in a pool until that thread asks for it back.
"""

import ctypes
import threading
from collections import Counter
from dataclasses import dataclass
from enum import IntEnum
from types import SimpleNamespace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from . import cupy_double

MatrixType = IntEnum("MatrixType", {"GENERAL": 0, "SYMMETRIC": 1})
MatrixViewType = IntEnum("MatrixViewType", {"FULL": 0, "LOWER": 1})
PivotType = IntEnum("PivotType", {"PIVOT_AUTO": 0, "PIVOT_NONE": 1})
MatchingAlg = IntEnum("MatchingAlg", {"NONE": 0, "AUTO": 6})
DataParam = IntEnum("DataParam", {"INFO": 0, "LU_NNZ": 1, "USER_PERM": 9, "FLOPS": 26})
ENUMS = MatrixType, MatrixViewType, PivotType, MatchingAlg, DataParam
_tls = threading.local()
ESTIMATES = np.dtype([("peak_device_memory", "<u8")])
FIELDS = {
    "DirectSolverPlanConfig": ["pivot_type", "matching_algorithm", "host_nthreads"],
    "DirectSolverFactorizationConfig": ["pivot_eps"],
    "DirectSolverPlanInfo": ["memory_estimates"],
    "DirectSolverFactorizationInfo": ["info", "inertia"],
}


class cuDSSError(Exception):
    pass


def record(kind, *values):
    """An object with just the fields of nvmath's class of this name."""
    made = type(kind, (), {"__slots__": FIELDS[kind]})()
    for name, value in zip(FIELDS[kind], values, strict=True):
        setattr(made, name, value)
    return made


@dataclass
class DirectSolverOptions:
    sparse_system_type: int = MatrixType.GENERAL
    sparse_system_view: int = MatrixViewType.FULL
    multithreading_lib: str | None = None
    logger: object = None
    blocking: object = "auto"
    handle: int | None = None


class DirectSolver:
    def __init__(self, a, b, *, options=None, execution=None, stream=None):
        if not (isinstance(a, cupy_double.csr_matrix) and isinstance(b, cupy_double.ndarray)):
            raise TypeError("the operands must both be CuPy's, and the matrix in CSR")
        assert a.shape == b.shape * 2 and a.data.dtype == b.dtype and b.flags.c_contiguous
        assert a.indices.dtype == a.indptr.dtype and a._matrix.has_canonical_format
        assert options.sparse_system_type == MatrixType.SYMMETRIC
        assert options.sparse_system_view == MatrixViewType.LOWER
        self._machine, self._a, self._b, self._phase, self._held = cupy_double.machine, a, b, 0, 0
        self._values = a.data  # cuDSS keeps the pointer, not the attribute
        self.plan_config = record(
            "DirectSolverPlanConfig", PivotType.PIVOT_AUTO, MatchingAlg.AUTO, 0
        )
        self.handle, self.data_ptr, self.multithreading = object(), self, True
        self.info, self.order, self._thread = 0, None, threading.get_ident()
        self.factorization_config = record("DirectSolverFactorizationConfig", 1e-13)
        self._machine.counts["solvers"] += 1

    def _enter(self, name, phase, stream):
        assert self._phase >= phase, f"{name} is out of order, or follows free()"
        assert self._thread == threading.get_ident(), "a solver belongs to its own thread"
        assert isinstance(stream, cupy_double.Stream) and self._a.data is self._values
        self._machine.act(name, name)
        assert _tls.size_written is not None
        if self._machine.cudss_fault == (name, self._machine.counts[name]):
            raise cuDSSError("ALLOC_FAILED (2)")
        self._phase = max(self._phase, phase + 1)

    def _factor(self, lower):
        K = sp.csc_array(lower + sp.tril(lower, -1).T)
        return splu(K, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})

    @cupy_double.devices_work
    def plan(self, *, stream=None):
        self._machine.before_plan()
        self._enter("plan", 0, stream)
        assert self.plan_config.matching_algorithm == MatchingAlg.NONE, "it would match on ones"
        self._machine.counts["orderings"] += self.order is None
        self._machine.counts["host threads"] = self.plan_config.host_nthreads
        pattern = sp.tril(self._a._matrix).astype(bool) + 1e6 * sp.eye(self._b.size)
        heights = np.diff(self._factor(pattern).L.indptr).astype(np.int64)
        self.counts = {DataParam.LU_NNZ: heights.sum(), DataParam.FLOPS: heights @ heights}
        self._bytes = self._machine.cudss_bytes or 12 * heights.sum()
        return record("DirectSolverPlanInfo", np.array([(self._bytes,)], ESTIMATES))

    @cupy_double.devices_work
    def factorize(self, *, stream=None):
        self._enter("factorize", 1, stream)
        self._machine.used += self._bytes - self._held
        self._held = self._bytes
        self.info |= self._machine.cudss_fault == ("pivot", self._machine.counts["factorize"])
        try:
            self._lu = self._factor(sp.tril(self._a._matrix))
        except RuntimeError:
            self.info = 1
        if self.info:
            return record("DirectSolverFactorizationInfo", 1, np.zeros(2, np.int32))
        pivots = self._lu.U.diagonal() * (-1 if self._machine.cudss_fault == "signs" else 1)
        inertia = np.array([sum(pivots > 0), sum(pivots < 0)], np.int32)
        return record("DirectSolverFactorizationInfo", 0, inertia)

    @cupy_double.devices_work
    def solve(self, *, stream=None):
        self._enter("solve", 2, stream)
        return cupy_double.allocate(self._lu.solve(self._b._array))

    def free(self):
        assert self._thread == threading.get_ident(), "a solver belongs to its own thread"
        self._machine.counts["freed"] += self._phase >= 0
        self._machine.pooled[self._thread] += self._held
        self._phase, self._held = -1, 0
        self._a = self._b = self._values = None


def modules(machine, present):
    """`machine.cudss_fault` may be "signs", or a call and which of its uses fails."""
    machine.cudss_fault = machine.cudss_bytes = None
    machine.pooled = Counter()  # by thread
    machine.before_plan, _tls.size_written = lambda: None, np.empty(1, np.uint64)

    def data_set(handle, data, param, value, size_in_bytes):
        numbers = np.frombuffer(ctypes.string_at(value, size_in_bytes), np.int32)
        if param == DataParam.INFO:
            (data.info,) = numbers
        else:
            assert (np.sort(numbers) == np.arange(data._b.size)).all()
            data.order = numbers

    def data_get(handle, data, param, value, size_in_bytes, size_written):
        assert size_in_bytes == 8 and size_written
        ctypes.c_int64.from_address(value).value = data.counts[param]

    def free_reserved_memory():
        machine.used -= machine.pooled.pop(threading.get_ident(), 0)

    def get_property(type):
        if not present:
            raise RuntimeError('Failure finding "libcudss.so.1"')
        return 1

    cudss = SimpleNamespace(get_property=get_property, **{kind.__name__: kind for kind in ENUMS})
    cudss.data_set, cudss.data_get, cudss.cuDSSError = data_set, data_get, cuDSSError
    solver = {"DirectSolver": DirectSolver, "DirectSolverOptions": DirectSolverOptions}
    return {
        "nvmath": {},
        "nvmath.bindings": {"cudss": cudss},
        "nvmath.internal": {},
        "nvmath.internal.memory": {"free_reserved_memory": free_reserved_memory},
        "nvmath.sparse": {},
        "nvmath.sparse._internal.cudss_data_ifc": {"_tls": _tls},
        "nvmath.sparse.advanced": solver,
    }
