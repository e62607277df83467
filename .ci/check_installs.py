"""Install the last commit in every way that a user might, and run the README's example.

    python .ci/check_installs.py python3.11 python3.13

On each interpreter, a wheel, an sdist and a git URL must run the example on the kernel, and an
sdist installed with no compiler must run it on the JAX engine. All of it happens outside the
checkout. The kernel is built once for the wheel and twice per interpreter, a few minutes each.
"""

import argparse
import itertools
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent

# Solving without a kernel warns, so the warnings tell which engine ran the example.
RUN_EXAMPLE = """
import importlib.metadata, pathlib, runpy, sys, warnings

with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    runpy.run_path("example.py", run_name="__main__")

import difflmi, jax

package = pathlib.Path(difflmi.__file__).resolve().parent
assert package.is_relative_to(pathlib.Path(sys.prefix).resolve()), f"imported {package}"
warned = any("runs on its JAX engine" in str(each.message) for each in caught)
loaded = "difflmi.solvers._kernel" in sys.modules and any(package.rglob("kernel_*.so"))
engine = "JAX engine" if warned else "kernel" if loaded else "no engine"
assert engine == sys.argv[1], f"the example ran on: {engine}"
version = importlib.metadata.version("difflmi")
print(f"difflmi {version} on the {engine}, Python {sys.version.split()[0]}, JAX {jax.__version__}")
"""


def run(*command: str | Path, cwd: Path, **variables: str) -> None:
    """Run a command where nothing leads it back to the checkout or to another kernel."""
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("PYTHON", "DIFFLMI"))}
    subprocess.run(command, cwd=cwd, env=inherited | {"MPLBACKEND": "Agg"} | variables, check=True)


def environment(interpreter: str, folder: Path) -> Path:
    """The Python of a new virtual environment."""
    run(interpreter, "-m", "venv", folder, cwd=folder.parent)
    return folder / "bin" / "python"


def install(python: Path, *requirements: str, **variables: str) -> None:
    quietly = "--quiet", "--disable-pip-version-check", "--no-compile"
    run(python, "-m", "pip", "install", *quietly, *requirements, cwd=python.parent, **variables)


def check(interpreters: list[str], scratch: Path) -> None:
    clone, dist = scratch / "clone", scratch / "dist"
    run("git", "clone", "--quiet", ROOT, clone, cwd=scratch)
    example = re.search(
        r"^```python\n(.*?)^```", (clone / "README.md").read_text("utf-8"), re.M | re.S
    )
    (scratch / "example.py").write_text(example[1], "utf-8")

    # The wheel is built from the sdist, and serves every version of Python.
    builder = environment(sys.executable, scratch / "builder")
    install(builder, "build")
    run(builder, "-m", "build", "--outdir", dist, clone, cwd=scratch)
    (wheel,), (sdist,) = dist.glob("*.whl"), dist.glob("*.tar.gz")

    pythons = [environment(each, scratch / f"python-{k}") for k, each in enumerate(interpreters)]
    no_compiler = {"PATH": str(scratch / "nowhere"), "CXX": str(scratch / "nowhere" / "c++")}
    routes = [
        ("wheel", wheel.as_uri(), {}, "kernel"),
        ("sdist, no compiler", sdist.as_uri(), no_compiler, "JAX engine"),
        ("git URL", f"git+file://localhost{clone}", {}, "kernel"),  # pip 23 wants a host
        ("sdist", sdist.as_uri(), {}, "kernel"),
    ]
    for (route, url, variables, engine), python in itertools.product(routes, pythons):
        # With its cache, pip would reuse the wheel that it built for another route.
        install(python, f"difflmi[plot] @ {url}", PIP_NO_CACHE_DIR="1", **variables)
        print(f"{route}: ", end="", flush=True)
        run(python, "-c", RUN_EXAMPLE, engine, cwd=scratch)
        run(python, "-m", "pip", "uninstall", "--quiet", "--yes", "difflmi", cwd=scratch)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("interpreters", nargs="*", default=[sys.executable], metavar="PYTHON")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="work in this new folder")
    options = parser.parse_args()
    if options.keep:
        options.keep.mkdir(parents=True)
        check(options.interpreters, options.keep.resolve())
    else:
        with tempfile.TemporaryDirectory() as temporary:
            check(options.interpreters, Path(temporary))
