"""Reading ordinary lines thousands at a time, and leaving the others to a line-by-line reader.

A batch reader takes only lines on which the two agree. It reports no error and no warning: where
it has a doubt, it changes nothing.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ..backends import HostArray
from .text import Source

FEWEST_BATCHED, MOST_BATCHED = 32, 1 << 13  # lines in a batch; fewer are read faster one by one
LONGEST_PAUSE = 256  # lines that are read one by one before a batch is tried again
SPACES = np.array([chr(code).isspace() for code in range(0x3002)])  # the last is U+3000


def feed(
    source: Source, batch: Callable[[list[str]], int], single: Callable[[int, str], None]
) -> int:
    """Hand over every line, and count them. `batch` returns how many of its lines it took."""
    before, size, pause = 0, FEWEST_BATCHED, 1
    for lines in source.blocks():
        at = 0
        while at < len(lines):
            offered = lines[at : at + size]
            if len(offered) >= FEWEST_BATCHED and (taken := batch(offered)):
                at, size, pause = at + taken, min(max(4 * taken, FEWEST_BATCHED), MOST_BATCHED), 1
                continue
            for line in offered[:pause]:
                at += 1
                single(before + at, line)
            size, pause = max(size // 2, FEWEST_BATCHED), min(2 * pause, LONGEST_PAUSE)
        before += len(lines)
    return before


class Words:
    """The words of some lines, with each one's first and last character as a code."""

    def __init__(self, lines: list[str]) -> None:
        text = "\n".join(["", *lines, ""])
        if text.isascii():
            codes = np.frombuffer(text.encode(), np.uint8)
        else:
            codes = np.frombuffer(text.encode("utf-32-le", "surrogatepass"), "<u4")
        spaces = SPACES.take(codes, mode="clip")
        edges = np.flatnonzero(spaces[1:] != spaces[:-1])
        self.text, self.starts, ends = text, edges[::2] + 1, edges[1::2]
        self.words = np.fromiter(text.split(), object, len(ends))
        self.first, self.last, self.lone = codes[self.starts], codes[ends], self.starts == ends
        # How many words stand before each line, and after the last.
        self.before = np.searchsorted(self.starts, np.flatnonzero(codes == ord("\n")))


def numbers(words: Sequence[str]) -> HostArray | None:
    """Their values, if all are plain numbers or infinities."""
    try:
        values = np.loadtxt([" ".join(["0", *words])], comments=None, ndmin=1)[1:]  # never empty
    except ValueError:
        return None
    return None if np.isnan(values).any() else values
