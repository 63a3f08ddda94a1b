"""Second-order cones laid end to end, and their geometry in plain NumPy.

A cone's first entry is its head, and the rest are its tail. A rotated cone has two heads, and is a
plain one once those are turned by 45°. Another kind of cone would be added here first.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from .kernel import HostArray

INSIDE = 1 - 4 * float(np.finfo(float).eps)  # a tail this much shorter is inside, however it rounds


@dataclass(frozen=True, eq=False)
class Cones:
    starts: HostArray  # int32: each cone's first row, and then the count of rows
    rotated: HostArray  # bool, for each cone

    @classmethod
    def of(cls, sizes: Any, rotated: Any = False) -> Self:
        starts = np.zeros(len(sizes) + 1, np.int32)
        np.cumsum(sizes, out=starts[1:])
        return cls(starts, np.full(len(sizes), rotated))

    def __len__(self) -> int:
        return len(self.rotated)

    def is_like(self, other: "Cones") -> bool:
        pairs = (self.starts, other.starts), (self.rotated, other.rotated)
        return all(a is b or np.array_equal(a, b) for a, b in pairs)

    @cached_property
    def rows(self) -> int:
        return int(self.starts[-1])

    @cached_property
    def sizes(self) -> HostArray:
        return np.diff(self.starts)

    @cached_property
    def heads(self) -> HostArray:
        return self.starts[:-1].astype(np.intp)

    @cached_property
    def pairs(self) -> tuple[HostArray, HostArray]:
        """The first heads of the rotated cones, and the second ones."""
        first = self.heads[self.rotated]
        return first, first + 1

    @cached_property
    def in_tail(self) -> HostArray:
        marks = np.ones(self.rows, bool)
        marks[self.heads] = marks[self.pairs[1]] = False
        return marks

    @cached_property
    def plain(self) -> "Cones":
        """What they are once turned."""
        return Cones(self.starts, np.zeros_like(self.rotated))

    def spread(self, values: HostArray) -> HostArray:
        """From a value for each cone to one for each row."""
        return values.repeat(self.sizes)

    def sums(self, v: HostArray) -> HostArray:
        return np.add.reduceat(v, self.heads)

    def largest(self, v: HostArray) -> HostArray:
        return np.maximum.reduceat(v, self.heads)

    def tied(self, sizes: HostArray) -> HostArray:
        """For each row, the largest in its cone. A rotated cone's rows have units of their own."""
        return np.where(self.spread(self.rotated), sizes, self.spread(self.largest(sizes)))

    def tail_dots(self, a: HostArray, b: HostArray) -> HostArray:
        return self.sums(np.where(self.in_tail, a * b, 0.0))

    def normals(self, v: HostArray) -> HostArray:
        """Jv, which on a cone's boundary points straight inside. There vᵀJv is zero."""
        (first, second), out = self.pairs, np.where(self.in_tail, -v, v)
        out[first], out[second] = v[second], v[first]
        return out

    def turned(self, v: HostArray) -> HostArray:
        """It is its own inverse."""
        (first, second), out = self.pairs, v.copy()
        out[first] = (v[first] + v[second]) / math.sqrt(2)
        out[second] = (v[first] - v[second]) / math.sqrt(2)
        return out

    @np.errstate(all="ignore")
    def outside(self, v: HostArray) -> HostArray:
        """v less its projection onto the cones."""
        (first, second), turned, rotated = self.pairs, self.turned(v), self.rotated
        head, squares = turned[self.heads], self.tail_dots(v, v)
        lack = squares[rotated] - 2 * v[first] * v[second]
        squares[rotated] += turned[second] ** 2
        length = np.sqrt(squares)
        excess = length - head
        if len(first):  # turning would lose the smaller head's digits
            exact = lack / (length + head)[rotated]
            excess[rotated] = np.where(head[rotated] > 0, exact, excess[rotated])
        half = np.maximum(excess, 0.0) / 2
        turned *= self.spread(np.where(length > 0, half / length, 0.0))
        turned[self.heads] = -half
        return np.where(self.spread(length <= -head), v, self.turned(turned))

    @np.errstate(all="ignore")
    def clip(self, v: HostArray) -> HostArray:
        """The projection, with what its rounding leaves outside taken from the tails."""
        (first, second), v = self.pairs, v - self.outside(v)
        np.maximum(v, 0.0, out=v, where=~self.in_tail)
        room = v[self.heads]
        room[self.rotated] = np.sqrt(2 * v[first] * v[second])
        shares = np.fmin(INSIDE * room / np.sqrt(self.tail_dots(v, v)), 1.0)
        return np.multiply(v, self.spread(shares), out=v, where=self.in_tail)

    def loosened(self, v: HostArray, allowance: HostArray) -> HostArray:
        """Each entry moved by up to its allowance, in the way that leads into the cone."""
        return v - np.where(self.in_tail, np.clip(v, -allowance, allowance), -allowance)


NO_CONES = Cones.of([])
