"""The way of a `Minimax`: move the start to the device, iterate with each method in turn, check."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..backends import Array, Backend, HostArray, cpu_backend
from ..driver.job import Job
from ..driver.run import Run, Stop, verdict_on
from ..errors import InputError
from ..options import Implicit, QuasiNewton
from ..problems.minimax import Minimax
from ..result import Result, Start, Status
from .check import measure
from .clipped import ClippedStepper
from .coordinates import Coordinates, coordinates
from .implicit import ImplicitStepper
from .lagrangian import Lagrangian, UserLagrangian
from .projected import ProjectedStepper
from .secant import SecantStepper
from .second_order import ASSEMBLED_HESSIAN, second_order_failure
from .stepper import NOT_FINITE, Stepper
from .systems import StepSolver, krylov_solver, solve_by_gmres, solve_directly
from .units import PlayerUnits

BLOW_UP = 1e14  # times the start's size: no digit of the start is left
FAR_OUT, LOST = 1e3, 1e-3  # a stall this far out, with at least this error, is a slow blow-up
FLATTEST = 1e-3  # of the first gradient, or of 1: the least unit, once the methods have stalled
NEWTON_PATIENCE = 10  # steps without progress
FACTORED = 200_000  # variables up to which a Hessian that the user gives is factored
PLAIN_OPTIONS = None, Implicit(), QuasiNewton()  # any other is run just as it was asked for
# The players' units are looked at again once the error has fallen so far; and change so often.
REBALANCE, REBALANCINGS = 1e-2, 8
QUICK_STALL = 150  # `auto` leaves the quasi-Newton method after this many steps without progress


def make_stepper(
    L: Lagrangian, start: Array, unit: float, options: Implicit | QuasiNewton, solver: StepSolver
) -> Stepper:
    if L.region:
        update = getattr(options, "update", "secant")
        if update != "secant" or options.nonnegativity not in ("auto", "projection"):
            raise InputError("x_in and y_in take only the default nonnegativity and update")
        return ProjectedStepper(Coordinates(L), start, unit, options)
    secant = isinstance(options, QuasiNewton) and options.update == "secant"
    default = "projection" if secant else "squares"
    space = coordinates(L, default if options.nonnegativity == "auto" else options.nonnegativity)
    if isinstance(options, Implicit):
        return ImplicitStepper(space, start, unit, options, solver)
    return (SecantStepper if secant else ClippedStepper)(space, start, unit, options)


class MinimaxJob(Job):
    def __init__(self, run: Run, problem: Minimax) -> None:
        self.run, self.problem, self.tol = run, problem, run.settings.tol
        if run.settings.method_name in ("barrier", "split"):
            cause = f"method {run.settings.method_name!r} is for LPs and games"
            raise InputError(f"{cause}; a Minimax takes 'auto', 'implicit' or 'quasi-newton'")
        self.sizes = len(problem.x0), len(problem.y0)
        self.entries = 0  # the work is in the user's functions, so it stays where their arrays are
        self._best: tuple[float, Array, Array] | None = None  # its error, point and gradient
        is_ours = run.settings.options in PLAIN_OPTIONS and not problem._prescaled
        self._players, self._rebalancings = PlayerUnits(), REBALANCINGS * is_ours

    def blas_limit(self, asked: int | None) -> int | None:
        """Nothing is known of the work in the user's functions."""
        return asked

    def _begin(
        self, backend: Backend, start: tuple[HostArray, HostArray] | None,
        units: tuple[float, float] = (1.0, 1.0),
    ) -> None:  # fmt: skip
        """From the problem's own start, or from another, with the players in these units."""
        problem, L = self.problem, UserLagrangian(backend, self.problem, units)

        def enter(x: HostArray, y: HostArray) -> tuple[Array, Array, float]:
            z = L.inside(backend.array(np.concatenate([x / units[0], y / units[1]])))
            gradient = L.gradient(z)
            return z, gradient, backend.norm(L.residual(z, gradient) + 0 * gradient)

        first = enter(problem.x0, problem.y0)
        (z, gradient, now), size = first if start is None else enter(*start), first[2]
        self.L, self._unit = L, max(1.0, size) if math.isfinite(size) else 1.0
        self._flattest = FLATTEST * min(size, 1.0) if size > 0 else FLATTEST
        self._units = self._unit if problem._prescaled else 1e-300, self._unit
        self._due = self.tol  # the error, in the start's unit, at which a point is next checked
        self._best, self._size = (now / self._unit, z, gradient), 1 + backend.norm(z)
        self._balanced_at = self._best[0]  # the error at which the players' units were last chosen

    def _rebalance(self) -> bool:
        """Whether the best point calls for other units of the players. It then moves to those."""
        assert self._best is not None
        (self._balanced_at, z, gradient), L = self._best, self.L
        if not self._rebalancings or (units := self._players.at(L, z, gradient)) == L.units:
            return False
        self._rebalancings -= 1
        self.run.note(
            f"the players are uneven: x goes in units of {units[0]:g}, and y of {units[1]:g}"
        )
        x, y = np.split(L.backend.host(L.in_user_units(z)), [L.nx])
        self._begin(L.backend, (x, y), units)
        return True

    @np.errstate(all="ignore")  # a trial step may overflow, and is then rejected
    def solve(self, backend: Backend, start: Start) -> Result:
        self._begin(backend, start.point)
        assert self._best is not None
        if not math.isfinite(self._best[0] + self.L.value(self._best[1])):
            message = "the function or its gradient is NaN or infinite at the start"
            return self.best_so_far(Stop(Status.DIVERGED, message))
        self._rebalance()
        while (ending := self._descend()) is None:
            pass
        if isinstance(ending, Result):
            return ending
        # With no curvature at the minimax, the gradient's rounding may be all that is left of it.
        self._units = max(self._units[0], self._flattest), self._unit
        if self._best[0] <= self.tol and (verdict := self._conclude(*self._best[1:])):
            return verdict
        self._rebalancings = 0
        newton = ending.message != NOT_FINITE and self._by_newton()
        return newton or self.best_so_far(ending)

    def _descend(self) -> Result | Stop | None:
        """Each method in turn. None if the units have changed, so that they must begin again."""
        assert self._best is not None
        if self._best[0] <= self.tol and (verdict := self._conclude(*self._best[1:])):
            return verdict
        for stepper in self._steppers():
            if not isinstance(ending := self._follow(stepper), Stop):
                break
            if ending.status == Status.DIVERGED and ending.message != NOT_FINITE:
                break
            if self._best[0] < self._balanced_at and self._rebalance():
                return None
        return ending

    def _solver(self) -> tuple[StepSolver, str]:
        asked, size = self.run.settings.linear_solver, self.L.size
        if asked in ("low-rank", "amg"):
            raise InputError(f"linear_solver {asked!r} is for LPs; use 'direct' or 'diagonal'")
        if self.L.region:
            return solve_by_gmres, "GMRES"
        small = size <= (ASSEMBLED_HESSIAN if self.problem.hessian is None else FACTORED)
        if asked == "direct" or (asked == "auto" and small):
            host = self.L.backend.on_device and self.problem.hessian is not None
            return solve_directly, "direct solves" + " (a sparse Hessian's run on the host)" * host
        return krylov_solver(self.L)

    def _steppers(self) -> Iterator[Stepper]:
        """Each later method starts from the best point of those before it."""
        options, problem = self.run.settings.options, self.problem
        solver, how = self._solver()
        plans = [options or Implicit()]
        gradients_only = problem.hessian is None and problem.hvp is None
        if options is None:
            plans.insert(0 if gradients_only else 1, QuasiNewton())
        if self.L.bounded and (options is None or options == Implicit()):
            plans.insert(plans.index(Implicit()) + 1, Implicit(nonnegativity="barrier"))
        for plan in plans:
            assert self._best is not None
            using = f" with {how}" if isinstance(plan, Implicit) else ""
            if plan is not plans[0]:
                why = "the last method stalled"
            elif options:
                why = "as asked"
            else:
                why = f"{'only gradients' if gradients_only else 'second derivatives'} are given"
            self.run.note(f"{plan.name}{using}: {why}")
            stepper = make_stepper(self.L, self._best[1], self._unit, plan, solver)
            if plan is not plans[-1]:
                stepper.patience = QUICK_STALL
            yield stepper

    def _follow(self, stepper: Stepper) -> Result | Stop | None:
        for report in self.run.drive(stepper):
            state, error = stepper.state, math.hypot(report.primal, report.dual)
            assert self._best is not None
            if error < self._best[0]:
                self._best = error, state.point, state.gradient
            is_stale = self._best[0] < REBALANCE * self._balanced_at and self.L.units != (1, 1)
            if is_stale and self._rebalance():
                return None
            if error <= self._due and (verdict := self._conclude(state.point, state.gradient)):
                return verdict
            distance = self.L.backend.norm(state.point) / self._size
            if not distance < (FAR_OUT if report.stalled and error > LOST else BLOW_UP):
                return Stop(Status.DIVERGED, "the iterates blew up: there may be no minimax")
        status = Status.DIVERGED if stepper.failure == NOT_FINITE else Status.STALLED
        return Stop(status, stepper.failure)

    def _conclude(self, z: Array, gradient: Array) -> Result | None:
        verdict, size = measure(self.L, z, gradient, self._units, self.tol)
        if verdict.status != Status.STALLED:
            return verdict
        if size / self._unit <= self.tol < verdict.error < math.inf:
            self._due = size / self._unit * self.tol / verdict.error
        return None

    def _by_newton(self) -> Result | None:
        """Where L_xx is not positive at a minimax, the acceptance check keeps steps from it."""
        options, best = self.run.settings.options, self._best
        if self.problem._prescaled or options not in PLAIN_OPTIONS:
            return None
        assert best is not None
        if second_order_failure(self.L.hessian(*best[1:]), *best[1:], 0.0):
            return None
        self.run.note("implicit with η = ∞: some minimax points are reached by no smaller η")
        newton = Implicit(eta=math.inf)
        stepper = make_stepper(self.L, best[1], self._unit, newton, self._solver()[0])
        stepper.patience = NEWTON_PATIENCE
        outcome = self._follow(stepper)
        if isinstance(outcome, Result) and outcome.status == Status.OPTIMAL:
            return outcome
        self._best = best
        return None

    @np.errstate(all="ignore")
    def best_so_far(self, stop: Stop) -> Result:
        if self._best is None:
            self._begin(cpu_backend(), None)
        assert self._best is not None
        error, z, gradient = self._best
        if error <= self.tol:  # in the start's unit, which is not the checker's
            error = measure(self.L, z, gradient, self._units, self.tol)[0].error
        point, nx = self.L.backend.host(self.L.in_user_units(z)), self.L.nx
        verdict = verdict_on(point[:nx], point[nx:], self.L.value(z), error, self.tol)
        return replace(verdict, status=stop.status, message=stop.message)
