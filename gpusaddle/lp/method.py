"""What an attempt asks of a method for LPs."""

from typing import Protocol

from ..backends import Array
from ..driver.run import Method
from .device_lp import DeviceLp

Iterate = tuple[Array, Array]  # x and y, scaled and on the device


class LinearMethod(Method, Protocol):
    lp: DeviceLp
    ray_patience: int  # steps between looks for a ray

    def point(self) -> Iterate:
        """A copy."""

    def directions(self) -> list[tuple[Array, ...]]:
        """Buffers, in pairs (x, y), that tend to a ray where the LP has no solution."""

    def rest(self) -> None:
        """Free what the next step would make anew, and so make room for a check."""
        return
