"""Giving public objects their public address, and all that `help` should say of them."""

from __future__ import annotations

import inspect
import re
from types import ModuleType
from typing import Any

_ARGUMENT = re.compile(r"^- `(\w+)`: .*(?:\n  .*)*", re.MULTILINE)


class _PublicAddress(str):
    """A class's `__module__`: its text is the public module, but it finds the private one.

    Pickles and `repr` write the text. `inspect.getsource` looks the name up in `sys.modules`.
    """

    private = ""

    def __hash__(self) -> int:
        return hash(self.private)

    def __eq__(self, other: object) -> bool:
        return other in (str(self), self.private)

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        return str, (str(self),)


def _move(kind: type, module: str) -> None:
    address, line = _PublicAddress(module), vars(kind).get("__firstlineno__")
    address.private = getattr(kind.__module__, "private", kind.__module__)
    kind.__module__ = address
    if line is not None:  # Python 3.13 forgets it when the module changes.
        kind.__firstlineno__ = line  # type: ignore[attr-defined]


def publish(namespace: dict[str, Any]) -> None:
    """Pickles and `help` then name this module, whichever private one holds the code.

    The module's docstring may list arguments that recur. Each function gets those that it takes.
    """
    recurring = {match[1]: match[0] for match in _ARGUMENT.finditer(namespace["__doc__"] or "")}
    for name in namespace["__all__"]:
        item = namespace[name]
        if isinstance(item, type):
            _move(item, namespace["__name__"])
        elif not isinstance(item, ModuleType):
            item.__module__ = namespace["__name__"]
        if recurring and inspect.isfunction(item):
            own = inspect.getdoc(item) or ""
            taken = (key for key in inspect.signature(item).parameters if key in recurring)
            lines = [recurring[key] for key in taken if f"\n    {key}: " not in own]
            item.__doc__ = "\n".join([own, "", *lines]).rstrip()
