"""Every public function says what it takes and gives, how it can end, and shows an example."""

import inspect
import re

import pytest

import difflmi as dl
from tests.test_package import members, public_objects

OBJECTS = {
    f"{module}.{name}": item
    for module, own in public_objects().items()
    for name, item in own.items()
}


def section(item, title):
    """The indented lines under a title of the docstring."""
    found = re.search(rf"^{title}:\n((?: +.*\n|\n)+)", f"{inspect.getdoc(item)}\n", re.MULTILINE)
    return found[1] if found else ""


def entries(text):
    """The names that a section describes. Several may share a line, as in `lo, hi: ...`."""
    return set(re.findall(r"\w+", " ".join(re.findall(r"^ {4}([\w*, ]+):", text, re.MULTILINE))))


def lacks(function):
    parameters = inspect.signature(function).parameters
    yield from (f"Args: {p}" for p in parameters if p not in entries(section(function, "Args")))
    if not section(function, "Returns"):
        yield "Returns"
    if ">>> " not in section(function, "Examples"):
        yield "Examples"
    statuses = re.findall(r"`([A-Z_]{5,})`", section(function, "Statuses"))
    yield from (f"a status named {s}" for s in statuses if s not in dl.Status.__members__)
    if {"solver", "throw"} <= set(parameters) and "OPTIMAL" not in statuses:
        yield "Statuses"


@pytest.mark.parametrize("name", [k for k, item in OBJECTS.items() if not inspect.isclass(item)])
def test_function(name):
    assert list(lacks(OBJECTS[name])) == []


@pytest.mark.parametrize("name", [k for k, item in OBJECTS.items() if inspect.isclass(item)])
def test_class(name):
    cls = OBJECTS[name]
    assert [key for key, member in members(cls).items() if not inspect.getdoc(member)] == []
    if issubclass(cls, dl.Result):
        described = set().union(*(entries(section(base, "Attributes")) for base in cls.__mro__))
        fields = [field for field in cls.__dataclass_fields__ if not field.startswith("_")]
        assert [field for field in fields if field not in described] == []
