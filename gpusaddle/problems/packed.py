"""Millions of names in one buffer. As separate strings they would outweigh the matrix."""

from array import array
from collections.abc import Iterable, Sequence
from itertools import compress
from typing import Any

import numpy as np

from ..backends import HostArray
from ..backends.matrices import spans

FEW_NAMES = 10_000  # up to this many names are handed to the user as a plain tuple
NAME_SLAB = 1 << 16  # names that enter a larger table at a time


def _encoded(name: str) -> bytes:
    return name.encode("utf-8", "surrogatepass")


def _joined(names: Sequence[str]) -> tuple[bytes, HostArray]:
    """The names end to end, and their sizes."""
    text = "".join(names)
    sizes = map(len, names if text.isascii() else map(_encoded, names))
    return _encoded(text), np.fromiter(sizes, np.int64, len(names))


class PackedNames(Sequence[str]):
    def __init__(self) -> None:
        self._text, self._ends = bytearray(), array("q", [0])

    def append(self, name: str) -> None:
        self._text += _encoded(name)
        self._ends.append(len(self._text))

    def extend(self, names: Sequence[str]) -> None:
        text, sizes = _joined(names)
        self._ends.frombytes((len(self._text) + np.cumsum(sizes)).tobytes())
        self._text += text

    def remove_at(self, index: int) -> None:
        start, end = self._ends[index], self._ends.pop(index + 1)
        del self._text[start:end]
        np.frombuffer(self._ends, np.int64)[index + 1 :] -= end - start

    def holds(self, indices: HostArray, names: Sequence[str]) -> bool:
        """Whether these names are at these places."""
        (text, sizes), ends = _joined(names), np.frombuffer(self._ends, np.int64)
        starts = ends[indices]
        if (ends[indices + 1] - starts != sizes).any():
            return False
        return np.frombuffer(self._text, np.uint8)[spans(starts, sizes)].tobytes() == text

    def __len__(self) -> int:
        return len(self._ends) - 1

    def __getitem__(self, index: Any) -> Any:
        at = range(len(self._ends) - 1)[index]
        if isinstance(at, range):
            return tuple(map(self.__getitem__, at))
        return self._text[self._ends[at] : self._ends[at + 1]].decode("utf-8", "surrogatepass")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, tuple | PackedNames) and tuple(self) == tuple(other)

    def __repr__(self) -> str:
        return f"<{len(self)} names: {self[:3]} and so on>"


def _codes(names: Iterable[str]) -> HostArray:
    return np.fromiter(map(hash, names), np.int64)


class NameIndex:
    """Numbers names as they arrive: a hash table, with a fifth of a dict's memory."""

    def __init__(self) -> None:
        self.names, self._codes, self._slots = PackedNames(), array("q"), array("i", [-1]) * 1024

    def __len__(self) -> int:
        return len(self._codes)

    def _slot(self, name: str) -> int:
        """Where the name is, or would go."""
        slots, mask, code = self._slots, len(self._slots) - 1, hash(name)
        slot = code & mask
        while (k := slots[slot]) >= 0 and (self._codes[k] != code or self.names[k] != name):
            slot = (slot + 1) & mask
        return slot

    def __getitem__(self, name: str) -> int:
        """The name's number, or −1."""
        return self._slots[self._slot(name)]

    def __contains__(self, name: str) -> bool:
        return self[name] >= 0

    def number(self, name: str) -> int:
        """The name's number, which is the next if the name is new."""
        slot = self._slot(name)
        if (index := self._slots[slot]) < 0:
            self._slots[slot] = index = len(self)
            self._codes.append(hash(name))
            self.names.append(name)
            self._place(len(self))
        return index

    def find(self, names: Sequence[str]) -> HostArray:
        """Each name's number, or −1."""
        slots, known = np.frombuffer(self._slots, np.intc), np.frombuffer(self._codes, np.int64)
        codes, open_, probe = _codes(names), np.arange(len(names) if len(self) else 0), 0
        found = np.full(len(names), -1, np.intc)
        while len(open_):
            found[open_] = k = slots[(codes + probe) & (len(slots) - 1)]
            other = (k >= 0) & (known[k] != codes)
            open_, codes, probe = open_[other], codes[other], probe + 1
        present = found >= 0
        claimed = names if present.all() else list(compress(names, present.tolist()))
        if self.names.holds(found[present], claimed):
            return found
        return np.array([self[name] for name in names], np.intc)  # two names share a hash

    def extend(self, names: Sequence[str]) -> None:
        """Add names that are new and distinct."""
        first = len(self)
        self._codes.frombytes(_codes(names).tobytes())
        self.names.extend(names)
        self._place(first)

    def _place(self, first: int) -> None:
        """Enter the names from `first` on; or all, into a larger table, once it is half full."""
        if 2 * len(self) > len(self._slots):
            first, self._slots = 0, array("i", [-1]) * (2 << len(self).bit_length())
        for start in range(first, len(self), NAME_SLAB):
            slots = np.frombuffer(self._slots, np.intc)
            at = np.array(self._codes[start : start + NAME_SLAB]) & (len(slots) - 1)
            waiting = start + np.arange(len(at))
            while len(waiting):
                free = slots[at] < 0
                slots[at[free]] = waiting[free]
                lost = slots[at] != waiting
                waiting, at = waiting[lost], (at[lost] + 1) & (len(slots) - 1)
