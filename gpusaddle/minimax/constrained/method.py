"""The implicit step on the Lagrangian f − yᵀc, globalised as sequential quadratic programming is.

With bounds and inequalities the step is the QP of `step.py`. Its Hessian is the user's plus I/η, or
damped BFGS. A line search on f plus the weighted violations decides how far to go, after a
second-order correction if the constraints' curvature spoils the whole step.
"""

import math

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ...backends import Backend, HostArray
from ...result import Status
from ..coordinates import VALUE_ROUNDING
from .functions import Functions, Point
from .models import Bfgs, Model, convexified
from .saddle import Way, downhill
from .step import Step, Subproblem

ARMIJO = 1e-4
BACKTRACKS = 25
FAR, DIVERGED = 10, 1e18  # a step's length, and the distance gone, in the variables' sizes
NEAR_START = 0.1  # of the variables' sizes: a start this near a solution is judged by its curvature
ACCEPTABLE = 1e3  # tolerances: enough, once no step can show any more progress
SQP_PATIENCE = 30  # steps without progress
ESCAPES = 0.3, 0.03, 3e-3, 3e-4  # lengths, in the variables' sizes, at which a way down is tried
RESTORATIONS = 10  # Newton steps back onto the constraints


class Ending(Exception):
    def __init__(self, status: Status, message: str) -> None:
        self.status, self.message = status, message


class Sqp:
    def __init__(self, backend: Backend, F: Functions, x: HostArray, tol: float) -> None:
        self.backend, self.F, self.tol = backend, F, tol
        self.point, m = F.at(x), len(F.row_lower)
        self.last = Step(0 * x, np.zeros(m), np.zeros(len(x) + m, int))
        self.error, self._weights, self._origin = math.inf, np.zeros(m), np.maximum(abs(x), 1)
        self._saddle: tuple[Point, Step] | None = None
        self._idle, self._record, self._shift, self._gain = 0, math.inf, 0.0, math.inf

    def begin(self) -> None:
        point = self.point
        if not (math.isfinite(point.f + point.rows.sum()) and self.F.differentiate(point)):
            raise Ending(Status.DIVERGED, "a function or a derivative is not finite at the start")
        self.F.widen_units(point)
        self._first_slope = np.abs(point.gradient * self.F.sizes(point.x)).max()
        if self._first_slope < 1:  # either f is small, or the start is nearly stationary
            self._first_slope = max(self._first_slope, NEAR_START * self._curvature()) or 1.0
        self._forget()

    def _curvature(self) -> float:
        """About how much the slope would change, if each variable moved by its own size."""
        F, x = self.F, self.point.x
        move = 1e-3 * (sizes := F.sizes(x)) * np.random.default_rng(0).uniform(0.5, 1, len(x))
        near = F.beside(x, move)
        change = np.abs((F.derivatives(near)[0] - self.point.gradient) * sizes).max()
        return float(1e3 * change) if np.isfinite(change) else 0.0

    def _forget(self) -> None:
        """A model whose first step moves some variable by about its own size."""
        F, x = self.F, self.point.x
        sizes = F.sizes(x)
        sizes = np.minimum(np.maximum(sizes, min(1, 100 * sizes.max())), 1e3 * sizes)
        slope = max(np.abs(self.point.gradient * sizes).max(), 1e-2 * min(self._first_slope, 1))
        self._bfgs = Bfgs(slope / sizes**2, F.dense)
        self._shift, self._stuck = 1e-8 * slope, False

    def _subproblem(self, model: Model) -> Subproblem:
        return self.F.domain.subproblem(model, self.point.gradient, self.point.jacobian)

    def _teach(self, H: LinearOperator) -> None:
        """Give the learnt model the true curvature along Newton's step, which it then takes."""
        subproblem = self._subproblem(self._bfgs.model)
        if step := self._step(subproblem, self.point.rows, False):
            d = subproblem.newton(step, H, min(0.1, math.sqrt(self.error)))
            if math.inf > d @ (image := H @ d) > 0:
                self._bfgs.update(d, image, damping=0.0)

    def _model(self) -> Model:
        F, point, n = self.F, self.point, len(self.point.x)
        H = F.hessian(point.x, self.last.y) if F.has_hessian else None
        if isinstance(H, LinearOperator):
            self._teach(H)
            return self._bfgs.model
        if H is None or not np.isfinite(H.sum()):
            return self._bfgs.model
        normals = sp.vstack([sp.eye_array(n), sp.csr_array(point.jacobian)], "csr")
        active = (self.last.sides != 0) | np.append(F.lower == F.upper, F.row_lower == F.row_upper)
        return convexified(H, normals[active], F.sizes(point.x), self._shift)

    def _step(self, subproblem: Subproblem, rows: HostArray, insist: bool) -> Step | None:
        F, x = self.F, self.point.x
        lower = np.append(F.lower - x, F.row_lower - rows)
        upper = np.append(F.upper - x, F.row_upper - rows)
        return subproblem.solve(lower, upper, self.last, insist)

    def _visit(self, step: Step, length: float = 1.0) -> Point:
        x, sides = self.point.x + length * step.d, step.sides[: len(step.d)]
        if length == 1:  # exactly onto the bounds
            x = np.where(sides < 0, self.F.lower, np.where(sides > 0, self.F.upper, x))
        return self.F.at(x)

    def _merit(self, point: Point) -> float:
        merit = point.f + float(self._weights @ self.F.excess(point.rows))
        return math.inf if math.isnan(merit) else merit

    def _row_units(self) -> HostArray:
        """A row is measured against its terms where those are large, and against 1 at most."""
        terms = abs(self.point.jacobian) @ self.F.sizes(self.point.x)
        return np.maximum(np.minimum(terms, 1), 1e-4 * terms + 1e-4)

    def violation(self) -> float:
        return float((self.F.excess(self.point.rows) / self._row_units()).max(initial=0))

    def _measure(self, step: Step) -> float:
        """The optimality conditions at the present point, with the step's multipliers."""
        F, point, y = self.F, self.point, step.y
        sizes, reduced = F.sizes(point.x), point.gradient - y @ point.jacobian
        room = np.where(reduced > 0, point.x - F.lower, F.upper - point.x)
        slack = np.where(y > 0, point.rows - F.row_lower, F.row_upper - point.rows)[y != 0]
        gains = np.append(np.abs(reduced) * np.minimum(room, sizes), np.abs(y[y != 0]) * slack)
        moving = (point.x > F.lower) & (point.x < F.upper)
        slope = np.abs(point.gradient * sizes)[moving].max(initial=0)
        self._unit = max(slope, min(self._first_slope, 1.0))
        return max(gains.max() / self._unit, self.violation())

    def advance(self) -> None:
        """One step. Raises `Ending` when there is none to take."""
        F, point = self.F, self.point
        subproblem = self._subproblem(self._model())
        if step := self._step(subproblem, point.rows, True):
            self.last, self.error = step, self._measure(step)
            if not (F.exact or F.central) and self.error <= max(self.tol, 1e-5):
                return self._sharpen()
            if self.error <= self.tol:
                return self._conclude()
            self._weights = np.maximum(1.1 * abs(step.y), (self._weights + 1.1 * abs(step.y)) / 2)
        if step and self._idle < SQP_PATIENCE and (following := self._search(subproblem, step)):
            return self._move(following)
        return self._recover(step)

    def _search(self, subproblem: Subproblem, step: Step) -> Point | None:
        F, point, merit = self.F, self.point, self._merit(self.point)
        linear = point.rows + point.jacobian @ step.d
        mended = F.excess(point.rows) - F.excess(linear)
        slope = point.gradient @ step.d - self._weights @ mended
        noise = VALUE_ROUNDING * (abs(merit) + self._weights @ (abs(point.jacobian) @ abs(point.x)))
        reach = np.abs(step.d / np.maximum(abs(point.x), self._origin)).max()
        length, self._gain = min(1.0, FAR / (reach or 1)), -slope
        for turn in range(BACKTRACKS):
            self.backend.poll()
            trial = self._visit(step, length)
            wanted = merit + ARMIJO * length * min(slope, 0) + noise
            if (trial.x == point.x).all() or (turn > 1 and -slope * length <= noise):
                return None
            found = self._merit(trial)
            second_order = F.excess(trial.rows) - F.excess(linear)
            if length == 1 and math.inf > found > wanted >= found - self._weights @ second_order:
                second = self._step(subproblem, trial.rows - point.jacobian @ step.d, False)
                if second and self._merit(corrected := self._visit(second)) <= wanted:
                    trial, found = corrected, self._merit(corrected)
            if found <= wanted and F.differentiate(trial):
                self._shift *= 0.1 if length == 1 else 10 / length
                return trial
            excess = found - merit - length * slope
            length *= min(max(-slope * length / (2 * excess), 0.1), 0.5) if excess > 0 else 0.5
        return None

    def _move(self, following: Point) -> None:
        point, y = self.point, self.last.y
        gain, before = self._merit(point) - self._merit(following), self.F.excess(point.rows).sum()
        change = following.gradient - point.gradient - y @ (following.jacobian - point.jacobian)
        self._bfgs.update(following.x - point.x, change)
        self.point, self._idle = following, self._idle + 1
        if self.last.elastic:  # then the violation is what counts, and the merit only reprices it
            gain = math.inf if self.F.excess(following.rows).sum() < 0.999 * before else 0.0
            self._idle += 2
        if gain > 1e-12 * abs(point.f) + 1e-300 or self.error < 0.5 * self._record:
            self._idle, self._record = 0, min(self.error, self._record)
        if gain > 1e-9 * abs(point.f):
            self._stuck = False
        if np.abs(following.x / self._origin).max() > DIVERGED or following.f < -1e100:
            if self._saddle:
                self.point, self.last = self._saddle
                why = "this is stationary, but f falls without end nearby"
                raise Ending(Status.NOT_MINIMAX, why)
            raise Ending(Status.DIVERGED, "the iterates blew up: there may be no minimum")

    def _sharpen(self) -> None:
        self.F.central = True
        self.F.differentiate(self.point)

    def _recover(self, step: Step | None) -> None:
        """Better differences, then a new model, and then the end."""
        F, point, self._idle = self.F, self.point, 0
        if not (F.exact or F.central):
            return self._sharpen()
        feasible = self.violation() <= 100 * self.tol
        if step and feasible and self.error <= ACCEPTABLE * self.tol:
            return self._conclude()
        if not self._stuck:
            self._forget()
            self._weights, self._stuck, self._promise = 0 * self._weights, True, math.inf
            if step:  # what the model that had been learnt still expected
                self._promise = self._gain
            return None
        if step and feasible:  # rounding may be all that is left
            curvature = max(self._curvature(), self._unit)
            spent = self._promise <= 1e-9 * abs(point.f) + 1e-13 * curvature
            if spent and self.error * self._unit <= 1e-6 * curvature:
                return self._conclude()
        raise Ending(Status.STALLED, f"no more progress at error {self.error:.1e}")

    def _conclude(self) -> None:
        """A stationary point is the end, unless a way down from it can be found."""
        F, point, y = self.F, self.point, self.last.y
        noise = (1e-7 if F.exact else 1e-4) * self._unit + (0 if F.exact else 1e-6) * abs(point.f)
        self._weights = 1.1 * abs(y)  # larger ones, from far away, would magnify the rows' rounding
        refuted = False
        for way in downhill(F, point, y, noise):
            if following := self._escape(way):
                self._saddle, self.point, self._record = (point, self.last), following, math.inf
                return self._forget()
            refuted |= way.certain
        if refuted:
            message = "this is stationary, and f curves down, but no lower point was found"
            raise Ending(Status.NOT_MINIMAX, message)
        raise Ending(Status.OPTIMAL, f"the optimality conditions hold to {self.error:.1e}")

    def _lagrangian(self, point: Point) -> float:
        return point.f - float(self.last.y @ point.rows)

    def _escape(self, way: Way) -> Point | None:
        """The Lagrangian shows cheaply where f would be lower, once back on the constraints."""
        F, point, merit = self.F, self.point, self._merit(self.point)
        least = 1e-10 * (abs(merit) + self._unit)
        lengths = ESCAPES if way.certain else ESCAPES[:3]
        for length in (sign * length for length in lengths for sign in (1, -1)):
            self.backend.poll()
            trial = F.at(point.x + length * way.direction)
            if not self._lagrangian(trial) < self._lagrangian(point) - least:
                continue
            found = self._restored(trial)
            if found and self._merit(found) < merit - least and F.differentiate(found):
                return found
        return None

    def _restored(self, trial: Point) -> Point | None:
        """A point nearby that is as feasible as the present one, and on the rows that hold it."""
        F, rows, worst = self.F, self.point.rows, math.inf
        pressing = abs(self.last.y) * self._row_units() > self.tol * self._unit
        lower = np.where(pressing, rows, np.minimum(F.row_lower, rows))
        upper = np.where(pressing, rows, np.maximum(F.row_upper, rows))
        allowed = 1e-3 * self.tol * self._row_units()
        for _ in range(RESTORATIONS):
            sides = lower - trial.rows, upper - trial.rows
            last, worst = worst, (np.maximum(sides[0], -sides[1]) / allowed).max(initial=0)
            if worst <= 1:
                return trial
            if not (worst < last and F.differentiate(trial)):
                break
            if (x := F.domain.nearest(trial.x, F.sizes(trial.x), trial.jacobian, *sides)) is None:
                break
            trial = F.at(x)
        return None
