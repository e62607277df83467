"""Linear matrix inequalities as differentiable JAX layers."""
