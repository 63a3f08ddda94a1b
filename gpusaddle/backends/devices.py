"""Choosing where a solve runs."""

import ctypes
import re
import sys
from importlib.util import find_spec

from ..errors import InputError, first_line
from .base import Backend
from .budget import Budget
from .cpu import cpu_backend

DEVICE_NAME = re.compile(r"cuda(?::(\d+))?")
GPU_ENTRIES = 200_000  # with fewer matrix entries, launch latency is expected to outweigh a GPU


def _has_driver() -> bool:
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return True


def count_gpus() -> tuple[int, str]:
    """The number of usable CUDA devices and, where that is none, the reason."""
    try:
        if "cupy" not in sys.modules:
            if find_spec("cupy") is None:
                return 0, "CuPy is not installed (the extras cuda12 and cuda13 bring it)"
            if not _has_driver():  # far quicker than importing CuPy to find out
                return 0, "there is no NVIDIA driver"
        import cupy

        count = int(cupy.cuda.runtime.getDeviceCount())
    except Exception as error:  # a missing driver or library surfaces as many kinds of error
        return 0, f"CuPy finds no GPU ({first_line(error)})"
    return count, "" if count else "CuPy finds no GPU"


def require_device(device: object) -> str | None:
    """Returns the number in its name, if it has one."""
    if isinstance(device, str) and device in ("auto", "cpu"):
        return None
    if not (isinstance(device, str) and (named := DEVICE_NAME.fullmatch(device))):
        raise InputError(f"device must be 'auto', 'cpu', 'cuda' or 'cuda:N', not {device!r}")
    return named[1]


def keeps_to(device: object, home: int | None) -> bool:
    """Whether a solve runs where its data is."""
    return home is None or device in ("auto", "cuda", f"cuda:{home}")


def choose_device(
    device: object, entries: int, home: int | None, turn: int = 0, unfit: str | None = None
) -> tuple[int | None, str]:
    """A CUDA device's number, or None for the CPU; and why. `home` is where the user's data is.

    Processes that share a machine take its GPUs by their `turn`. `unfit` says why the work does not
    suit one, whatever its size.
    """
    number = require_device(device)
    if device == "cpu":
        return None, "as asked"
    if device == "auto" and unfit:
        return None, unfit
    if device == "auto" and home is not None:
        return int(home), "the data is there"
    if device == "auto" and entries < GPU_ENTRIES:
        return None, "too small for a GPU" if entries else "the data is there"
    count, reason = count_gpus()
    if device == "auto":
        return (turn % count, "the problem is large enough") if count else (None, reason)
    index = int(number) if number else turn % max(count, 1) if home is None else int(home)
    if index >= count:
        reason = reason or f"the devices here are cuda:0 to cuda:{count - 1}"
        raise InputError(f"device {device!r} cannot be used: {reason}; try device 'cpu'")
    return index, "as asked"


def open_backend(
    index: int | None, budget: Budget | None = None, threads: int | None = None
) -> Backend:
    if index is None:
        return cpu_backend(budget, threads)
    from .cuda.backend import CudaBackend

    return CudaBackend(index, budget, threads)
