"""The twins of kernels/repeated.h, with each block written out."""

from typing import TypedDict, Unpack

import numpy as np

from ..kernel import HostArray
from ..routine import Indices, Table, routine


class BlockPlan(TypedDict):
    n: int
    size: int
    pivots: int
    leaves: int
    panels: int
    order: Indices
    firsts: Indices
    tops: Indices
    below: Indices
    origins: Indices
    targets: Indices


class Groups(TypedDict):
    groups: int
    parts: int
    teams: int
    spots: Indices
    strides: Indices
    values: Table  # by groups, entries and lanes
    values_length: int
    store: Table
    length: int
    sums: Table  # by parts, entries and lanes
    sums_length: int


class Factors(Groups, BlockPlan):
    factors: Table


def _places(given: Groups, nodes: HostArray) -> HostArray:
    """In a vector, by blocks and nodes."""
    group, lane = np.divmod(np.arange(given["groups"] * (width := given["sums"].shape[2])), width)
    return given["spots"][nodes] + np.outer(group, given["strides"][nodes]) + lane[:, None]


def _values(given: Groups) -> HostArray:
    """By blocks and entries."""
    _, entries, width = given["values"].shape
    whole = np.broadcast_to(given["values"], (given["groups"], entries, width))
    return whole.mT.reshape(given["groups"] * width, entries)


def _set_sums(given: Groups, totals: HostArray) -> None:
    given["sums"][...] = 0.0
    given["sums"][0, :, 0] = totals


@routine
def block_product(
    count: int, own_inputs: int, inputs: int, own_outputs: int, outputs: int, starts: Indices,
    ends: Indices, adds: int, v: Table, out: Table, **given: Unpack[Groups],
) -> None:  # fmt: skip
    own, merge = v[_places(given, np.arange(own_inputs))], np.add if adds else np.maximum
    u = np.hstack([own, np.tile(v[given["spots"][own_inputs:inputs]], (len(own), 1))])
    lines = np.zeros((outputs, len(u)))
    merge.at(lines, np.repeat(np.arange(outputs), np.diff(starts)), (_values(given) * u[:, ends]).T)
    out[_places(given, inputs + np.arange(own_outputs))] = lines[:own_outputs].T
    _set_sums(given, merge.reduce(lines[own_outputs:], axis=1))


def _blocks(given: Factors) -> tuple[HostArray, HostArray, HostArray]:
    """Each block's own K, its rows for the hubs, and the places of its nodes.

    Where the compiled twin keeps a factor, these keep the diagonal.
    """
    size, pivots, order, values = given["size"], given["pivots"], given["order"], _values(given)
    columns = np.repeat(np.arange(pivots), np.diff(given["tops"][: pivots + 1]))
    rows, K = np.argsort(order)[given["below"][: len(columns)]], np.zeros((len(values), size, size))
    K[:, rows, columns] = K[:, columns, rows] = values[:, given["origins"]]
    K[:, range(pivots), range(pivots)] = given["factors"][: len(K) * pivots].reshape(len(K), pivots)
    return K[:, :pivots, :pivots], K[:, pivots:, :pivots], _places(given, order[:pivots])


@routine
def block_factor(count: int, diagonal: Table, s: Table, **given: Unpack[Factors]) -> None:
    pivots, order, tops = given["pivots"], given["order"], given["tops"]
    own = diagonal[_places(given, order[:pivots])].ravel() * (1 + s[0])
    given["factors"][: len(own)] = own
    if not (np.isfinite(own).all() and own.all()):
        return _set_sums(given, np.array(np.nan))
    K, B, _ = _blocks(given)
    schur = -np.sum(B @ np.linalg.solve(K, B.mT), axis=0)
    columns = np.repeat(np.arange(len(schur)), np.diff(tops[pivots:]))
    rows = np.argsort(order)[given["below"][tops[pivots] :]] - pivots
    return _set_sums(given, np.concatenate([schur.diagonal(), schur[rows, columns], [0.0]]))


@routine
def block_forward(count: int, b: Table, x: Table, **given: Unpack[Factors]) -> None:
    K, B, places = _blocks(given)
    _set_sums(given, -np.sum(B @ np.linalg.solve(K, b[places, None]), axis=(0, 2)))


@routine
def block_backward(count: int, b: Table, x: Table, **given: Unpack[Factors]) -> None:
    K, B, places = _blocks(given)
    of_hubs = x[given["spots"][given["order"][given["pivots"] :]]]
    x[places] = np.linalg.solve(K, (b[places] - of_hubs @ B)[..., None])[..., 0]
