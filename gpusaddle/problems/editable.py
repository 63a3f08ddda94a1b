"""Assigning to a problem's attribute is validated, as the constructor's argument would be."""

import inspect
from collections.abc import Sequence
from functools import cache
from typing import Any, Self

from ..errors import InputError, InputTypeError
from . import growth


@cache
def _own_class(kind: type) -> Any:
    """A user's subclass may have another constructor."""
    return next(base for base in kind.__mro__ if base.__module__.startswith(__package__))


@cache
def _arguments(kind: type) -> tuple[str, ...]:
    return tuple(inspect.signature(_own_class(kind)).parameters)


class Editable:
    _ranks: Any = None  # the processes that share it, if it is distributed

    def _arguments(self) -> tuple[str, ...]:
        kind: type = type(self)
        return _arguments(kind)

    def _own_class(self) -> Any:
        kind: type = type(self)
        return _own_class(kind)

    def _twin(self, kind: type | None = None) -> Self:
        """A copy that shares its arrays."""
        twin: Self = object.__new__(kind or type(self))
        vars(twin).update(vars(self))
        return twin

    def _grown(self, additions: Sequence[growth.Addition]) -> Self:
        return growth.grown(self, additions)

    def _shrunk(self, rows: Any, columns: Any) -> Self:
        return growth.shrunk(self, rows, columns)

    def _require_changeable(self, changes: dict[str, Any], caller: str) -> None:
        if unknown := changes.keys() - self._arguments():
            raise InputTypeError(
                f"{caller} takes {', '.join(self._arguments())}; not {min(unknown)}"
            )
        if self._ranks:
            raise InputError("a distributed LP cannot be changed: build it anew")

    def _rebuilt(self, changes: dict[str, Any]) -> dict[str, Any]:
        """The attributes, once these changes have been validated."""
        kept = {name: getattr(self, name) for name in self._arguments()}
        made = vars(self._own_class()(**kept | changes))
        return {name: made[name] for name in (*kept, "_trees") if name in made}

    def _is_assigned(self, name: str) -> bool:
        return name in vars(self)

    def _update(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes)

    def __setattr__(self, name: str, value: Any) -> None:
        if name[0] != "_" and self._is_assigned(name) and name in self._arguments():
            self._update(self._rebuilt({name: value}))
        else:
            super().__setattr__(name, value)
