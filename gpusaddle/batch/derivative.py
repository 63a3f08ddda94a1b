"""How a solution moves with the numbers of its problem."""

import threading
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..backends import HostArray, arrays
from ..backends.cpu.blas import BlasThreads
from ..backends.host import multiply
from ..backends.members import Stack
from ..errors import InputError, InputTypeError, InputWarning
from ..problems import validation
from ..problems.batch import BOUNDS, Batch, numeric_shapes, validated
from ..problems.games import Game
from ..problems.linear import LinearProgram
from ..result import Result
from .linearisation import Linearisation
from .models import Members, has_all_entries
from .result import BatchResult
from .tangent import Tangent

_KINK = "the solution is at a kink, as {}: the derivative is one side's, or between the two"
DOUBTS = {
    "unsettled": "the active set could not be settled, so the derivative is only an estimate; "
    "smoothing may help",
    "weak": _KINK.format("a bound holds with a zero multiplier"),
    "degenerate": _KINK.format("more bounds hold than are needed"),
    "tied": "the solution is at a kink, as the optimum is not unique: x jumps there",
    "unsolved": "the derivative fails the check of its own equations, so do not trust it: the "
    "solution jumps in this direction, or the problem is too ill-conditioned",
}


class Derivative:
    """`x` and `y` are the point that is differentiated: without smoothing, the exact optimum on
    the result's active set."""

    def __init__(
        self, source: Any, result: Any, smoothing: float, threads: int | None,
        solve: Callable[..., Result],
    ) -> None:  # fmt: skip
        self._lock = threading.RLock()
        self._batched = isinstance(source, Batch)
        self._problem = problem = source.problem if self._batched else source
        own_kind = BatchResult if self._batched else Result
        if not (isinstance(problem, LinearProgram | Game) and isinstance(result, own_kind)):
            kinds = "an LP, a QP, a cone program, a game or a Batch"
            raise InputError(f"derivative takes {kinds}, and its own result")
        if not has_all_entries(problem):
            raise InputError("a derivative needs the entries of A and Q, not an operator")
        if not self._batched:
            self._problem = problem = source = validated(problem)
        validation.positive("smoothing", smoothing, zero=True)
        self._mu = validation.number("smoothing", smoothing)
        if not self._batched and result.status != "optimal":
            raise InputError(f"the result is {result.status}, so it has no derivative")
        if threads is not None:
            threads = validation.count("threads", threads, 1)
        self._members = Members.of(source, threads or getattr(result, "_threads", None))
        self._shapes, self._home = numeric_shapes(problem), source._device
        self._sign, (m, n) = self._members.sign, problem.shape
        self._sound = np.atleast_1d(np.asarray(result.status) == "optimal")
        with self._working():
            self._parts = list(
                Linearisation(source, self._members, result, solve).tangents(self._mu)
            )
        for members, tangent in self._parts:
            self._sound[members[tangent.lost]] = False
        if not (self._batched or self._sound[0]):
            why = "the central path was not found; it needs a bounded set of optima"
            raise InputError(f"there is no smoothed derivative: {why}")
        self.x = self._gathered([t.x[:, :n].copy() for _, t in self._parts], (n,))
        self.y = self._gathered([self._sign * t.y[:, :m] for _, t in self._parts], (m,))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())

    @contextmanager
    def _working(self) -> Iterator[None]:
        """Callers take turns, since they share the factors and the kernels' threads."""
        members = self._members
        with self._lock, BlasThreads(members.blas_limit if members.plan else members.threads):
            yield

    def _tell_all(self, depth: int = 0) -> None:
        """`depth` counts any further calls back to the user's."""
        if len(failed := np.flatnonzero(~self._sound)):
            what = "have no optimum" + ", or no central path" * bool(self._mu)
            which = f"{len(failed)} members {what}, the first being {failed[0]}"
            warnings.warn(f"{which}: their derivatives are NaN", InputWarning, stacklevel=3)
        self._tell("unsettled", "weak", "degenerate", "tied", depth=depth)

    def _tell(self, *doubts: str, depth: int = 0) -> None:
        """Warn of the first of these doubts that each member has. A central path has none."""
        told = [np.zeros(len(members), bool) for members, _ in self._parts]
        with self._working():
            for doubt in doubts if not self._mu else ():
                pairs = zip(told, self._parts, strict=True)
                flags = [~old if old.all() else ~old & getattr(t, doubt) for old, (_, t) in pairs]
                self._warn(doubt, flags, depth=5 + depth)
                told = list(map(np.logical_or, told, flags))

    def _warn(self, doubt: str, flags: list[HostArray], depth: int) -> None:
        """`depth` counts the calls back to the user's."""
        pairs = zip(self._parts, flags, strict=True)
        if marked := [k for (members, _), own in pairs for k in members[own]]:
            which = f"for {len(marked)} members, the first being {marked[0]}, "
            message = which * (self._members.count > 1) + DOUBTS[doubt]
            warnings.warn(message, InputWarning, stacklevel=depth)

    def _gathered(self, pieces: list[HostArray], shape: tuple[int, ...]) -> Any:
        """It takes the pieces over."""
        if len(pieces) == 1 and len(pieces[0]) == len(self._sound):
            whole = np.ascontiguousarray(pieces[0]).reshape(len(self._sound), *shape)
        else:
            whole = np.empty((len(self._sound), *shape))
            for (members, _), piece in zip(self._parts, pieces, strict=True):
                whole[members] = piece.reshape(len(members), *shape)
        whole[~self._sound] = np.nan
        if self._batched:
            return arrays.send_home(whole, self._home)
        return arrays.send_home(whole[0], self._home) if shape else float(whole[0])

    def _given(self, name: str, value: Any, shape: tuple[int, ...]) -> HostArray:
        whole = self._members.count, *shape
        array = validation.real_array(name, 0.0 if value is None else value)
        if array.shape not in ((), shape, whole if self._batched else shape):
            wanted = whole if self._batched else shape
            raise InputError(f"{name} has shape {array.shape}, but must have {wanted}")
        return np.broadcast_to(array, whole)

    def _change(self, name: str, value: Any) -> HostArray | Stack:
        """A sparse matrix's is a stack. Outside a batch it may have another pattern."""
        own: Any = getattr(self._problem, name)
        if not sp.issparse(own):
            return self._given(name, value, self._shapes[name])
        if np.shape(value) == own.shape and not self._batched:
            whole = sp.csr_array(validation.matrix(name, value))
            return Stack(whole, whole.data[None])
        return Stack(own, self._given(name, value, self._shapes[name]))

    def backward(self, x: Any = None, y: Any = None, objective: Any = None) -> dict[str, Any]:
        """From a loss's gradients in x, y and the objective, to those in each numeric argument."""
        return self._gradients(self._shapes, x, y, objective)

    def _gradients(
        self, names: Collection[str], x: Any, y: Any, objective: Any = None
    ) -> dict[str, Any]:
        m, n = self._problem.shape
        seeds = [*map(self._given, ("x", "y", "objective"), (x, y, objective), ((n,), (m,), ()))]
        with self._working(), np.errstate(all="ignore"):
            pieces = [self._backward(t, names, *(v[own] for v in seeds)) for own, t in self._parts]
        self._warn("unsolved", [piece["unsolved"] for piece in pieces], depth=4)
        return {k: self._gathered([p[k] for p in pieces], self._shapes[k]) for k in names}

    def _backward(
        self, t: Tangent, names: Collection[str], gx: HostArray, gy: HostArray, weight: HostArray
    ) -> dict[str, HostArray]:
        model, sign, (m, n) = t.model, self._sign, self._problem.shape
        gx, gy, weight = _padded(gx, t.x), sign * _padded(gy, t.y), sign * weight[:, None]
        # At an optimum the objective's change needs no solve, which is what multipliers are.
        direct = 0.0 * weight if self._mu else weight
        if self._mu and weight.any():
            gx = gx + weight * (model.c + model.Q.times(t.x))
        u, w, unsolved = t.solve(gx, gy)
        found = {"unsolved": unsolved, "offset": sign * weight}
        found["c"] = sign * (u + weight * t.x) + 0.0
        if "A" in names:
            left, right = np.stack([t.y, w + direct * t.y], -1), np.stack([u, t.x], -1)
            left = left if isinstance(self._problem, Game) else -left
            found["A"] = outer(self._problem.A, left[:, :m], right[:, :n])
        if "Q" in names:
            pair = np.stack([sign * (u + weight * t.x / 2) / 2, t.x], -1)
            found["Q"] = outer(self._problem.Q, pair, pair[..., ::-1].copy())
        if BOUNDS.keys() & names:
            held = np.zeros(u.shape)  # what the columns' bounds gain
            if "lower" in names or "upper" in names:
                share, rest = t.following()
                held = share * (gx + model.Q.times(u) - multiply(model.A.T.times(w))) - rest * u
            lower, upper = t.sides() * (np.hstack([held, w]) + direct * t.multipliers())
            bounds = lower[:, n:], upper[:, n:], lower[:, :n], upper[:, :n]
            found |= dict(zip(BOUNDS, bounds, strict=True))
        return found

    def forward(self, **changes: Any) -> tuple[Any, Any, Any]:
        """The changes of x, y and the objective, for these changes of the numeric arguments."""
        if unknown := changes.keys() - self._shapes.keys():
            raise InputTypeError(f"forward takes {', '.join(self._shapes)}; not {min(unknown)}")
        given, pieces = {k: self._change(k, v) for k, v in changes.items()}, []
        with self._working(), np.errstate(all="ignore"):
            for own, t in self._parts:
                pieces.append(self._forward(t, {k: _of(own, v) for k, v in given.items()}))
        self._warn("unsolved", [piece[-1] for piece in pieces], depth=3)
        shapes = self._problem.shape[1:], self._problem.shape[:1], ()
        dx, dy, value = (self._gathered([p[k] for p in pieces], shapes[k]) for k in range(3))
        return dx, dy, value

    def _forward(self, t: Tangent, d: dict[str, Any]) -> list[HostArray]:
        model, sign, (m, n) = t.model, self._sign, self._problem.shape
        dc, dQx, dATy, dAx = sign * d.get("c", 0 * t.x), 0 * t.x, 0 * t.x, 0 * t.y
        if "A" in d:
            in_lp = -1.0 if isinstance(self._problem, Game) else 1.0
            dAx = in_lp * _padded(_times(d["A"], t.x[:, :n], False), t.y)
            dATy = in_lp * _padded(_times(d["A"], t.y[:, :m], True), t.x)
        if "Q" in d:
            dQx = sign * (_times(d["Q"], t.x, False) + _times(d["Q"], t.x, True)) / 2
        lower = np.hstack([d.get("lower", 0 * t.x), d.get("row_lower", 0 * t.y)])
        upper = np.hstack([d.get("upper", 0 * t.x), d.get("row_upper", 0 * t.y)])
        moves = (t.sides() * [lower, upper]).sum(axis=0)
        (of_columns, of_rows), (share, rest) = np.hsplit(moves, [t.n]), t.following()
        first = share * of_columns
        g = dc + dQx - dATy + model.Q.times(first) - rest * of_columns
        u, dy, unsolved = t.solve(g, of_rows - dAx - multiply(model.A.times(first)))
        dot = model.reductions.dot
        value = dot(dc + dQx / 2, t.x)
        if self._mu:
            value += dot(model.c + model.Q.times(t.x), first + u)
        else:
            value += dot(t.multipliers(), moves) - dot(t.y, dAx)
        value = sign * np.ravel(value) + d.get("offset", 0.0)
        return [(first + u)[:, :n], sign * dy[:, :m], value, unsolved]


def _of(members: HostArray, values: HostArray | Stack) -> HostArray | Stack:
    return values.members(members) if isinstance(values, Stack) else values[members]


def _padded(v: HostArray, like: HostArray) -> HostArray:
    """A game's LP has more variables and multipliers than the game has strategies."""
    return v if v.shape == like.shape else np.hstack([v, np.zeros_like(like[:, v.shape[1] :])])


def outer(own: Any, left: HostArray, right: HostArray) -> HostArray:
    """left·rightᵀ of rank two, for each member, in the form that the problem's own matrix has."""
    if not sp.issparse(own):
        return left @ right.mT
    rows = Stack(own, own.data).rows
    return np.add(*(left[:, rows, k] * right[:, own.indices, k] for k in range(2)))


def _times(values: HostArray | Stack, v: HostArray, flipped: bool) -> HostArray:
    if isinstance(values, Stack):
        return values.multiply(v, "Plain", flipped)
    return np.einsum("bij,bi->bj" if flipped else "bij,bj->bi", values, v)
