"""The tolerances of filter design, model matching and polynomial minima, with their reasons."""

# Bands

EDGE_SLACK = 1e-6
"""An edge that passes 0 or π by this fraction was meant to be there: π in float32 is still π."""

LEAST_GAP = 1e-7
"""Bands that are fewer radians apart than this touch, and leave no transition between them."""

DELAY_ERROR = 1e-13
"""An LMI represents a delay if its interpolant is this close, which the check cannot see."""

MULTIPLE_ROOT = 1e-3
"""Rounding splits a shape's multiple root at frequency 0 into roots up to this far from it."""

# The least-squares fit

INVISIBLE = 1e-10
"""Combinations of coefficients that the bands see this faintly are left at zero. To use them, the
coefficients would grow until their rounding errors spoilt the response."""

FAINT = 0.1
"""Those seen this faintly make the coefficients large, and are used only where they are needed."""

EXACT_FIT = 1e-13
"""Relative to the target, the error that rounding leaves in an exact fit."""

NEGLIGIBLE_ERROR = 1e-9
"""An error of this much of the target is as good as none, so no better fit is worth proving."""

FIRST_LEVEL, LEVEL_GROWTH = 1e-6, 30
"""The first guess of the error relative to the target, and its growth while limits are broken.
Four rounds then reach errors of some percent."""

PINNED = 1e-8
"""With at most this share of its squared effect on limited bands, the others fix a combination."""

# The LMI and its check

BACK_OFF = 1e-7
"""Limits are tightened by this fraction, so that the solver's residual does not break them."""

AGREEMENT, ROUGH_AGREEMENT = 1e-5, 1e-2
"""How closely measured errors must agree with the LMI, for OPTIMAL and for INACCURATE. The first is
ten times the solver's tolerance."""

NOISE = 1e-14
"""Relative to the largest gain, the rounding in one short sum or product."""

FORGIVEN = 1e-11
"""Relative to the largest gain, the error that the check ignores on a band without a limit: the
rounding of a long filter with taps a hundred times the gain."""

INSET = 1e-14
"""A weight may be infinite at frequency 0, so the check keeps this fraction of the band away."""

CANCELLATION = 1e3
"""The terms of a match may be this many times the target, before their rounding fails the check."""

SILENT = 4e-15
"""A response below this share of its own terms is only their rounding, and counts as zero."""

# Polynomials

BOUND_AGREEMENT, ROUGH_BOUND_AGREEMENT = 1e-5, 1e-3
"""How far the LMI's bound may lie from the least value at the stationary points, in units of the
minimum, for OPTIMAL and for INACCURATE."""

ROUNDING_SHARE, ROUGH_ROUNDING_SHARE = 1e-6, 1e-3
"""How much of a polynomial's size its own rounding may be, for OPTIMAL and for INACCURATE."""

LEAST_UNIT = 1e-4
"""The unit of a minimum is at least this share of the terms there, whose rounding is then far below
the solver's tolerance."""

NEARBY = 1e-3
"""At zero a polynomial may have no terms, so they are taken at this share of the way to the next
stationary point or edge."""
