"""The quick compilation of eager calls changes neither answers nor what is compiled when."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from difflmi._base import compiling
from tests.oracles import compilations


def series(x, terms):
    return jax.lax.scan(lambda total, _: (total + jnp.sin(x), None), 0 * x, length=terms)[0]


@pytest.mark.parametrize("terms", [3, 10**6], ids=["small", "large"])
def test_every_mode_has_the_same_answer_and_compiles_once(terms):
    function, x = compiling.quick_jit(series), np.array([0.5, 1.0])
    np.testing.assert_allclose(function(x, terms), terms * np.sin(x))
    with compilations() as seen:
        np.testing.assert_allclose(function(2 * x, terms), terms * np.sin(2 * x))
    assert not seen
    np.testing.assert_allclose(jax.jit(lambda: function(x, terms))(), terms * np.sin(x))
    slopes = jax.vmap(jax.grad(lambda x: function(x, terms)))(x)
    np.testing.assert_allclose(slopes, terms * np.cos(x))


def test_loops_count_by_their_length():
    def numbers(terms):
        return compiling._numbers(jax.make_jaxpr(lambda x: series(x, terms))(np.ones(2)).jaxpr)

    assert numbers(3) < 100 < compiling._SMALL < numbers(10**6)


def test_an_option_that_xla_does_not_know_is_left_out(monkeypatch):
    monkeypatch.setattr(compiling, "_QUICK", {"xla_retired": 1, **compiling._QUICK})
    known = compiling._known_options.__wrapped__()
    assert "xla_retired" not in known and known["xla_backend_optimization_level"] == 0
