r"""Limits on a convolution that hold for every value of an uncertain parameter.

$$A(t)\,x \ge b(t) \quad \text{for every } t \in T$$

$A(t)$ is lower triangular Toeplitz with first column $a(t)$, so $A(t)\,x$ is the convolution of
$a(t)$ with $x$. The problem is that of G. B. Mertzios, "Solution of parameter-varying linear matrix
inequalities in Toeplitz form".
"""

from ._bounds import Bounds, bounds
from ._constraints import constraints, convolve
from ._elimination import OuterBox, outer_box
from ._optimize import Optimum, margin, minimize
from ._report import Inequality
from ._sets import ParameterSet, box, intervals, points

__all__ = [
    "Bounds",
    "Inequality",
    "Optimum",
    "OuterBox",
    "ParameterSet",
    "bounds",
    "box",
    "constraints",
    "convolve",
    "intervals",
    "margin",
    "minimize",
    "outer_box",
    "points",
]
