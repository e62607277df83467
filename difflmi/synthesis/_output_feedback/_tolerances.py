"""The tolerances of output feedback, with their reasons."""

ROUNDING = 1e-13
"""A pole within this share of the size of its matrix from the boundary may be on either side."""

STUCK = 1e-13
"""A mode that the ports reach by less than this is fixed up to rounding, so nothing is solved."""

NEARLY_STUCK = 1e-7
"""After a failure, a mode that they reach by less than this is named as the cause: moving it takes
a Lyapunov matrix whose condition number is the inverse square, which float64 does not hold."""

RANK = 1e-10
"""Singular values and residuals of the equations for a zero feedthrough are rounding below this."""

DEFECTIVE = 1e-3
"""Rounding moves even a fivefold eigenvalue by less than this share of the size of its matrix."""

PROBE = 0.4536 + 0.8912j
"""Gains are sampled in this direction, which is off both axes, and so unlikely to hit a pole."""

CHEAP = 3e-2
"""The LQG design that gives the first coordinates charges each control at least this share of its
effect, and adds as much noise to each measurement, so that a singular plant has such a design."""

FLOOR = 1e-4
"""It also weighs and disturbs each state by this share of the largest, so that none is left out."""

LEAST_EIGENVALUE = 1e-14
"""Eigenvalues of X and Y below this share of the largest are rounding, and may be negative."""

ACCURATE = 1e-5
"""An optimum that is only approached seldom gets more accurate than this by another solve."""

SHARE_OF_BACKOFF = 0.1
"""A design is optimal if the optimum is known to this share of the distance that it keeps."""

NEGLIGIBLE = 1e-6
"""An optimum below this share of the LQG design's cost is zero, as the solver sees its square."""

FASTEST = 1e4
"""A pole that is this much faster than the plant and its LQG design is of no use to anybody."""

STRONGEST = 1e4
"""Nor is a gain of this size, in units of u and y in which that design's gain is about one."""

MODERATE = 1e2
"""The limit on the poles if the optimum is zero, as no speed then comes within a share of it."""

UNCHECKABLE = 1e8
"""Forming the closed loop with a gain of this size loses half the digits, so no check counts."""

PENALTIES = (1e-10, 1e-8, 1e-6, 1e-4, 1e-2, 1.0)
"""The prices on the controller's size that are tried in turn if the optimum gives no controller."""

LEAST_UNIT = 1e-2
"""These prices are relative to the optimum, or to this share of the LQG design's cost if the
optimum is smaller, since it may be zero. Below this share of its unit, the solver's relative error
also becomes an absolute one."""
