"""The tolerances of the package, each with its reason."""

import numpy as np

EPS = float(np.finfo(np.float64).eps)

FLOAT32 = 1e-7
"""The rounding of a caller's number, such as π/2, that has passed through float32."""

# Geometry

NEGLIGIBLE = 1e-12
"""This share of a length or of M is zero: the rounding of a few ill-conditioned congruences."""

ENTRY_NOISE = 1e-13
"""The rounding of one congruence, relative to the largest entry."""

COUPLING = 1e3
"""An entry in a basis of eigenvectors carries up to this many times the error of an eigenvalue."""

REPEATED = 1e-9
"""Eigenvalues this close count as equal, since their vectors' derivatives would be noise."""

SAME_SHAPE = 1e-8
"""Boundaries this close count as one: √ε, which is how far rounding moves a double root."""

ENDLESS = 1e-6
"""A ray that runs more than the inverse of this, in units of the region, hardly counts."""

FLAT = 1e-10
"""The radius of a disk has stopped growing if its slope in the centre is below this."""

BESIDE = 1e-6
"""A step of this relative size clears the rounding at a corner, and no other feature."""

STRADDLES = (0.0, 1e-13, 1e-10, 1e-7)
"""Half-widths of pairs of rays around a corner, of which one fits a feature of any size."""

# The search for a certificate

ATTEMPTS = 7
"""The most solves: the caller's coordinates, two fresh starts, and a few refinements of them."""

STRICTNESS = 1e-8
"""The share of its size by which the inequality is tightened at first: the solver's own error."""

STRICTNESS_STEP = 30.0
"""The factor by which a later attempt tightens it more, or less."""

MAX_STRICTNESS = 1e-2
"""Rounding errors may call for at most this much. Beyond it the coordinates are to blame."""

OPTIMALITY = 1e-5
"""The tightening and the charge on the gain may raise an optimal value by at most this share."""

SAME_VALUE = 1e-6
"""Two attempts reached one optimum if they differ by less than the solver's default tolerance."""

IMPROVEMENT = 2e-3
"""What each further attempt must gain to be kept, since it may buy that with a far larger gain."""

FEASIBLE = 1e-6
"""An inaccurate solution still bounds the cost if it violates no constraint by more than this."""

GAIN_CHARGE = 1e-6
"""The price of the gain in an open region: enough for the solver to see, but not to show in t."""

CENTRING, LARGE_CENTRING, LARGE_FROM = 3e-6, 1e-5, 10
"""The gap of the central gain. Its noise falls as the gap grows, which a large plant needs."""

OPEN_CENTRING = 1e-6
"""In an open region the gain grows with that gap, as the barrier outweighs the charge."""

COARSE_TARGET, COARSE_FROM = 1e-7, 16
"""From this many states on, rounding keeps the residual above the solver's usual target, and the
steps that try for it take a third of the time. They do not move the central gain."""

# Coordinates

REDUNDANT = 1e-9
"""A mix of inputs does nothing if it has this singular value once B's entries are evened out."""

FAINT_ROW = 1e-6
"""That evening out magnifies a row of B by at most the inverse of this, lest it magnify noise."""

UNCONTROLLABLE = 1e-7
"""A mode fails the Hautus test below this: the error √ε of a double pole, with room to spare."""

DISK_SHARE = 0.95
"""A disk that was measured along a few rays lies inside the region once it is shrunk to this."""

# The margin

EDGE = 1e-8
"""A margin below this share of the poles' size is too small for the solver to certify."""

LEAST_MARGIN = 1e-12
"""A certified matrix has at least this share of its expected margin, whatever the solver says."""

POLYTOPE_SOLVES = 40
"""The most solves for a polytope. They converge superlinearly unless a pole is defective."""

TRUST = 1e-3
"""One solve shrinks no direction of X below this share, so that X stays regular."""

SETTLED = 1e-7
"""The solves end when one can gain no more than this share of the size of the inequality."""

DEFECTIVE = 1e-1
"""No X attains the margin of a defective pole, and rounding ends the search within this of it."""

RESOLVED = 1e-6
"""Poles count as one unless the resolvent between them has at least this relative accuracy."""

CONTOUR_NODES, CONTOUR_NOISE = 64, 2.0**-30
"""A circle that stays a factor √2 from all poles gives the trapezoid rule an error of 2⁻³²."""

# The projection

PROJECTION_MARGIN = 1e-6
"""Enough room for the result to be rounded to float32, relative to the size of the data."""

SYMMETRY = 1e-4
"""X - Xᵀ may be this share of X, as for a product that was formed in float32."""
