"""The interior-point method in pure JAX: its plain statement, which the kernel follows."""

from ..._conic.equilibration import Units, equilibrate
from ..._conic.problem import ConicProblem
from ..._conic.solver import Answer
from .._settings import Settings
from .path import follow_path
from .smoothing import smooth


def solve(problem: ConicProblem, settings: Settings) -> tuple[Answer, Units]:
    """The method's answer, and the units that it worked in."""
    units = equilibrate(problem)
    answer, coarse = follow_path(problem, units, settings)
    return answer if coarse is None else smooth(problem, units, settings, answer, coarse), units
