"""Limiting BLAS's threads, a setting that every solve in the process shares."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
from scipy.linalg import lapack
from threadpoolctl import ThreadpoolController

# NumPy's and SciPy's, which this package has loaded by now. Finding them outlasts a small solve.
BLAS = ThreadpoolController().select(user_api="blas")


class _Limit:
    """The most generous request of the running solves holds, and the last to end restores BLAS."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.lock = threading.Lock()
        self.requests: list[int] = []
        self._original: list[int] = []
        self._current: list[int] = []

    def apply(self) -> None:
        if not self._original:
            self._original = self._current = [lib.num_threads for lib in BLAS.lib_controllers]
        wanted = [max(self.requests, default=own) for own in self._original]
        for library, count, now in zip(BLAS.lib_controllers, wanted, self._current, strict=True):
            if count != now:
                library.set_num_threads(count)
        self._current = wanted
        self._original = self._original if self.requests else []


_LIMIT = _Limit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_LIMIT.reset)


@cache
def _claim_buffers() -> None:
    """OpenBLAS takes a large buffer at first use, and asks for ever if there is no room.

    These calls wake none of its threads, which would then spin for a tenth of a second.
    """
    np.linalg.solve(np.eye(2), np.eye(2))
    lapack.dgesv(np.eye(2), np.eye(2))


@contextmanager
def blas_threads(threads: int | None) -> Iterator[None]:
    _claim_buffers()
    if threads is None:
        yield
        return
    with _LIMIT.lock:
        (requests := _LIMIT.requests).append(threads)
        _LIMIT.apply()
    try:
        yield
    finally:
        with _LIMIT.lock:
            requests.remove(threads)
            if requests is _LIMIT.requests:  # or this is a child, forked during the solve
                _LIMIT.apply()
