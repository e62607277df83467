"""Settings for every test, and the collection of the docstrings' examples as tests."""

import ast
import contextlib
import doctest
import gc
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

# OpenBLAS threads spin while they wait, which starves the other test workers.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import jax
import jax.numpy as jnp
import numpy as np
import pytest

ROOT = Path(__file__).parent
UNRELATED = "test_docs", "test_examples"  # files whose tests are long, and share no compiled code

jax.config.update("jax_enable_x64", True)
# Tracing makes millions of long-lived objects, and a source location for every operation.
gc.set_threshold(100_000, 50, 100)
jax.config.update("jax_traceback_in_locations_limit", 0)


def pytest_collect_file(file_path: Path, parent: pytest.Collector) -> pytest.Collector | None:
    if file_path.suffix == ".py" and file_path.is_relative_to(ROOT / "difflmi"):
        return Docstrings.from_parent(parent, path=file_path)
    return None


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config: pytest.Config, items: list[pytest.Item]) -> None:
    """Keep a package's tests on one worker, where they share compiled code.

    The manual's pages and the examples stay single, so they come last and even out the load.
    """
    if config.pluginmanager.hasplugin("xdist"):
        for item in items:
            if item.path.stem not in UNRELATED:
                parts = Path(os.path.relpath(item.path, ROOT)).parts
                item.add_marker(pytest.mark.xdist_group(parts[:2][-1]))  # as in tests/PACKAGE/...


def pytest_runtest_teardown(item: pytest.Item, nextitem: pytest.Item | None) -> None:
    # Each kernel takes memory mappings, and Linux lets a process hold only about 65,000.
    maps = Path("/proc/self/maps")
    between = nextitem is not None and (item.path.stem in UNRELATED or nextitem.path != item.path)
    if between and maps.exists() and maps.read_text().count("\n") > 30_000:
        jax.clear_caches()


class Docstrings(pytest.File):
    """The docstrings of a source file that hold an example.

    `--doctest-modules` would lend an example its module's globals, which a reader does not have.
    """

    def collect(self) -> Iterator[pytest.Item]:
        tree = ast.parse(self.path.read_text("utf-8"))
        for name, node in _strings(tree, self.path.stem):
            test = doctest.DocTestParser().get_doctest(
                node.value, {}, name, str(self.path), node.lineno - 1
            )
            if test.examples:
                yield Example.from_parent(self, name=name, test=test)


class Example(pytest.Item):
    """One docstring's example. It runs in an empty folder, with `dl`, `jax`, `jnp` and `np`."""

    def __init__(self, *, test: doctest.DocTest, **arguments: Any) -> None:
        super().__init__(**arguments)
        self.test = test

    def runtest(self) -> None:
        import difflmi as dl

        self.test.globs = {"__name__": "__main__", "dl": dl, "jax": jax, "jnp": jnp, "np": np}
        flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE | doctest.FAIL_FAST
        runner, report = doctest.DocTestRunner(verbose=False, optionflags=flags), list[str]()
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            failed = runner.run(self.test, out=report.append).failed
        if pyplot := sys.modules.get("matplotlib.pyplot"):
            pyplot.close("all")
        if failed:
            pytest.fail("".join(report), pytrace=False)

    def reportinfo(self) -> tuple[Path, int | None, str]:
        return self.path, self.test.lineno, f"example of {self.name}"


def _strings(node: ast.AST, name: str) -> Iterator[tuple[str, ast.Constant]]:
    """Each string that stands alone in a module, class or function, with its owner's name."""
    for child in ast.iter_child_nodes(node):
        match child:
            case ast.Expr(value=ast.Constant(value=str()) as string):
                yield name, string
            case ast.FunctionDef() | ast.ClassDef():
                owner = f"{name}." if isinstance(node, ast.ClassDef) else ""
                yield from _strings(child, owner + child.name)
