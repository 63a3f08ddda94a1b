"""A matrix of blocks that repeat, and a border: the way to kernels/repeated.h."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from . import cpu
from .base import Backend
from .kernel import Array, HostArray, Launch
from .matrices import Product, Rearranger, Rule, Sparse, compact, stored
from .members import Stack, numbered
from .reference import vectors
from .reference.repeated import block_product
from .routine import Routine


def group_width(backend: Backend) -> int:
    """How many blocks, or members of a batch, lie side by side."""
    return cpu.native.blocks.warp if backend.on_device else cpu.native.blocks.lanes


def aligned(backend: Backend, *shape: int) -> Array:
    """Zeros, of which no pack straddles two lines of the cache."""
    itemsize = np.dtype(backend.precision).itemsize
    store = backend.zeros((size := math.prod(shape)) + 64 // itemsize)
    first = 0 if backend.on_device else -cpu.native.address(store) % 64 // itemsize
    return backend.xp.reshape(store[first : first + size], shape)


@dataclass(frozen=True, eq=False)
class Lines:
    """Where the columns of one kind's blocks lie in x, or their rows in y.

    A block's lines are cut into sections. Each section of all the blocks is a stretch of the
    vector, by groups, lines and lanes. A table has a row for each block, or one for all.
    """

    groups: int
    width: int
    sections: Sequence[tuple[int, int]]  # each one's start in the vector, and a block's lines in it
    hubs: HostArray  # the places of the border's lines that the blocks touch

    @property
    def own(self) -> int:
        return sum(lines for _, lines in self.sections)

    @cached_property
    def spots(self) -> HostArray:
        """The places of the first block's lines, and of the hubs."""
        own = [start + self.width * np.arange(lines) for start, lines in self.sections]
        return np.concatenate([*own, self.hubs])

    @cached_property
    def strides(self) -> HostArray:
        counts = [lines for _, lines in self.sections]
        return np.pad(self.width * np.repeat(counts, counts), (0, len(self.hubs)))

    def places(self, lines: HostArray, blocks: slice = slice(None)) -> HostArray:
        """A table of them, for these lines and hubs."""
        group, lane = np.divmod(np.arange(self.groups * self.width)[blocks, None], self.width)
        return self.spots[lines] + group * self.strides[lines] + lane * (lines < self.own)

    def _views(self, vector: HostArray) -> Iterator[tuple[slice, HostArray]]:
        """Each section's lines, and its entries by groups, lanes and lines."""
        first = 0
        for start, lines in self.sections:
            shape = self.groups, lines, self.width
            stretch = vector[start : start + math.prod(shape)]
            yield slice(first, first := first + lines), stretch.reshape(shape).mT

    def take(self, vector: HostArray) -> HostArray:
        """A table of the entries, with the hubs' last."""
        alike = all((view == view[:1, :1]).all() for _, view in self._views(vector))
        return vector[self.places(np.arange(len(self.spots)), slice(1 if alike else None))]

    def put(self, vector: HostArray, table: HostArray) -> None:
        for lines, view in self._views(vector):
            view[...] = table[:, lines].reshape(view.shape) if len(table) > 1 else table[0, lines]


@dataclass(frozen=True, eq=False)
class Blocks:
    """Those of one kind."""

    A: Stack  # of each block's own rows and columns, and then the hubs
    rows: Lines
    columns: Lines

    @property
    def count(self) -> int:
        return self.rows.groups * self.rows.width

    def scaled(self, rows: HostArray, columns: HostArray) -> "Blocks":
        """They still share their values if they share their factors."""
        A = self.A
        factors = self.rows.take(rows)[:, A.rows] * self.columns.take(columns)[:, A.pattern.indices]
        return replace(self, A=Stack(A.pattern, A.values * factors))


class Tasks:
    """What each routine of kernels/repeated.h is given, for one kind on one backend."""

    def __init__(
        self, backend: Backend, first: Lines, second: Lines, shift: int, length: int
    ) -> None:
        """The nodes are the `first` lines and the `second`, whose places begin at `shift`. Each
        task has a store of this length."""
        groups, self._backend, self._width = first.groups, backend, first.width
        # The parts do not depend on the threads, and so neither do the sums.
        parts = groups if backend.on_device else min(groups, 2 * math.ceil(groups**0.5 / 2))
        teams = parts if backend.on_device else min(parts, 2 * backend.threads)
        self._count = teams * (self._width if backend.on_device else 1)
        self._fields: dict[str, Any] = {
            "groups": groups,
            "parts": parts,
            "teams": teams,
            "spots": backend.indices(np.append(first.spots, second.spots + shift)),
            "strides": backend.indices(np.append(first.strides, second.strides)),
            "store": aligned(backend, teams * self._width * length),
            "length": length,
        }

    def interleaved(self, table: HostArray) -> Array:
        """On the device, by groups, entries and lanes."""
        rows = table if len(table) > 1 else table.repeat(self._width, axis=0)
        values = rows.reshape(len(rows) // self._width, self._width, table.shape[1]).mT
        out = aligned(self._backend, *values.shape)
        out[...] = self._backend.array(values) if self._backend.on_device else values
        return out

    def sums(self, length: int) -> Array:
        return aligned(self._backend, self._fields["parts"], length, self._width)

    def bind(
        self, routine: Routine, work: float, values: Array, sums: Array, **fields: Any
    ) -> Launch:
        """`work` is each block's."""
        fields |= self._fields | {"values": values, "sums": sums, "sums_length": sums.shape[1]}
        fields["values_length"] = values.shape[1] * (values.shape[0] > 1)
        work *= self._fields["groups"] * self._width
        return self._backend.bind_routine(routine, self._count, work, **fields)


class _BlockProduct:
    """One side of a kind, as its products read it."""

    def __init__(self, backend: Backend, blocks: Blocks, flipped: bool, rule: Rule) -> None:
        A = blocks.A
        self.outputs, inputs = (blocks.rows, blocks.columns)[:: -1 if flipped else 1]
        side = numbered(A.pattern).T.tocsr() if flipped else numbered(A.pattern)
        values = A.values[:, side.data]
        if rule != "Plain":
            values = values**2 if rule == "Squared" else np.abs(values)
        self._tasks = tasks = Tasks(backend, inputs, self.outputs, 0, side.shape[1])
        self.sums, self._work = tasks.sums(len(self.outputs.hubs)), A.size
        self._fields: dict[str, Any] = {
            "values": tasks.interleaved(values),
            "sums": self.sums,
            "own_inputs": inputs.own,
            "inputs": side.shape[1],
            "own_outputs": self.outputs.own,
            "outputs": side.shape[0],
            "starts": backend.indices(side.indptr),
            "ends": backend.indices(side.indices),
            "adds": rule != "Largest",
        }

    def bind(self, v: Array, out: Array) -> Launch:
        return self._tasks.bind(block_product, self._work, v=v, out=out, **self._fields)


@dataclass(frozen=True, eq=False)
class Border:
    """All that does not repeat."""

    A: Sparse
    rows: HostArray  # their places, which rise
    columns: HostArray


class Repeated(Sparse):
    """Its CSR form is made only for the few steps that need one, such as sharpening a ray."""

    has_routines = True

    def __init__(self, shape: tuple[int, int], kinds: Sequence[Blocks], border: Border) -> None:
        self.shape, self.kinds, self.border, self._sides = shape, kinds, border, {}
        self.entries = border.A.entries + sum(own.count * own.A.entries for own in kinds)
        self._plain: dict[Backend, dict[bool, list[_BlockProduct]]] = {}

    def scaled(self, rows: HostArray, columns: HostArray) -> "Repeated":
        border = self.border
        border = replace(border, A=border.A.scaled(rows[border.rows], columns[border.columns]))
        return Repeated(self.shape, [own.scaled(rows, columns) for own in self.kinds], border)

    def lengths(self) -> tuple[HostArray, HostArray]:
        rows, columns = (np.zeros(size, np.int32) for size in self.shape)
        rows[self.border.rows], columns[self.border.columns] = self.border.A.lengths()
        for own in self.kinds:
            counts = Sparse(own.A.pattern).lengths()
            for whole, lines, count in zip(
                (rows, columns), (own.rows, own.columns), counts, strict=True
            ):
                lines.put(whole, count[None])
                whole[lines.hubs] += own.count * count[lines.own :]
        return rows, columns

    def _make(self, flipped: bool, tool: Rearranger) -> sp.csr_array:
        if flipped:
            return super()._make(flipped, tool)
        border = self.border.A.csr.tocoo()
        parts: list[Any] = [
            (border.data, self.border.rows[border.row], self.border.columns[border.col])
        ]
        for own in self.kinds:
            places = own.rows.places(own.A.rows), own.columns.places(own.A.pattern.indices)
            parts.append(tuple(map(np.ravel, np.broadcast_arrays(own.A.values, *places))))
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return compact(sp.csr_array((values, (rows, columns)), self.shape))

    def bind_product(self, backend: Backend, product: Product, out: Array) -> Launch:
        xp, border, flipped = backend.xp, self.border, stored(product.matrix)[1]
        known = self._plain.setdefault(backend, {}) if product.rule == "Plain" else {}
        if flipped not in known:
            known[flipped] = [
                _BlockProduct(backend, own, flipped, product.rule) for own in self.kinds
            ]
        sides, v = known[flipped], product.vector
        outputs, inputs = (border.rows, border.columns)[:: -1 if flipped else 1]
        hubs = [backend.indices(outputs.searchsorted(own.outputs.hubs)) for own in sides]
        taken, image = backend.zeros(len(inputs)), backend.zeros(len(outputs))
        times = (border.A.T if flipped else border.A).times(taken, product.rule)
        of_border = backend.bind(vectors.store, times, out=image)
        sources, targets = backend.indices(inputs), backend.indices(outputs)

        def add_border() -> None:
            taken[...] = v[sources]
            of_border()
            for own, places in zip(sides, hubs, strict=True):
                if product.rule == "Largest":
                    image[places] = xp.maximum(image[places], xp.max(own.sums, axis=(0, 2)))
                else:
                    image[places] += xp.sum(own.sums, axis=(0, 2))
            out[targets] = image

        return backend.chain(*(own.bind(v, out) for own in sides), add_border)
