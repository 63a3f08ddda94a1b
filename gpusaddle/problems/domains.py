"""The sets that a player of a `Minimax` may be confined to, as the user states them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..backends import HostArray
from ..errors import InputError
from . import validation


@dataclass(frozen=True, eq=False)
class Box:
    """lower ≤ v ≤ upper. Each is a number, an array with an entry for each variable, or None."""

    lower: Any
    upper: Any


@dataclass(frozen=True)
class Simplex:
    """v ≥ 0, with Σv = total."""

    total: float = 1

    def __post_init__(self) -> None:
        validation.positive("total", validation.number("total", self.total))


@dataclass(frozen=True)
class Ball:
    """‖v‖₂ ≤ radius."""

    radius: float

    def __post_init__(self) -> None:
        validation.positive("radius", validation.number("radius", self.radius))


Domain = Box | Simplex | Ball


def checked(name: str, domain: Any, nonnegative: HostArray) -> Domain | None:
    """A box comes back with whole vectors, which take in the entries that must not be negative."""
    size = len(nonnegative)
    if not isinstance(domain, Domain | None):
        raise InputError(f"{name} must be a Box, a Simplex or a Ball, not {type(domain).__name__}")
    if isinstance(domain, Simplex) and not size:
        raise InputError(f"{name} is a Simplex, but the player has no variables")
    if isinstance(domain, Ball) and nonnegative.any():
        raise InputError(f"{name} is a Ball, which cannot be combined with nonnegative_{name[0]}")
    if not isinstance(domain, Box):
        return domain

    def side(part: str, absent: float) -> HostArray:
        given, label = getattr(domain, part), f"{name}.{part}"
        flat = None if given is None else validation.real_array(label, given).ravel()
        return validation.bound(label, flat, size, f"{name[0]}0 has {size} entries", absent)

    lower, upper = side("lower", -math.inf), side("upper", math.inf)
    lower = np.where(nonnegative, np.maximum(lower, 0), lower)
    validation.refuse(f"{name}.lower", lower, lower > upper, "that is above its upper bound")
    return Box(lower, upper)
