"""What the layers for PyTorch and JAX share: a solve and its derivative, on NumPy arrays."""

import math
import warnings
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..backends import HostArray
from ..batch.derivative import Derivative
from ..driver.run import reraise_ctrl_c
from ..errors import InputError, InputTypeError, InputWarning
from ..problems.batch import Batch, numeric_shapes
from ..solve import solve

LAYER_OPTIONS = "method", "device", "tol", "time_limit", "max_steps", "threads", "verbose"
Shape = tuple[int, ...]


class Layer:
    """For arguments of these shapes, each with or without a leading axis."""

    def __init__(
        self, problem: Any, shapes: dict[str, Shape], smoothing: float, options: dict[str, Any]
    ) -> None:
        self.problem, self.smoothing, self.options = problem, smoothing, options
        self.names, self.own = list(shapes), numeric_shapes(problem)
        if not shapes or (unknown := shapes.keys() - self.own.keys()):
            known = f"{', '.join(self.own)}, and the options {', '.join(LAYER_OPTIONS)}"
            given = min(unknown) if shapes else "nothing"
            raise InputTypeError(f"a layer takes {known}; not {given}")
        sizes = {}
        for name, shape in shapes.items():
            if shape != self.own[name]:
                if not shape or shape[1:] != self.own[name]:
                    wanted = f"{self.own[name]}, with or without a leading axis"
                    raise InputError(f"{name} has shape {shape}, but must have {wanted}")
                sizes[name] = shape[0]
        if len(set(sizes.values())) > 1:
            raise InputError(f"the arguments have different numbers of members: {sizes}")
        self.members = tuple(set(sizes.values()))  # the leading axis, if there is one

    def run(self, values: list[HostArray], members: Shape) -> "Solved":
        """`members` may be any number of leading axes."""
        arguments = {}
        for name, value in zip(self.names, values, strict=True):
            shape = self.own[name]
            flat = np.broadcast_to(value, (*members, *shape)).reshape(math.prod(members), *shape)
            arguments[name] = self._symmetric(flat) if name == "Q" else flat
        batch = Batch(self.problem, **arguments)
        result = reraise_ctrl_c(solve(batch, **self.options))
        if not members and result.status[0] != "optimal":
            raise InputError(f"the problem is {result.status[0]}, so the layer has no solution")
        return Solved(batch, result, self.smoothing, members)

    def _symmetric(self, Q: HostArray) -> HostArray:
        """Only this part of Q is in the objective, and a gradient's step need not keep to it."""
        if not sp.issparse(own := self.problem.Q):
            return (Q + Q.mT) / 2
        return (Q + Q[:, np.lexsort(own.nonzero())]) / 2


class Solved:
    def __init__(self, batch: Batch, result: Any, smoothing: float, members: Shape) -> None:
        self._batch, self._result = batch, result
        self._smoothing, self._members = smoothing, members

    @cached_property
    def _derivative(self) -> Derivative:
        return Derivative(self._batch, self._result, self._smoothing)

    def _shaped(self, flat: HostArray) -> HostArray:
        return flat.reshape((*self._members, *flat.shape[1:]))

    def _flat(self, value: HostArray, shape: Shape) -> HostArray:
        return np.broadcast_to(value, (*self._members, *shape)).reshape(len(self._batch), *shape)

    def point(self) -> tuple[HostArray, HostArray]:
        """NaN for a member without an optimum."""
        source = self._derivative if self._smoothing else self._result
        failed = self._result.status != "optimal"
        if failed.any() and not self._smoothing:
            message = f"the members are {self._result.tally()}: x and y are NaN unless optimal"
            warnings.warn(message, InputWarning, stacklevel=2)
        x, y = (self._shaped(np.where(failed[:, None], np.nan, v)) for v in (source.x, source.y))
        return x, y

    def backward(self, gx: HostArray, gy: HostArray) -> dict[str, HostArray]:
        found = self._derivative.backward(*(self._flat(g, g.shape[-1:]) for g in (gx, gy)))
        return {name: self._shaped(gradient) for name, gradient in found.items()}

    def forward(self, changes: dict[str, HostArray]) -> tuple[HostArray, HostArray]:
        shapes = numeric_shapes(self._batch.problem)
        flat = {k: self._flat(v, shapes[k]) for k, v in changes.items()}
        dx, dy, _ = self._derivative.forward(**flat)
        return self._shaped(dx), self._shaped(dy)
