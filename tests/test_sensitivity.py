import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import difflmi as dl


def power_law(k, m, unused):
    return k**2 / jnp.sqrt(m)


def test_rows_are_sorted_by_elasticity():
    result = dl.sensitivity(power_law, m=0.01, unused=np.inf, k=3)
    assert [row[0] for row in result.rows] == ["k", "m", "unused"]
    expected = [[3, 60, 2], [0.01, -4500, -0.5], [np.inf, 0, 0]]
    np.testing.assert_allclose([row[1:] for row in result.rows], expected)
    assert result.elasticities == pytest.approx({"k": 2, "m": -0.5, "unused": 0})
    lines = str(result).splitlines()
    assert lines[0] == "value 90" and lines[3].split() == ["k", "3", "60", "2"]


def test_through_an_lmi():
    def lqr(p):
        def riccati(P):
            rows = [[2 * p["a"] * P + p["q"], P * p["b"]], [P * p["b"], 1.0]]
            return P, [dl.psd(jnp.array(rows))]

        return dl.maximize(riccati, dl.Scalar())

    def exact(p):
        return (p["a"] + jnp.sqrt(p["a"] ** 2 + p["q"] * p["b"] ** 2)) / p["b"] ** 2

    params = {"a": 1.0, "b": 1.0, "q": 1.0}
    result = jax.jit(lambda p: dl.sensitivity(lqr, p))(params)
    expected = {name: float(d) for name, d in jax.grad(exact)(params).items()}
    assert {row[0]: row[2] for row in result.rows} == pytest.approx(expected, rel=1e-5)


def test_names_of_nested_and_complex_entries():
    class Plant(eqx.Module):
        A: jax.Array
        order: int

    def fn(p):
        return p["plant"].A[0, 1] ** p["plant"].order + 3 * p["pole"].imag + p["pole"].real

    result = dl.sensitivity(fn, {"plant": Plant(np.full((6, 6), 2.0), 3), "pole": 1 + 1j})
    top = [row[:3] for row in result.rows[:3]]
    assert top == [("plant.A[0, 1]", 2, 12), ("pole.imag", 1, 3), ("pole.real", 1, 1)]
    assert "and 8 more" in str(result) and "more" not in result.table()


def test_a_zero_value_has_derivatives_but_no_elasticities():
    ((name, _, derivative, elasticity),) = dl.sensitivity(lambda x: x - 1, 1.0).rows
    assert (name, derivative) == ("params", 1) and np.isnan(elasticity)


def test_bad_arguments():
    with pytest.raises(dl.SolveError, match="is inf"):
        dl.sensitivity(lambda x: x * jnp.inf, x=1.0)
    with pytest.raises(TypeError, match="either"):
        dl.sensitivity(jnp.sin)
    with pytest.raises(TypeError, match="real number"):
        dl.sensitivity(jnp.sin, np.ones(2))


def test_a_large_model_prints_but_lists_no_more_than_the_limit():
    result = dl.sensitivity(lambda p: p[7] ** 2, np.ones(1_000_001))
    assert str(result).splitlines()[3].split() == ["params[7]", "1", "2", "2"]
    with pytest.raises(ValueError, match="limited to 1,000,000"):
        result.table()
