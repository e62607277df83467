"""Decide which variables of a MAT-file are the plant.

A struct's fields all belong to it, but a saved workspace holds other variables too. There, one that
differs from the plant's in letter case is never taken for a part of it.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from ._mat_values import OBJECT, RESAVE

# The kinds of plant and the names that mark them. The first kind that a file holds is taken.
_KINDS = [
    ("ss", ("a", "b")),
    ("tf", ("num", "den")),
    ("tf", ("numerator", "denominator")),
    ("zpk", ("z", "p", "k")),
    ("sos", ("sos",)),
]
_TIMES = ("Ts", "dt", "tsam")


class Plant(NamedTuple):
    """The scope of `fields` in which a plant was found by its `keys`."""

    kind: str
    keys: tuple[str, ...]
    fields: dict[str, Any]
    outer: tuple[dict[str, Any], ...]  # the scopes round it, nearest first
    alone: bool = True  # whether it is the file's only plant of its kind

    def letter(self, capital: str) -> str | None:
        """The key of the matrix C, D or E. C and D have the letter case of B, and E that of A."""
        model = self.keys[0 if capital == "E" else 1]
        own, other = (capital, capital.lower())[:: 1 if model.isupper() else -1]
        if own in self.fields or other not in self.fields:
            return own if own in self.fields else None
        # With A and b, the letter case tells matrices from vectors.
        if self.outer or self.keys[0].isupper() != self.keys[1].isupper():
            return None if other == "e" and _size(self.fields[other]) == 1 else other
        if self._could_be(capital, self.fields[other]):
            raise ValueError(
                f"the variable {other} could be the plant's {own}, but differs in letter case from "
                f"{' and '.join(self.keys)}. Rename it {own}, or save the plant without it"
            )
        return None

    def sample_time(self) -> tuple[str, Any] | None:
        """The name and value of the sample time, from the plant's scope or the nearest round it."""
        parent = self.fields.get("lti")  # where Octave's ss and tf keep it
        own = [self.fields, parent] if isinstance(parent, dict) else [self.fields]
        for index, scope in enumerate([*own, *self.outer]):
            keys = [key for key in _TIMES if key in scope]
            keys += [key for key in scope if key.lower() in map(str.lower, _TIMES)]
            if not keys:
                continue
            key, value, inside = keys[0], scope[keys[0]], index < len(own)
            loose = key not in _TIMES and not (inside and (self.outer or self.keys[0].islower()))
            number = _size(value) == 1 and value.dtype.kind in "biufc"
            if loose and not number:
                continue  # such as a vector of times
            # No other quantity is likely to be called ts and to be -1 or 0.
            marker = number and value.sum() in (-1, 0)
            if (loose and not marker) or not (inside or self.alone):
                raise ValueError(
                    f"the variable {key} may or may not be this plant's sample time. Pass that as "
                    "dt=, or dt=0 for continuous time"
                )
            return key, value
        return None

    def _could_be(self, capital: str, value: Any) -> bool:
        if not _size(value) or value.dtype.kind not in "biufc":
            return False
        n, shape = math.isqrt(_size(self.fields[self.keys[0]])), value.shape
        if capital != "D":
            return n in shape if capital == "C" else shape == (n, n) and n > 1
        output = self.letter("C")
        entries = _size(self.fields[self.keys[1]]) * (
            _size(self.fields[output]) if output else n**2
        )
        return _size(value) * n**2 == entries and bool(abs(value).sum())


def find_plant(variables: dict[str, Any], name: str | None) -> Plant:
    """The plant called `name` as MATLAB would write it, or the only one."""
    scopes = list(_scopes(variables, "", ()))
    plants: dict[str, Plant] = {}
    preferred: dict[str, Plant] = {}
    for kind, marks in _KINDS:
        found = {
            path: Plant(kind, keys, fields, outer)
            for path, fields, outer in scopes
            if path not in plants and (keys := _spellings(fields, marks))
        }
        plants |= {path: plant._replace(alone=len(found) == 1) for path, plant in found.items()}
        preferred = preferred or found
    if name in plants:
        return plants[name]
    if name is None and ("" in preferred or len(preferred) == 1):
        return plants[next(iter(preferred))]
    if not plants and any(value is OBJECT for _, fields, _ in scopes for value in fields.values()):
        raise ValueError(
            "the file holds an object such as ss or tf, which only MATLAB can unpack. There, run "
            f"[A, B, C, D] = ssdata(sys); {RESAVE}"
        )
    if not plants:
        raise ValueError(
            "found no matrices A and B, nor num and den, nor z, p and k, nor sos, among the "
            f"variables {list(variables)}"
        )
    fault = "there are several plants" if name is None else f"there is no plant named {name!r}"
    raise ValueError(f"{fault}. Pass one of {[key or None for key in plants]} as name")


def is_relevant(key: str) -> bool:
    """Whether a variable of this name can be a part of a plant."""
    others = ("c", "d", "e", "g", "poly", "inputdelay", "outputdelay", "iodelay", *_TIMES)
    names = [*others, *(mark for _, marks in _KINDS for mark in marks)]
    return key.lower() in map(str.lower, names)


def _scopes(
    fields: dict[str, Any], path: str, outer: tuple[dict[str, Any], ...]
) -> Iterator[tuple[str, dict[str, Any], tuple[dict[str, Any], ...]]]:
    yield path, fields, outer
    for key, value in fields.items():
        for index, struct in enumerate(value if isinstance(value, tuple) else [value], 1):
            if isinstance(struct, dict):
                label = f"{key}({index})" if isinstance(value, tuple) else key
                yield from _scopes(struct, f"{path}.{label}" if path else label, (fields, *outer))


def _spellings(fields: dict[str, Any], marks: tuple[str, ...]) -> tuple[str, ...]:
    """How these names are written here, in one letter case if that is possible."""
    for style in (str.upper, str.lower) if len(marks[0]) == 1 else (str.lower, str.capitalize):
        if all(style(mark) in fields for mark in marks):
            return tuple(map(style, marks))
    written = {key.lower(): key for key in sorted(fields, reverse=True)}
    return tuple(written[mark] for mark in marks) if set(marks) <= written.keys() else ()


def _size(value: Any) -> int:
    return math.prod(getattr(value, "shape", (0,)))
