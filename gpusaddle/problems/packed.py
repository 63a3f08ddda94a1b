"""Millions of names in one buffer. As separate strings they would outweigh the matrix."""

from array import array
from collections.abc import Iterable, Sequence
from typing import Any

FEW = 10_000  # up to this many names are handed to the user as a plain tuple


class PackedNames(Sequence[str]):
    def __init__(self, names: Iterable[str] = ()) -> None:
        self._text, self._ends = bytearray(), array("q", [0])
        for name in names:
            self.append(name)

    def append(self, name: str) -> None:
        self._text += name.encode("utf-8", "surrogatepass")
        self._ends.append(len(self._text))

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


class NameIndex:
    """The part of dict[str, int] that numbers names as they arrive, in a fifth of the memory."""

    def __init__(self) -> None:
        self.names, self._hashes, self._slots = PackedNames(), array("q"), array("i", [-1]) * 1024

    def _slot(self, name: str, code: int) -> int:
        """Where the name is, or would go."""
        slots, mask = self._slots, len(self._slots) - 1
        slot = code & mask
        while (k := slots[slot]) >= 0 and (self._hashes[k] != code or self.names[k] != name):
            slot = (slot + 1) & mask
        return slot

    def setdefault(self, name: str, index: int) -> int:
        """`index` must be the next number."""
        slot = self._slot(name, code := hash(name))
        if (known := self._slots[slot]) >= 0:
            return known
        self._slots[slot] = index
        self._hashes.append(code)
        self.names.append(name)
        if 2 * index > len(self._slots):
            self._grow()
        return index

    def _grow(self) -> None:
        self._slots = slots = array("i", [-1]) * (4 * len(self._slots))
        mask = len(slots) - 1
        for k, code in enumerate(self._hashes):
            while slots[code & mask] >= 0:
                code += 1
            slots[code & mask] = k

    def __getitem__(self, name: str) -> int:
        return self._slots[self._slot(name, hash(name))]

    def __contains__(self, name: str) -> bool:
        return self[name] >= 0

    def __len__(self) -> int:
        return len(self._hashes)
