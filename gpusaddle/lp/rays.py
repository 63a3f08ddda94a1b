"""From a direction in which the iterates drift to a ray that the checker accepts."""

from collections.abc import Callable, Sequence

import numpy as np

from ..backends import Array, Backend, HostArray
from ..backends.host import multiply, term_sizes
from ..linalg.least_norm import least_change
from .candidates import Ray
from .device_lp import RESIDUAL_SUMS, DeviceLp, ray_errors
from .model import ROUNDING, HostPoint, Model
from .proofs import proves_infeasible, proves_unbounded

Restore = Callable[..., HostPoint]  # takes x, y and `ray`

# A drift is a ray plus noise. Entries below each of these shares of the largest are cut in turn.
CUTS = (1e-9, 0.0, 1e-12, 1e-7, 1e-5, 1e-3)
SHARPENINGS = 12  # projections of one direction, each onto all the constraints that it has broken
VANISHED = 1e-4  # an entry that a projection shrinks to this share was noise


def unchanged(x: HostArray, y: HostArray, *, ray: bool = False) -> HostPoint:
    return x, y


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

    def best(self) -> list[tuple[float, Array]]:
        """The best primal direction and the best dual one, each with its error."""
        self._measure()
        totals = self._backend.read(self._totals)
        errors = np.nan_to_num([ray_errors(totals[span]) for span in self._spans], nan=np.inf)
        picks = enumerate(errors.argmin(axis=0))
        return [(float(errors[k, side]), self._candidates[k][side]) for side, k in picks]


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
        last, clean = kept, np.clip(clean, *scaled.cones(dual)[0])
        ray = restore(*((np.zeros(n), clean) if dual else (clean, np.zeros(m))), ray=True)[dual]
        ray = np.clip(ray, *model.cones(dual)[0])
        ray /= whole.largest(ray) or 1.0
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
    (own, limits), whole, tight = model.cones(dual), model.reductions, np.zeros(M.shape[0], bool)
    for _ in range(SHARPENINGS):
        image, sizes = multiply(M.times(ray)), term_sizes(M, ray)
        broken = np.abs(image - np.clip(image, *limits)) > ROUNDING * sizes
        if not whole.any(broken):
            break
        tight |= broken
        rows = np.where(tight & (sizes >= np.finfo(float).tiny), 1 / sizes, 0.0)
        moved = ray + least_change(backend, M, -image, rows, np.abs(ray))
        ray = np.clip(np.where(np.abs(moved) > VANISHED * np.abs(ray), moved, 0.0), *own)
        ray /= whole.largest(ray) or 1.0
        if proves(model, ray):
            return ray
    return None
