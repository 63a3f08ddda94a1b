"""Which method runs on an LP, and for how long. `auto` counts work, and reads no clock.

The barrier's cost can be counted beforehand, by ordering K. The cost of `split` cannot: it wins
outright on a few LPs and crawls on most. So `split` rents, for a share of the price of buying.
"""

import math
from collections.abc import Callable
from functools import partial

from ..backends.budget import Budget
from ..backends.matrices import Sparse, has_entries
from ..driver.run import Report
from ..errors import InputError
from ..linalg import direct, work
from ..linalg.direct import Planner
from ..linalg.iterative import KrylovSystem
from ..linalg.multigrid import Multigrid, is_network
from ..linalg.preconditioners import Diagonal, LowRank
from ..linalg.projected import ProjectedSystem
from ..linalg.saddle import SaddleSystem
from ..linalg.work import TRIFLE
from . import sifting
from .attempt import Attempt
from .barrier.method import Barrier
from .candidates import Setback, Stage
from .paper_form import SmoothLinear
from .split.method import Split
from .split.phases import run_split

# The barrier's prices, in steps of split. Ordering K is given up at each of these in turn, and
# taken up again once split has had its share of that much.
PRICES = 3e4, 1e6, math.inf
LEAST_PRICE = 1500  # what the barrier costs where its factor is hardly larger than A
SIFTING_PRICE = 3000  # what may be spent on parts of an LP, before the whole is taken on
SHARE = 0.02  # of the price: what split gets for nothing. It earns the rest by its progress.
FIRST_LOOK = 256  # steps, before which split's progress says little
WORTH_RENTING = 7000  # below this price, split has not been seen to win at a tight tolerance
LOOSE = 1e-5  # from this tolerance up, split may finish before K could even be ordered
LAST_RESORT = 20_000  # steps of split after a stalled barrier; the auxiliary problems come next
WARM = 5e-3  # the error from which a point saves the barrier about a third of its steps
WARM_PATIENCE = 10  # steps in which a warm barrier must halve its error
LARGER_ETA = 1e7  # the factor on η after a stall: longer steps, at the risk of a singular system


def run_methods(attempt: Attempt) -> Stage:
    """It ends when every method has stalled."""
    settings, lp = attempt.settings, attempt.lp
    if settings.options:
        smooth = SmoothLinear(lp, settings.options, settings.linear_solver, attempt.best)
        how = f", with {smooth.description}" if smooth.name == "implicit" else ""
        attempt.run.note(f"{smooth.name} on the paper's form{how}: as asked")
        yield from attempt.follow(smooth)
    elif settings.method == "split":
        yield from run_split(attempt, "as asked")
    elif settings.linear_solver != "auto":
        yield from _run_barrier(attempt, _named_system(attempt, settings.linear_solver), "as asked")
    elif settings.method == "barrier":
        systems = _systems(attempt, _planner(attempt), math.inf)
        for system in systems:
            yield from _run_barrier(attempt, system, "as asked")
        if not systems:
            yield from _run_barrier(
                attempt, _named_system(attempt, "low-rank"), _why_no_factor(attempt)
            )
    elif settings.precision == "float32":
        yield from run_split(attempt, "float32 was asked for")
    else:
        yield from _auto(attempt)


def _auto(attempt: Attempt) -> Stage:
    lp, tol = attempt.lp, attempt.settings.tol
    split_step = work.split_step(lp.A) + (lp.curvature.Q.entries if lp.curvature else 0)
    exchange = work.barrier_steps(tol) / split_step  # from the work of a barrier step to a price
    large = has_entries(lp.A) and LEAST_PRICE * split_step > TRIFLE
    planner = _planner(attempt)
    if attempt.best is None and sifting.may_be_idle(lp):
        yield from _sift(attempt, SIFTING_PRICE * split_step)
    if large and lp.backend.on_device and direct.is_sparse(lp.A, _corner(attempt)):
        yield from _analyse_beside_split(attempt, planner, PRICES[0] / exchange)
    elif tol >= LOOSE and large and isinstance(lp.A, Sparse):
        yield from _rent(
            attempt, LEAST_PRICE, "at this tolerance it may finish before the barrier could start"
        )

    for most in PRICES if large else PRICES[-1:]:
        systems = _systems(attempt, planner, most / exchange)
        if systems or math.isinf(most):
            break
        yield from _rent(attempt, most, "a factorisation would be very slow here")

    for system in systems:
        price = exchange * system.step_work + work.set_up(lp.A) / split_step
        if price > WORTH_RENTING and price * split_step > TRIFLE:
            yield from _rent(
                attempt, price, "a factorisation would be slow here, so it gets a try first"
            )
        yield from _run_barrier(attempt, system, "it should be the quickest")

    why = "the barrier has not settled it" if systems else _why_no_factor(attempt)
    last = attempt.split_steps + LAST_RESORT if attempt.stalled else math.inf
    yield from run_split(attempt, why, lambda: attempt.split_steps > last)


def _sift(attempt: Attempt, most_work: float) -> Stage:
    lp = attempt.lp
    attempt.run.note("split: a few steps will show whether most columns are idle")
    probe = Split(lp, (lp.backend.zeros(lp.n), lp.backend.zeros(lp.m)))
    last = attempt.run.steps + sifting.PROBE_STEPS
    yield from attempt.follow(probe, lambda report: attempt.run.steps >= last)
    part = sifting.Sifting(lp, probe.point(), most_work)
    del probe
    if part.share <= sifting.MOST_KEPT:
        attempt.run.note(f"barrier, on the {part.share:.1%} of the columns that are not")
        yield from (found for found in attempt.follow(part) if found is not Setback.STALL)
        attempt.stalled = False  # a wrong guess says nothing of the whole LP


def _analyse_beside_split(attempt: Attempt, planner: Planner, most_work: float) -> Stage:
    """The device takes as many steps as the host's analysis should last."""
    host = attempt.lp.backend.on_host()

    def analyse(budget: Budget) -> None:
        host.budget = budget
        planner.analyse(host, most_work)

    with attempt.run.budget.ahead(analyse) as wait:
        why = "the host prepares the barrier meanwhile"
        yield from run_split(attempt, why, lambda: attempt.split_steps > 2 * LEAST_PRICE)
        wait()
    host.budget = attempt.run.budget


def _rent(attempt: Attempt, price: float, why: str) -> Stage:
    """Run split for its share of the barrier's price, which grows to all of it near the goal."""

    def spent() -> bool:
        tol = min(attempt.settings.tol, 0.1)
        digits = math.log(min(max(attempt.error, tol), 1)) / math.log(tol)
        return attempt.split_steps > max(FIRST_LOOK, price * max(SHARE, digits**2.5))

    if not (attempt.stalled or spent()):
        yield from run_split(attempt, why, spent)


def _systems(attempt: Attempt, planner: Planner, most_work: float) -> list[SaddleSystem]:
    """The solvers of K whose step takes at most this work, the cheapest first."""
    lp, systems = attempt.lp, list[SaddleSystem]()
    multigrid = work.multigrid_step(lp.A)
    if multigrid > TRIFLE / 10 and is_network(lp.A, lp.scaling.rows):
        systems.append(_named_system(attempt, "amg"))
        systems[0].step_work = multigrid
        most_work = 3 * multigrid  # dissection, which comes later, may yet save that much
    if has_entries(lp.A) and (factored := planner.system(most_work)):
        systems.append(factored)
    return sorted((_completed(attempt, s) for s in systems), key=lambda system: system.step_work)


def _planner(attempt: Attempt) -> Planner:
    return Planner(attempt.lp.backend, attempt.lp.A, _corner(attempt), again=attempt.warm)


def _corner(attempt: Attempt) -> Sparse | None:
    return attempt.lp.curvature.corner if attempt.lp.curvature else None


def _completed(attempt: Attempt, system: SaddleSystem) -> SaddleSystem:
    """With all of Q, where the system has only its diagonal."""
    curvature = attempt.lp.curvature
    if not curvature or curvature.separable or system.corner or isinstance(system, ProjectedSystem):
        return system
    return ProjectedSystem(system, curvature)


def _why_no_factor(attempt: Attempt) -> str:
    A = attempt.lp.A
    return "a factor would not fit in memory" if has_entries(A) else f"A is {A.kind}"


def _named_system(attempt: Attempt, name: str) -> SaddleSystem:
    lp = attempt.lp
    if name == "direct":
        if has_entries(lp.A) and (system := _planner(attempt).system()):
            return system
        raise InputError(f"linear_solver 'direct' cannot be used: {_why_no_factor(attempt)}")
    if name == "amg" and not has_entries(lp.A):
        raise InputError("linear_solver 'amg' needs the entries of A, which is an operator")
    preconditioners: dict[str, Callable[..., Diagonal]] = {
        "diagonal": Diagonal,
        "low-rank": LowRank,
        "amg": partial(Multigrid, units=lp.scaling.rows),
    }
    return KrylovSystem(lp.backend, lp.A, preconditioners[name] if lp.m else Diagonal)


def _run_barrier(attempt: Attempt, system: SaddleSystem, why: str) -> Stage:
    """From a good point if there is one; and if that stalls, or there is none, from scratch."""
    lp, note, errors = attempt.lp, attempt.run.note, list[float]()
    system = _completed(attempt, system)

    def slow_to_halve(report: Report) -> bool:
        errors.append(report.error)
        return len(errors) > WARM_PATIENCE and report.error > errors[-WARM_PATIENCE] / 2

    note(f"barrier, by {system.description}: {why}")
    if attempt.best and (attempt.error < WARM or math.isinf(attempt.error)):
        yield from attempt.follow(Barrier(lp, system, attempt.best), slow_to_halve)
        note("barrier again, without the warm start")
    yield from attempt.follow(Barrier(lp, system))
    if system.retreat("the barrier has stalled"):
        yield from attempt.follow(Barrier(lp, system))
    if system.exact:
        note("barrier again, with longer steps: the solution may lie very far out")
        yield from attempt.follow(Barrier(lp, system, eta_factor=LARGER_ETA))
