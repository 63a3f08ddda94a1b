"""One implicit step under bounds and inequalities, which is a convex QP.

    min gᵀd + ½dᵀBd   with   lower ≤ (d, Jd) ≤ upper

The last step's active set is usually nearly right, so K is solved on that, and the set corrected.
Where this does not settle, the barrier takes the QP; and where the rows conflict, an elastic one.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...backends import Backend, HostArray
from ...backends.matrices import Operator, Sparse, compact, scaled
from ...backends.reference.batch import HELD
from ...linalg.kkt import SparseKkt, refine, solve_dense
from ...linalg.quadratic import Quadratic
from ...problems.quadratic import QuadraticProgram
from ...problems.validation import Trusted
from ...result import Result
from .models import Model

DELTA = 1e-13  # 1/η for the multipliers, which lets active rows depend on each other
SPARSE_DELTA = 1e-9  # a factorisation without pivoting needs more, and refinement makes up for it
BOLD_TURNS, CAREFUL_TURNS = 8, 25  # in which every wrong guess changes; and then only the worst
NEWTON_PRODUCTS = 200  # with the Hessian, for one step
HOPELESS = 1e18  # a violation or a slope, in these units
ELASTIC_PRICE = 1e3  # of a unit of violation, over the largest of g and of the violations


@dataclass
class Step:
    d: HostArray
    y: HostArray
    sides: HostArray  # of each variable, and then each row: −1 at its lower bound, 1 at its upper
    elastic: bool = False  # whether it leaves some of the linearised rows violated


class Subproblem:
    """It works in units that give B a unit diagonal, and J unit rows."""

    def __init__(
        self, backend: Backend, solve: Callable[[QuadraticProgram], Result], B: Model,
        g: HostArray, J: Any,
    ) -> None:  # fmt: skip
        self._backend, self._solve_qp, self.n = backend, solve, len(g)
        self._columns = 1 / np.sqrt(B.base.diagonal())
        lengths = np.sqrt((J * J) @ self._columns**2)
        self._rows = 1 / np.where(lengths > 0, lengths, 1)
        self.B, self.g = B.scaled(self._columns), g * self._columns
        self.J = scaled(self._rows, J, self._columns)

    def solve(self, lower: HostArray, upper: HostArray, last: Step, insist: bool) -> Step | None:
        """Unless it must `insist`, only the active set is tried."""
        units = np.append(1 / self._columns, self._rows)
        self.lower, self.upper = lower * units, upper * units
        step = self._by_active_set(last.sides, last.y / self._rows)
        if step is None and insist and (step := self._by_barrier()) and not step.elastic:
            step = self._by_active_set(step.sides, step.y) or step
        return step and replace(step, d=step.d * self._columns, y=step.y * self._rows)

    def newton(self, step: Step, H: Any, accuracy: float) -> HostArray:
        """The step on the same active set with the operator H for B, by projected CG.

        B preconditions it. It ends at curvature that is not positive, with what it has.
        """
        n, moves = self.n, np.append(step.sides[: self.n] == 0, step.sides[self.n :] != 0)
        solve = self._solver(moves)

        def product(v: HostArray) -> HostArray:
            return self._columns * (H @ (self._columns * v))

        d = step.d / self._columns
        residual, direction = self.g + product(d), 0 * d
        goal, last = accuracy**2 * (d @ (self.B @ d)), np.inf
        for _ in range(NEWTON_PRODUCTS):
            self._backend.poll()
            down, y = np.split(solve(np.pad(residual, (0, len(moves) - n)) * moves), [n])
            residual = residual - y @ self.J  # which keeps it small, and so accurate
            if not (size := -residual @ down) > goal:
                break
            direction = down + size / last * direction
            if not (curvature := direction @ (image := product(direction))) > 0:
                break
            length, last = size / curvature, size
            d, residual = d + length * direction, residual + length * image
        return d * self._columns

    def _by_active_set(self, sides: HostArray, centre: HostArray) -> Step | None:
        n, equal, seen = self.n, self.lower == self.upper, set[bytes]()
        sides = np.where(equal, -1, sides)
        for turn in range(BOLD_TURNS + (CAREFUL_TURNS if self._dense else BOLD_TURNS)):
            self._backend.poll()
            targets = np.where(sides < 0, self.lower, np.where(sides > 0, self.upper, 0.0))
            try:
                d, y = self._solve_on(sides != 0, targets, centre)
            except np.linalg.LinAlgError:
                return None
            values, size = np.concatenate([d, self.J @ d]), np.abs(d).max() + 1e-300
            multipliers = np.concatenate([self.g + self.B @ d - y @ self.J, y])
            excess = values - np.minimum(np.maximum(values, self.lower), self.upper)
            wrong = np.where(sides == 0, np.abs(excess), sides * multipliers * ~equal) / size
            if not np.isfinite(wrong).all():
                return None
            if wrong.max() <= 1e-10:
                missed = np.abs(excess[n:]).max(initial=0)
                return Step(d, y, sides) if missed <= 1e-4 * size + 1e-11 * self._force else None
            careful = self._dense and (turn >= BOLD_TURNS or sides.tobytes() in seen)
            seen.add(sides.tobytes())
            changes = wrong >= (wrong.max() if careful else 1e-10)
            sides = np.where(changes, np.where(sides == 0, np.sign(excess), 0), sides).astype(int)
        return None

    @property
    def _dense(self) -> bool:
        return not sp.issparse(self.J)

    @cached_property
    def _force(self) -> float:
        return float(np.abs(self.g).max())

    def _solve_on(self, held: HostArray, targets: HostArray, centre: HostArray) -> list[HostArray]:
        """d and y, with these variables and rows at their targets."""
        n, J = self.n, self.J
        d, y = targets[:n].copy(), np.where(held[n:], centre, 0.0)
        moves = np.concatenate([~held[:n], held[n:]])

        def residual(b: Any, v: Any) -> HostArray:
            return (b + np.concatenate([self.B @ v[:n] - v[n:] @ J, -(J @ v[:n])])) * moves

        solve = self._solver(moves)
        b = residual(np.concatenate([self.g, targets[n:]]), np.concatenate([d, y]))
        refine(self._backend, solve, residual, b, change := solve(b))
        return [d + change[:n], y + change[n:]]

    def _solver(self, moves: HostArray) -> Callable[[Any], HostArray]:
        """With the regularised K, on the variables that are not held and the rows that are."""
        columns, rows = moves[: self.n], moves[self.n :]
        delta = DELTA if self._dense else SPARSE_DELTA
        diagonal = np.concatenate([-self.B.base.diagonal(), np.full(len(rows), delta)])
        if not self._dense:
            return self._sparse_solver(moves, np.where(moves, diagonal, HELD * np.sign(diagonal)))
        parts = self.J[rows][:, columns], self.B.base[columns][:, columns], diagonal[moves]

        def solve(b: HostArray) -> HostArray:
            x = np.zeros_like(b)
            x[moves] = solve_dense(*parts, b[moves])
            return x

        return solve

    @cached_property
    def _kkt(self) -> SparseKkt:
        """One analysis serves every active set, as only K's diagonal depends on that."""
        Q = Quadratic.of(compact(sp.csr_array(self.B.base)))
        if not (kkt := SparseKkt(self._backend, Sparse(compact(self.J)), Q)).analyse():
            raise MemoryError("the factor of the Hessian and the constraints would not fit")
        return kkt

    def _sparse_solver(self, moves: HostArray, diagonal: HostArray) -> Callable[[Any], HostArray]:
        """The model's low-rank part comes in by Woodbury's formula."""
        if not self._kkt.factor(diagonal):
            raise np.linalg.LinAlgError

        def plain(b: HostArray) -> HostArray:
            return self._kkt.invert(b) * moves

        U = np.pad(self.B.factors, [(0, 0), (0, len(moves) - self.n)]) * moves
        images = np.array(list(map(plain, U))).reshape(U.shape)
        core = np.diag(self.B.signs) - U @ images.T
        return lambda b: (x := plain(b)) + np.linalg.solve(core, U @ x) @ images

    def _by_barrier(self) -> Step | None:
        n, m, J = self.n, self.J.shape[0], sp.csr_array(self.J)
        rows = self.lower[n:], self.upper[n:]
        if not np.abs(np.append(np.clip(0, *rows), self.g)).max() < HOPELESS:
            return None
        found = self._solve_qp(self._qp(J, np.zeros(0)))
        if elastic := found.error > 1e-6 or found.ray is not None:
            price = ELASTIC_PRICE * max(self._force, np.abs(np.clip(0, *rows)).max(initial=0))
            slacks = sp.hstack([J, sp.eye_array(m), -sp.eye_array(m)], "csr")
            found = self._solve_qp(self._qp(slacks, np.full(2 * m, price)))
        if not found.error <= 1e-4:
            return None
        d, multipliers = found.x[:n], np.append(found.reduced_costs[:n], found.y)
        pushed = np.append(d, J @ d) - multipliers
        sides = (pushed > self.upper).astype(int) - (pushed < self.lower)
        return Step(d, found.y, sides, elastic)

    def _qp(self, A: Any, prices: HostArray) -> QuadraticProgram:
        n, idle = self.n, np.zeros(len(prices))
        base = (self.B.base + self.B.base.T) / 2  # rounding may leave a zero on one side only
        Q: Any = compact(sp.csr_array(sp.block_diag([base, sp.diags_array(idle)])))
        Q.eliminate_zeros()
        if len(self.B.signs):

            def product(v: HostArray) -> HostArray:
                return np.append(self.B @ v[:n], idle)

            Q = Operator(Q.shape, product, product)
        bounds = np.append(self.lower[:n], idle), np.append(self.upper[:n], idle + np.inf)
        sides = self.lower[n:], self.upper[n:]
        return QuadraticProgram(Trusted(Q), np.append(self.g, prices), A, *sides, *bounds)
