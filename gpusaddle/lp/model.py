"""An LP, a convex QP or a cone program, in the one form that the algorithms see.

It is a minimisation, with its vectors on the host. A cone program's G is the last rows of A. Both
bounds of those rows are b = −h, and Ax − b lies in the cones.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from ..backends import Backend, HostArray, Matrix, arrays, cpu
from ..backends.cones import NO_CONES, Cones
from ..backends.csr import compiled_rows, joined, of_dense, product
from ..backends.devices import GPU_ENTRIES
from ..backends.host import multiply, term_sizes
from ..backends.matrices import (
    MOST_ENTRIES,
    Dense,
    Operator,
    ResidentDense,
    Sparse,
    as_matrix,
    compact,
    explicit,
    has_entries,
    stored,
)
from ..backends.members import Stack
from ..backends.reductions import Reductions
from ..backends.resident import as_sparse
from ..linalg.quadratic import EMPTY, Quadratic
from ..problems.conic import ConeProgram
from ..problems.linear import LinearProgram
from .cone_units import around, tied_by_rows, with_boosts
from .units import DENSE_AS_SPARSE, ROUNDED_ZERO, Units, balance, is_fitted

# A dense array this small, or with less than this share of nonzeros, is treated as sparse.
SMALL_MATRIX, SPARSE_SHARE = 2500, 0.3
ROUNDING = 4 * float(np.finfo(float).eps)  # of a sum, as a share of its terms

VECTORS = "c", "row_lower", "row_upper", "lower", "upper"  # of a Model
BALANCE_BYTES = 160  # on a GPU: for each entry, and twice that for each row and column
ALL = slice(None)
NO_BOOSTS = np.zeros(0)

HostPoint = tuple[HostArray, HostArray]  # x and y


class Sizes(NamedTuple):
    """What residuals are divided by: the norm of the data, and a unit of at most 1."""

    primal: float = 1.0
    dual: float = 1.0
    objective: float = 1.0  # added to |P| + |D|


@dataclass(eq=False)
class Model:
    c: HostArray
    A: Matrix
    row_lower: HostArray
    row_upper: HostArray
    lower: HostArray
    upper: HostArray
    offset: float = 0.0
    Q: Quadratic = EMPTY
    cones: Cones = NO_CONES
    rounding: float = 0.0  # the share by which a row's bound may be off, in a short type
    near: HostArray | None = None  # for cones: an x that is thought to be as large as a solution
    threads: int = 1  # for the work on the host: presolve and balancing
    device: Backend | None = None  # the GPU that solves it, which may balance it too

    @classmethod
    def of(cls, lp: LinearProgram | ConeProgram) -> Self:
        return cls.trusting(lp._validated())

    @classmethod
    def trusting(
        cls, lp: LinearProgram | ConeProgram, matrices: tuple[Matrix, Quadratic] | None = None
    ) -> Self:
        """Of a problem whose arrays nobody has changed. `matrices` are its A and Q, if known."""
        c, offset = (-lp.c, -lp.offset) if lp.maximize else (lp.c, lp.offset)
        A, Q = matrices or _matrices(lp)
        sides, cones, roundings = (lp.row_lower, lp.row_upper), NO_CONES, [*lp._roundings.values()]
        if isinstance(lp, ConeProgram):
            b, cones = 0.0 - lp.h, lp._layout
            sides = np.append(lp.row_lower, b), np.append(lp.row_upper, b)
            roundings += lp._short.values()
        return cls(c, A, *sides, lp.lower, lp.upper, offset, Q, cones, max(roundings, default=0.0))

    def derive(self, rows: Any = ALL, columns: Any = ALL, **changes: Any) -> Self:
        """The one way to another model: with these fields changed, and the others kept.

        Vectors that are kept, and Q, are cut to the `rows` and `columns`.
        """
        for name in VECTORS:
            part = rows if name.startswith("row") else columns
            if part is not ALL and name not in changes:
                changes[name] = getattr(self, name)[part]
        if "Q" not in changes and columns is not ALL:
            changes["Q"] = self.Q.restricted(columns)
        return replace(self, **changes)

    @property
    def reductions(self) -> Reductions:
        return self.A.reductions

    @property
    def is_linear(self) -> bool:
        return not (self.Q or self.cones)

    @property
    def cone_rows(self) -> slice:
        return slice(self.A.shape[0] - self.cones.rows, self.A.shape[0])

    @cached_property
    def compiled(self) -> Any:
        """For kernels/cpu/model, which holds the checker's formulas; or None if it takes no such
        matrices."""
        suited = cpu.native and _has_rows(self.A) and _has_rows(self.Q.matrix)
        return self.compile() if suited else None

    def compile(self) -> Any:
        """A dense matrix of any size is written out by rows."""
        vectors = self.c, self.row_lower, self.row_upper, self.lower, self.upper
        matrices = compiled_rows(self.A), compiled_rows(self.Q.matrix)
        cones = self.cones.starts, self.cones.rotated
        return cpu.native.model.Model(*matrices, *vectors, self.offset, self.rounding, *cones)

    @cached_property
    def compiled_units(self) -> Any:
        return cpu.native.model.Units(*self.units)

    @cached_property
    def b(self) -> HostArray:
        """Each row's larger finite bound, in magnitude."""
        return np.maximum(np.abs(finite(self.row_lower)), np.abs(finite(self.row_upper)))

    @cached_property
    def noise(self) -> HostArray:
        """How far each row's bounds may be from what was meant: 0.3 − 0.1 − 0.2 is not zero.
        Where the row's entries, or all the bounds, are small, so is this."""
        if self.compiled:
            return self.compiled.noise()
        largest, bounds = self.reductions.largest, (self.lower, self.upper)
        reach = largest(self.b)
        reach *= reach > ROUNDED_ZERO
        if self.reductions.any(reach < 1):
            reach = np.maximum(reach, largest(np.maximum(*map(np.abs, map(finite, bounds)))))
        sums = term_sizes(self.A, np.ones_like(self.c))
        return ROUNDED_ZERO * _up_to_one(reach) * _up_to_one(sums)

    @cached_property
    def units(self) -> Units:
        if self.cones:
            units = with_boosts(self.cones, self.A, self.row_lower, self._balance)
            if self.near is None:
                return units
            return around(self.near, self.cones, self.A, self.row_lower, self.c, units)
        return self._balance(NO_BOOSTS)

    @property
    def balancer(self) -> Backend | None:
        """The GPU, if the balancing is to run there. The host is quicker for a small matrix."""
        A, device = self.A, self.device
        if isinstance(A, Stack):
            return device if A.is_resident else None
        if not (device and has_entries(A)) or self.cones:
            return None
        fits = BALANCE_BYTES * is_fitted(A) * (A.size + sum(A.shape)) <= device.free_memory()
        return device if fits and (A.is_resident or A.entries >= GPU_ENTRIES) else None

    def _balance(self, boosts: HostArray) -> Units:
        device = self.balancer
        if self.compiled and not device:
            found, n = cpu.native.balance_one(self.threads, self.compiled, boosts), len(self.c)
            return Units(found[:n], found[n:-1], float(found[-1]))
        vectors = [getattr(self, name) for name in VECTORS]
        sides = np.abs([self.row_lower, self.row_upper])
        tiny = (sides > 0) & (sides <= ROUNDED_ZERO)
        # The noise takes a product to find, and can matter only to such a bound.
        noise = self.noise if self.reductions.any(tiny) else np.zeros(self.A.shape[0])
        if not self.cones:
            return balance(self.A, vectors, self.Q.diagonal, noise, self.threads, device)
        return tied_by_rows(self.cones, boosts, self.A, vectors, self.Q.diagonal, self.threads)

    @cached_property
    def sizes(self) -> Sizes:
        if self.compiled:
            return Sizes(*self.compiled.sizes(self.compiled_units))
        whole, (columns, rows, objective) = self.reductions, self.units
        norms = whole.norm(self.b), whole.norm(self.c)
        # Without an objective every feasible point is optimal, in any unit.
        objective = objective * (norms[1] + self.Q.matrix.entries > 0)
        bound, cost = whole.largest(rows), objective * whole.largest(1 / columns)
        primal, dual = _up_to_one(bound) + norms[0], _up_to_one(cost) + norms[1]
        return Sizes(primal, dual, _up_to_one(objective))

    def shifted(self, activity: HostArray) -> Self:
        """With this much of each row taken by columns that have been left out."""
        return self.derive(row_lower=self.row_lower - activity, row_upper=self.row_upper - activity)

    def balanced(self) -> "Model":
        """Its constraints and its costs, in its units."""
        columns, rows, objective = self.units
        return self.derive(
            c=self.c * columns / objective, A=self.A.scaled(1 / rows, columns), Q=EMPTY, offset=0.0,
            row_lower=self.row_lower / rows, row_upper=self.row_upper / rows,
            lower=self.lower / columns, upper=self.upper / columns,
        )  # fmt: skip

    def ray_bounds(self, dual: bool) -> list[HostPoint]:
        """On a ray, and on its product: Ad for a primal ray d, and Aᵀy for a dual one. They take a
        cone's rows for equations."""
        columns = homogeneous(self.lower), homogeneous(self.upper)
        rows = homogeneous(self.row_lower), homogeneous(self.row_upper)
        if not dual:
            return [columns, rows]

        def room(bound: HostArray, side: float) -> HostArray:
            return np.where(bound == 0, side * np.inf, 0.0)

        return [(room(rows[1], -1), room(rows[0], 1)), (room(columns[0], -1), room(columns[1], 1))]

    def clip_ray(self, ray: HostArray, dual: bool) -> HostArray:
        if dual and self.cones:
            return self.clip(self.c, ray)[1]
        return np.clip(ray, *self.ray_bounds(dual)[0])

    def without_costs(self) -> Self:
        """Its solutions are the feasible points, and its dual points that gain are Farkas rays."""
        return self.derive(c=np.zeros_like(self.c), offset=0.0, Q=EMPTY)

    @property
    def ray_lp(self) -> Self:
        """One without Q that has the same rays of unboundedness: along those, Qd = 0 too."""
        return self._with_q_as_rows if self.Q else self

    @cached_property
    def _with_q_as_rows(self) -> Self:
        zeros = np.zeros_like(self.Q.diagonal)
        return self.derive(
            A=stacked(self.Q.matrix, self.A), Q=EMPTY, offset=0.0,
            row_lower=np.append(zeros, self.row_lower), row_upper=np.append(zeros, self.row_upper),
        )  # fmt: skip

    def elastic(self) -> "Model | None":
        """The least total violation of the rows, in their units; None without A's entries."""
        if (data := explicit(self.A)) is None:
            return None
        identity = sp.diags_array(self.units.rows, format="csc")
        lift, drop = (identity[:, np.isfinite(side)] for side in (self.row_lower, self.row_upper))
        A = Sparse(compact(sp.hstack([sp.csr_array(data), lift, -drop], "csr")))
        slack = np.ones(lift.shape[1] + drop.shape[1])
        return self.derive(
            c=np.append(0 * self.c, slack), A=A, Q=EMPTY, offset=0.0,
            lower=np.append(self.lower, 0 * slack), upper=np.append(self.upper, np.inf * slack),
        )  # fmt: skip

    def recession(self) -> "Model":
        """The best direction in which x can move for ever, within one of its units."""
        lp, reach = self.ray_lp, self.units.columns
        (lower, upper), (row_lower, row_upper) = lp.ray_bounds(dual=False)
        box = {"lower": np.maximum(lower, -reach), "upper": np.minimum(upper, reach)}
        return lp.derive(row_lower=row_lower, row_upper=row_upper, offset=0.0, **box)

    def repeated(self, count: int) -> Self:
        """As a batch of so many members, which share each matrix that is not a stack already."""
        vectors = {name: getattr(self, name)[None].repeat(count, axis=0) for name in VECTORS}
        Q = self.Q and replace(self.Q, matrix=Stack.of(self.Q.matrix))
        return self.derive(A=Stack.of(self.A), Q=Q, **vectors)

    def members(self, indices: HostArray) -> Self:
        """Of a batch, by indices in ascending order."""
        if len(indices) == len(self.c):
            return self
        A, Q = Stack.of(self.A).members(indices), self.Q
        if isinstance(Q.matrix, Stack) and len(Q.matrix.values) > 1:
            Q = Quadratic(Q.matrix.members(indices), Q.diagonal[indices], Q.separable)
        own = [*VECTORS, "offset"] if np.ndim(self.offset) else VECTORS
        return self.derive(A=A, Q=Q, **{name: getattr(self, name)[indices] for name in own})

    def clip(self, x: HostArray, y: HostArray) -> tuple[HostArray, HostArray]:
        """x within its bounds, and y in the cones and with only the signs that the rows allow."""
        if self.compiled:
            return self.compiled.clipped(x, y)
        x = np.maximum(x, self.lower)
        np.minimum(x, self.upper, out=x)
        y = np.where(np.isfinite(selected(y, self.row_lower, self.row_upper)), y, 0.0)
        if self.cones:
            y[self.cone_rows] = self.cones.clip(y[self.cone_rows])
        return x, y


def is_sparse_enough(A: HostArray) -> bool:
    if A.size <= SMALL_MATRIX:
        return True
    with arrays.at_home(A) as xp:
        return int(xp.count_nonzero(A)) < SPARSE_SHARE * A.size


def _matrices(lp: LinearProgram | ConeProgram) -> tuple[Matrix, Quadratic]:
    A, Q = lp._A, Quadratic.of(lp._Q, -1.0 if lp.maximize else 1.0)
    # Only the sparse factorisation takes cones, or a Q off its diagonal.
    if isinstance(lp, ConeProgram):
        return stacked(as_matrix(lp.A), as_matrix(lp.G)), Q
    if isinstance(A, np.ndarray) and (is_sparse_enough(A) or not Q.separable):
        A = of_dense(A)
    if isinstance(A, ResidentDense) and (is_sparse_enough(A.there) or not Q.separable):
        A = as_sparse(A)
    return as_matrix(A), Q


def _has_rows(matrix: Matrix) -> bool:
    """Whether it is the user's own, on the host, and its entries by rows are cheap to come by."""
    if type(matrix) is Sparse:
        return matrix.size <= MOST_ENTRIES
    base = stored(matrix)[0]
    on_host = type(base) is Dense and isinstance(base.array, np.ndarray)
    return on_host and base.entries <= DENSE_AS_SPARSE


def stacked(top: Matrix, bottom: Matrix) -> Matrix:
    """One above the other."""
    if has_entries(top) and has_entries(bottom):
        return Sparse(joined([explicit(top), explicit(bottom)], axis=0))
    m, n = top.shape
    return Operator(
        (m + bottom.shape[0], n),
        lambda v: np.append(multiply(top.times(v)), multiply(bottom.times(v))),
        lambda w: multiply(top.T.times(w[:m])) + multiply(bottom.T.times(w[m:])),
    )


def premultiplied(left: sp.csr_array, A: Matrix) -> Matrix:
    if isinstance(A, Sparse):
        return Sparse(product(left, A.csr))
    return Operator(
        (left.shape[0], A.shape[1]),
        lambda x: left @ multiply(A.times(x)),
        lambda y: multiply(A.T.times(y @ left)),
    )


def _up_to_one(size: Any) -> Any:
    """A unit is at most 1; and 1 where there is nothing to take it from."""
    return np.minimum(size + (size == 0), 1.0)


def finite(bound: HostArray) -> HostArray:
    return np.where(np.isfinite(bound), bound, 0.0)


def homogeneous(bound: HostArray) -> HostArray:
    return np.where(np.isfinite(bound), 0.0, bound)


def selected(multiplier: HostArray, lower: HostArray, upper: HostArray) -> HostArray:
    """The bound that each multiplier's sign selects; an infinite one forbids that sign."""
    return np.where(multiplier > 0, lower, upper)
