"""The standard form that modelling and solvers share, and its linear algebra."""
