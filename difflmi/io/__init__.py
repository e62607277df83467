"""Read problems and plants that other tools wrote."""

from ._mat import load_mat
from ._sdpa import read_sdpa
from ._sdpa_problem import SDPAProblem

__all__ = ["SDPAProblem", "load_mat", "read_sdpa"]
