"""Frequency-domain inequalities on unions of bands: gains, passivity and filter design.

After Pipeleers, Iwasaki and Hara, "Generalizing the KYP Lemma to the Union of Intervals".
"""

from ._axis import Axis, circle, line
from ._curve import Curve, lifting, union
from ._filters.band import Band
from ._filters.fir import FIRDesign, design_fir
from ._filters.matching import Match, match_model
from ._filters.polynomial import PolynomialMinimum, polynomial_minimum
from ._gain_lmi import SumOfSquares
from ._gains import Gain, Passivity, least_gain, passivity_index, peak_gain
from ._lemma import Lemma
from ._projection import Projection, project
from ._theorem import Multipliers

__all__ = [
    "Axis",
    "Band",
    "Curve",
    "FIRDesign",
    "Gain",
    "Lemma",
    "Match",
    "Multipliers",
    "Passivity",
    "PolynomialMinimum",
    "Projection",
    "SumOfSquares",
    "circle",
    "design_fir",
    "least_gain",
    "lifting",
    "line",
    "match_model",
    "passivity_index",
    "peak_gain",
    "polynomial_minimum",
    "project",
    "union",
]
