"""Frequency-domain inequalities on unions of bands: gains, passivity and filter design.

After Pipeleers, Iwasaki and Hara, "Generalizing the KYP Lemma to the Union of Intervals".
"""

from ._data.axis import Axis, circle, line
from ._data.curve import Curve, union
from ._extremes.interface import least_gain, passivity_index, peak_gain
from ._extremes.layer import Gain, Passivity
from ._filters.band import Band
from ._filters.fir import FIRDesign, design_fir
from ._filters.matching import Match, match_model
from ._filters.polynomial import PolynomialMinimum, polynomial_minimum
from ._lemma.certificates import Multipliers, SumOfSquares
from ._lemma.lemma import Lemma
from ._lemma.theorem import lifting
from ._projection import Projection, project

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
