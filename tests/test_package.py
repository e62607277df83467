"""The public names are a promise, and the layers import in one direction.

`python -m tests.test_package` adds new public names to public_names.txt.
"""

import ast
import importlib
import inspect
import operator
from pathlib import Path

import difflmi as dl

PACKAGE = Path(dl.__file__).parent
PINNED = Path(__file__).with_name("public_names.txt")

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
FORMULATIONS = {"regions", "kyp", "periodic", "toeplitz"}
MAY_IMPORT = {
    **{part: set() for part in ["_base", "_conic", "systems", "_loops"]},
    "solvers": {"_conic"},
    "lmi": {"_conic", "solvers"},
    **{part: {"lmi", "systems"} for part in FORMULATIONS},
    "synthesis": {"lmi", "systems", "_loops", *FORMULATIONS},
}


def public_objects():
    """Per module, its public functions and classes. Each stands where it first appears."""
    found, seen = {}, []
    for suffix in MODULES:
        module = importlib.import_module(f"difflmi{suffix}")
        objects = {name: getattr(module, name) for name in sorted(module.__all__)}
        own = {k: v for k, v in objects.items() if not inspect.ismodule(v) and v not in seen}
        found[f"dl{suffix}"] = own
        seen += own.values()
    return found


def signature(function):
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


def members(cls):
    """The public methods and properties that the class itself defines."""
    kinds = (property, staticmethod, classmethod)
    return {
        name: getattr(cls, name)
        for name, member in vars(cls).items()
        if not name.startswith("_") and (isinstance(member, kinds) or callable(member))
    }


def public_surface():
    """A line per name, field and method, with its parameters."""
    for module, objects in public_objects().items():
        for name, item in objects.items():
            prefix = f"{module}.{name}"
            if item is dl.Status:
                yield from (f"{prefix}.{status.name} = {status.value}" for status in dl.Status)
            elif not inspect.isclass(item):
                yield prefix + signature(item)
            else:
                yield prefix
                fields = getattr(item, "_fields", getattr(item, "__dataclass_fields__", ()))
                yield from (f"{prefix}.{field}" for field in fields if not field.startswith("_"))
                for key, member in members(item).items():
                    yield f"{prefix}.{key}{signature(member) if callable(member) else ''}"


def extends(line, released):
    """Whether a signature is a released one with more defaults, or more optional keywords."""
    if "(" not in released or line.split("(")[0] != released.split("(")[0]:
        return False
    old, new = (
        ast.parse(f"def f({text.split('(', 1)[1]}: ...").body[0].args for text in (released, line)
    )
    kept = [keyword.arg for keyword in old.kwonlyargs]
    pairs = zip(new.kwonlyargs, new.kw_defaults, strict=True)
    pairs = [(name, default) for name, default in pairs if name.arg in kept or default is None]
    new.kwonlyargs, new.kw_defaults = [name for name, _ in pairs], [value for _, value in pairs]
    new.defaults = new.defaults[max(len(new.defaults) - len(old.defaults), 0) :]
    return ast.dump(new) == ast.dump(old)


def is_inherited(released):
    """Whether a field or a property now comes from a base class."""
    owner, _, name = released.removeprefix("dl.").rpartition(".")
    return "(" not in released and bool(owner) and hasattr(operator.attrgetter(owner)(dl), name)


def test_public_names_are_pinned():
    """Lines may be added to the file. Removing or changing one breaks users' programs."""
    current, pinned = set(public_surface()), set(PINNED.read_text("utf-8").splitlines())
    assert current - pinned == set(), "run `python -m tests.test_package`"
    changed = [old for old in pinned - current if not is_inherited(old)]
    assert [old for old in changed if not any(extends(new, old) for new in current)] == []
    assert extends("f(a=0, *, b=1)", "f(a)") and not extends("f(a, *, b)", "f(a)")
    assert not extends("f(a)", "f(a=0)") and not extends("f(a=1)", "f(a=0)")


def test_every_public_module_is_pinned():
    modules = {f".{name}" for name in dl.__all__ if inspect.ismodule(getattr(dl, name))}
    assert modules == set(MODULES[1:])


def test_every_public_name_is_documented():
    objects = {name: item for own in public_objects().values() for name, item in own.items()}
    assert [name for name, item in objects.items() if not item.__doc__] == []


def imports(path):
    """The top-level parts of the package, and the outside packages, that a file imports."""
    package = path.relative_to(PACKAGE).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from ((False, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield False, node.module
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1]
            for alias in node.names:
                yield True, (*base, *(node.module or alias.name).split("."))[0]


def test_imports_point_one_way():
    for path in PACKAGE.rglob("*.py"):
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for inside, name in imports(path):
            if inside and part in MAY_IMPORT:
                assert name in {part, "_base", *MAY_IMPORT[part]}, f"{path} imports {name}"
            elif name.startswith(("cvxpy", "diffcp")):
                assert "_cvxpy" in path.parts or path.stem == "_interface", f"{path} imports {name}"
            else:
                assert "._src" not in name and name != "equinox.internal", f"{path} imports {name}"


if __name__ == "__main__":
    pinned = PINNED.read_text("utf-8").splitlines()
    new = [line for line in dict.fromkeys(public_surface()) if line not in pinned]
    PINNED.write_text("\n".join([*pinned, *new, ""]), "utf-8")
    print(f"Added {len(new)} lines to {PINNED.name}", *new, sep="\n")
