"""Find the build of the kernel that suits this processor, and register it with XLA."""

import ctypes
import functools
import hashlib
import os
import re
import sys
from pathlib import Path
from typing import Any

import jax

from .._log import print_step

INSTRUCTION_SETS = "generic", "avx2", "avx512"
"""Each needs a newer processor than the one before."""

_CHOICE, _FOLDER = "DIFFLMI_INSTRUCTION_SET", "DIFFLMI_KERNEL_FOLDER"
_SOURCE = Path(__file__).with_name("src")


class Unavailable(Exception):
    """The kernel cannot run here. The message is a sentence that says why."""


def target() -> str:
    """The name under which XLA knows the best build, or the one that the environment asks for."""
    outcome = _register(os.environ.get(_CHOICE, ""))
    if isinstance(outcome, Unavailable):
        raise outcome
    return outcome


def instruction_sets() -> tuple[str, ...]:
    """Those that were built and that this processor runs."""
    count = _open("generic").difflmi_instruction_sets()
    return tuple(name for name in INSTRUCTION_SETS[:count] if _path(name).exists())


def _path(name: str) -> Path:
    """Where a build lies. Python started in a clone imports the clone, which has no kernel of its
    own, so the installed package is searched as well."""
    inner = Path(*__name__.split(".")[:-1])
    if chosen := os.environ.get(_FOLDER):
        folders = [Path(chosen)]
    else:
        folders = [Path(__file__).parent, *(Path(root, inner) for root in sys.path)]
    found = (folder for folder in folders if (folder / "kernel_generic.so").exists())
    return next(found, folders[0]) / f"kernel_{name}.so"


def _open(name: str) -> ctypes.CDLL:
    if not _path(name).exists():
        raise Unavailable("its kernel was not built. Install a C++ compiler, then difflmi again.")
    return ctypes.CDLL(str(_path(name)))


@functools.cache
def _register(choice: str) -> str | Unavailable:
    try:
        names = instruction_sets()
        if choice and choice not in names:
            raise Unavailable(f"{_CHOICE} is {choice!r}, but this machine has {', '.join(names)}.")
        name = choice or names[-1]
        kernel = _open(name)
        _require_source(kernel)
        _require_interface(kernel.difflmi_interface_version())
        kernel.difflmi_connect(*_scipy_routines(), _print_line)
        # jaxlib checks a handler when its CPU backend starts, and gives the backend up if it
        # rejects one. Once the backend runs, a rejection is an ordinary exception here.
        jax.devices("cpu")
        target = f"difflmi_solve_{name}"
        jax.ffi.register_ffi_target(target, jax.ffi.pycapsule(kernel.difflmi_solve), platform="cpu")
    except Unavailable as error:
        return error
    except Exception as error:
        return Unavailable(f"its kernel failed to load ({error}). Install difflmi again.")
    return target


def _require_source(kernel: ctypes.CDLL) -> None:
    """In a clone, refuse a kernel that was built from other source. CMake has the same digest."""
    paths = sorted((*_SOURCE.rglob("*.h"), *_SOURCE.rglob("*.cc")), key=str)
    digests = "".join(hashlib.sha256(path.read_bytes()).hexdigest() for path in paths)
    kernel.difflmi_source.restype = ctypes.c_char_p
    if paths and kernel.difflmi_source().decode() != hashlib.sha256(digests.encode()).hexdigest():
        raise Unavailable("its kernel was built from other source. Install difflmi again.")


def _require_interface(built: int) -> None:
    """Refuse a kernel that was built with the headers of a newer jaxlib than the installed one."""
    header = Path(jax.ffi.include_dir(), "xla/ffi/api/c_api.h")
    text = header.read_text("utf-8") if header.exists() else ""
    own = tuple(map(int, re.findall(r"#define XLA_FFI_API_M(?:AJ|IN)OR (\d+)", text)))
    major, minor = divmod(built, 1000)
    if len(own) == 2 and (major != own[0] or minor > own[1]):
        raise Unavailable(
            f"its kernel was built for version {major}.{minor} of XLA's interface, and this jaxlib "
            f"has {own[0]}.{own[1]}. Upgrade jaxlib, or install difflmi again."
        )


def _scipy_routines() -> list[ctypes.c_void_p]:
    """dgemm and dsyevd, from the capsules in which SciPy offers them to compiled code."""
    from scipy.linalg import cython_blas, cython_lapack

    pointer, capsule = ctypes.c_void_p, ctypes.py_object
    name = ctypes.PYFUNCTYPE(pointer, capsule)(("PyCapsule_GetName", ctypes.pythonapi))
    address = ctypes.PYFUNCTYPE(pointer, capsule, pointer)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    routines = cython_blas.__pyx_capi__["dgemm"], cython_lapack.__pyx_capi__["dsyevd"]
    return [pointer(address(routine, name(routine))) for routine in routines]


@ctypes.CFUNCTYPE(None, ctypes.POINTER(ctypes.c_double * 7))
def _print_line(line: Any) -> None:
    print_step(*line.contents)
