"""Write a problem as a plain JAX function, solve it, and differentiate the result."""

from .._base.host import on_host
from .._conic.samples import Coefficients, Samples
from .._conic.solver import Solver
from .._conic.structure import Structure
from ._constraints import Constraint, nonneg, nsd, psd, soc, sum_of_squares, zero
from ._feasible import feasible
from ._formulation import Formulation, Verdict
from ._logdet import logdet
from ._optimize import maximize, minimize
from ._solution import Solution
from ._structures import Structured, lyapunov_sum, quadrature, structured
from ._variables import Hermitian, Matrix, Scalar, Symmetric, Variable, Vector

__all__ = [
    "Coefficients",
    "Constraint",
    "Formulation",
    "Hermitian",
    "Matrix",
    "Samples",
    "Scalar",
    "Solution",
    "Solver",
    "Structure",
    "Structured",
    "Symmetric",
    "Variable",
    "Vector",
    "Verdict",
    "feasible",
    "logdet",
    "lyapunov_sum",
    "maximize",
    "minimize",
    "nonneg",
    "nsd",
    "on_host",
    "psd",
    "quadrature",
    "soc",
    "structured",
    "sum_of_squares",
    "zero",
]
