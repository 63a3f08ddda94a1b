"""Limiting BLAS's threads, a setting that every solve in the process shares."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


class _Limit:
    """The first solve to ask sets the limit, and the last to end restores what was there."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.lock, self.holders = threading.Lock(), 0
        self.limiter: Any = None


_LIMIT = _Limit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_LIMIT.reset)


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()  # scans the loaded libraries, which takes milliseconds


@contextmanager
def blas_threads(threads: int | None) -> Iterator[None]:
    if threads is None:
        yield
        return
    with _LIMIT.lock:
        if not _LIMIT.holders:
            _LIMIT.limiter = _controller().limit(limits=threads, user_api="blas")
        _LIMIT.holders += 1
    try:
        yield
    finally:
        with _LIMIT.lock:
            _LIMIT.holders -= 1
            if not _LIMIT.holders:
                _LIMIT.limiter.restore_original_limits()
