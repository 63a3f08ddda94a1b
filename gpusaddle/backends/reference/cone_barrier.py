"""Twins of kernels/cone_barrier.h."""

from typing import TypedDict, Unpack

import numpy as np

from ..cones import Cones
from ..kernel import HostArray
from ..matrices import spans
from ..routine import Indices, Table, cone_routine
from .barrier import blend, recentre

LEAST_DETERMINANT = 2e-16  # of the tail's squared length


class ConeState(TypedDict):
    w: Table
    eta: Table
    scaled: Table
    scaled_determinant: Table
    aim: Table
    ds: Table
    dz: Table


class ConeAim(ConeState):
    h: Table
    slack: Table
    r: Table


def _lengths(cones: Cones, v: HostArray) -> HostArray:
    return np.sqrt(cones.tail_dots(v, v))


def _joined(cones: Cones, heads: HostArray, tails: HostArray) -> HostArray:
    return np.where(cones.in_tail, tails, cones.spread(heads))


def _jordan(cones: Cones, u: HostArray, v: HostArray) -> HostArray:
    tails = cones.spread(u[cones.heads]) * v + cones.spread(v[cones.heads]) * u
    return _joined(cones, cones.sums(u * v), tails)


def _times_w(cones: Cones, w: HostArray, eta: HostArray, v: HostArray) -> HostArray:
    along = v[cones.heads] + cones.tail_dots(w, v) / (1 + w[cones.heads])
    return cones.spread(eta) * _joined(cones, cones.sums(w * v), v + cones.spread(along) * w)


def _reciprocal_step(cones: Cones, state: ConeState, d: HostArray) -> HostArray:
    between, own = (cones.sums(v * cones.normals(d)) for v in (state["scaled"], d))
    of_point = state["scaled_determinant"]
    return (np.sqrt(np.maximum(between**2 - of_point * own, 0.0)) - between) / of_point


def _solution(cones: Cones, state: ConeState, solved: HostArray) -> tuple[HostArray, HostArray]:
    dz = _times_w(cones, state["w"], state["eta"], solved)
    return state["aim"] - state["scaled"] - dz, dz


def _aim_at(cones: Cones, state: ConeAim, base: HostArray | float, target: HostArray) -> None:
    point, aim = state["scaled"], state["aim"]
    heads = cones.sums(point * cones.normals(target)) / state["scaled_determinant"]
    tails = (target - cones.spread(heads) * point) / cones.spread(point[cones.heads])
    aim[...] = base + _joined(cones, heads, tails)
    state["h"][...] = state["r"] - state["slack"] + _times_w(cones, state["w"], state["eta"], aim)


@cone_routine(sums=3, maxima=3)
def cone_shift(
    cones: Cones, s: Table, z: Table, units: Table, shifts: Table
) -> tuple[HostArray, ...]:
    s[cones.heads] += shifts[0] * units
    z[cones.heads] += shifts[1] / units
    heads = s[cones.heads] / units, z[cones.heads] * units
    lacks = _lengths(cones, s) / units - heads[0], _lengths(cones, z) * units - heads[1]
    return cones.sums(s * z), *heads, *lacks, np.abs(heads[0])


@cone_routine(sums=1)
def cone_scaling(
    cones: Cones, w: Table, eta: Table, scaled: Table, scaled_determinant: Table, aim: Table,
    h: Table, s: Table, z: Table, r: Table,
) -> tuple[HostArray]:  # fmt: skip
    def norm(v: HostArray) -> HostArray:
        head, length = v[cones.heads], _lengths(cones, v)
        return np.sqrt(np.maximum((head - length) * (head + length), LEAST_DETERMINANT * length**2))

    s_norm, z_norm, spread = norm(s), norm(z), cones.spread
    scaled_determinant[...], eta[...] = s_norm * z_norm, np.sqrt(s_norm / z_norm)
    product = np.maximum(cones.sums(s * z), scaled_determinant)
    gamma, aim[...], h[...] = np.sqrt((1 + product / scaled_determinant) / 2), 0.0, r - s
    s, z = s / spread(s_norm), z / spread(z_norm)
    w[...] = (s - z) / spread(2 * gamma)
    w[cones.heads] = np.sqrt(1 + cones.tail_dots(w, w))
    of_s, of_z = spread(gamma + z[cones.heads]), spread(gamma + s[cones.heads])
    tails = (of_s * s + of_z * z) / (of_s + of_z)
    scaled[...] = spread(np.sqrt(scaled_determinant)) * _joined(cones, gamma, tails)
    return (product,)


@cone_routine(sums=3, maxima=2)
def cone_direction(
    cones: Cones, solved: Table, s: Table, **state: Unpack[ConeState]
) -> tuple[HostArray, ...]:
    ds, dz, point = state["ds"], state["dz"], state["scaled"]
    for last, found, weight in zip((ds, dz), _solution(cones, state, solved), s, strict=False):
        last[...] = blend(np, last, found, weight)
    steps = (_reciprocal_step(cones, state, d) for d in (ds, dz))
    return cones.sums(point * ds), cones.sums(point * dz), cones.sums(ds * dz), *steps


@cone_routine(maxima=8)
def cone_trial(
    cones: Cones, solved: Table, s: Table, **state: Unpack[ConeState]
) -> list[HostArray]:
    sides = zip((state["ds"], state["dz"]), _solution(cones, state, solved), strict=True)
    blends = (last + weight * (found - last) for last, found in sides for weight in s[:4])
    return [_reciprocal_step(cones, state, d) for d in blends]


@cone_routine()
def cone_mehrotra(cones: Cones, s: Table, **state: Unpack[ConeAim]) -> None:
    second_order = _jordan(cones, state["ds"], state["dz"])
    _aim_at(cones, state, 0.0, s[0] * ~cones.in_tail - s[1] * second_order)


@cone_routine()
def cone_gondzio(cones: Cones, s: Table, **state: Unpack[ConeAim]) -> None:
    point, ds, dz = state["scaled"], state["ds"], state["dz"]
    product = _jordan(cones, point + s[1] * ds, point + s[2] * dz)
    length = _lengths(cones, product)
    high, low = (recentre(np, product[cones.heads] + side, s[0]) for side in (length, -length))
    shares = np.where(length != 0, (high - low) / (2 * length), 0.0)
    target = _joined(cones, (high + low) / 2, cones.spread(shares) * product)
    _aim_at(cones, state, point + ds + dz, target)


@cone_routine()
def cone_move(
    cones: Cones, slack: Table, v: Table, b: Table, s: Table, **state: Unpack[ConeState]
) -> None:
    slack += s[0] * _times_w(cones, state["w"], state["eta"], state["ds"])
    v[...] = b + slack


@cone_routine()
def cone_blocks(
    cones: Cones, diagonal: Table, entries: Table, places: Indices, w: Table, eta: Table,
    written_out: int, apart: int,
) -> None:  # fmt: skip
    spread, size = cones.spread, cones.spread(eta**2)
    small, flip = spread(cones.sizes <= written_out), cones.normals(np.ones_like(w))
    diagonal += size * np.where(small, 2 * w**2 - flip, 1.0)
    within = np.arange(cones.rows) - spread(cones.heads)
    counts, first = within * small, spread(places)
    rows, columns = np.arange(cones.rows).repeat(counts), spans(spread(cones.heads), counts)
    entries[spans(first + within * (within - 1) // 2, counts)] = 2 * (size * w)[rows] * w[columns]
    length, at = _lengths(cones, w), (first + within)[~small]
    along = _joined(cones, np.ones(len(cones)), w * spread(np.where(length != 0, 1 / length, 0.0)))
    stretch = w[cones.heads] + length
    entries[at] = (spread(eta * np.sqrt(length / stretch)) * along * flip)[~small]
    entries[at + apart] = (spread(eta * np.sqrt(length * stretch)) * along)[~small]


@cone_routine()
def cone_hessian_residual(
    cones: Cones, out: Table, b: Table, v: Table, w: Table, eta: Table
) -> None:
    image = 2 * cones.spread(cones.sums(w * v)) * w - cones.normals(v)
    out[...] = b - cones.spread(eta**2) * image
