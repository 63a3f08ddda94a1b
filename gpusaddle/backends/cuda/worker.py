"""A thread that does all the work of one object, which only its maker may use."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Any, TypeVar

import cupy

T = TypeVar("T")


class Worker:
    """It has the device and the stream of the thread that makes it. It is a daemon, since a call
    that cannot be stopped must not keep the process alive."""

    def __init__(self) -> None:
        self._jobs: SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = SimpleQueue()
        place = cupy.cuda.Device().id, cupy.cuda.get_current_stream()
        threading.Thread(
            target=_serve, args=(self._jobs, *place), name=__name__, daemon=True
        ).start()

    def submit(self, work: Callable[[], T]) -> Future[T]:
        outcome: Future[T] = Future()
        self._jobs.put((work, outcome))
        return outcome

    def close(self) -> None:
        """It ends after the work that it has."""
        self._jobs.put(None)


def _serve(jobs: SimpleQueue[Any], device: int, stream: Any) -> None:
    while job := jobs.get():
        work, outcome = job
        try:
            with cupy.cuda.Device(device), stream:
                found = work()
        except Exception as error:
            outcome.set_exception(error)
        else:
            outcome.set_result(found)
        job = work = outcome = found = None  # which may hold the device's memory
