"""The tolerances of gains, poles on the axis, the lemma and the projection, with their reasons."""

EPS = 2.0**-52

# Bands

EDGE_SLACK = 1e-6
"""By how much a band may exceed a full turn, so that π rounded to float32 is still π."""

# The search for the worst frequency

LEVEL = 1e-10
"""The search ends when no frequency beats the best one by this share."""

TIE = 1e-11
"""An edge this close to the best wins, as rounding must not make a slope a stationary point."""

SAMPLE_ROUNDING = 1e-15
"""The error of one sample of a response, relative to its largest entry."""

MODAL_ERROR = 1e-8
"""Partial fractions serve while a bound on their error is below this share of the value. The bound
has every rounding error at its worst, and is about a thousand times too large."""

RIVAL = 0.1
"""A sample within this share of the best may lie on a higher peak, and is cheaper to climb than
another level set is to find."""

SMOOTH = 1e-2
"""A quartic places a peak to about 1e-10 of its width once the samples are this close in widths."""

LEVELLED = 1e-4
"""It gives the height to about 1e-11 once neighbouring samples differ by this share of it."""

STATIC_POLE = 1e-14
"""A pole this slow beside the fastest is what a change of coordinates left of zero."""

# The check of the value

CONFIRMED = 1e-11
"""Two evaluations that agree to this share need no extra precision."""

SMALL_VALUE = 1e-6
"""Below this share of the response, a value may be all rounding even if the two agree."""

ACCURACY = 1e-6
"""How closely the two evaluations must agree for the value to be verified."""

ERROR_BOUND, SEARCH_ACCURACY = 1e-5, 1e-4
"""Or a bound with every rounding error at its worst vouches for the value. The search then need
only place the peak, where an error changes the value to second order."""

CONDITION = 1e8
"""Past this condition number of λI - A, noise is too large to vouch that a value is zero."""

NOISE_MARGIN = 100
"""A value within this many error bounds of zero is zero."""

EXTRA_PRECISION = 1e-6
"""What refinement in extra precision leaves of a rounding error."""

# Derivatives

REPEATED = 1e-10
"""Singular values this close are one repeated value, whose vectors have no derivative."""

FLAT = 1e-8
"""With less relative curvature a peak has no definite place, and its frequency no derivative."""

APART, UNSPOILT = 1e-3, 1e-9
"""A pole that cancels may stay in the derivative if the peak is this share of its circle away, and
it changes the value by less than the second share. The derivative's error is about their ratio."""

# Poles on the axis

SUSPECT = 1e-9
"""Only a system that is singular to this many digits on the axis needs a closer look."""

SINGULAR = 1e-14
"""The lemma refuses a system that is singular to this many digits on a band."""

ON_CURVE = 1e-13
"""And one with a pole that meets a curve's equation to this share of its terms."""

MODEL_ROUNDING = 1e-15
"""The relative error that the entries of a computed model may have, for each state of a block."""

SCATTERED = 1e-3
"""Rounding errors scatter up to five integrators to this share of the fastest pole."""

NEAR_BAND = 1e5
"""This many rounding errors from a band, a pole that cancels still costs digits there."""

LAURENT_NOISE = 2e-14
"""Laurent coefficients below this share of the terms that they are made of are zero."""

UNDECIDED = 1e-5
"""With more noise than this, relative to the response, a cancellation cannot be told."""

REST_AGREEMENT, REST_CANCELLED = 1e-6, 1e-12
"""What is left must reproduce the response to this share of itself, or of the whole's terms."""

PRODUCT_ROUNDING = 4e-15
"""What a few matrix products can add, relative to the same products of the moduli."""

# The lemma

FAINT = 1e-6
"""A direction that the bands excite less than this is scaled up no further."""

CURVE_RANK = 1e-8
"""Rank decisions on Φ and Ψ, whose entries are products of several edges."""

CURVE_ORTHOGONAL = 1e-5
"""Assumption 2 is checked at computed roots, which lose digits where they come close."""

LEAST_UNIT = 1e-3
"""The LMI's unit of gain is the value, but at least this share of the largest response."""

LMI_AGREEMENT, LMI_ROUGH_AGREEMENT = 1e-4, 1e-2
"""How closely the LMI must agree with the level sets, for OPTIMAL and for INACCURATE."""

ZERO_VALUE, ZERO_RESOLUTION = 1e-12, 1e-10
"""A value below the first share of the largest response is zero, and the solver resolves a level
of zero to the second."""

# The projection

STORAGE_PRICE = 1e-5
"""The price of a large storage matrix. It makes P unique, and as the distance has a kink at zero
it moves no model that a moderate P can certify."""
