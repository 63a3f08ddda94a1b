"""From a direction in which the iterates drift to a ray that the checker accepts."""

from collections.abc import Callable, Sequence

import numpy as np

from ..backends import Array
from .check import proves_infeasible, proves_unbounded
from .model import Model, cone
from .resident import GAUGE_SIZE, Resident, ray_errors

Restore = Callable[[Array, Array], tuple[Array, Array]]

# A drift is a ray plus noise. Entries below each of these shares of the largest are cut in turn.
CUTS = (1e-9, 0.0, 1e-12, 1e-7, 1e-5, 1e-3)
ROUNDING = 1e-15


class RayGauge:
    """Measures a method's candidate directions on the device, all in one transfer."""

    def __init__(self, lp: Resident, candidates: Sequence[tuple[Array, Array]]) -> None:
        self._backend, self._candidates = lp.backend, candidates
        self._totals = lp.backend.bank(GAUGE_SIZE * len(candidates))
        self._spans = [slice(k * GAUGE_SIZE, (k + 1) * GAUGE_SIZE) for k in range(len(candidates))]
        gauges = (
            lp.gauge(x, y, self._totals[span], ray=True)
            for (x, y), span in zip(candidates, self._spans, strict=True)
        )
        self._measure = lp.backend.chain(*gauges)

    def best(self) -> list[tuple[float, Array]]:
        """The best primal direction and the best dual one, each with its error."""
        self._measure()
        totals = self._backend.read(self._totals)
        errors = np.nan_to_num([ray_errors(totals[span]) for span in self._spans], nan=np.inf)
        picks = enumerate(errors.argmin(axis=0))
        return [(float(errors[k, side]), self._candidates[k][side]) for side, k in picks]


def certify(
    model: Model, scaled: Model, restore: Restore, direction: Array, *, dual: bool
) -> Array | None:
    """A ray of `model` near a direction of its reduced and scaled form, or None."""
    team, (m, n) = model.team, scaled.A.shape
    size, last = team.largest(direction), -1.0
    for cut in CUTS:
        clean = np.where(np.abs(direction) > cut * size, direction, 0.0)
        if (kept := team.sum(int(np.count_nonzero(clean)))) == last:
            continue
        last = kept
        if dual:
            ray = restore(np.zeros(n), scaled.clip(np.zeros(n), clean)[1])[1]
            ray = model.clip(model.c, ray)[1]
        else:
            ray = restore(np.clip(clean, cone(scaled.lower), cone(scaled.upper)), np.zeros(m))[0]
            ray = np.clip(ray, cone(model.lower), cone(model.upper))
        ray /= team.largest(ray) or 1.0
        for candidate in (ray, np.where(np.abs(ray) > ROUNDING, ray, 0.0)):
            if (proves_infeasible if dual else proves_unbounded)(model, candidate):
                return candidate
    return None
