"""What the layers for PyTorch and JAX share: a solve and its derivative, on NumPy arrays.

All the arrays of a call have the same number of leading axes: one for each `vmap`, and then one
for the members, if there are any. Each of those has its full length, or 1.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..backends import HostArray
from ..backends.members import Stack
from ..batch.derivative import Derivative
from ..driver.run import reraise_ctrl_c
from ..errors import InputError, InputTypeError, InputWarning
from ..problems import validation
from ..problems.batch import BOUNDS, Batch, numeric_shapes, require_batchable, with_stored_zeros
from ..solve import solve

LAYER_OPTIONS = "method", "device", "tol", "time_limit", "max_steps", "threads", "verbose"
ONLY_ONCE = "a layer of gpusaddle can be differentiated only once: it has no second derivative"
Shape = tuple[int, ...]


class Argument(NamedTuple):
    shape: Shape
    epsilon: float  # of its type; zero for integers


class Layer:
    """For arguments of these shapes, each with or without a leading axis."""

    def __init__(
        self, problem: Any, given: dict[str, Argument], smoothing: float, options: dict[str, Any]
    ) -> None:
        require_batchable(problem, "a layer")
        validation.positive("smoothing", smoothing, zero=True)
        self.problem = with_stored_zeros(problem, {k: v.shape for k, v in given.items()})
        self.given, self.smoothing, self.options = given, smoothing, options
        own = numeric_shapes(self.problem)
        if not given or (unknown := given.keys() - own.keys()):
            known = f"{', '.join(own)}, and the options {', '.join(LAYER_OPTIONS)}"
            odd = min(unknown) if given else "nothing"
            raise InputTypeError(f"a layer takes {known}; not {odd}")
        self.names, self.own = list(given), [own[name] for name in given]
        parts = {name: _split(name, given[name].shape, own[name]) for name in given}
        sizes = {name: members[0] for name, (members, _) in parts.items() if members}
        if len(set(sizes.values())) > 1:
            raise InputError(f"the arguments have different numbers of members: {sizes}")
        # What each is to be reshaped to, and then broadcast to.
        leads = [members or (1,) * bool(sizes) for members, _ in parts.values()]
        self.views = [lead + rest for lead, (_, rest) in zip(leads, parts.values(), strict=True)]
        self.shapes = [lead + shape for lead, shape in zip(leads, self.own, strict=True)]
        self.point = [problem.shape[1:], problem.shape[:1]]  # the shapes of x and y
        self._last: tuple[Sequence[HostArray], Solved] | None = None

    def leading(self, arrays: Sequence[Any], shapes: Sequence[Shape]) -> Shape:
        """The axes that come before these shapes, broadcast together."""
        pairs = zip(arrays, shapes, strict=True)
        return np.broadcast_shapes(*(v.shape[: v.ndim - len(shape)] for v, shape in pairs))

    def _solved(self, values: Sequence[HostArray]) -> "Solved":
        """A derivative follows its own solve. The values must not be changed afterwards."""
        last, pairs = self._last, zip(values, self.own, strict=True)
        is_alone = not self.leading(values, self.own)
        values = [v.reshape(_without_ones(v.shape, len(own))) for v, own in pairs]
        if not (last and all(map(np.array_equal, last[0], values))):
            last = values, Solved(self, values)
            last[1].tell_failures(is_alone)
            self._last = last
        return last[1]

    def forget(self) -> None:
        self._last = None

    def run(self, kind: str, moving: Sequence[int], arrays: list[HostArray]) -> list[HostArray]:
        """The method of that name, on the arguments and then what a derivative is linear in."""
        values, directions = arrays[: len(self.names)], arrays[len(self.names) :]
        if kind == "solution":
            return self.solution(values)
        return getattr(self, kind)(moving, values, directions)

    def solution(self, values: Sequence[HostArray]) -> list[HostArray]:
        """x and y: NaN for a member without an optimum."""
        leading, solved = self.leading(values, self.own), self._solved(values)
        return [v.reshape(*leading, v.shape[-1]) for v in solved.point()]

    def forward(
        self, moving: Sequence[int], values: Sequence[HostArray], changes: Sequence[HostArray]
    ) -> list[HostArray]:
        """Those of x and y, from the changes of the arguments with these indices."""
        work = partial(Solved.forward, self._solved(values), moving)
        return self._mapped(work, values, changes, [self.own[k] for k in moving], self.point)

    def backward(
        self, moving: Sequence[int], values: Sequence[HostArray], seeds: Sequence[HostArray]
    ) -> list[HostArray]:
        """The gradients in the arguments with these indices. Shared ones are not yet summed."""
        work = partial(Solved.backward, self._solved(values), moving)
        return self._mapped(work, values, seeds, self.point, [self.own[k] for k in moving])

    def _mapped(
        self, work: Callable[[list[HostArray]], list[HostArray]], values: Sequence[HostArray],
        directions: Sequence[HostArray], shapes: list[Shape], results: list[Shape],
    ) -> list[HostArray]:  # fmt: skip
        """A Jacobian has many directions for each problem, and takes them in turn."""
        problems = self.leading(values, self.own)
        whole = np.broadcast_shapes(problems, self.leading(directions, shapes))
        pairs = zip(directions, shapes, strict=True)
        spread = [np.broadcast_to(v, whole + shape) for v, shape in pairs]
        count, parts = math.prod(problems), []
        turns = [size if own == 1 else 1 for size, own in zip(whole, problems, strict=True)]
        for turn in np.ndindex(*turns):
            at = [k if own == 1 else slice(None) for k, own in zip(turn, problems, strict=True)]
            pairs = zip(spread, shapes, strict=True)
            parts.append(work([v[*at, ...].reshape(count, *shape) for v, shape in pairs]))
        # Each axis is one of the turns or one of the problems, and the other of the two is 1.
        axes = np.arange(2 * len(whole)).reshape(2, -1).T.ravel()
        found = []
        for pieces, shape in zip(zip(*parts, strict=True), results, strict=True):
            joined = pieces[0] if len(pieces) == 1 else np.stack(pieces)
            joined = joined.reshape(*turns, *problems, math.prod(shape))
            found.append(joined.transpose(*axes, -1).reshape(whole + shape))
        return found


def _split(name: str, shape: Shape, own: Shape) -> tuple[Shape, Shape]:
    """The axis of members, if it has one, and the rest. A bound may be one number for all."""
    if shape == own:
        return (), own
    if shape and shape[1:] == own:
        return shape[:1], own
    if name in BOUNDS and shape[1:] in ((), (1,)):
        return shape[:1], (1,)
    wanted = f"{own}, with or without a leading axis"
    raise InputError(f"{name} has shape {shape}, but must have {wanted}")


def _without_ones(shape: Shape, kept: int) -> Shape:
    """Leading axes of length 1 change no problem."""
    return _without_ones(shape[1:], kept) if len(shape) > kept and shape[0] == 1 else shape


class Solved:
    """Its arrays have one leading axis, of all the problems."""

    def __init__(self, layer: Layer, values: Sequence[HostArray]) -> None:
        self._layer, leading = layer, layer.leading(values, layer.own)
        count, arguments = math.prod(leading), {}
        self._shared = []
        for name, value, shape in zip(layer.names, values, layer.own, strict=True):
            self._shared.append(value.size < count * math.prod(shape))
            value = self._symmetric(value) if name == "Q" else value
            arguments[name] = np.broadcast_to(value, leading + shape).reshape(count, *shape)
        self._batch = batch = Batch(layer.problem, **arguments)
        batch._note_types({name: own.epsilon for name, own in layer.given.items()})
        self.result: Any = reraise_ctrl_c(solve(batch, **layer.options))
        self._source = self._derivative if layer.smoothing else self.result
        optimal = self.result.status == "optimal"
        self.sound: Any = self._derivative._sound if layer.smoothing else optimal

    def _symmetric(self, Q: HostArray) -> HostArray:
        """Only this part of Q is in the objective, and a gradient's step need not keep to it."""
        if sp.issparse(own := self._layer.problem.Q):
            Q = (Q + Q[..., np.lexsort((Stack(own, own.data).rows, own.indices))]) / 2
        else:
            Q = (Q + Q.mT) / 2
        return Q.astype(np.float32) if self._layer.given["Q"].epsilon > 1e-9 else Q

    @cached_property
    def _derivative(self) -> Derivative:
        return Derivative(self._batch, self.result, self._layer.smoothing, None, solve)

    def tell_failures(self, is_alone: bool) -> None:
        if self.sound.all():
            return
        lost = np.count_nonzero(~self.sound & (self.result.status == "optimal"))
        if is_alone:
            what = "has no central path" if lost else f"is {self.result.status[0]}"
            raise InputError(f"the problem {what}, so the layer has no solution")
        tally = self.result.tally() + f", and {lost} have no central path" * bool(lost)
        message = f"the members are {tally}: x and y are NaN for those that failed"
        warnings.warn(message, InputWarning, stacklevel=2)

    def point(self) -> list[HostArray]:
        return [np.where(self.sound[:, None], v, np.nan) for v in (self._source.x, self._source.y)]

    def _tell(self, names: list[str], reads_y: bool) -> None:
        """Redundant bounds leave y in doubt, and x only if the constraints move."""
        degenerate = ["degenerate"] * (reads_y or bool(set(names) - {"Q", "c", "offset"}))
        self._derivative._tell("unsettled", "weak", *degenerate)

    def forward(self, moving: Sequence[int], changes: list[HostArray]) -> list[HostArray]:
        named = {self._layer.names[k]: v for k, v in zip(moving, changes, strict=True) if v.any()}
        self._tell(list(named), reads_y=False)
        return list(self._derivative.forward(**named)[:2])

    def backward(self, moving: Sequence[int], seeds: list[HostArray]) -> list[HostArray]:
        """A failed member adds nothing to a shared gradient. Its own is NaN if it is read."""
        names, failed = [self._layer.names[k] for k in moving], ~self.sound
        self._tell(names, reads_y=bool(seeds[1][self.sound].any()))
        found = self._derivative._gradients(names, *seeds)
        is_read = np.hstack([np.abs(seed) > 0 for seed in seeds]).any(axis=1)
        for k, name in zip(moving, names, strict=True):
            found[name][failed & (self._shared[k] | ~is_read)] = 0.0
        return list(found.values())
