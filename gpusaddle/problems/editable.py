"""Assigning to a problem's attribute is validated, as the constructor's argument would be."""

import inspect
from typing import Any


class Editable:
    _ranks: Any = None  # the processes that share it, if it is distributed

    def _arguments(self) -> list[str]:
        return list(inspect.signature(self._own_class()).parameters)

    def _own_class(self) -> Any:
        """A user's subclass may have another constructor."""
        return next(kind for kind in type(self).__mro__ if kind.__module__.startswith(__package__))

    def _rebuilt(self, changes: dict[str, Any]) -> dict[str, Any]:
        """The attributes, once these changes have been validated."""
        kept = {name: getattr(self, name) for name in self._arguments()}
        made = vars(self._own_class()(**kept | changes))
        return {name: made[name] for name in (*kept, "_trees") if name in made}

    def __setattr__(self, name: str, value: Any) -> None:
        if name in vars(self) and name[0] != "_" and name in self._arguments():
            vars(self).update(self._rebuilt({name: value}))
        else:
            super().__setattr__(name, value)
