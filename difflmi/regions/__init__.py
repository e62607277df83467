"""LMI regions: their geometry, stability certificates and pole placement."""

from ._constraints import constraints
from ._geometry.conics import Conics, Shape
from ._geometry.disks import Disk
from ._geometry.recession import Lineality, RecessionCone
from ._layers.certify import Certificate, certify
from ._layers.margin import Margin, margin
from ._layers.norms import H2, Hinf
from ._layers.place import Placement, place, place_observer
from ._layers.project import Projection, project
from ._named import (
    damped,
    discrete_damping,
    disk,
    ellipse,
    half_plane,
    horizontal_strip,
    hyperbola,
    parabola,
    sector,
    sliced_sector,
    transient,
    vertical_strip,
)
from ._region import Region

__all__ = [
    "H2",
    "Certificate",
    "Conics",
    "Disk",
    "Hinf",
    "Lineality",
    "Margin",
    "Placement",
    "Projection",
    "RecessionCone",
    "Region",
    "Shape",
    "certify",
    "constraints",
    "damped",
    "discrete_damping",
    "disk",
    "ellipse",
    "half_plane",
    "horizontal_strip",
    "hyperbola",
    "margin",
    "parabola",
    "place",
    "place_observer",
    "project",
    "sector",
    "sliced_sector",
    "transient",
    "vertical_strip",
]
