"""Linear matrix inequalities as differentiable JAX layers."""

import importlib
from typing import TYPE_CHECKING, Any

from . import lmi, systems
from ._base.result import Result, SolveError, Status
from ._loops.batch import batch_map
from ._loops.bfgs import bfgs
from ._loops.design import DesignResult, design
from ._loops.sensitivity import Sensitivity, sensitivity
from .lmi import (
    Hermitian,
    Matrix,
    Scalar,
    Solution,
    Symmetric,
    Vector,
    feasible,
    logdet,
    lyapunov_sum,
    maximize,
    minimize,
    nonneg,
    nsd,
    psd,
    soc,
    zero,
)
from .solvers import CvxpyLayers, InteriorPoint
from .systems import StateSpace, as_state_space

if TYPE_CHECKING:
    from . import io, kyp, periodic, plot, regions, synthesis, toeplitz
    from .lmi._interface import InteriorPointInterface

__all__ = [
    "CvxpyLayers",
    "DesignResult",
    "Hermitian",
    "InteriorPoint",
    "InteriorPointInterface",
    "Matrix",
    "Result",
    "Scalar",
    "Sensitivity",
    "Solution",
    "SolveError",
    "StateSpace",
    "Status",
    "Symmetric",
    "Vector",
    "as_state_space",
    "batch_map",
    "bfgs",
    "design",
    "feasible",
    "io",
    "kyp",
    "lmi",
    "logdet",
    "lyapunov_sum",
    "maximize",
    "minimize",
    "nonneg",
    "nsd",
    "periodic",
    "plot",
    "psd",
    "regions",
    "sensitivity",
    "soc",
    "synthesis",
    "systems",
    "toeplitz",
    "zero",
]


def __getattr__(name: str) -> Any:
    # These load on first use, so that `import difflmi` is quick and leaves cvxpy alone.
    if name == "InteriorPointInterface":
        return getattr(importlib.import_module(f"{__name__}.lmi._interface"), name)
    if name in ("io", "kyp", "periodic", "plot", "regions", "synthesis", "toeplitz"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
