"""Where a user's array lives, and how to move it. CuPy is imported only if the user has done so."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..errors import InputError
from .kernel import Array, HostArray, Namespace

HOST_MEMORY = 1  # DLPack's number for it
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


def to_host(value: Any) -> Any:
    """The NumPy or SciPy counterpart of an array; anything else as it is."""
    if isinstance(value, np.ndarray):
        return value
    if on_device(value):
        return value.get()
    if hasattr(value, "__array_namespace__") and not isinstance(value, np.generic):
        here = value.__dlpack_device__()[0] == HOST_MEMORY
        return np.from_dlpack(value) if here else np.from_dlpack(value, device="cpu")
    return value


def upload(array: HostArray) -> Array:
    """To the current device. `cupy.asarray` would stage it in pinned memory, and keep that."""
    array = np.asarray(array, order="C")
    copy = sys.modules["cupy"].empty(array.shape, dtype=array.dtype)
    copy.set(array)
    return copy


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
    return array if array is None or device is None else to_device(array, device)
