"""Print the dependencies of difflmi and of the extras that are named, one a line."""

import sys
import tomllib
from collections.abc import Iterator
from pathlib import Path

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))[
    "project"
]


def of_extra(extra: str) -> Iterator[str]:
    for requirement in PROJECT["optional-dependencies"][extra]:
        if requirement.startswith("difflmi["):
            for other in requirement.removeprefix("difflmi[").removesuffix("]").split(","):
                yield from of_extra(other.strip())
        else:
            yield requirement


if __name__ == "__main__":
    extras = (requirement for extra in sys.argv[1:] for requirement in of_extra(extra))
    print(*PROJECT["dependencies"], *extras, sep="\n")
