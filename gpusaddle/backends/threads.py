"""Independent pieces of Python, whose time goes to compiled code, on several threads."""

from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

Piece = TypeVar("Piece")
Outcome = TypeVar("Outcome")


def in_order(
    work: Callable[[Piece], Outcome], pieces: Sequence[Piece], threads: int
) -> Generator[Outcome, None, None]:
    """The outcomes. The threads keep only a little ahead of the caller, who may stop asking."""
    if min(threads, len(pieces)) <= 1:
        yield from map(work, pieces)
        return
    pool, begun = ThreadPoolExecutor(threads), deque[Future[Outcome]]()
    try:
        for piece in pieces:
            begun.append(pool.submit(copy_context().run, work, piece))  # with NumPy's error state
            if len(begun) > 2 * threads:
                yield begun.popleft().result()
        while begun:
            yield begun.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
