"""From a direction in which the iterates drift to a ray that the checker accepts."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..backends import Array, Backend, HostArray, Matrix
from ..backends.host import multiply, term_sizes
from ..backends.matrices import Sparse, assembled, compact
from ..linalg.least_norm import least_change
from .candidates import Ray
from .device_lp import RESIDUAL_SUMS, DeviceLp, ray_terms
from .model import ROUNDING, HostPoint, Model, premultiplied, stacked
from .proofs import proves_infeasible, proves_unbounded

Restore = Callable[..., HostPoint]  # takes x, y and `ray`

# A drift is a ray plus noise. Entries below each of these shares of the largest are cut in turn.
CUTS = (1e-9, 0.0, 1e-12, 1e-7, 1e-5, 1e-3)
SHARPENINGS = 12  # projections of one direction, each onto all the constraints that it has broken
VANISHED = 1e-4  # an entry that a projection shrinks to this share was noise
HALVED = 0.01  # the share by which an entry may miss its half, and count as halved


def unchanged(x: HostArray, y: HostArray, *, ray: bool = False) -> HostPoint:
    return x, y


class Drift(NamedTuple):
    error: float  # its violation for each unit of gain
    violation: float
    direction: Array


class RayCandidates:
    """Measures a method's candidate directions on the device, all in one transfer."""

    def __init__(self, lp: DeviceLp, candidates: Sequence[tuple[Array, ...]]) -> None:
        self._backend, self._candidates = lp.backend, candidates
        self._totals = lp.backend.scalars(RESIDUAL_SUMS * len(candidates))
        firsts = range(0, RESIDUAL_SUMS * len(candidates), RESIDUAL_SUMS)
        self._spans = [slice(first, first + RESIDUAL_SUMS) for first in firsts]
        pairs = zip(candidates, self._spans, strict=True)
        launches = (lp.bind_residuals(x, y, self._totals[span], ray=True) for (x, y), span in pairs)
        self._measure = lp.backend.chain(*launches)

    @np.errstate(all="ignore")
    def best(self) -> list[Drift]:
        """The best primal direction, and the best dual one."""
        self._measure()
        totals = self._backend.read(self._totals)
        violations, gains = np.transpose([ray_terms(totals[span]) for span in self._spans])
        errors = np.fmin(np.where(gains > 0, violations / gains, np.inf), np.inf)
        picks = enumerate(errors.argmin(axis=1))
        return [Drift(errors[at], violations[at], self._candidates[at[1]][at[0]]) for at in picks]


@np.errstate(all="ignore")  # a direction may have overflowed, and then proves nothing
def certify(
    model: Model,
    direction: HostArray,
    dual: bool,
    scaled: Model | None = None,
    restore: Restore = unchanged,
    *,
    sharpen_on: Backend | None = None,
) -> list[Ray]:
    """A ray of `model` near a direction of it, or of its reduced and `scaled` form, if any.

    Given a host backend, a direction that fails as it stands is sharpened there.
    """
    scaled = scaled or model
    whole, (m, n) = model.reductions, scaled.A.shape
    proves = proves_infeasible if dual else proves_unbounded
    units = model.units.columns if not dual else 1 / model.units.rows
    shares = np.abs(direction) / (units if scaled is model else 1.0)
    size, last, tried = whole.largest(shares), -1.0, []
    for cut in CUTS:
        clean = np.where(shares > cut * size, direction, 0.0)
        if (kept := whole.sum(int(np.count_nonzero(clean)))) == last:
            continue
        last, clean = kept, scaled.clip_ray(clean, dual)
        ray = restore(*((np.zeros(n), clean) if dual else (clean, np.zeros(m))), ray=True)[dual]
        ray = model.clip_ray(ray / (whole.largest(ray) or 1.0), dual)
        sizes = np.abs(ray) / units
        for candidate in (ray, np.where(sizes > ROUNDING * whole.largest(sizes), ray, 0.0)):
            if proves(model, candidate):
                return [Ray(candidate, dual, model)]
        tried.append(ray)
    sharp = _sharpen(sharpen_on, model, tried[0], dual) if sharpen_on else None
    return [] if sharp is None else [Ray(sharp, dual, model)]


@np.errstate(all="ignore")
def _sharpen(backend: Backend, model: Model, ray: HostArray, dual: bool) -> HostArray | None:
    """Project the ray, by the least relative change, onto the constraints that it breaks."""
    model = model if dual else model.ray_lp
    M, proves = (model.A.T, proves_infeasible) if dual else (model.A, proves_unbounded)
    limits, whole, tight = model.ray_bounds(dual)[1], model.reductions, np.zeros(M.shape[0], bool)
    touched = _Touched(model, dual) if model.cones else None
    for _ in range(SHARPENINGS):
        image, sizes = multiply(M.times(ray)), term_sizes(M, ray)
        broken = np.abs(image - np.clip(image, *limits)) > ROUNDING * sizes
        if touched and not dual:
            broken[model.cone_rows] = touched.look(image[model.cone_rows], sizes[model.cone_rows])
        if not (whole.any(broken) or (touched and touched.broken)):
            break
        tight |= broken
        system, held = M, tight
        if touched:
            system, image, sizes, held = touched.added_to(M, ray, image, sizes, tight)
        rows = np.where(held & (sizes >= np.finfo(float).tiny), 1 / sizes, 0.0)
        moved = ray + least_change(backend, system, -image, rows, np.abs(ray))
        if touched:
            moved[touched.fading(ray, moved)] = 0.0
        moved = np.where(np.abs(moved) > VANISHED * np.abs(ray), moved, 0.0)
        if touched and dual:
            touched.look(moved[model.cone_rows], np.abs(moved[model.cone_rows]))
        ray = model.clip_ray(moved / (whole.largest(moved) or 1.0), dual)
        if proves(model, ray):
            return ray
    return None


class _Touched:
    """The cones that a ray, or its image, has left. From then on it keeps to their tangents."""

    def __init__(self, model: Model, dual: bool) -> None:
        self._model, self._dual, self._cones = model, dual, model.cones
        self._marks, self.broken = np.zeros(len(model.cones), bool), False
        self._halved: HostArray | bool = False  # the entries that the last projection has

    def look(self, v: HostArray, terms: HostArray) -> HostArray:
        """Returns the rows of those that it has left near their tips, which must be zero."""
        cones = self._cones
        outside = np.abs(cones.outside(cones.loosened(v, ROUNDING * terms)))
        left, size = cones.largest(outside) > 0, cones.largest(np.abs(v))
        blur = np.maximum(VANISHED * cones.largest(terms), 4 * cones.largest(outside))
        at_tip = left & (size <= blur)
        self._marks, self.broken = (self._marks | left) & ~at_tip, bool(left.any())
        return cones.spread(at_tip)

    def fading(self, ray: HostArray, moved: HostArray) -> HostArray:
        """The entries that have now been halved twice. So Newton's method nears a double root,
        which a ray along a cone's edge has, and would never get there."""
        before, self._halved = self._halved, np.abs(2 * moved - ray) < HALVED * np.abs(ray)
        return before & self._halved

    def added_to(
        self, M: Matrix, ray: HostArray, image: HostArray, sizes: HostArray, tight: HostArray
    ) -> tuple[Matrix, HostArray, HostArray, HostArray]:
        """The constraints, followed by Newton's equation for each cone's boundary."""
        cones, rows = self._cones, self._model.cone_rows
        v, terms = (ray, np.abs(ray)) if self._dual else (image, sizes)
        parts = cones.normals(v[rows]), np.arange(rows.start, rows.stop), cones.starts
        normals = compact(assembled(parts, (len(cones), len(v))))
        tangents = Sparse(normals) if self._dual else premultiplied(normals, M)
        held = self._marks if self._dual else self._marks & ~cones.largest(tight[rows])
        image = np.append(image, cones.sums(parts[0] * v[rows]) / 2)
        sizes = np.append(sizes, cones.sums(np.abs(parts[0]) * terms[rows]))
        return stacked(M, tangents), image, sizes, np.append(tight, held)
