"""Where a user's array lives, and how to move it. CuPy is imported only for one on a GPU."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any

import numpy as np

from ..errors import InputError
from .kernel import Array, HostArray, Namespace

HOST_MEMORY, CUDA_MEMORY = 1, 2  # DLPack's numbers for them
PLAIN_TYPES = np.ndarray, type(None), int, float, list
# How CuPy names the parts of the toolkit that it cannot find, or load.
TOOLKIT = re.compile(
    r"cublas|cusolver|cusparse|nvrtc|CUDA (headers|root|path|toolkit|is not)", re.I
)
MISSING = re.compile(r"find|found|load|open|detect|no such|no module", re.I)


def on_device(value: Any) -> bool:
    """Whether this is a CuPy array, sparse matrix or operator."""
    if type(value) is np.ndarray or "cupy" not in sys.modules:
        return False
    kinds = type(value).__mro__
    return any(kind.__module__.split(".")[0] in ("cupy", "cupyx") for kind in kinds)


def device_of(*values: Any) -> int | None:
    """The CUDA device of the first value that has one."""
    for value in values:
        if on_device(value):
            for part in (value, getattr(value, "data", None)):
                if isinstance(part, sys.modules["cupy"].ndarray):
                    return int(part.device.id)
            return int(sys.modules["cupy"].cuda.Device().id)
    return None


class Home(int):
    """The CUDA device of arrays that are not CuPy's, with the module that is to get the results."""

    library = "numpy"


def _foreign_device(value: Any) -> int | None:
    """The CUDA device of another library's array."""
    if type(value) in PLAIN_TYPES or not hasattr(value, "__dlpack_device__") or on_device(value):
        return None
    with suppress(Exception):  # such as a tracer's, or that of a device which DLPack does not know
        kind, index = value.__dlpack_device__()
        return int(index) if kind == CUDA_MEMORY else None
    return None


def adopted(value: Any) -> Any:
    """Another library's array on a GPU as CuPy's, on the same memory. Anything else is left as it
    is, and so is what CuPy cannot take."""
    if (index := _foreign_device(value)) is None:
        return value
    with suppress(ImportError, BufferError, RuntimeError, TypeError):
        cupy = import_module("cupy")
        with cupy.cuda.Device(index):
            return cupy.from_dlpack(value.detach() if hasattr(value, "detach") else value)
    return value


def home_of(*values: Any) -> int | None:
    """As `device_of`, or else the `Home` of the first value that CuPy can adopt."""
    if (device := device_of(*values)) is not None:
        return device
    for value in values:
        if (own := adopted(value)) is not value:
            home = Home(own.device.id)
            if not hasattr(value, "__array_namespace__"):
                home.library = "torch" if hasattr(value, "detach") else "numpy"
            elif (xp := value.__array_namespace__()).zeros(0, dtype=float).dtype == np.float64:
                home.library = xp.__name__  # JAX would otherwise round a checked answer
            return home
    return None


def is_cupys(home: int | None) -> bool:
    """Whether the user's operators take CuPy's arrays."""
    return home is not None and not isinstance(home, Home)


def to_host(value: Any) -> Any:
    """The NumPy or SciPy counterpart of an array; anything else as it is."""
    if isinstance(value, np.ndarray):
        return value
    if on_device(value):
        return value.get()
    if hasattr(value, "__array_namespace__") and not isinstance(value, np.generic):
        here = value.__dlpack_device__()[0] == HOST_MEMORY
        return np.from_dlpack(value) if here else np.from_dlpack(value, device="cpu")
    return value.numpy(force=True) if getattr(value, "is_cuda", False) is True else value


def upload(array: HostArray) -> Array:
    """To the current device. `cupy.asarray` would stage it in pinned memory, and keep that."""
    array = np.asarray(array, order="C")
    copy = sys.modules["cupy"].empty(array.shape, dtype=array.dtype)
    copy.set(array)
    return copy


def placed(array: Array) -> Array:
    """On the current device, wherever it was."""
    return sys.modules["cupy"].asarray(array) if on_device(array) else upload(to_host(array))


def to_device(array: HostArray, device: int | None = None) -> Any:
    with sys.modules["cupy"].cuda.Device(device):
        return upload(array)


def explain_missing_toolkit(error: BaseException | None) -> None:
    """Raise our advice in place of CuPy's error, if that is about a missing part of CUDA."""
    text = str(error) if isinstance(error, ImportError | RuntimeError | OSError) else ""
    if TOOLKIT.search(text) and MISSING.search(text):
        cause = f"a part of CUDA is missing ({text.strip().splitlines()[0]})"
        raise InputError(f"{cause}: install the extra cuda12 or cuda13") from None


@contextmanager
def at_home(array: Any) -> Iterator[Namespace]:
    """NumPy for a host array; for a GPU's, CuPy with that device current."""
    if (device := device_of(array)) is None:
        yield np
        return
    try:
        with sys.modules["cupy"].cuda.Device(device):
            yield sys.modules["cupy"]
    except Exception as error:
        explain_missing_toolkit(error)
        raise


def running_sum(xp: Namespace, v: Array) -> Array:
    """CuPy has the Array API's name for it only from 14.2."""
    return (getattr(xp, "cumulative_sum", None) or xp.cumsum)(v)


def send_home(array: HostArray | None, device: int | None) -> Any:
    """A host array, as the kind of array that the user gave."""
    library = getattr(device, "library", "cupy")
    if array is None or device is None or library == "numpy":
        return array
    there = to_device(array, int(device))
    if library == "cupy":
        return there
    with at_home(there):
        return import_module(library).from_dlpack(there)
