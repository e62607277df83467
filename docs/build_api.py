"""Write api.md from the docstrings of the public names."""

import enum
import importlib
import inspect
import re
from pathlib import Path

TARGET = Path(__file__).with_name("api.md")
MODULES = [
    "",
    ".lmi",
    ".regions",
    ".kyp",
    ".periodic",
    ".toeplitz",
    ".systems",
    ".synthesis",
    ".io",
    ".plot",
]


def public_objects() -> dict[str, dict[str, object]]:
    """Per module, its public functions and classes. Each stands where it first appears."""
    found: dict[str, dict[str, object]] = {}
    seen = []
    for suffix in MODULES:
        module = importlib.import_module(f"difflmi{suffix}")
        objects = {name: getattr(module, name) for name in sorted(module.__all__)}
        own = {k: v for k, v in objects.items() if not inspect.ismodule(v) and v not in seen}
        found[f"dl{suffix}"] = own
        seen += own.values()
    return found


def signature(function: object) -> str:
    """The parameters without annotations, and with defaults only where they are plain."""
    parameters = []
    for parameter in inspect.signature(function).parameters.values():
        plain = parameter.default is parameter.empty or isinstance(
            parameter.default, int | float | str | tuple | None
        )
        default = parameter.default if plain else ...
        if parameter.name != "self":
            parameters.append(parameter.replace(annotation=parameter.empty, default=default))
    return str(inspect.Signature(parameters)).replace("Ellipsis", "...")


def members(cls: type) -> dict[str, object]:
    """The public methods and properties that the class itself defines."""
    kinds = (property, staticmethod, classmethod)
    return {
        name: getattr(cls, name)
        for name, member in vars(cls).items()
        if not name.startswith("_") and (isinstance(member, kinds) or callable(member))
    }


def _markdown(docstring: str) -> str:
    """Turn the Args and Attributes sections into lists."""

    def section(match: re.Match) -> str:
        items = re.sub(r"\n {8}", " ", match[2])
        items = re.sub(r"^ {4}([\w*, ]+?):", r"- `\1`:", items, flags=re.MULTILINE)
        return f"{match[1]}:\n\n" + re.sub(r"^ {4}", "", items, flags=re.MULTILINE)

    pattern = r"^(Args|Attributes|Returns|Raises):\n((?: {4}.*\n?)+)"
    return re.sub(pattern, section, docstring, flags=re.MULTILINE).rstrip()


def _entry(name: str, item: object) -> list[str]:
    # Classes that users receive, and never construct.
    opaque = hasattr(item, "ok") or isinstance(item, enum.EnumType)
    opaque |= name.endswith(("Constraint", "Structured", "Warning"))
    lines = [f"### `{name}{'' if opaque else signature(item)}`", _markdown(inspect.getdoc(item))]
    if inspect.isclass(item):
        rows = [
            f"- `.{key}{'' if isinstance(member, property) else signature(member)}`: "
            + " ".join((inspect.getdoc(member) or "").split("\n\n")[0].split())
            for key, member in members(item).items()
        ]
        lines += ["\n".join(rows)] if rows else []
    return lines


def render() -> str:
    """The whole page."""
    lines = ["# API reference", "Built from the docstrings by `make docs`."]
    for module, objects in public_objects().items():
        lines.append(f"## `{module}`")
        for name, item in objects.items():
            lines += _entry(f"{module}.{name}", item)
    return "\n\n".join(lines) + "\n"


if __name__ == "__main__":
    TARGET.write_text(render(), "utf-8")
