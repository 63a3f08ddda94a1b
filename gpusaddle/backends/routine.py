"""What Python knows of a routine: a kernel whose element is a task with arrays of its own."""

import inspect
import struct
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, TypeAlias, get_args

from .kernel import HostArray

Indices: TypeAlias = Annotated[HostArray, "int32"]
ShortIndices: TypeAlias = Annotated[HostArray, "uint16 or int32"]  # as another field says
Offsets: TypeAlias = Annotated[HostArray, "int64"]
Table: TypeAlias = Annotated[HostArray, "float64"]
Values: TypeAlias = Annotated[HostArray, "float32 or float64"]  # likewise

WARP, BLOCK_SIZE = 32, 256  # a GPU's threads, which can work as a team

ROUTINES: dict[str, "Routine"] = {}
CONE_ROUTINES: dict[str, "ConeRoutine"] = {}


@dataclass(frozen=True, eq=False)
class Routine:
    name: str  # of the C++ struct
    fields: dict[str, str]  # in its order: an array's type, or "int" or "float"
    reference: Callable[..., Any]

    def pack(self, values: dict[str, Any], address: Callable[[Any], int]) -> bytes:
        """Compiled code checks nothing, so the types are checked here. Sizes are the caller's."""
        if values.keys() != self.fields.keys():
            raise TypeError(f"{self.name} takes {list(self.fields)}, not {list(values)}")
        words = []
        for name, kind in self.fields.items():
            value = values[name]
            if kind in ("int", "float"):
                words.append(struct.pack("=q" if kind == "int" else "=d", value))
            elif value.dtype in kind.split(" or ") and value.flags.c_contiguous:
                words.append(struct.pack("=Q", address(value)))
            else:
                raise TypeError(f"{self.name} needs contiguous {kind} for {name}")
        return b"".join(words)


@dataclass(frozen=True, eq=False)
class ConeRoutine(Routine):
    """Its task is a second-order cone, whose terms are reduced as a kernel's are."""

    sums: int
    maxima: int

    @property
    def terms(self) -> int:
        return self.sums + self.maxima


def _signature(reference: Callable[..., Any]) -> tuple[str, dict[str, str]]:
    _, *parameters = inspect.signature(reference).parameters.values()
    base = parameters.pop() if parameters[-1].kind is inspect.Parameter.VAR_KEYWORD else None
    kinds = get_args(base.annotation)[0].__annotations__ if base else {}
    kinds = kinds | {p.name: p.annotation for p in parameters}
    fields = {k: getattr(v, "__metadata__", [v.__name__])[0] for k, v in kinds.items()}
    return reference.__name__.title().replace("_", ""), fields


def routine(reference: Callable[..., None]) -> Routine:
    """Declare a routine by its reference in NumPy, `f(count, *fields)`, which does every task.

    The fields of a base struct, which come first, are its `**base: Unpack[...]`.
    """
    name, fields = _signature(reference)
    ROUTINES[name] = Routine(name, fields, reference)
    return ROUTINES[name]


def cone_routine(sums: int = 0, maxima: int = 0) -> Callable[[Callable[..., Any]], ConeRoutine]:
    """The same, by `f(cones, *fields)`, which returns each term for every cone."""

    def declare(reference: Callable[..., Any]) -> ConeRoutine:
        name, fields = _signature(reference)
        CONE_ROUTINES[name] = ConeRoutine(name, fields, reference, sums, maxima)
        return CONE_ROUTINES[name]

    return declare
