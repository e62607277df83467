"""What the caller asks for: a plant, norms on its channels, and a region for the poles."""

from typing import Any, Literal, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import ArrayLike

from ..._base.checks import as_real, as_scalar, as_size, is_traced
from ...regions import Region
from ...systems import as_state_space

Matrix = Any  # a JAX array in the inequalities, and a NumPy array on the host


class Channel(NamedTuple):
    r"""A closed-loop norm from some of the inputs w to some of the outputs z, as a cost.

    `output_feedback` minimises $\sqrt{\sum \text{weight} \cdot \text{norm}^2}$ over the channels
    that have no limit.

    Attributes:
        norm: "hinf" or "h2".
        outputs: an index, a list of indices or a slice into z. By default, all of it.
        inputs: the same for w.
        weight: a positive factor on the squared norm.
        limit: if given, the norm is kept below this and is not minimised.

    Examples:
        The least H2 norm to the second and third output, with a bound on the gain to the first:

        >>> Channel = dl.synthesis.Channel
        >>> cost = [Channel("h2", outputs=[1, 2]), Channel("hinf", outputs=0, limit=2.0)]
    """

    norm: Literal["hinf", "h2"]
    outputs: Any = None
    inputs: Any = None
    weight: ArrayLike = 1.0
    limit: ArrayLike | None = None


class Term(eqx.Module):
    """A channel once it has been read."""

    is_h2: bool = eqx.field(static=True)
    outputs: tuple[int, ...] = eqx.field(static=True)
    inputs: tuple[int, ...] = eqx.field(static=True)
    weight: Any
    limit: Any


class Plant(NamedTuple):
    """x' = A x + B1 w + B2 u, z = C1 x + D11 w + D12 u, y = C2 x + D21 w + D22 u."""

    A: Matrix
    B1: Matrix
    B2: Matrix
    C1: Matrix
    C2: Matrix
    D11: Matrix
    D12: Matrix
    D21: Matrix
    D22: Matrix

    def channel(self, *terms: Term) -> "Plant":
        """The plant with only the w and z of these terms."""
        A, B1, B2, C1, C2, D11, D12, D21, D22 = self
        outputs = [index for term in terms for index in term.outputs]
        inputs = [index for term in terms for index in term.inputs]
        C1, D11, D12 = (_rows(M, outputs) for M in (C1, D11, D12))
        B1, D11, D21 = (_rows(M.T, inputs).T for M in (B1, D11, D21))
        return Plant(A, B1, B2, C1, C2, D11, D12, D21, D22)

    def dual(self) -> "Plant":
        """The transposed plant, in which controls and measurements change places."""
        A, B1, B2, C1, C2, D11, D12, D21, D22 = self
        return Plant(A.T, C1.T, C2.T, B1.T, B2.T, D11.T, D21.T, D12.T, D22.T)


def _rows(M: Matrix, rows: list[int]) -> Matrix:
    # A product compiles more quickly than a gather.
    return M if rows == list(range(len(M))) else np.eye(len(M))[rows] @ M


class Specification(eqx.Module):
    """All the data of a design. `region` holds the pairs (L, M) of the region's blocks."""

    matrices: tuple[Matrix, Matrix, Matrix, Matrix]
    terms: tuple[Term, ...]
    region: tuple[tuple[Matrix, Matrix], ...]
    backoff: Any
    n_measurements: int = eqx.field(static=True)
    n_controls: int = eqx.field(static=True)
    dt: float | None = eqx.field(static=True)

    @property
    def plant(self) -> Plant:
        A, B, C, D = self.matrices
        z, w = -self.n_measurements, -self.n_controls
        return Plant(
            A, B[:, :w], B[:, w:], C[:z], C[z:], D[:z, :w], D[:z, w:], D[z:, :w], D[z:, w:]
        )

    @property
    def discrete(self) -> bool:
        return self.dt is not None

    @property
    def is_exact(self) -> bool:
        """Whether a single demand has the Lyapunov matrix to itself, so that nothing is lost."""
        return len(self.terms) == 1 and not self.region

    def squared_cost(self, squares: Any) -> Any:
        """Σ weight · norm² over the terms without a limit, from each term's squared norm."""
        pairs = zip(self.terms, squares, strict=True)
        return sum(term.weight * square for term, square in pairs if term.limit is None)

    def cost(self, norms: Matrix) -> float:
        """The cost of these norms. Host code."""
        return np.sqrt(self.squared_cost(norms**2))


def read(
    P: Any, n_measurements: int, n_controls: int, region: Region | None, cost: Any, backoff: Any
) -> Specification:
    """The arguments of `output_feedback`, with their types and shapes checked."""
    system = as_state_space(P)
    if system.A.ndim != 2:
        raise ValueError("P is a batch of systems: map over it with jax.vmap")
    if not system.n_states:
        raise ValueError("P has no states, so it needs no dynamic controller")
    A, B, C, D = (as_real(getattr(system, name), "P") for name in "ABCD")
    p = _last(n_measurements, "n_measurements", system.n_outputs, "output")
    m = _last(n_controls, "n_controls", system.n_inputs, "input")
    terms = tuple(_term(each, len(D) - p, D.shape[1] - m) for each in _channels(cost))
    if all(term.limit is not None for term in terms):
        raise ValueError("cost needs at least one channel without a limit, to minimise")
    if not isinstance(region, Region | None):
        raise TypeError(
            f"region must be a Region, such as dl.regions.sector(1.0), got {type(region).__name__}"
        )
    blocks = () if region is None else tuple((L, M) for L, M in region.blocks)
    backoff = as_scalar(backoff, "backoff")
    return Specification((A, B, C, D), terms, blocks, backoff, p, m, system.dt)


def _last(count: Any, name: str, total: int, port: str) -> int:
    size = as_size(count, name, least=1, most=np.iinfo(int).max)
    if size >= total:
        raise ValueError(
            f"{name} is {size}, but P has {total} {port}(s), and needs at least one more for the "
            f"cost. The controller's ports are the last ones."
        )
    return size


def _channels(cost: Any) -> list[Channel]:
    several = isinstance(cost, list | tuple) and not isinstance(cost, Channel)
    given = [Channel(c) if isinstance(c, str) else c for c in (cost if several else [cost])]  # type: ignore[arg-type]
    for channel in given:
        if not isinstance(channel, Channel):
            raise TypeError(
                'cost must be "hinf", "h2", a synthesis.Channel or a list of them, got '
                f"{type(channel).__name__}"
            )
    return given


def _term(channel: Channel, outputs: int, inputs: int) -> Term:
    if not isinstance(channel.norm, str) or channel.norm.lower() not in ("hinf", "h2"):
        raise ValueError(f'a norm must be "hinf" or "h2", got {channel.norm!r}')
    return Term(
        channel.norm.lower() == "h2",
        _indices(channel.outputs, outputs, "outputs", "z"),
        _indices(channel.inputs, inputs, "inputs", "w"),
        as_scalar(channel.weight, "weight"),
        None if channel.limit is None else as_scalar(channel.limit, "limit"),
    )


def _indices(chosen: Any, count: int, name: str, signal: str) -> tuple[int, ...]:
    if is_traced(chosen):
        raise TypeError(f"a channel's {name} fix shapes, so they cannot be traced")
    chosen = slice(None) if chosen is None else chosen
    try:
        picked = np.arange(count)[chosen if isinstance(chosen, slice) else np.asarray(chosen)]
    except (IndexError, TypeError):
        picked = np.zeros(0, int)
    if not picked.size or picked.ndim > 1:
        raise ValueError(
            f"a channel's {name} must pick some of the {count} entries of {signal}, got {chosen!r}"
        )
    return tuple(np.ravel(picked).tolist())
