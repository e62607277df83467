"""Linear time-periodic systems: harmonic LMIs, with proofs that hold at every t."""

from ._algebra import band_error, block, inverse, least_eigenvalue
from ._blocks import (
    hankel,
    harmonic_state_matrix,
    to_block_toeplitz,
    to_toeplitz_block,
    toeplitz,
    truncated_product,
)
from ._constraints import nsd, psd
from ._decay import decay_rate
from ._feedback import Feedback, stabilize
from ._floquet import floquet_exponents
from ._lqr import kalman, lqr, lqr_cost
from ._matrix import PeriodicMatrix
from ._norms import Norm, h2_norm, l2_gain
from ._orders import OrderWarning
from ._regulator import Regulator
from ._simulate import Trajectory, simulate
from ._stability import Certificate, certify
from ._unknowns import Matrix, Symmetric

__all__ = [
    "Certificate",
    "Feedback",
    "Matrix",
    "Norm",
    "OrderWarning",
    "PeriodicMatrix",
    "Regulator",
    "Symmetric",
    "Trajectory",
    "band_error",
    "block",
    "certify",
    "decay_rate",
    "floquet_exponents",
    "h2_norm",
    "hankel",
    "harmonic_state_matrix",
    "inverse",
    "kalman",
    "l2_gain",
    "least_eigenvalue",
    "lqr",
    "lqr_cost",
    "nsd",
    "psd",
    "simulate",
    "stabilize",
    "to_block_toeplitz",
    "to_toeplitz_block",
    "toeplitz",
    "truncated_product",
]
