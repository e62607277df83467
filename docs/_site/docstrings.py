"""Extensions of Griffe, which reads the docstrings for the reference."""

import importlib
import inspect
import re
from typing import Any

import griffe

import difflmi as dl


class Doctests(griffe.Extension):
    """Show an example as code, also where it stands outside an `Examples:` section."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = re.sub(
                r"^>>> .*(\n.+)*", r"```pycon\n\g<0>\n```", obj.docstring.value, flags=re.MULTILINE
            )


class Constructors(griffe.Extension):
    """Show how a class is called, unless users only ever receive it.

    The constructors of Equinox's modules and of named tuples are written at run time.
    """

    def on_class(self, *, cls: griffe.Class, **_: Any) -> None:
        if not cls.path.startswith("difflmi.") or cls.name.startswith("_") or cls.parent.is_class:
            return
        actual = getattr(importlib.import_module(cls.module.path), cls.name, None)
        if "__init__" in cls.members or not inspect.isclass(actual):
            return
        has_fields = hasattr(actual, "__dataclass_fields__") or hasattr(actual, "_fields")
        if not has_fields or issubclass(actual, dl.Result):
            return
        parameters = [griffe.Parameter("self", kind=griffe.ParameterKind.positional_or_keyword)]
        for name, parameter in inspect.signature(actual).parameters.items():
            if not name.startswith("_"):
                kind = griffe.ParameterKind[parameter.kind.name.lower()]
                default = None if parameter.default is parameter.empty else repr(parameter.default)
                parameters.append(griffe.Parameter(name, kind=kind, default=default))
        cls.set_member(
            "__init__", griffe.Function("__init__", parameters=griffe.Parameters(*parameters))
        )
