"""The shape of a region, worked out in JAX from L and M alone."""
