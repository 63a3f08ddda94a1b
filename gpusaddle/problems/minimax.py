"""The smooth minimax problem as the user states it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..backends import HostArray, arrays
from ..errors import InputError
from . import domains, validation
from .domains import Domain
from .editable import Editable
from .shapes import Shape


class Minimax(Editable):
    """min over x, max over y, of a smooth L(x, y).

    Args:
        value: `value(x, y)` is L.
        gradient: `gradient(x, y)` is the pair (L_x, L_y).
        x0, y0: the start. The functions get vectors of the same kind: NumPy's or CuPy's.
        hessian: `hessian(x, y)` is the dense or sparse matrix of second derivatives over (x, y).
        hvp: `hvp(x, y, dx, dy)` is that matrix times (dx, dy), as a pair (top, bottom).
        nonnegative_x, nonnegative_y: a bool, or a mask of the entries that must not be negative.
        x_in, y_in: a `Box`, a `Simplex` or a `Ball`. The functions are then called only inside
            both domains, and a start outside is moved to the nearest point inside.

    With neither `hessian` nor `hvp`, second derivatives come from differences of the gradient.

    >>> Minimax(lambda x, y: x @ y, lambda x, y: (y, x), x0=[1.0], y0=[1.0])
    <Minimax: 1 minimising and 1 maximising variables>
    """

    x_in: Domain | None = None
    y_in: Domain | None = None
    _shapes: tuple[Shape, Shape] | None = None  # of x and y in a result, if those are not vectors
    _prescaled = False  # by our own callers, which scale L and judge the answer themselves

    def __init__(
        self,
        value: Callable[..., Any],
        gradient: Callable[..., Any],
        x0: Any,
        y0: Any,
        *,
        hessian: Callable[..., Any] | None = None,
        hvp: Callable[..., Any] | None = None,
        nonnegative_x: Any = False,
        nonnegative_y: Any = False,
        x_in: Domain | None = None,
        y_in: Domain | None = None,
    ) -> None:
        functions = {"value": value, "gradient": gradient, "hessian": hessian, "hvp": hvp}
        for name, function in functions.items():
            if not (callable(function) or (function is None and name in ("hessian", "hvp"))):
                raise InputError(f"{name} must be a function, not {type(function).__name__}")
        self.value, self.gradient, self.hessian, self.hvp = value, gradient, hessian, hvp
        self._device = arrays.device_of(x0, y0)
        self.x0, self.y0 = validation.vector("x0", x0), validation.vector("y0", y0)
        if not self.x0.size + self.y0.size:
            raise InputError("x0 and y0 are both empty")
        self.nonnegative_x = _mask("nonnegative_x", nonnegative_x, self.x0.size)
        self.nonnegative_y = _mask("nonnegative_y", nonnegative_y, self.y0.size)
        self.x_in = domains.checked("x_in", x_in, self.nonnegative_x)
        self.y_in = domains.checked("y_in", y_in, self.nonnegative_y)

    def __repr__(self) -> str:
        return f"<Minimax: {self.x0.size} minimising and {self.y0.size} maximising variables>"


def _mask(name: str, value: Any, size: int) -> HostArray:
    mask = np.asarray(arrays.to_host(value))
    if (mask.dtype != bool and mask.size) or mask.shape not in ((), (size,)):
        given = f"{mask.dtype} of shape {mask.shape}"
        raise InputError(f"{name} must be a bool or {size} bools, not {given}")
    return np.broadcast_to(mask, size).astype(bool)
