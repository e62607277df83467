"""The tolerances of the periodic layers. Sizes are in a layer's own units, where data is near 1."""

# Data

NOISE = 2.0**-46
"""A term below this share of what it was computed from is rounding noise: some dozens of ulps."""

ASYMMETRY, SHARED_ROUNDING = 1e-6, 1e-12
"""Two entries that should be equal may differ by the first share of their own size, which allows
for float32, and by the second share of the largest entry."""

SAME_PERIOD = 1e-9
"""Periods this close, relative, are one period that was computed in two ways."""

DEFINITE = 1e-14
"""With a unit diagonal, a matrix whose least eigenvalue is below this is singular to rounding."""

INVERSE_RESIDUAL = 1e-10
"""The most that ‖I - M M⁻¹‖ may be, which is far below the solver's tolerance."""

# Units

UNSEEN = 1e-12
"""A state with no weight, or that no input reaches, gets this share of the others' for its unit."""

OVERFLOW = 1e40
"""A cost factor that grows by this much with the horizon is on its way to infinity."""

# Proofs

ROUNDING = 1e-13
"""The share of a matrix's size by which rounding may have moved its eigenvalues."""

MARGINAL = 1e-9
"""A Floquet exponent within this share of the speed of A is too close to zero for any proof."""

DEFLATED = 1e-11
"""A coupling this small between two groups of Floquet multipliers is only rounding."""

LYAPUNOV_SHIFT = 1e-15
"""It keeps the Lyapunov equation of a marginal system solvable. The residual accounts for it."""

MARGIN_OFFSET = 2.0**-8
"""The solver maximises the margin plus this. An unstable system has a margin of zero, and it would
spend three times the steps on the relative accuracy of that."""

MARGIN_ERROR = 1e-8 * MARGIN_OFFSET
"""How far the solver's margin may be from the largest, at its default target."""

NO_MARGIN = 1e-8
"""A margin below this is the solver's error on a margin of zero."""

# `certify` and `stabilize`

FIRST_FLOOR = 2.0**-8
"""The least weight and source of the first attempt, relative to the largest: enough for a proof."""

SOURCE_FLOOR, SOURCE_STEP = 2.0**-20, 2.0**-5
"""Later, the least source relative to the terms of its row, and its fall with each attempt. It
starts well above the solver's error."""

WEIGHT_FLOOR = 2.0**-26
"""Later, the least share of the cost. The solver's tolerance cannot tell it from none."""

FLOOR_PRICE = 1e-6
"""The floors may raise an optimal value by this share, which is the solver's tolerance."""

CENTRING = 1e-6
"""The gap at which the gain is taken from the central path. The cost hardly sees high harmonics."""

# `decay_rate`

LEAST_MARGIN = 1e-7
"""The margin at which the search stops: well above the solver's error."""

MARGIN_PRICE = 1e-4
"""That margin may cost an optimal rate this share, a tenth of the default `tolerance`."""

USABLE_MARGIN, FAR_MARGIN = 0.1 * LEAST_MARGIN, 50 * LEAST_MARGIN
"""Below the first, a margin has no slope to trust. Above the second, a Newton step aims a little
short, since the margin is flat at zero just past the root."""

MARGIN_MET, RATE_RESOLUTION = 1e-3 * LEAST_MARGIN, 1e-11
"""The search ends this close to that margin, or when its step is this small. Beyond either it
would follow the solver's error."""

RATE_NOISE = 100 * LEAST_MARGIN
"""Rates that differ by this share of the speed of A are equal, which lets a rate of zero settle."""

RATE_BACKOFF = 2.0**-6
"""A search starts this far below an earlier rate, since the margin has no slope above the root."""

# `lqr` and `kalman`

TRACE_FLOOR = 2.0**-20
"""A state that the trace hardly sees would be left without a proper gain, so it has this weight."""

TRACE_PRICE = 1e-4
"""That may cost an optimal value this share, by a bound that is far above the real loss."""

MOMENT_ROOM = 100.0
"""The most by which the closed loop's second moments are taken to exceed the duals' estimate."""

LIKELY_ROUNDING = 1e-14
"""`ROUNDING` for the lower end of the cost, which has a safety factor of its own. For a marginal
loop the moments reach 1e8, and the allowance of a proof would alone exceed the usual tolerance."""

ZERO_COST = 1e-18
"""A bracket around zero of this width is closed, since both its ends are rounding noise."""
