"""A player's variables as the user arranges them: a number, an array, or a nest of those."""

import math
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any

import numpy as np

from ..backends import HostArray
from ..errors import InputError
from . import validation


def _children(value: Any) -> dict[Any, Any] | None:
    """None for a leaf. A list of plain numbers, or of such lists, is one array."""

    def plain(item: Any) -> bool:
        return all(map(plain, item)) if isinstance(item, list | tuple) else np.isscalar(item)

    if isinstance(value, Mapping):
        return dict(value)
    listed = isinstance(value, list | tuple) and (hasattr(value, "_fields") or not plain(value))
    return dict(enumerate(value)) if listed else None


def leaves(value: Any) -> Iterator[Any]:
    children = _children(value)
    yield from [value] if children is None else chain(*map(leaves, children.values()))


class Shape:
    def __init__(self, name: str, example: Any) -> None:
        self._name, self._kind, children = name, type(example), _children(example)
        self._parts = children and {k: Shape(f"{name}[{k!r}]", v) for k, v in children.items()}
        self._extents = self._leaf(example).shape if children is None else (0,)

    def _leaf(self, value: Any) -> HostArray:
        value = value.detach().cpu().numpy() if hasattr(value, "detach") else value
        return validation.real_array(self._name, value)

    @property
    def size(self) -> int:
        if self._parts:
            return sum(part.size for part in self._parts.values())
        return math.prod(self._extents)

    def flatten(self, value: Any) -> HostArray:
        """A single number stands for all the entries below it, and a flat vector for itself."""
        return np.concatenate([np.zeros(0), *self._pieces(value)])

    def _pieces(self, value: Any) -> Iterator[HostArray]:
        children = _children(value)
        if self._parts is not None and children is not None:
            if children.keys() != self._parts.keys():
                raise InputError(f"{self._name} has {list(self._parts)}, not {list(children)}")
            for key, part in self._parts.items():
                yield from part._pieces(children[key])
        elif (leaf := self._leaf(value)).size == self.size:
            yield leaf.ravel()
        else:
            try:
                yield np.broadcast_to(leaf, self.size if self._parts else self._extents).ravel()
            except ValueError:
                raise InputError(f"shape {leaf.shape} does not fit {self._name}") from None

    def restore(self, flat: Any) -> Any:
        """From a vector of any library that slices and reshapes as NumPy does."""
        if self._parts is None:
            return flat.reshape(self._extents)[()]
        pieces, at = {}, 0
        for key, part in self._parts.items():
            pieces[key], at = part.restore(flat[at : at + part.size]), at + part.size
        if issubclass(self._kind, Mapping):
            return pieces
        return getattr(self._kind, "_make", self._kind)(pieces.values())


def flat_point(problem: Any, x: Any, y: Any) -> tuple[Any, Any]:
    """x and y as vectors, if the problem has shapes of its own."""
    if (shapes := getattr(problem, "_shapes", None)) is None:
        return x, y
    return x if x is None else shapes[0].flatten(x), y if y is None else shapes[1].flatten(y)
