"""Where a user's array lives, and how to move it. CuPy is imported only if the user has done so."""

import sys
from typing import Any

import numpy as np

from .kernel import HostArray


def on_device(value: Any) -> bool:
    """Whether this is a CuPy array, sparse matrix or operator."""
    return any(kind.__module__.split(".")[0] in ("cupy", "cupyx") for kind in type(value).__mro__)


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
        return np.from_dlpack(value)
    return value


def to_device(array: HostArray, device: int | None = None) -> HostArray:
    cupy = sys.modules["cupy"]
    with cupy.cuda.Device(device):
        return cupy.asarray(array)


def send_home(array: HostArray | None, device: int | None) -> Any:
    """A host array, as the kind of array that the user gave."""
    return array if array is None or device is None else to_device(array, device)
