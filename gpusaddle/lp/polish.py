"""The last digits of an optimal point: of a QP on its active set, and where rounding shows."""

from functools import partial

import numpy as np

from ..backends import HostArray
from ..backends.budget import Phase
from ..backends.host import multiply, term_sizes
from ..backends.matrices import has_entries
from ..linalg import work
from ..result import Basis, Result
from .active_set import settle
from .candidates import Point, Task
from .model import Model
from .newton import NewtonSystem
from .search import Judge
from .vertex.crossover import SMALL_ENTRIES

POLISH_SHARE = 0.1  # of the solve's work: what a QP's polish may spend, beyond a trifle
POLISH_ROUNDS = 3  # which settle most sets; the others take many more
NUDGE_WORK = 1e8  # entries in all its products, or else those of a few nudges
NUDGES = 60  # of one point
VERTEX_DRIFT = 5e-10  # of its terms: how far a row of a vertex may move, since it must stay tight
# Each changes how a point rounds, and all stay far within the default tolerance.
STRETCHES = 0.0, *np.geomspace(1e-15, 1e-11, 40) * (-1) ** np.arange(40)


def polish(task: Task, judge: Judge, verdict: Result) -> Result:
    """A QP's exact optimum, if its active set is cheap to settle; or else the verdict as it is."""
    run, model = task.run, task.model
    A, Q = model.A, model.Q.matrix
    left = work.TRIFLE + POLISH_SHARE * run.work - work.set_up(A) - work.set_up(Q) / 4
    stays = A.is_resident and A.entries > SMALL_ENTRIES  # on its GPU
    if left < 0 or stays or not (has_entries(A) and has_entries(Q)):
        return verdict
    with run.budget.phase(Phase.POLISH):
        units = [np.atleast_2d(unit) for unit in model.units]
        host, one = task.backend.on_host(), model.repeated(1)
        system = NewtonSystem(host, one, units, kkt_for=partial(task.kept.kkt, "polish"))
        if not system.kkt.analyse(left, left):
            return verdict
        factor, solve = system.kkt.work()
        rounds = min(int(left / work.direct_step(factor, solve)), POLISH_ROUNDS)
        found = settle(system.at(np.append(verdict.x, verdict.y) / system.point_units), rounds)
    if not found.settled[0]:
        return verdict
    with run.budget.phase(Phase.CHECKS):
        x, y = np.split((found.point * system.point_units)[0], [system.n])
        exact = judge.point(Point(x, y))
    if not exact.status.conclusive:
        return verdict
    run.note("polished on the active set")
    return exact


def round_off(model: Model, x: HostArray, basis: Basis | None, enough: float) -> HostArray:
    """A point near x, with the same nonbasic entries, whose rows are violated less."""
    if not has_entries(model.A):
        return x
    held = basis.columns != "basic" if basis else np.zeros(len(x), bool)
    best, tries = (np.inf, x), 1 + int(NUDGE_WORK / (2 * NUDGES * (model.A.entries + 1)))
    for stretch in STRETCHES[:tries]:
        near = np.where(held, x, np.clip(x * (1 + stretch), model.lower, model.upper))
        found = _nudged(model, near, held.copy(), VERTEX_DRIFT if basis else np.inf)
        if (best := min(best, found, key=lambda pair: pair[0]))[0] <= enough:
            break
    return best[1]


def _nudged(model: Model, x: HostArray, held: HostArray, drift: float) -> tuple[float, HostArray]:
    """Move single entries while that lowers the rows' violation, whose norm is returned too."""
    A, norm = model.A, model.reductions.norm

    def violation(activity: HostArray) -> HostArray:
        return activity - np.clip(activity, model.row_lower, model.row_upper)

    first, sizes = multiply(A.times(x)), term_sizes(A, x)
    left = violation(first)
    lengths = multiply(A.T.times(np.ones(len(left)), "Squared"))
    for _ in range(NUDGES):
        # The exact coordinate-descent step for every entry, and what each would gain.
        slope = multiply(A.T.times(left))
        moved = np.clip(x - slope / np.where(lengths > 0, lengths, 1), model.lower, model.upper)
        gain = -(moved - x) * (2 * slope + (moved - x) * lengths) * ~held
        if gain.max(initial=0) <= 0:
            break
        j = np.argmax(gain)
        before, x[j] = x[j], moved[j]
        now = violation(activity := multiply(A.times(x)))
        if norm(now) < norm(left) and (np.abs(activity - first) <= drift * (1 + sizes)).all():
            left = now
        else:
            x[j], held[j] = before, True
    return norm(left), x
