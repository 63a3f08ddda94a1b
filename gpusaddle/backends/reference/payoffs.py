"""Twins of kernels/payoffs.h."""

from itertools import pairwise
from typing import TypedDict, Unpack

import numpy as np

from ..routine import Indices, Offsets, ShortIndices, Table, Values, routine

PANEL_BYTES = 256  # for each input
CHUNK = 96  # inputs
BLOCKS_OF_JOB = 32  # at the most, on the CPU
LEAST_FLOAT = 2.0**-60


@routine
def scatter_lines(
    count: int, edges: Indices, starts: Indices, indices: ShortIndices, index_bytes: int,
    values: Values, bytes: int, v: Table, outputs: int, pieces: Table,
) -> None:  # fmt: skip
    for piece, (first, last) in zip(pieces.reshape(-1, outputs), pairwise(edges), strict=True):
        own = slice(starts[first], starts[last])
        weights = np.repeat(v[first:last], np.diff(starts[first : last + 1]))
        piece[...] = np.bincount(indices[own], weights * values[own], outputs)


@routine
def add_pieces(
    count: int, pieces: Table, piece_count: int, outputs: int, order: Indices, out: Table
) -> None:
    out[order] = pieces.reshape(piece_count, outputs).sum(axis=0)


class DenseBlocks(TypedDict):
    bytes: int
    chunks: Indices
    counts: Indices
    lines: Indices
    weights: Values


@routine
def collect_weights(
    count: int, inputs: Indices, scales: Table, v: Table, **found: Unpack[DenseBlocks]
) -> None:
    for chunk, (first, last) in enumerate(pairwise(found["chunks"])):
        weights = scales[first:last] * v[inputs[first:last]]
        lines = np.flatnonzero(np.abs(weights) >= LEAST_FLOAT if found["bytes"] == 4 else weights)
        found["counts"][chunk], own = len(lines), slice(first, first + len(lines))
        found["lines"][own], found["weights"][own] = lines, weights[lines]


@routine
def panel_product(
    count: int, jobs: Offsets, values: Values, outputs: Indices, scales: Table, out: Table,
    **found: Unpack[DenseBlocks],
) -> None:  # fmt: skip
    width = PANEL_BYTES // found["bytes"]
    for first_value, first_chunk, chunks, blocks, first_output, height, used in jobs:
        panel = values[first_value:].reshape(-1, width)[:, :used]
        for block in range(blocks):
            totals = np.zeros(used)
            for k in range(chunks):
                chunk = first_chunk + block * chunks + k
                own = found["chunks"][chunk] + np.arange(found["counts"][chunk])
                totals += found["weights"][own] @ panel[k * CHUNK + found["lines"][own]]
            rows = first_output + block * height + np.arange(used)
            out[outputs[rows]] = scales[rows] * totals
