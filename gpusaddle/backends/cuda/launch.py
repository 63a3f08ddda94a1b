"""Launch geometry for kernels/cuda/launch.h: grids, lanes, segments and argument structs."""

import struct
from dataclasses import dataclass
from functools import cache
from typing import Any

import cupy
import numpy as np

from ..arrays import to_host, upload
from ..cones import Cones
from ..kernel import Array
from ..routine import BLOCK_SIZE, WARP
from . import source as cuda_source
from .sparse import Rows

MOST_BLOCKS = 2048  # enough to fill any current GPU; more rows are taken in strides
TRIPS = 128  # a row that would keep its lanes longer than this is cut into segments
SEGMENT = 8 * BLOCK_SIZE  # entries
BUSY_THREADS = 1 << 17  # dense sums are cut until about this many threads have work
SHORTEST_PIECE = 16  # terms for each thread
LONE_CONE = 64  # rows, up to which one thread takes a cone


@cache
def function(device: int, name: str) -> Any:
    """Compiled on first use; CuPy keeps the binary on disk for later runs."""
    code, options = cuda_source.source(), cuda_source.NVRTC_OPTIONS
    return cupy.RawModule(code=code, options=options, name_expressions=(name,)).get_function(name)


def by_value(packed: bytes) -> Array:
    """CuPy passes a NumPy array of one element by value, whatever that element's size."""
    return np.frombuffer(packed, dtype=np.dtype([("bytes", np.uint64, (len(packed) // 8,))]))


def pack_struct(*fields: Array | int) -> Array:
    words = [field.data.ptr if isinstance(field, cupy.ndarray) else field for field in fields]
    return by_value(struct.pack(f"={len(words)}Q", *words))


def ceiling(a: int, b: int) -> int:
    return -(-a // b)


@dataclass(eq=False)
class KernelLaunch:
    """A raw kernel checks nothing, so every argument here is a NumPy scalar of its exact type."""

    function: Any
    blocks: int
    arguments: tuple[Any, ...]
    held: Any  # the arrays whose addresses are inside the arguments

    def __call__(self) -> None:
        self.function((self.blocks,), (BLOCK_SIZE,), self.arguments)


class DeviceCsr:
    """One side of a sparse matrix on the device, with the plan for its rows."""

    def __init__(self, csr: Rows, dtype: Any) -> None:
        self.rows, lengths = csr.height, csr.starts[1:] - csr.starts[:-1]
        self.index = cuda_source.INDICES[csr.starts.dtype.itemsize]
        self.arrays = [csr.starts, csr.indices, cupy.astype(csr.values, dtype, copy=False)]
        # About two entries a lane, judged without the very long rows, which go their own way.
        typical = int(cupy.sum(cupy.minimum(lengths, 2 * WARP))) / max(self.rows, 1)
        self.lanes = min(WARP, 1 << int(np.log2(max(typical / 1.5, 1))))
        self.longest = TRIPS * self.lanes
        (found,) = cupy.nonzero(lengths > self.longest)
        ends = (cupy.astype(cupy.take(csr.starts, own), np.int64) for own in (found, found + 1))
        long_rows, firsts, lasts = to_host(cupy.stack([found, *ends]))
        counts = -(-(lasts - firsts) // SEGMENT)
        first_segment = np.append(0, np.cumsum(counts))
        self.long_count, self.segments = len(long_rows), int(first_segment[-1])
        within = np.arange(self.segments) - np.repeat(first_segment[:-1], counts)
        begins = firsts.repeat(counts) + SEGMENT * within
        spans = np.column_stack([begins, np.minimum(begins + SEGMENT, lasts.repeat(counts))])
        self._plan = [upload(a.astype(np.int64).ravel()) for a in (long_rows, first_segment, spans)]
        self._pieces = cupy.zeros(self.segments, dtype=dtype)
        self.blocks = min(max(ceiling(self.rows, BLOCK_SIZE // self.lanes), 1), MOST_BLOCKS)

    def times(self, v: Array) -> Array:
        """The struct `SparseRows`."""
        long_rows, first_segment, spans = self._plan
        sizes = self.rows, self.lanes, self.longest
        plan = long_rows, first_segment, self.long_count, spans, self._pieces
        return pack_struct(*self.arrays, v, *sizes, *plan)


def bundles(cones: Cones) -> np.ndarray:
    """The first cone of each, and then their count: a large one, or a block's worth of small."""
    large, numbers = cones.sizes > LONE_CONE, np.arange(len(cones))
    return np.append(numbers[large | np.roll(large, 1) | (numbers % BLOCK_SIZE == 0)], len(cones))


def cut_dense(rows: int, width: int, transposed: bool) -> tuple[int, int, int]:
    """How many pieces each sum has, their length, and the blocks that compute them."""
    lanes = 1 if transposed else WARP
    count = min(ceiling(BUSY_THREADS, max(rows, 1) * lanes), ceiling(width, SHORTEST_PIECE * lanes))
    length = ceiling(ceiling(width, max(min(count, 256), 1)), lanes) * lanes
    count = ceiling(width, length) if length else 1
    return count, length, max(ceiling(rows * count * lanes, BLOCK_SIZE), 1)
