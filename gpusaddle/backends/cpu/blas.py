"""Limiting BLAS's threads, a setting that every solve in the process shares."""

import os
import threading
from functools import cache
from typing import Self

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


class BlasThreads:
    """A limit for a `with` block. None leaves BLAS as it is.

    Setting one outlasts a small re-solve. So unless it is needed `at_once`, it waits for `impose`.
    """

    def __init__(self, threads: int | None, at_once: bool = True) -> None:
        self._threads, self._at_once = threads, at_once
        self._requests: list[int] | None = None  # among which it stands

    def __enter__(self) -> Self:
        if self._at_once:
            self.impose()
        return self

    def impose(self) -> None:
        _claim_buffers()
        if self._threads is not None and self._requests is None:
            with _LIMIT.lock:
                self._requests = _LIMIT.requests
                self._requests.append(self._threads)
                _LIMIT.apply()

    def __exit__(self, *_: object) -> None:
        if self._threads is not None and self._requests is not None:
            with _LIMIT.lock:
                self._requests.remove(self._threads)
                if self._requests is _LIMIT.requests:  # or this is a child, forked during the solve
                    _LIMIT.apply()
