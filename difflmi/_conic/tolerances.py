"""The tolerances of verification and of the derivative rule. The kernel repeats the first three."""

NEAR = 1e-3
"""A point within this of optimal is inaccurate; beyond it, the solve has failed."""

CANCELLED = 1e-3
"""A value below this share of its terms may be a zero, which has no relative accuracy."""

ZERO = 1e-4
"""An objective whose terms all vanish is measured against this share of the data's size."""

CERTIFICATE = 1e-6
"""A ray proves infeasibility or unboundedness if its residuals are this share of its progress."""

OWN_SHARE = 1e-6
"""Errors are measured against the data, and the point's own size counts only at this share. At the
usual tolerance that leaves room for the rounding of its entries and no more."""

EXHAUSTED = 1e-13
"""Rounding allows no gap below this share of the objective's terms."""

CONFLICTING = 1e-6
"""A block takes part in a conflict if it has this share of the certificate's largest weight."""

BINDING = 1e-7
"""A multiplier below this share of its natural size is what the central path leaves of a zero."""

LEAST_GAP = 1e-10
"""Linearising closer to the boundary than this relative gap gains no accuracy, only rounding."""
