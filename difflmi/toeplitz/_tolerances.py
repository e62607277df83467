"""The tolerances of the Toeplitz layers, with their reasons."""

import numpy as np

# The data

NOISE, FAINT = 1e-14, 1e-11
"""Relative to the largest of its kind, an entry below the first is rounding noise, unless others
lie between the two: data that fade gradually, as exp(-40 t) does, are meant."""

INSET, END_ROUNDING = 1e-12, 4 * np.finfo(float).eps
"""The limit at a jump is taken this fraction of the piece inside, and beyond the end's rounding."""

JUMP = 1e-7
"""A relative change above this within the inset is a jump, as no smooth function is that steep."""

AT_END = 1e-6
"""A point within this fraction of the piece from an end moves with that end."""

CLEAR_OF_ZERO = 1e-9
"""Relative to its largest, a₀ on a continuum counts as nonzero above this. The search comes no
closer to a simple zero."""

CANCELLED = 1e-13
"""In an elimination, a sum below this share of the terms that made it is zero."""

SAME_END = 1e-9
"""An interval of the outer box is not empty if its ends cross by less than this share."""

# Slacks

LEAST_SCALE = 1e-2
"""Near a common zero of a and b, a slack is relative to this much of the row nearby."""

MOST_SIZE = 1e4
"""In units of the data, the size beyond which an entry of x does not widen the tolerance."""

AIM = 1e-3
"""The rounds aim at this share of the tolerance, so that a value bears finite differences."""

NEAR = 1e-3
"""The largest relative violation that still counts as inaccurate."""

TIGHT = 1e-7
"""A cut with less relative slack than this may be active, given the solver's accuracy."""

NEGLIGIBLE_WEIGHT = 1e-6
"""Relative to the largest, the multiplier that the solver leaves on a cut that is not active."""

# Contacts

DIFFERENCE_STEPS = 1e-5, 1e-4
"""The least and the largest step of finite differences, as fractions of a piece. They leave a
curvature five digits or more, and move a contact by about 1e-8."""

FLAT = 1e-14
"""A second difference of a relative slack below this is rounding, and the row is not curved."""

TOUCHING = 10
"""Within this many tolerances, a row touches its limit, and two models of it agree."""
