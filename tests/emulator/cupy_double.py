"""A strict stand-in for CuPy, whose raw kernels launch into the emulator.

Its behaviour follows CuPy 14's source, and it lacks what 14.1 lacks:

- `_core/core.pyx`: no implicit conversion to NumPy; `get` waits, while `set` and `asarray` are
  queued; `set` wants the same type and shape.
- `_core/_kernel.pyx`, `_routines_indexing.pyx`: operations and assignments refuse NumPy arrays but
  take NumPy scalars; reductions return 0-d arrays; `float`, `bool` and masks wait for the device.
- `cuda/function.pyx`: an array goes to a kernel as a pointer, a NumPy array of size one by value.
- `cuda/stream.pyx`: a capture records launches without running them, and refuses transfers.
- `_core/core.pyx`: `asarray` stages a host array in pinned memory, and `set` does not.
- `cuda/memory.pyx`: the text of `OutOfMemoryError`.
- `linalg/_decomposition.py`: Cholesky reads the lower triangle, and fails silently by default.

It is stricter in a few ways: a capture refuses everything but raw kernels, a raw kernel refuses
Python scalars and strided arrays, and only the names that gpusaddle may use exist.
"""

import sys
import threading
import time
import weakref
from collections import Counter
from contextlib import contextmanager
from functools import wraps
from importlib.machinery import ModuleSpec
from types import ModuleType, SimpleNamespace

import numpy as np
import scipy.linalg
import scipy.sparse

FUNCTIONS = (
    "abs all any arange argmax argsort array_equal astype concat cosh count_nonzero cumsum "
    "diagonal empty exp eye fill_diagonal flip floor full isfinite isinf log log2 max maximum "
    "median min minimum ones ones_like reshape rint searchsorted sin sinh sort sqrt stack sum take "
    "take_along_axis where zeros zeros_like"
)
BINARY = "add sub mul truediv floordiv mod pow matmul and or"


class Machine:
    """The state of the pretended devices."""

    def __init__(self, emulator, devices=1, memory=1 << 33):
        self.emulator, self.devices, self.memory = emulator, devices, memory
        self._own, self.used, self.linalg = threading.local(), 0, "ignore"
        self.recording = None
        self.counts = Counter()  # of syncs, allocations, launches and graphs
        self.moved = {way: [] for way in ("up", "down", "pinned")}  # each transfer's entries
        self.bytes = Counter()  # moved "up" and "down"
        self.seconds, self._depth = 0.0, 0  # spent on the device's work; and calls within calls
        self.toolkit = True
        self.signatures = {}  # each launched kernel's sizes of arguments

    @property
    def device(self):
        """Each thread has its own."""
        return getattr(self._own, "device", 0)

    @device.setter
    def device(self, index):
        self._own.device = index

    def act(self, what, count=None):
        if self.recording is not None:
            raise RuntimeError(f"{what} is not allowed during stream capture")
        self.counts[count] += 1

    def release(self, size):
        self.used -= size

    def move(self, way, array):
        self.moved[way].append(array.size)
        self.bytes[way] += array.nbytes


machine = None


class OutOfMemoryError(MemoryError):
    pass


def devices_work(function):
    """Its time is not the host's."""

    @wraps(function)
    def call(*arguments, **keywords):
        own, start = machine, time.perf_counter()
        own._depth += 1
        try:
            return function(*arguments, **keywords)
        finally:
            own._depth -= 1
            own.seconds += (time.perf_counter() - start) * (not own._depth)

    return call


def unwrap(value):
    if isinstance(value, ndarray):
        if value.device.id != machine.device:
            raise ValueError("the array is on another device than the current one")
        return value._array
    if isinstance(value, np.ndarray):
        raise TypeError("Unsupported type <class 'numpy.ndarray'>")
    return type(value)(map(unwrap, value)) if type(value) in (list, tuple) else value


def allocate(array):
    machine.act("allocation", "allocations")
    if machine.used + array.nbytes > machine.memory:
        sizes = f"{array.nbytes:,} bytes (allocated so far: {machine.used:,} bytes)."
        raise OutOfMemoryError(f"Out of memory allocating {sizes}")
    machine.used += array.nbytes
    weakref.finalize(array, machine.release, array.nbytes)
    return ndarray(array, machine.device)


def lifted(function):
    @devices_work
    def call(*arguments, **keywords):
        machine.act(function.__name__)
        with np.errstate(all="ignore"):
            result = function(*unwrap(arguments), **{k: unwrap(v) for k, v in keywords.items()})
        if result is None or result is NotImplemented:
            return result
        same = [a for a in arguments if isinstance(a, ndarray) and a._array is result]
        return same[0] if same else allocate(np.asarray(result))

    return call


class ndarray:
    __module__ = "cupy"
    __array_ufunc__ = None
    __hash__ = None

    def __init__(self, array, device):
        self._array, self.device = array, SimpleNamespace(id=device)

    def __getattr__(self, name):
        if name in ("shape", "ndim", "size", "dtype", "flags", "itemsize", "nbytes", "strides"):
            return getattr(self._array, name)
        raise AttributeError(name)

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    @property
    def __cuda_array_interface__(self):
        return {**self._array.__array_interface__, "version": 3}

    @property
    def data(self):
        return SimpleNamespace(ptr=self._array.ctypes.data if self.size else 0)

    @property
    def T(self):
        return ndarray(self._array.T, self.device.id)

    def __dlpack__(self, **options):
        return self._array.__dlpack__(**options)

    def __len__(self):
        return len(self._array)

    @devices_work
    def __getitem__(self, key):
        parts = key if isinstance(key, tuple) else (key,)
        if indices := [part for part in parts if isinstance(part, ndarray)]:
            masked = any(part.dtype == bool for part in indices)
            machine.act("indexing by an array", "syncs" if masked else None)
            return allocate(self._array[unwrap(key)])
        view = self._array[parts if ... in parts else (*unwrap(parts), ...)]
        return ndarray(view, self.device.id)

    @devices_work
    def __setitem__(self, key, value):
        machine.act("assignment")
        unwrap(self)[unwrap(key)] = unwrap(value)

    @devices_work
    def get(self):
        machine.act("a transfer", "syncs")
        machine.move("down", self)
        return self._array.copy()

    @devices_work
    def set(self, array):
        machine.act("a transfer")
        if not isinstance(array, np.ndarray) or (array.dtype, array.shape) != (
            self.dtype,
            self.shape,
        ):
            raise TypeError("set needs a NumPy array of the same type and shape")
        machine.move("up", self)
        self._array[...] = array

    def __float__(self):
        return float(self.get())

    def __int__(self):
        return int(self.get())

    def __bool__(self):
        return bool(self.get())


for _name in [
    *["lt", "le", "gt", "ge", "eq", "ne", "neg", "invert", "abs"],
    *(p + n for n in BINARY.split() for p in ("", "r", "i")),
]:
    setattr(ndarray, f"__{_name}__", lifted(getattr(np.ndarray, f"__{_name}__")))


@devices_work
def asarray(a, dtype=None, *, copy=None):
    if (
        isinstance(a, ndarray)
        and a.device.id == machine.device
        and not copy
        and dtype in (None, a.dtype)
    ):
        return a
    if not isinstance(a, ndarray):
        for way in ("up", "pinned"):
            machine.move(way, np.asarray(a))
    return allocate(np.array(a._array if isinstance(a, ndarray) else a, dtype))


def array(a, dtype=None, order="K"):
    return lifted(np.array)(a, dtype, order=order)


def ascontiguousarray(a, dtype=None):
    return lifted(np.ascontiguousarray)(a, dtype)


def broadcast_to(a, shape):
    return ndarray(np.broadcast_to(unwrap(a), shape), a.device.id)


def nonzero(a):
    machine.act("a search for nonzeros", "syncs")
    return tuple(map(allocate, np.nonzero(unwrap(a))))


def from_dlpack(tensor):
    """Of a stand-in for another library's, which keeps its numbers in a NumPy array."""
    return ndarray(np.from_dlpack(tensor), tensor.__dlpack_device__()[1])


def _minimum_at(a, indices, b):
    if a.dtype not in (np.int32, np.uint32, np.uint64, np.float32, np.float64):
        raise TypeError("cupy.minimum.at only supports int32, float32, float64, uint32, uint64")
    lifted(np.minimum.at)(a, indices, b)


class Device:
    def __init__(self, device=None):
        self.id = machine.device if device is None else device
        if not 0 <= self.id < machine.devices:
            raise RuntimeError("cudaErrorInvalidDevice")

    def __enter__(self):
        self._before, machine.device = machine.device, self.id
        return self

    def __exit__(self, *_):
        machine.device = self._before

    @property
    def mem_info(self):
        return machine.memory - machine.used, machine.memory


class Graph:
    def __init__(self, launches):
        self._launches = launches

    @devices_work
    def launch(self, stream=None):
        machine.act("a graph launch", "graphs")
        for launch in self._launches:
            machine.emulator.launch(*launch)


class Stream:
    def __init__(self, *, non_blocking=False):
        self._capturable = non_blocking

    def __enter__(self):
        return self

    def __exit__(self, *_):
        return None

    def synchronize(self):
        machine.act("synchronisation", "syncs")

    def begin_capture(self):
        machine.act("a second capture")
        assert self._capturable, "the null stream cannot be captured"
        machine.recording = []

    def end_capture(self):
        launches, machine.recording = machine.recording, None
        return Graph(launches)


def _parameter(argument):
    if isinstance(argument, ndarray):
        if not unwrap(argument).flags.c_contiguous:
            raise TypeError("a raw kernel would ignore this array's strides")
        return np.uint64(argument.data.ptr).tobytes()
    if not isinstance(argument, np.ndarray | np.generic) or argument.size != 1:
        raise TypeError(f"{argument!r} has no definite size as a kernel's argument")
    return argument.tobytes()


class RawModule:
    def __init__(self, *, code, options, name_expressions):
        assert "--std=c++17" in options and code.isascii()
        self._names = name_expressions

    def get_function(self, name):
        assert name in self._names
        machine.act("compilation")
        if not machine.toolkit:
            raise RuntimeError('Failure finding "libnvrtc.so": No such file: libnvrtc.so*')

        @devices_work
        def launch(grid, block, args):
            (blocks,), parameters = grid, list(map(_parameter, args))
            assert block == (256,) and type(blocks) is int and 0 < blocks < 2**31
            machine.signatures[name] = list(map(len, parameters))
            if machine.recording is not None:
                return machine.recording.append((name, blocks, parameters))
            machine.counts["launches"] += 1
            return machine.emulator.launch(name, blocks, parameters)

        return launch


def _checked(function):
    """A LAPACK failure leaves garbage, unless `cupyx.errstate` asks for the error."""

    def call(*arrays):
        try:
            return function(*arrays)
        except np.linalg.LinAlgError:
            if machine.linalg == "raise":
                raise
            return np.full_like(arrays[-1], np.nan)

    return lifted(call)


@contextmanager
def errstate(*, linalg):
    before, machine.linalg = machine.linalg, linalg
    try:
        yield
    finally:
        machine.linalg = before


def _solve_triangular(a, b, trans=0):
    return scipy.linalg.solve_triangular(a, b, trans, check_finite=False)


def _properties(index):
    return {"name": b"emulator", "major": 8, "minor": 0, "totalGlobalMem": machine.memory}


def _modules():
    pool = SimpleNamespace(
        used_bytes=lambda: machine.used,
        free_bytes=lambda: 0,
        get_limit=lambda: 0,
        free_all_blocks=lambda stream=None: machine.act("emptying the pool", "emptied"),
    )
    runtime = SimpleNamespace(
        getDeviceCount=lambda: machine.devices, getDeviceProperties=_properties
    )
    cupy = {name: lifted(getattr(np, name)) for name in FUNCTIONS.split()}
    cupy |= {
        "ndarray": ndarray,
        "asarray": asarray,
        "RawModule": RawModule,
        "__version__": "14.1.0",
    }
    own = array, ascontiguousarray, broadcast_to, devices_work(nonzero), from_dlpack
    cupy |= {function.__name__: function for function in own}
    cupy["minimum"].at = _minimum_at
    cupy |= {"float32": np.float32, "float64": np.float64, "int8": np.int8, "bool": np.bool}
    cupy |= {"get_default_memory_pool": lambda: pool}
    cupy["linalg"] = SimpleNamespace(
        cholesky=_checked(np.linalg.cholesky), solve=_checked(np.linalg.solve)
    )
    cupy["cuda"] = SimpleNamespace(
        Device=Device,
        Stream=Stream,
        get_current_stream=Stream,
        runtime=runtime,
        memory=SimpleNamespace(OutOfMemoryError=OutOfMemoryError),
    )
    return {
        "cupy": cupy,
        "cupyx": {"errstate": errstate},
        "cupyx.scipy": {},
        "cupyx.scipy.sparse": {"csr_matrix": csr_matrix},
        "cupyx.scipy.linalg": {"solve_triangular": lifted(_solve_triangular)},
    }


class csr_matrix:
    """All that gpusaddle asks of a sparse matrix on the device."""

    __module__ = "cupyx.scipy.sparse"
    format = "csr"

    def __init__(self, arg1, shape=None):
        if not isinstance(arg1, tuple):
            arg1, shape = tuple(map(asarray, (arg1.data, arg1.indices, arg1.indptr))), arg1.shape
        if not all(isinstance(part, ndarray) for part in arg1):
            raise ValueError("data, indices, and indptr must be 1-D cupy arrays")
        self.data, self.indices, self.indptr = arg1
        self.shape, self.nnz, self.dtype = shape, self.data.size, self.data.dtype

    @property
    def _matrix(self):
        parts = self.data._array, self.indices._array, self.indptr._array
        return scipy.sparse.csr_matrix(parts, self.shape)

    def get(self):
        parts = self.data.get(), self.indices.get(), self.indptr.get()
        return scipy.sparse.csr_matrix(parts, self.shape)


@contextmanager
def installed(emulator, cudss=True, **options):
    """Stand in for CuPy, whether or not the real one has been imported."""
    from . import cudss_double

    global machine
    machine, modules = Machine(emulator, **options), _modules()
    modules |= cudss_double.modules(machine, cudss)
    ours = ("backend", "launch", "sparse", "cudss", "worker")
    names = [*modules, *(f"gpusaddle.backends.cuda.{name}" for name in ours)]
    before = {name: sys.modules.pop(name, None) for name in names}
    for name, content in modules.items():
        sys.modules[name] = module = ModuleType(name)
        vars(module).update(content, __spec__=ModuleSpec(name, None))
    try:
        yield machine
    finally:
        for name, module in before.items():
            sys.modules.pop(name, None)
            if module is not None:
                sys.modules[name] = module
