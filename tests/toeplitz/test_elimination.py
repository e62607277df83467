import jax
import numpy as np
import pytest

from difflmi import toeplitz
from tests.toeplitz import oracles


def test_the_papers_example():
    ends = toeplitz.points(np.r_[np.arange(9), np.arange(1, 10) - 1e-12])
    box = toeplitz.outer_box(oracles.paper_a, oracles.paper_b, ends)
    np.testing.assert_allclose([box.lower, box.upper], [[-6, -8], [1, 2]], 1e-9)
    assert not box.empty and not hasattr(box, "ok")


def test_the_counterexample_goes_unnoticed():
    assert not toeplitz.outer_box(*oracles.COUNTEREXAMPLE).empty
    assert oracles.tightest_box(*oracles.COUNTEREXAMPLE) is None


@pytest.mark.parametrize("kind", oracles.KINDS)
def test_contains_the_tightest_box_and_is_exact_row_by_row(kind):
    for seed in range(6):
        a, b = oracles.random_system(seed, 6, 4, kind)
        box, tight = toeplitz.outer_box(a, b), oracles.tightest_box(a, b)
        if tight is not None:
            assert not box.empty
            assert np.all(box.lower <= tight[0] + 1e-8) and np.all(tight[1] <= box.upper + 1e-8)
        for k in (1, 3):
            alone = oracles.tightest_box(a, np.where(np.arange(4) == k, b, -np.inf))
            if alone is None:
                assert box.empty
            else:
                np.testing.assert_allclose([box.row_lower[k], box.row_upper[k]], alone, 1e-7, 1e-9)


def test_refusals():
    a, b = oracles.random_system(0, 200, 50, "bounded")
    with pytest.raises(ValueError, match=r"limit is 1,000,000.*bounds"):
        toeplitz.outer_box(a, b)
    with pytest.raises(ValueError, match="finite T"):
        toeplitz.outer_box(oracles.paper_a, oracles.paper_b, [(0, 9)])
    with pytest.raises(ValueError, match="a must be finite"):
        toeplitz.outer_box([np.nan], [0])
    with pytest.raises(TypeError, match="cannot be traced"):
        jax.jit(toeplitz.outer_box)(a, b)
