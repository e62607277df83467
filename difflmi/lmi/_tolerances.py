"""The tolerances with which a caller's function is checked."""

SYMMETRY = 1e-5
"""M - Mᴴ may be this share of M, which is loose enough for data that was computed in float32."""

SHARED_ROUNDING = 1e-13
"""A small coefficient may carry this share of the largest one as its rounding error."""

AFFINITY = 1e-5
"""The slopes may miss the value at a generic point by this share, again for float32's sake."""

NOISE = 1e-12
"""They may also miss it by this much, for a value that is only rounding noise."""

CONVEXITY = 1e-6
"""A quadratic may curve the wrong way by this share, as a singular one in float32 does."""

PROPORTIONAL = 1e-14
"""Two factors of a product count as proportional if no entry differs by more than rounding."""
