"""Linear time-periodic systems: harmonic LMIs, with proofs that hold at every t."""

from ._data.algebra import band_error, block, inverse, least_eigenvalue
from ._data.blocks import (
    hankel,
    harmonic_state_matrix,
    to_block_toeplitz,
    to_toeplitz_block,
    toeplitz,
    truncated_product,
)
from ._data.matrix import PeriodicMatrix
from ._floquet import floquet_exponents
from ._inequality.constraints import nsd, psd
from ._inequality.unknowns import Matrix, Symmetric
from ._layers.decay import decay_rate
from ._layers.feedback import Feedback, stabilize
from ._layers.lqr import kalman, lqr, lqr_cost
from ._layers.margin import Certificate
from ._layers.norms import Norm, h2_norm, l2_gain
from ._layers.orders import OrderWarning
from ._layers.regulator import Regulator
from ._layers.stability import certify
from ._simulate import Trajectory, simulate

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
