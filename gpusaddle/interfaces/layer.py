"""What the layers for PyTorch and JAX share: a solve and its derivative, on NumPy arrays.

Only the values of A may be CuPy's.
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
from ..backends.arrays import Home, at_home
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

    def leading(self, arrays: Sequence[Any], shapes: Sequence[Shape]) -> Shape:
        """The axes that come before these shapes, broadcast together."""
        pairs = zip(arrays, shapes, strict=True)
        return np.broadcast_shapes(*(v.shape[: v.ndim - len(shape)] for v, shape in pairs))

    def run(
        self, kind: str, moving: Sequence[int], solved: "Solved", problems: Shape,
        directions: Sequence[HostArray],
    ) -> list[HostArray]:  # fmt: skip
        """The "solution" of problems with these leading axes; or its "forward" or "backward"
        derivative in the arguments with the indices `moving`. Shared gradients are not summed."""
        if kind == "solution":
            return [v.reshape(*problems, v.shape[-1]) for v in solved.point()]
        changes = [self.own[k] for k in moving]
        shapes = (changes, self.point) if kind == "forward" else (self.point, changes)
        return self._mapped(partial(getattr(solved, kind), moving), problems, directions, *shapes)

    def _mapped(
        self, work: Callable[[list[HostArray]], list[HostArray]], problems: Shape,
        directions: Sequence[HostArray], shapes: list[Shape], results: list[Shape],
    ) -> list[HostArray]:  # fmt: skip
        """A Jacobian has many directions for each problem, and takes them in turn."""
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


def _symmetric(layer: Layer, Q: HostArray) -> HostArray:
    """Only this part of Q is in the objective, and a gradient's step need not keep to it."""
    if sp.issparse(own := layer.problem.Q):
        part = Q + Q[..., np.lexsort((Stack(own, own.data).rows, own.indices))]
    else:
        part = Q + Q.mT
    part /= 2
    return part.astype(np.float32) if layer.given["Q"].epsilon > 1e-9 else part


class Solved:
    """Its arrays have one leading axis, of all the problems.

    It copies the values, which the caller may change before the backward pass.
    """

    def __init__(self, layer: Layer, values: Sequence[HostArray]) -> None:
        self._names, self._smoothing = layer.names, layer.smoothing
        leading = layer.leading(values, layer.own)
        count, arguments = math.prod(leading), {}
        self._shared = []
        for name, value, shape in zip(layer.names, values, layer.own, strict=True):
            self._shared.append(value.size < count * math.prod(shape))
            with at_home(value) as xp:
                value = _symmetric(layer, value) if name == "Q" else xp.array(value, order="C")
                value = xp.broadcast_to(value, leading + shape)
                arguments[name] = xp.reshape(value, (count, *shape))
        self._batch = batch = Batch(layer.problem, **arguments)
        batch._device = None if batch._device is None else Home(batch._device)  # results to NumPy
        batch._note_types({name: own.epsilon for name, own in layer.given.items()})
        batch._frozen = True
        self.result: Any = reraise_ctrl_c(solve(batch, **layer.options))
        optimal: Any = self.result.status == "optimal"
        self.sound: Any = self._derivative._sound if layer.smoothing else optimal
        if not self.sound.all():
            self._tell_failures(is_alone=not leading)

    @cached_property
    def _derivative(self) -> Derivative:
        return Derivative(self._batch, self.result, self._smoothing, None, solve)

    def _tell_failures(self, is_alone: bool) -> None:
        lost = np.count_nonzero(~self.sound & (self.result.status == "optimal"))
        if is_alone:
            what = "has no central path" if lost else f"is {self.result.status[0]}"
            raise InputError(f"the problem {what}, so the layer has no solution")
        tally = self.result.tally() + f", and {lost} have no central path" * bool(lost)
        message = f"the members are {tally}: x and y are NaN for those that failed"
        warnings.warn(message, InputWarning, stacklevel=2)

    def point(self) -> list[HostArray]:
        """x and y: NaN for a member without an optimum."""
        source = self._derivative if self._smoothing else self.result
        return [np.where(self.sound[:, None], v, np.nan) for v in (source.x, source.y)]

    def _tell(self, names: list[str], reads_y: bool) -> None:
        """Redundant bounds leave y in doubt, and x only if the constraints move."""
        degenerate = ["degenerate"] * (reads_y or bool(set(names) - {"Q", "c", "offset"}))
        self._derivative._tell("unsettled", "weak", *degenerate)

    def forward(self, moving: Sequence[int], changes: list[HostArray]) -> list[HostArray]:
        named = {self._names[k]: v for k, v in zip(moving, changes, strict=True) if v.any()}
        self._tell(list(named), reads_y=False)
        return list(self._derivative.forward(**named)[:2])

    def backward(self, moving: Sequence[int], seeds: list[HostArray]) -> list[HostArray]:
        """A failed member adds nothing to a shared gradient. Its own is NaN if it is read."""
        names, failed = [self._names[k] for k in moving], ~self.sound
        self._tell(names, reads_y=bool(seeds[1][self.sound].any()))
        found = self._derivative._gradients(names, *seeds)
        if failed.any():
            is_read = np.hstack([np.abs(seed) > 0 for seed in seeds]).any(axis=1)
            for k, name in zip(moving, names, strict=True):
                found[name][failed & (self._shared[k] | ~is_read)] = 0.0
        return list(found.values())
