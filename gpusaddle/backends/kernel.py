"""What Python knows of a kernel: its name, its fields and its Array API reference."""

import inspect
import struct
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Protocol, TypeAlias

from numpy.typing import NDArray

HostArray: TypeAlias = NDArray[Any]


class Array(Protocol):
    """An array on a backend's device: what the methods use of the Array API, beside `xp`."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def size(self) -> int: ...
    @property
    def dtype(self) -> Any: ...
    @property
    def T(self) -> Any: ...
    def __getitem__(self, key: Any, /) -> Any: ...
    def __setitem__(self, key: Any, value: Any, /) -> None: ...
    def __neg__(self) -> Any: ...
    def __add__(self, other: Any, /) -> Any: ...
    def __radd__(self, other: Any, /) -> Any: ...
    def __sub__(self, other: Any, /) -> Any: ...
    def __rsub__(self, other: Any, /) -> Any: ...
    def __mul__(self, other: Any, /) -> Any: ...
    def __rmul__(self, other: Any, /) -> Any: ...
    def __truediv__(self, other: Any, /) -> Any: ...
    def __rtruediv__(self, other: Any, /) -> Any: ...
    def __pow__(self, other: Any, /) -> Any: ...
    def __matmul__(self, other: Any, /) -> Any: ...
    def __lt__(self, other: Any, /) -> Any: ...
    def __le__(self, other: Any, /) -> Any: ...
    def __gt__(self, other: Any, /) -> Any: ...
    def __ge__(self, other: Any, /) -> Any: ...


Namespace: TypeAlias = Any
Pair: TypeAlias = tuple[Array, Array]  # such as x and y
Launch: TypeAlias = Callable[[], None]

Vector: TypeAlias = Annotated[Array, "vector"]  # one entry a row, in the working precision
Scalars: TypeAlias = Annotated[Array, "scalars"]  # a few float64 scalars that live on the device

KERNELS: dict[str, "Kernel"] = {}


@dataclass(frozen=True, eq=False)
class Kernel:
    name: str  # of the C++ struct
    fields: dict[str, str]  # "vector", "scalars" or "constant", in the struct's order
    sums: int
    maxima: int
    reference: Callable[..., Any]

    @cached_property
    def layout(self) -> struct.Struct:
        """Of the C++ struct."""
        codes = ("d" if kind == "constant" else "Q" for kind in self.fields.values())
        return struct.Struct("=" + "".join(codes))

    @property
    def terms(self) -> int:
        return self.sums + self.maxima


def kernel(sums: int = 0, maxima: int = 0) -> Callable[[Callable[..., Any]], Kernel]:
    """Declare a kernel by its reference, `f(xp, t, *fields)`, which returns the terms to reduce."""

    def declare(reference: Callable[..., Any]) -> Kernel:
        parameters = list(inspect.signature(reference).parameters.values())[2:]
        kinds = {p.name: p.annotation for p in parameters}
        fields = {k: "constant" if v is float else v.__metadata__[0] for k, v in kinds.items()}
        name = reference.__name__.title().replace("_", "")
        KERNELS[name] = Kernel(name, fields, sums, maxima, reference)
        return KERNELS[name]

    return declare
