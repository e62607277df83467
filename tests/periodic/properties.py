"""Strategies for property tests. Every example has the same shapes, and so one compilation."""

import numpy as np
from hypothesis import settings
from hypothesis import strategies as st

quick = settings(derandomize=True, database=None, deadline=None, max_examples=15)
generators = st.integers(0, 2**16).map(np.random.default_rng)


def scales(decades):
    return st.floats(-decades, decades).map(lambda exponent: 10.0**exponent)


def units(n, decades):
    return st.tuples(*[scales(decades)] * n).map(np.array)


def rotation(rng, n):
    return np.linalg.qr(rng.normal(size=(n, n)))[0]


def coordinates(rng, n):
    """A change of coordinates with a condition number below ten."""
    return rotation(rng, n) * rng.uniform(0.3, 3, n) @ rotation(rng, n)


def with_abscissa(rng, n, abscissa):
    """A random matrix with this largest real part of a pole."""
    A = rng.normal(size=(n, n))
    return A + (abscissa - np.linalg.eigvals(A).real.max()) * np.eye(n)
