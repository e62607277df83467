"""Connections without a loop. Signs, and the order of states, are python-control's."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.checks import as_size, is_traced
from ._convert import as_state_space
from ._matrices import Matrices, assemble, numbers, product, side_by_side
from ._state_space import MAX_STATES, StateSpace

# Sample times this close are one that was rounded in two ways, as 0.3 and 3 * 0.1.
_SAME_TIME = 1e-12
_MAX_POWER = 1000


def series(*systems: Any) -> StateSpace:
    r"""The systems one after another. `series(G, H)` is `H * G`:

    $$H(s) \, G(s)$$

    Args:
        *systems: in the order in which the signal passes them. A number, or a system with one
            input and output, acts on every channel.

    Returns:
        A system with the states of all, in that order.

    Examples:
        >>> dl.systems.series(dl.systems.tf(1, [1, 2]), 6).C.tolist()
        [[6.0]]
    """

    def chain(first: Matrices, second: Matrices) -> Matrices:
        first, second = repeated(first, second.D.shape[1]), repeated(second, len(first.D))
        if len(first.D) != second.D.shape[1]:
            raise ValueError(
                f"in series, a system with {len(first.D)} outputs cannot drive one with "
                f"{second.D.shape[1]} inputs: the shapes are {second.D.shape} * {first.D.shape}"
            )
        corner = np.zeros((len(first.A), len(second.A)))
        return Matrices(
            assemble([[first.A, corner], [product(second.B, first.C), second.A]]),
            assemble([[first.B], [product(second.B, first.D)]]),
            assemble([[product(second.D, first.C), second.C]]),
            product(second.D, first.D),
        )

    parts, dt = operands(systems)
    return StateSpace(*functools.reduce(chain, parts), dt)


def parallel(*systems: Any) -> StateSpace:
    """The sum of systems that share their input. `parallel(G, H)` is `G + H`:

    $$G(s) + H(s)$$

    Args:
        *systems: all of one shape. A number, or a system with one input and output, is added to
            every entry, so the identity is `np.eye(m)`.

    Returns:
        A system with the states of all, in that order.

    Examples:
        >>> dl.systems.parallel(dl.systems.tf(1, [1, 2]), 3).D.tolist()
        [[3.0]]
    """
    parts, dt = operands(systems)
    shapes = [part.D.shape for part in parts]
    if len(set(shapes) - {(1, 1)}) > 1:
        raise ValueError(f"systems in parallel need one shape (outputs, inputs), got {shapes}")
    p, m = next((shape for shape in shapes if shape != (1, 1)), (1, 1))
    outputs = [np.eye(p) if shape == (p, m) else np.ones((p, 1)) for shape in shapes]
    inputs = [np.eye(m) if shape == (p, m) else np.ones((1, m)) for shape in shapes]
    return StateSpace(*side_by_side(parts).wired(np.hstack(outputs), np.vstack(inputs)), dt)


def append(*systems: Any) -> StateSpace:
    r"""The systems side by side, each with its own inputs and outputs.

    $$\operatorname{diag}(G(s), H(s), \dots)$$

    Args:
        *systems: systems, matrices and numbers.

    Returns:
        A system with the states, inputs and outputs of all, in that order.

    Examples:
        >>> dl.systems.append(dl.systems.tf(1, [1, 2]), np.ones((2, 3))).D.shape
        (3, 4)
    """
    parts, dt = operands(systems)
    return StateSpace(*side_by_side(parts), dt)


def block(rows: Sequence[Any]) -> StateSpace:
    r"""A transfer matrix from its blocks, as `np.block` builds a matrix.

    $$\begin{bmatrix} G_{11}(s) & G_{12}(s) \\ G_{21}(s) & G_{22}(s) \end{bmatrix}$$

    Every entry keeps its own states. So an unstable system that stands in two places gives a mode
    that no feedback can move: use it once, in a product of blocks.

    Args:
        rows: a list of rows, each a list of systems, matrices and numbers. A number is that
            multiple of the identity, and the Python number 0 fits any shape.

    Returns:
        A system with the states of the entries, row by row.

    Examples:
        >>> dl.systems.block([[dl.systems.tf(1, [1, 2]), 0], [1, 1]]).D.shape
        (2, 2)
    """
    if not isinstance(rows, list | tuple) or not rows:
        raise TypeError("block takes a list of rows, such as [[G, H], [0, K]]")
    rows = rows if all(isinstance(row, list) for row in rows) else [list(rows)]
    if len({len(row) for row in rows}) > 1:
        raise ValueError(f"every row needs as many entries, got {[len(row) for row in rows]}")
    parts, dt = operands([entry for row in rows for entry in row])
    places = list(np.ndindex(len(rows), len(rows[0])))
    entries = dict(zip(places, parts, strict=True))
    scalars = [(i, j) for i, j in places if _is_number(rows[i][j])]

    heights: dict[int, int] = {}
    widths: dict[int, int] = {}
    for (i, j), part in entries.items():
        if (i, j) not in scalars:
            heights.setdefault(i, part.D.shape[0])
            widths.setdefault(j, part.D.shape[1])
    # An identity is square, so it hands a size from its row to its column, or back.
    for i, j in scalars * (len(rows) + len(rows[0])):
        if (i in heights) != (j in widths) and not is_blank(rows[i][j]):
            heights[i] = widths[j] = heights[i] if i in heights else widths[j]

    tops = np.cumsum([0, *(heights.get(i, 1) for i in range(len(rows)))])
    lefts = np.cumsum([0, *(widths.get(j, 1) for j in range(len(rows[0])))])
    for i, j in places:
        part, shape = entries[i, j], (heights.get(i, 1), widths.get(j, 1))
        if is_blank(rows[i][j]):
            part = Matrices.static(np.zeros(shape))
        elif (i, j) in scalars:
            part = repeated(part, shape[0])
        if part.D.shape != shape:
            raise ValueError(
                f"entry [{i}][{j}] has shape {part.D.shape}, but its row and column need {shape}"
            )
        entries[i, j] = part
    outputs = np.hstack([np.eye(tops[-1])[:, tops[i] : tops[i + 1]] for i, _ in places])
    inputs = np.vstack([np.eye(lefts[-1])[lefts[j] : lefts[j + 1]] for _, j in places])
    return StateSpace(*side_by_side(list(entries.values())).wired(outputs, inputs), dt)


def power(system: StateSpace, exponent: int) -> StateSpace:
    """The system in series with itself, or its inverse with itself."""
    count = as_size(exponent, "the exponent", least=-_MAX_POWER, most=_MAX_POWER)
    if system.n_inputs != system.n_outputs:
        raise ValueError(f"only a square system has powers or an inverse, got {system.D.shape}")
    identity = StateSpace(*Matrices.static(np.eye(system.n_inputs)), system.dt)
    return series(identity, *[system.inverse() if count < 0 else system] * abs(count))


def channels(system: StateSpace, key: Any) -> StateSpace:
    """The outputs and inputs that a pair of indices picks, with every state."""
    if not isinstance(key, tuple) or len(key) != 2:
        raise IndexError("pick channels by outputs and inputs, as in G[0, :] or G[[0, 2], 1:]")
    A, B, C, D = Matrices.of(system)
    rows, columns = map(_picked, key, D.shape, ("outputs", "inputs"))
    return StateSpace(A, B[:, columns], C[rows], D[rows][:, columns], system.dt)


def _picked(index: Any, count: int, name: str) -> Any:
    """A slice where that will do, since it compiles to less than a list of indices."""
    if is_traced(index):
        raise TypeError(f"the {name} to pick fix a shape, and so cannot be traced")
    try:
        picked = np.atleast_1d(np.arange(count)[index])
    except (IndexError, TypeError) as error:
        raise IndexError(f"cannot pick {index!r} from the system's {count} {name}") from error
    if picked.ndim != 1 or not picked.size:
        raise IndexError(f"{index!r} picks no list from the system's {count} {name}")
    return slice(int(picked[0]), int(picked[-1]) + 1) if np.all(np.diff(picked) == 1) else picked


def _is_gain(value: Any) -> bool:
    return isinstance(value, int | float | complex | list) or hasattr(value, "dtype")


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | complex) or getattr(value, "ndim", None) == 0


def is_blank(value: Any) -> bool:
    """Whether this is the Python number 0. An array that is zero acts as it would if traced."""
    return type(value) in (int, float) and value == 0


def reciprocal(value: Any) -> StateSpace:
    """The inverse of a divisor. python-control's `s` has one, though it is no proper system."""
    ratio = hasattr(value, "num") and hasattr(value, "issiso") and value.issiso()
    if ratio and len(value.num[0][0]) > len(value.den[0][0]):
        return as_state_space(1 / value)
    return as_system(value).inverse()


def as_system(value: Any) -> StateSpace:
    """Like `as_state_space`, but a number, an array or a list is a static gain."""
    if not _is_gain(value):
        return as_state_space(value)
    D = numbers(value.toarray() if hasattr(value, "toarray") else value, "a static gain")
    if D.ndim > 2:
        raise ValueError(f"a static gain must be a number or a matrix, got shape {D.shape}")
    return StateSpace(*Matrices.static(D if D.ndim == 2 else D.reshape(1, -1)))


def operands(values: Sequence[Any]) -> tuple[list[Matrices], float | None]:
    """The matrices of systems that are to be connected, and the sample time that they share."""
    if not values:
        raise ValueError("there are no systems to connect")
    systems = [as_system(value) for value in values]
    as_size(sum(system.n_states for system in systems), "the number of states", most=MAX_STATES)
    # A static gain without a sample time fits either kind of time.
    times = [system.dt for system in systems if system.n_states or system.is_discrete]
    dt = next((time for time in times if time and time is not True), None)
    dt = dt or (True if any(times) else None)
    for time in times:
        if time is None and dt is not None:
            raise ValueError(
                "the sample times differ: one system is in continuous time, and another has "
                f"dt={dt}. Sample the continuous one first, with G.sample(dt)"
            )
        if time and dt and time is not True and not math.isclose(time, dt, rel_tol=_SAME_TIME):
            raise ValueError(f"the sample times differ: {dt} and {time}")
    return [Matrices.of(system) for system in systems], dt


def repeated(part: Matrices, count: int) -> Matrices:
    """A system with one input and output, once for each of `count` channels. Others stay."""
    if part.D.shape != (1, 1) or count <= 1:
        return part
    as_size(count * len(part.A), "the number of states", most=MAX_STATES)
    if len(part.A):
        return side_by_side([part] * count)
    return Matrices.static(part.D * np.eye(count))
