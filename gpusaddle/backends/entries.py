"""A sparse matrix entry by entry, in plain array code that shares nothing with the kernels.

It runs wherever its arrays are, and adds in a fixed order. Values and vectors may have a leading
axis of members.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from .arrays import to_host
from .kernel import Array, Namespace


class Segments:
    """Reductions over the entries of each line.

    Lines of about one length form a table, which is padded to a power of two. So a reduction takes
    a few dense ones, over at most twice the entries.
    """

    def __init__(self, xp: Namespace, owners: Array, count: int) -> None:
        """`owners` has each entry's line."""
        self._xp, size = xp, owners.shape[0]
        order = xp.argsort(owners, kind="stable")
        starts = xp.searchsorted(xp.take(owners, order), xp.arange(count + 1, dtype=owners.dtype))
        order = xp.concat([order, xp.full(1, size)])  # the place of the padding
        order = xp.astype(order, np.int32 if size < 2**31 else np.int64)
        self.lengths = starts[1:] - starts[:-1]
        powers = xp.arange(size.bit_length() + 2)
        classes = xp.searchsorted(2**powers, self.lengths)
        lines = xp.argsort(classes, kind="stable")
        edges = to_host(xp.searchsorted(xp.take(classes, lines), powers)).tolist()
        self._tables, self._places = [], xp.argsort(lines)
        for power, (first, last) in enumerate(pairwise(edges)):
            if first < last:
                own, steps = lines[first:last, None], xp.arange(2**power)
                places = xp.take(starts, own) + steps
                padded = xp.where(steps < xp.take(self.lengths, own), places, size)
                self._tables.append(xp.take(order, padded))

    def sum(self, terms: Array) -> Array:
        return self._reduced(terms, self._xp.sum, 0.0)

    def max(self, terms: Array, empty: float = 0.0) -> Array:
        """No term may be below `empty`, which a line without any gets."""
        return self._reduced(terms, self._xp.max, empty)

    def _reduced(self, terms: Array, reduce: Callable[..., Array], padding: float) -> Array:
        xp = self._xp
        if not self._tables:  # there are no lines
            return terms[..., :0]
        terms = xp.concat([terms, xp.full((*terms.shape[:-1], 1), padding)], axis=-1)
        parts = [reduce(xp.take(terms, table, axis=-1), axis=-1) for table in self._tables]
        return xp.take(xp.concat(parts, axis=-1), self._places, axis=-1)


@dataclass(frozen=True, eq=False)
class Entries:
    xp: Namespace
    shape: tuple[int, int]
    rows: Array
    columns: Array
    values: Array

    @cached_property
    def by_row(self) -> Segments:
        return Segments(self.xp, self.rows, self.shape[0])

    @cached_property
    def by_column(self) -> Segments:
        return Segments(self.xp, self.columns, self.shape[1])

    def of_rows(self, v: Array) -> Array:
        """For each entry, its row's number."""
        return self.xp.take(v, self.rows, axis=-1)

    def of_columns(self, v: Array) -> Array:
        return self.xp.take(v, self.columns, axis=-1)

    def multiply(self, v: Array, rule: str, flipped: bool) -> Array:
        values: Any = self.values
        if rule != "Plain":
            values = values * values if rule == "Squared" else self.xp.abs(values)
        terms = values * (self.of_rows(v) if flipped else self.of_columns(v))
        lines = self.by_column if flipped else self.by_row
        return lines.max(terms) if rule == "Largest" else lines.sum(terms)

    def parts(self, members: int) -> Array:
        """For the columns and then the rows of each member, end to end: the first line to which
        nonzero entries connect it."""
        xp, (m, n) = self.xp, self.shape
        firsts = (n + m) * xp.arange(members, dtype=np.int32)[:, None]
        rows = firsts + n + self.rows
        ends = rows, xp.where(self.values != 0, firsts + self.columns, rows)
        parents = xp.arange(members * (n + m), dtype=np.int32)
        while True:
            one, other = (xp.take(parents, xp.reshape(end, (-1,))) for end in ends)
            if not bool(xp.any(one != other)):
                return parents
            xp.minimum.at(parents, xp.maximum(one, other), xp.minimum(one, other))
            for _ in range(parents.shape[0].bit_length()):  # each halves the way to a root
                parents = xp.take(parents, parents)
