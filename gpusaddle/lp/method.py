"""What an attempt asks of a method for LPs."""

from ..backends import Array, Pair
from ..driver.run import Method
from .device_lp import DeviceLp


class LinearMethod(Method):
    lp: DeviceLp
    current: Pair  # x and y, scaled and on the device
    ray_patience: int = 1 << 30  # steps between looks for a ray; on part of an LP there are none

    def point(self) -> Pair:
        """A copy."""
        return self.lp.backend.copy(self.current[0]), self.lp.backend.copy(self.current[1])

    def keep(self) -> Pair:
        """A copy that the next one may overwrite."""
        return self.point()

    def directions(self) -> list[tuple[Array, ...]]:
        """Buffers, in pairs (x, y), that tend to a ray where the LP has no solution."""
        return [self.current]

    def centre(self) -> bool:
        """Asks that the next step keep the gap, and make x more accurate. False if it will not."""
        return False

    def rest(self) -> None:
        """Free what the next step would make anew, and so make room for a check."""
        return
