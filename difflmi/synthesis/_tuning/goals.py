"""What can be asked of a tuned design."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import equinox as eqx
import numpy as np

from ..._base.checks import is_traced, reject
from ..._loops.parameters import scalar
from ...regions import Region
from ...systems import StateSpace
from ...systems._connect import as_system
from ...systems._matrices import numbers, real_number

# An edge that passes π by this share was meant to be there.
_NYQUIST = 1 + 1e-6


class Goal(eqx.Module):
    """With a `limit` it is a constraint. Without one, `weight` times its measure is minimised."""

    _sign: ClassVar[int] = 1  # -1 where more is better
    limit: Any
    weight: Any
    name: str | None = eqx.field(static=True)

    def __init__(self, limit: Any, weight: Any, name: str | None) -> None:
        self.limit = None if limit is None else _finite(limit, "limit")
        weight = _finite(weight, "weight")
        self.weight = reject(weight, weight <= 0, "the weight of a goal must be positive")
        self.name = None if name is None else str(name)


class Cost(Goal):
    """A goal on any differentiable number, such as the value of a layer.

    A bare number or result in the list of goals counts as `Cost` of it. It is evaluated only where
    the other goals' systems are stable, and one without a limit only where the limits are met.

    Args:
        value: a real number, or a result whose `.value` is one.
        limit: the most that it may be.
        weight: without a limit, this times the value is minimised.
        name: for the table.

    Examples:
        >>> goals = lambda k: [dl.synthesis.Cost((k - 3) ** 2), dl.synthesis.Cost(k, limit=2.0)]
        >>> round(float(dl.synthesis.tune(goals, 0.0).params), 4)
        2.0
    """

    value: Any

    def __init__(
        self, value: Any, *, limit: Any = None, weight: Any = 1.0, name: str | None = None
    ) -> None:
        super().__init__(limit, weight, name)
        self.value = scalar(value, "a goal that is no Gain, H2, Passivity or Poles")


class OnSystem(Goal):
    """A goal on a system, which `tune` keeps internally stable."""

    system: StateSpace

    def __init__(
        self, T: Any, *, limit: Any = None, weight: Any = 1.0, name: str | None = None
    ) -> None:
        super().__init__(limit, weight, name)
        own = self.system = as_system(T)
        if any(M.dtype.kind == "c" for M in (own.A, own.B, own.C, own.D)):
            raise TypeError("a goal needs a real system, got complex matrices")
        if not isinstance(self, Poles):
            if not own.D.size:
                raise ValueError(f"this goal needs inputs and outputs, got shape {own.D.shape}")
            if limit is not None and self._sign > 0:
                self.limit = reject(self.limit, self.limit <= 0, "a norm's limit must be positive")


class OnBands(OnSystem):
    """A goal on the frequency response. `edges` are in rad/s or rad/sample."""

    edges: Any

    def __init__(
        self,
        T: Any,
        bands: Any = None,
        *,
        limit: Any = None,
        weight: Any = 1.0,
        fs: Any = None,
        name: str | None = None,
    ) -> None:
        super().__init__(T, limit=limit, weight=weight, name=name)
        top = np.pi if self.system.is_discrete else np.inf
        if fs is not None and top == np.inf:
            raise ValueError("fs is for discrete time: bands in continuous time are in rad/s")
        edges = numbers([(0, top)] if bands is None else bands, "bands")
        edges = edges[None] if edges.shape == (2,) else edges
        if edges.shape[1:] != (2,) or not len(edges) or edges.dtype.kind == "c":
            raise ValueError(f"bands must be a list of real (lo, hi), got shape {edges.shape}")
        if fs is not None and bands is not None:
            edges = edges * (2 * np.pi / _finite(fs, "fs"))
        lo, hi = edges.T
        message = "bands must have 0 <= lo <= hi, and in discrete time end by the Nyquist frequency"
        self.edges = reject(edges, ~((lo >= 0) & (lo <= hi) & (hi <= top * _NYQUIST)), message)


class Gain(OnBands):
    r"""A goal on the peak gain over bands. On all frequencies it is the H∞ norm.

    $$\max_{\omega \in \text{bands}} \bar\sigma(T(j\omega))$$

    Args:
        T: a system. For a bound that varies with frequency, multiply it by a stable weight.
        bands: `[(lo, hi), ...]` in rad/s, or in discrete time in rad/sample. By default, all.
        limit: the most that the gain may be.
        weight: without a limit, this times the gain is minimised.
        fs: in discrete time, the sampling frequency in the unit of `bands`.
        name: for the table.

    Examples:
        >>> lag = lambda a: dl.systems.tf(1, [1, a])
        >>> goals = lambda a: [dl.synthesis.Gain(lag(a), [(3, 9)], limit=0.2), a]
        >>> round(float(dl.synthesis.tune(goals, 1.0).params), 4)
        4.0
    """


class Passivity(OnBands):
    r"""A goal on the passivity index over bands, of which more is better.

    $$\nu = \min_{\omega \in \text{bands}}
    \tfrac12 \lambda_{\min}(T(j\omega) + T(j\omega)^*)$$

    Args:
        T: a system with as many outputs as inputs.
        bands: as for `Gain`.
        limit: the least that $\nu$ may be, so 0 asks for a passive system.
        weight: without a limit, this times $-\nu$ is minimised.
        fs: as for `Gain`.
        name: for the table.

    Examples:
        >>> lag = dl.systems.tf(1, [1, 2, 1])
        >>> goals = lambda d: [dl.synthesis.Passivity(lag + d, limit=0.0), d]
        >>> round(float(dl.synthesis.tune(goals, 0.0).params), 4)
        0.125
    """

    _sign: ClassVar[int] = -1

    def __check_init__(self) -> None:
        p, m = self.system.D.shape
        if p != m:
            raise ValueError(f"passivity needs as many outputs as inputs, got {p} and {m}")


class H2(OnSystem):
    r"""A goal on the H2 norm, the RMS output for white noise of unit intensity.

    $$\sqrt{\frac{1}{2\pi} \int \lVert T(j\omega) \rVert_F^2 \, d\omega}$$

    Args:
        T: a system. In continuous time its D must be zero for all parameters.
        limit: the most that the norm may be.
        weight: without a limit, this times the norm is minimised.
        name: for the table.

    Examples:
        >>> lag = lambda a: dl.systems.tf(1, [1, a])
        >>> goals = lambda a: [dl.synthesis.H2(lag(a), limit=0.5), a]
        >>> round(float(dl.synthesis.tune(goals, 1.0).params), 4)
        2.0
    """


class Poles(OnSystem):
    r"""A goal that every pole $z$ of a system lies in a region, so that the margin is positive.

    $$\text{margin} = -\max_z \lambda_{\max}(L + M z + M^T \bar z)$$

    For half-planes, disks, sectors and strips the margin is the distance to the nearest edge.

    Args:
        T: a system. All of its states count, also those of a weight.
        region: a `regions.Region`, which holds $L$ and $M$. In discrete time it is in the z-plane.
        limit: the least margin, or None to make the margin as large as possible.
        weight: without a limit, this times minus the margin is minimised.
        name: for the table.

    Examples:
        >>> lag, fast = lambda a: dl.systems.tf(1, [1, a]), dl.regions.half_plane(-3.0)
        >>> goals = lambda a: [dl.synthesis.Poles(lag(a), fast), a]
        >>> round(float(dl.synthesis.tune(goals, 1.0).params), 4)
        3.0
    """

    _sign: ClassVar[int] = -1
    region: Region

    def __init__(
        self,
        T: Any,
        region: Region,
        *,
        limit: Any = 0.0,
        weight: Any = 1.0,
        name: str | None = None,
    ) -> None:
        super().__init__(T, limit=limit, weight=weight, name=name)
        if not self.system.n_states:
            raise ValueError(
                "Poles needs a system with states, got a static gain. For the eigenvalues of a "
                "matrix A, pass StateSpace(A, B, C) with any B and C"
            )
        if not isinstance(region, Region):
            raise TypeError(f"region must be a Region, got {type(region).__name__}")
        self.region = region


def named_goals(output: Any) -> tuple[list[str], list[Goal]]:
    """The names and the goals in whatever lists and dictionaries the user's function returned."""

    def walk(node: Any, path: str) -> Iterator[tuple[str, Goal]]:
        if isinstance(node, Mapping):
            for key, part in node.items():
                yield from walk(part, f"{path} {key}".strip())
        elif type(node) in (list, tuple):
            for index, part in enumerate(node):
                yield from walk(part, path and f"{path}[{index}]")
        else:
            yield path, node if isinstance(node, Goal) else Cost(node)

    found = list(walk(output, ""))
    if not found:
        raise ValueError("goals returned no goal")
    names = [g.name or path or f"{type(g).__name__} {k}" for k, (path, g) in enumerate(found)]
    return names, [goal for _, goal in found]


def _finite(value: Any, name: str) -> Any:
    number = real_number(value, f"the {name} of a goal")
    if not is_traced(number) and not np.isfinite(number):
        raise ValueError(f"the {name} of a goal must be finite, got {number}")
    return number
