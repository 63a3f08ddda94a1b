"""How a solution moves with the numbers of its problem."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..backends import HostArray, arrays
from ..backends.host import multiply
from ..backends.matrices import SLAB
from ..backends.members import Stack
from ..errors import InputError, InputTypeError, InputWarning
from ..games.check import worths
from ..lp import check
from ..problems import validation
from ..problems.batch import BOUNDS, Batch, numeric_shapes
from ..problems.games import Game, MatrixGame
from ..problems.linear import LinearProgram
from ..result import Result
from .models import Members, has_all_entries
from .result import BatchResult
from .tangent import DENSE_K, Tangent

DERIVATIVE_FIT = 1e-6  # the error up to which a result is this problem's, unless its own was larger


def derivative(problem: Any, result: Any, smoothing: float = 0.0) -> "Derivative":
    """Of an optimal result of an LP, a QP, a game or a `Batch`, with respect to its numbers.

    With `smoothing` μ > 0, of the point of the central path where each slack times its multiplier
    is μ. That is of use for LPs and games, whose solutions are piecewise constant.

    >>> from gpusaddle import QuadraticProgram, solve
    >>> qp = QuadraticProgram([2.0], [-4], [[1]], None, 1)
    >>> derivative(qp, solve(qp)).backward(x=[1])["row_upper"].round(6)
    array([1.])
    """
    return Derivative(problem, result, smoothing)


class Derivative:
    """`x` and `y` are the point that is differentiated: the result's own, without smoothing."""

    def __init__(self, source: Any, result: Any, smoothing: float) -> None:
        self._batched = isinstance(source, Batch)
        self._problem = problem = source.problem if self._batched else source
        own_kind = BatchResult if self._batched else Result
        if not (isinstance(problem, LinearProgram | Game) and isinstance(result, own_kind)):
            raise InputError("derivative takes an LP, a QP, a game or a Batch, and its own result")
        if not has_all_entries(problem):
            raise InputError("a derivative needs the entries of A and Q, not an operator")
        validation.positive("smoothing", smoothing, zero=True)
        self._mu = validation.number("smoothing", smoothing)
        if not self._batched and result.status != "optimal":
            raise InputError(f"the result is {result.status}, so it has no derivative")
        self._shapes, self._members = numeric_shapes(problem), Members(source)
        self._home, self._sign = source._device, self._members.sign
        m, n = problem.shape
        x, y = (np.atleast_2d(arrays.to_host(v)) for v in (result.x, result.y))
        if (x.shape, y.shape) != ((self._members.count, n), (self._members.count, m)):
            raise InputError("the result has another shape than this problem: is it another's?")
        self._sound = np.atleast_1d(np.asarray(result.status) == "optimal")
        x, y = (np.where(self._sound[:, None], v, 0.0) for v in (x, self._sign * y))
        allowed = np.fmax(DERIVATIVE_FIT, 2 * np.atleast_1d(arrays.to_host(result.error)))
        size = min(m + n, DENSE_K)  # a chunk's dense K should stay in the cache
        spans = self._members.chunks(SLAB / 2 * self._members.entries / (size**2 + 1))
        self._parts = [(k, self._tangent(k, x[k], y[k], allowed[k])) for k in spans]
        if not self._sound.all():
            self._complain()
        self.x = self._gathered([t.x[:, :n] for _, t in self._parts], (n,))
        self.y = self._gathered([self._sign * t.y[:, :m] for _, t in self._parts], (m,))

    def _tangent(self, span: slice, x: HostArray, y: HostArray, allowed: HostArray) -> Tangent:
        model = self._members.model(span)
        if isinstance(self._problem, Game):
            x, y = _completed(self._problem, self._members.stack("A", span), x, y)
        elif not self._batched and check.measure(model, x, y).error > allowed:
            raise InputError("the result is not optimal for this problem: is it another's?")
        tangent = Tangent(model, x, y)
        if self._mu:
            with np.errstate(all="ignore"):
                self._sound[span] &= tangent.centre(self._mu)
        return tangent

    def _complain(self) -> None:
        why = "the central path was not found; it needs a point strictly inside the inequalities"
        if not self._batched:
            raise InputError(f"there is no smoothed derivative: {why}")
        failed = np.flatnonzero(~self._sound)
        what = "have no optimum" + ", or no central path" * bool(self._mu)
        which = f"{len(failed)} members {what}, the first being {failed[0]}"
        warnings.warn(f"{which}: their derivatives are NaN", InputWarning, stacklevel=4)

    def _gathered(self, pieces: list[HostArray], shape: tuple[int, ...]) -> Any:
        whole = np.concatenate(pieces or [np.zeros((0, *shape))]).reshape(len(self._sound), *shape)
        whole[~self._sound] = np.nan
        if self._batched:
            return arrays.send_home(whole, self._home)
        return arrays.send_home(whole[0], self._home) if shape else float(whole[0])

    def _given(self, name: str, value: Any, shape: tuple[int, ...]) -> HostArray:
        own: Any = getattr(self._problem, name, None)
        whole = self._members.count, *shape
        if sp.issparse(own) and np.shape(value) == own.shape and not self._batched:
            entries = sp.csr_array(value) if sp.issparse(value) else np.asarray(value)
            value = entries[own.nonzero()]
        array = validation.real_array(name, 0.0 if value is None else value)
        if array.shape not in ((), shape, whole if self._batched else shape):
            wanted = whole if self._batched else shape
            raise InputError(f"{name} has shape {array.shape}, but must have {wanted}")
        return np.broadcast_to(array, whole)

    @np.errstate(all="ignore")
    def backward(self, x: Any = None, y: Any = None, objective: Any = None) -> dict[str, Any]:
        """From a loss's gradients in x, y and the objective, to those in each numeric argument."""
        m, n = self._problem.shape
        seeds = [*map(self._given, ("x", "y", "objective"), (x, y, objective), ((n,), (m,), ()))]
        pieces = [self._backward(t, *(seed[span] for seed in seeds)) for span, t in self._parts]
        return {k: self._gathered([p[k] for p in pieces], s) for k, s in self._shapes.items()}

    def _backward(
        self, t: Tangent, gx: HostArray, gy: HostArray, weight: HostArray
    ) -> dict[str, HostArray]:
        model, sign, (m, n) = t.model, self._sign, self._problem.shape
        gx, gy, weight = _padded(gx, t.x), sign * _padded(gy, t.y), sign * weight[:, None]
        # At an optimum the objective's change needs no solve, which is what multipliers are.
        direct = 0.0 * weight if self._mu else weight
        gx = gx + (weight - direct) * (model.c + model.Q.times(t.x))
        u, w = t.solve(gx, gy)
        share, rest = t.following()
        held = share * (gx + model.Q.times(u) - multiply(model.A.T.times(w))) - rest * u
        lower, upper = t.sides() * (np.hstack([held, w]) + direct * t.multipliers())
        left, right = np.stack([t.y, w + direct * t.y], -1), np.stack([u, t.x], -1)
        if isinstance(self._problem, Game):
            return {"A": _outer(self._problem.A, left[:, :m], right[:, :n])}
        found = {"c": sign * (u + weight * t.x), "A": _outer(self._problem.A, -left, right)}
        if "Q" in self._shapes:
            pair = np.stack([sign * (u + weight * t.x / 2) / 2, t.x], -1)
            found["Q"] = _outer(self._problem.Q, pair, pair[..., ::-1])
        bounds = lower[:, n:], upper[:, n:], lower[:, :n], upper[:, :n]
        return found | dict(zip(BOUNDS, bounds, strict=True)) | {"offset": sign * weight}

    @np.errstate(all="ignore")
    def forward(self, **changes: Any) -> tuple[Any, Any, Any]:
        """The changes of x, y and the objective, for these changes of the numeric arguments."""
        if unknown := changes.keys() - self._shapes.keys():
            raise InputTypeError(f"forward takes {', '.join(self._shapes)}; not {min(unknown)}")
        given = {k: self._given(k, v, self._shapes[k]) for k, v in changes.items()}
        pieces = [self._forward(t, {k: v[at] for k, v in given.items()}) for at, t in self._parts]
        shapes = self._problem.shape[1:], self._problem.shape[:1], ()
        dx, dy, value = (self._gathered([p[k] for p in pieces], shapes[k]) for k in range(3))
        return dx, dy, value

    def _forward(self, t: Tangent, d: dict[str, HostArray]) -> list[HostArray]:
        model, sign, (m, n) = t.model, self._sign, self._problem.shape
        dc, dQx, dATy, dAx = sign * d.get("c", 0 * t.x), 0 * t.x, 0 * t.x, 0 * t.y
        if "A" in d:
            dA = -d["A"] if isinstance(self._problem, Game) else d["A"]
            dAx = _padded(_times(self._problem.A, dA, t.x[:, :n], False), t.y)
            dATy = _padded(_times(self._problem.A, dA, t.y[:, :m], True), t.x)
        if "Q" in d:
            dQ = partial(_times, self._problem.Q, d["Q"], t.x)
            dQx = sign * (dQ(False) + dQ(True)) / 2
        lower = np.hstack([d.get("lower", 0 * t.x), d.get("row_lower", 0 * t.y)])
        upper = np.hstack([d.get("upper", 0 * t.x), d.get("row_upper", 0 * t.y)])
        moves = (t.sides() * [lower, upper]).sum(axis=0)
        (of_columns, of_rows), (share, rest) = np.hsplit(moves, [t.n]), t.following()
        first = share * of_columns
        g = dc + dQx - dATy + model.Q.times(first) - rest * of_columns
        u, dy = t.solve(g, of_rows - dAx - multiply(model.A.times(first)))
        dot = model.reductions.dot
        value = dot(dc + dQx / 2, t.x)
        if self._mu:
            value += dot(model.c + model.Q.times(t.x), first + u)
        else:
            value += dot(t.multipliers(), moves) - dot(t.y, dAx)
        return [(first + u)[:, :n], sign * dy[:, :m], sign * np.ravel(value) + d.get("offset", 0.0)]


def _padded(v: HostArray, like: HostArray) -> HostArray:
    """A game's LP has more variables and multipliers than the game has strategies."""
    return np.hstack([v, np.zeros_like(like[:, v.shape[1] :])])


def _outer(own: Any, left: HostArray, right: HostArray) -> HostArray:
    """left·rightᵀ for each member, in the form that the problem's own matrix has."""
    if not sp.issparse(own):
        return left @ right.mT
    rows, columns = own.nonzero()
    return (left[:, rows] * right[:, columns]).sum(axis=-1)


def _times(own: Any, values: HostArray, v: HostArray, flipped: bool) -> HostArray:
    if sp.issparse(own):
        return Stack(own, np.ascontiguousarray(values)).multiply(v, "Plain", flipped)
    return np.einsum("bij,bi->bj" if flipped else "bij,bj->bi", values, v)


def _completed(game: Game, A: Stack, q: HostArray, p: HostArray) -> tuple[HostArray, HostArray]:
    """The strategies, with each information set's worth under a best response."""
    paid, pays = multiply(A.times(q)), -multiply(A.T.times(p))
    if isinstance(game, MatrixGame):
        values = [v.max(axis=1, keepdims=True) for v in (paid, pays)]
    else:
        values = [worths(game._trees[k], v[0])[None] for k, v in enumerate((paid, pays))]
    return np.hstack([q, values[0]]), np.hstack([p, -values[1]])
