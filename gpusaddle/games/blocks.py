"""The dense blocks of sparse payoffs, and their products: the way to kernels/payoffs.h.

In a game whose moves are public there is a block for each way in which the betting can end, with a
row or a column for each private state. Most are one matrix, with other scales.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..backends import Array, Backend, HostArray, Launch, cpu
from ..backends.matrices import spans
from ..backends.reference import payoffs as kernels
from ..backends.repeated import aligned

# The cells of a side's panels, beyond which sparse lines are faster: over one block's entries, for
# the arithmetic; and over those of all its kind, for the reads from memory.
MOST_PADDING, MOST_STORED = 8, 2
MULTIPLE_ULPS = 8  # by which a block's entries may miss those of a multiple
SCALE = 2.0**48  # of the largest entry and weight, which leaves floats most room below
PANEL_WORK = 2  # of a panel's line for one input, of which more than half are skipped
VECTOR_WORK = 4  # of an input, or an output


class Lines(NamedTuple):
    """The rows, or the columns, block after block."""

    starts: HostArray
    numbers: HostArray
    scales: HostArray

    @property
    def sizes(self) -> HostArray:
        return np.diff(self.starts).astype(np.int64)

    def of(self, blocks: HostArray) -> "Lines":
        own = spans(self.starts[blocks], sizes := self.sizes[blocks])
        return Lines(np.append(0, np.cumsum(sizes)), self.numbers[own], self.scales[own])


def _owners(counts: HostArray) -> tuple[HostArray, HostArray]:
    """For things that come in runs of these lengths: each one's run, and its position there."""
    return np.repeat(np.arange(len(counts)), counts), spans(np.zeros_like(counts), counts)


class Blocks:
    """Those of a matrix with 32-bit indices. `copies` has the count of each kind, and `size` the
    bytes that their panels will take."""

    def __init__(self, host: Any, A: sp.csr_array, dtype: np.dtype[Any]) -> None:
        self._host = host.with_precision(dtype.name)
        self._parts = host.pool, A.indptr, A.indices, A.data
        self._dtype, self._lanes = dtype, kernels.PANEL_BYTES // dtype.itemsize
        tolerance = MULTIPLE_ULPS * float(np.finfo(dtype).eps)
        rows, columns, entries, kinds, self._ranks = cpu.native.games.find_blocks(
            *self._parts, A.shape[1], self._lanes, MOST_PADDING, tolerance
        )
        rows, columns = Lines(*rows), Lines(*columns)
        stored = self._panels(rows.sizes) * columns.sizes + self._panels(columns.sizes) * rows.sizes
        served = entries * np.bincount(kinds)[kinds]
        kept = np.flatnonzero(self._lanes * stored <= 2 * MOST_STORED * served)
        kept = kept[np.argsort(kinds[kept], kind="stable")]
        self.rows, self.columns = rows.of(kept), columns.of(kept)
        self.entries = int(entries[kept].sum())
        _, self._firsts, self.copies = np.unique(kinds[kept], return_index=True, return_counts=True)
        self.size = kernels.PANEL_BYTES * int(stored[kept[self._firsts]].sum())

    def _panels(self, outputs: HostArray) -> HostArray:
        return -(-outputs // self._lanes)

    def sides(self, backend: Backend) -> tuple["Panels", "Panels"]:
        """For the product, and for the transposed one."""
        heights, widths = self.rows.sizes[self._firsts], self.columns.sizes[self._firsts]
        lengths = self._panels(heights) * widths, self._panels(widths) * heights
        offsets = [self._lanes * np.append(0, np.cumsum(own)) for own in lengths]
        values: list[Any] = [aligned(self._host, int(own[-1])) for own in offsets]
        table = self.rows.starts[self._firsts], heights, widths, offsets[0][:-1], offsets[1][:-1]
        games = cpu.native.games
        fill = games.fill_floats if self._dtype == np.float32 else games.fill_doubles
        kinds = self.rows.numbers, self._ranks, np.column_stack(table).ravel()
        units = np.repeat(fill(*self._parts, *kinds, SCALE, *values) / SCALE, self.copies)
        return (
            Panels(backend, self.rows, self.columns, self.copies, units, values[0], offsets[0]),
            Panels(backend, self.columns, self.rows, self.copies, units, values[1], offsets[1]),
        )


class Panels:
    """One side of the blocks. Its product leaves the other outputs as they are."""

    def __init__(
        self, backend: Backend, outputs: Lines, inputs: Lines, copies: HostArray, units: HostArray,
        values: HostArray, offsets: HostArray,
    ) -> None:  # fmt: skip
        """`units` has each block's, in which its kind's `values` are."""
        self._backend, self._lanes = backend, kernels.PANEL_BYTES // values.itemsize
        reach = np.maximum.reduceat(np.abs(inputs.scales), inputs.starts[:-1]) / SCALE
        counts = -(-inputs.sizes // kernels.CHUNK)
        block, chunk = _owners(counts)
        chunks = np.append(inputs.starts[block] + kernels.CHUNK * chunk, len(inputs.numbers))
        self._found: dict[str, Any] = {
            "bytes": values.itemsize,
            "chunks": backend.indices(chunks),
            "counts": backend.xp.zeros(len(block), dtype=np.int32),
            "lines": backend.xp.zeros(len(inputs.numbers), dtype=np.int32),
            "weights": backend.xp.zeros(len(inputs.numbers), dtype=values.dtype),
        }
        self._inputs = {
            "inputs": backend.indices(inputs.numbers),
            "scales": backend.array(inputs.scales / np.repeat(reach, inputs.sizes)),
        }
        self._outputs = {
            "jobs": backend.stored(self._jobs(outputs, inputs, copies, counts, offsets)),
            "values": backend.stored(values),
            "outputs": backend.indices(outputs.numbers),
            "scales": backend.array(outputs.scales * np.repeat(units * reach, outputs.sizes)),
        }
        lines = float(-(-outputs.sizes // self._lanes) @ inputs.sizes)
        self.work = PANEL_WORK * lines + VECTOR_WORK * (len(outputs.numbers) + len(inputs.numbers))

    def _jobs(
        self, outputs: Lines, inputs: Lines, copies: HostArray, chunks: HostArray,
        offsets: HostArray,
    ) -> HostArray:  # fmt: skip
        """A row for each panel of each kind, and each batch of that kind's blocks."""
        most, lanes = 1 if self._backend.on_device else kernels.BLOCKS_OF_JOB, self._lanes
        firsts = np.cumsum(copies) - copies
        heights, batches = outputs.sizes[firsts], -(-copies // most)
        kind, job = _owners(-(-heights // lanes) * batches)
        panel, batch = np.divmod(job, batches[kind])
        block, end = (firsts[kind] + copies[kind] * (batch + k) // batches[kind] for k in (0, 1))
        return np.column_stack([
            offsets[kind] + panel * lanes * inputs.sizes[block],
            (np.cumsum(chunks) - chunks)[block],
            chunks[block],
            end - block,
            outputs.starts[block] + panel * lanes,
            heights[kind],
            np.minimum(heights[kind] - panel * lanes, lanes),
        ])  # fmt: skip

    def bind(self, v: Array, out: Array) -> Launch:
        backend, found, bind = self._backend, self._found, self._backend.bind_routine
        chunks, collecting = found["counts"].size, VECTOR_WORK * found["lines"].size
        tasks = self._outputs["jobs"].shape[0] * (self._lanes if backend.on_device else 1)
        return backend.chain(
            bind(kernels.collect_weights, chunks, collecting, v=v, **self._inputs, **found),
            bind(kernels.panel_product, tasks, self.work, out=out, **self._outputs, **found),
        )
