"""Find the structure of matrix inequalities that are written in plain `jax.numpy`.

`graph` turns the traced function into nodes. `rules` carries each array through them as

    sums of L X R (`terms`) + single unknowns at known places (`entries`) + a rest,

where the rest holds the constant and whatever no rule covers. `forms` brings a constraint's terms
into the solver's structures, and `choice` keeps those that beat stored coefficients.
"""

from .choice import Recognised, recognise
from .graph import Origin

__all__ = ["Origin", "Recognised", "recognise"]
