"""The lines of a CBF file: one at a time, or a table of them at once."""

import warnings
from collections.abc import Sequence

import numpy as np

from ...backends import HostArray
from ...errors import InputError, quoted
from ..text import Source

Index = tuple[str, int]  # what a column of a table counts, and how many of those there are


class Lines:
    def __init__(self, source: Source) -> None:
        self.source, self._blocks = source, source.blocks()
        self._block: list[str] = []
        self._at = self.number = 0  # in the block; and of the last line that was taken
        self.section = ""

    def error(self, cause: str) -> InputError:
        return self.source.error(self.number or None, cause)

    def _peek(self, most: int) -> list[str]:
        if self._at == len(self._block):
            self._block, self._at = next(self._blocks, []), 0
        return self._block[self._at : self._at + most]

    def _skip(self, count: int) -> None:
        self._at += count
        self.number += count

    def next_words(self) -> list[str]:
        """Of the next line that has any beside a comment. There are none at the file's end."""
        while lines := self._peek(1):
            self._skip(1)
            if words := lines[0].partition("#")[0].split():
                return words
        return []

    def words(self, *names: str) -> list[str]:
        """One for each name."""
        wanted = ", ".join(names)
        if not (words := self.next_words()):
            raise self.error(f"the file ends within {self.section}, which lacks a line of {wanted}")
        if len(words) != len(names):
            raise self.error(f"{self.section} needs {wanted} here, not {quoted(' '.join(words))}")
        return words

    def whole(self, word: str) -> int:
        digits = word.removeprefix("+")
        if not (digits.isascii() and digits.isdecimal() and len(digits) < 19):
            raise self.error(f"{self.section} needs a whole number here, not {quoted(word)}")
        return int(digits)

    def count(self, word: str) -> int:
        if (count := self.whole(word)) > (most := self.source.limits.entries):
            raise self.error(f"{self.section} declares {count}, over {most} (the limit `entries`)")
        return count

    def table(self, indices: Sequence[Index], valued: bool = True) -> HostArray:
        """A count, and so many lines of these indices and a value. It has a field for each."""
        kind = np.dtype([(name, np.int64) for name, _ in indices] + [("value", float)] * valued)
        left, parts = self.count(*self.words("a count")), [np.zeros(0, kind)]
        while left:
            lines = self._peek(left)
            if (part := _plain(lines, kind, indices)) is not None:
                self._skip(len(lines))
            else:
                part = np.array([self._entry(indices, valued) for _ in lines or [""]], kind)
            parts.append(part)
            left -= len(part)
        return np.concatenate(parts)

    def _entry(self, indices: Sequence[Index], valued: bool) -> tuple[float, ...]:
        words = self.words(*(f"a {name}" for name, _ in indices), *["a value"] * valued)
        entry: list[float] = []
        for word, (name, size) in zip(words, indices, strict=False):
            if (index := self.whole(word)) >= size:
                raise self.error(f"there is no {name} {index}: there are {size}, counted from 0")
            entry.append(index)
        return (*entry, self.source.number(self.number, words[-1])) if valued else tuple(entry)


def _plain(lines: list[str], kind: np.dtype, indices: Sequence[Index]) -> HostArray | None:
    """Their entries, unless one needs a closer look."""
    try:
        with warnings.catch_warnings(action="error"):  # of no lines, or an index with a point
            part = np.loadtxt(lines, kind, ndmin=1)
    except (ValueError, Warning):
        return None
    within = all(0 <= part[name].min() <= part[name].max() < size for name, size in indices)
    finite = "value" not in (kind.names or ()) or np.isfinite(part["value"]).all()
    return part if within and finite else None
