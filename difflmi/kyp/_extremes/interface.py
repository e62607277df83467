"""Peak gain, least gain and passivity index of a system on a union of bands."""

from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from ..._base.checks import is_traced
from ...lmi import Solver
from ...systems import as_state_space
from .._data.bands import as_edges, radians_per_unit, read_edges, whole_axis
from .._lemma.layout import Form, arrange
from .by_lemma import ByLemma
from .layer import ByLevelSets, Gain, Passivity
from .measures import Measure

Method = Literal["level_sets", "lmi"]


def peak_gain(
    system: Any,
    bands: Any = None,
    *,
    fs: ArrayLike | None = None,
    method: Method | None = None,
    form: Form | None = None,
    solver: Solver | None = None,
    throw: bool = True,
    warm_start: Gain | None = None,
) -> Gain:
    r"""The largest gain of a system on the bands, over all directions of the input.

    $$\gamma = \max_{\omega \in \text{bands}} \sigma_{\max}(G(j\omega))$$

    For a stable system and all frequencies that is the $H_\infty$ norm.

    Args:
        system: anything that `as_state_space` takes. It need not be stable.
        bands: `[(lo, hi), ...]` in rad/s, in discrete time in rad/sample, or None for all.
        fs: the sampling frequency, to give discrete frequencies in its units.
        method: "level_sets", the default, or "lmi" for the KYP lemma and its certificate, with
            $\Theta = \operatorname{diag}(I, -\gamma^2 I)$ on $(y, u)$.
        form: that of the lemma (see `Lemma`). It selects the LMI method.
        solver: `InteriorPoint()` or `CvxpyLayers()`. It selects the LMI method.
        throw: raise if there is no answer. With False, read `.status`.
        warm_start: the result of the same call with nearby data.

    Returns:
        A `Gain`, with the `.value` and a `.frequency` at which it is reached.

    Statuses:
        - `OPTIMAL`: no frequency is worse, and a second evaluation confirms the value.
        - `POLE_ON_BAND`: a pole that no zero cancels lies on a band. The value is inf.
        - `UNVERIFIED`: rounding errors swamp the value, or the two methods disagree.
        - `INVALID_INPUT`: the system is not finite, or a traced band is reversed.
        - `INACCURATE`, `STALLED`, `MAX_STEPS`: the LMI's solver, or the search, did not converge.

    Examples:
        >>> result = dl.kyp.peak_gain(([1], [1, 0.2, 1]), [(0, 0.5), (2, 3)])
        >>> round(float(result.value), 6), float(result.frequency)
        (1.321637, 0.5)
    """
    return _extreme(Measure.PEAK, system, bands, fs, method, form, solver, throw, warm_start)


def least_gain(
    system: Any,
    bands: Any = None,
    *,
    fs: ArrayLike | None = None,
    method: Method | None = None,
    form: Form | None = None,
    solver: Solver | None = None,
    throw: bool = True,
    warm_start: Gain | None = None,
) -> Gain:
    r"""The smallest gain of a system on the bands, over all directions of the input.

    $$\gamma = \min_{\omega \in \text{bands}} \sigma_k(G(j\omega)), \qquad k = \min(p, m)$$

    for $p$ outputs and $m$ inputs.

    Args:
        system: anything that `as_state_space` takes. Its poles may lie on the bands.
        bands: `[(lo, hi), ...]` in rad/s, in discrete time in rad/sample, or None for all.
        fs: the sampling frequency, to give discrete frequencies in its units.
        method: "level_sets", the default, or "lmi" for the KYP lemma and its certificate, with
            $\Theta = \operatorname{diag}(-I, \gamma^2 I)$ on $(y, u)$.
        form: that of the lemma (see `Lemma`). It selects the LMI method.
        solver: `InteriorPoint()` or `CvxpyLayers()`. It selects the LMI method.
        throw: raise if there is no answer. With False, read `.status`.
        warm_start: the result of the same call with nearby data.

    Returns:
        A `Gain`, with the `.value` and a `.frequency` at which it is reached.

    Statuses:
        - `OPTIMAL`: no frequency is worse, and a second evaluation confirms the value.
        - `POLE_ON_BAND`: a pole leaves no frequency of the bands with a reliable response.
        - `UNVERIFIED`: rounding errors swamp the value, or the two methods disagree.
        - `INVALID_INPUT`: the system is not finite, or a traced band is reversed.
        - `INACCURATE`, `STALLED`, `MAX_STEPS`: the LMI's solver, or the search, did not converge.

    Examples:
        >>> round(float(dl.kyp.least_gain(([2, 1], [1, 0])).value), 6)  # of 2 + 1/s
        2.0
    """
    return _extreme(Measure.LEAST, system, bands, fs, method, form, solver, throw, warm_start)


def passivity_index(
    system: Any,
    bands: Any = None,
    *,
    fs: ArrayLike | None = None,
    method: Method | None = None,
    form: Form | None = None,
    solver: Solver | None = None,
    throw: bool = True,
    warm_start: Gain | None = None,
) -> Passivity:
    r"""How passive a system is on the bands. A negative index is a lack of passivity.

    $$\nu = \min_{\omega \in \text{bands}}
    \lambda_{\min}\left(\frac{G(j\omega) + G(j\omega)^*}{2}\right)$$

    Args:
        system: anything that `as_state_space` takes, with as many outputs as inputs.
        bands: `[(lo, hi), ...]` in rad/s, in discrete time in rad/sample, or None for all.
        fs: the sampling frequency, to give discrete frequencies in its units.
        method: "level_sets", the default, or "lmi" for the KYP lemma and its certificate, with
            $\Theta = \begin{bmatrix} 0 & -I/2 \\ -I/2 & \nu I \end{bmatrix}$ on $(y, u)$.
        form: that of the lemma (see `Lemma`). It selects the LMI method.
        solver: `InteriorPoint()` or `CvxpyLayers()`. It selects the LMI method.
        throw: raise if there is no answer. With False, read `.status`.
        warm_start: the result of the same call with nearby data.

    Returns:
        A `Passivity`: a `Gain` whose `.passive` also looks at the poles.

    Statuses:
        - `OPTIMAL`: no frequency is worse, and a second evaluation confirms the value.
        - `POLE_ON_BAND`: a pole on a band neither cancels nor is lossless, as an integrator is.
        - `UNVERIFIED`: rounding errors swamp the value, or the two methods disagree.
        - `INVALID_INPUT`: the system is not finite, or a traced band is reversed.
        - `INACCURATE`, `STALLED`, `MAX_STEPS`: the LMI's solver, or the search, did not converge.

    Examples:
        >>> round(float(dl.kyp.passivity_index(([1], [1, 1]), [(0, 1)]).value), 6)
        0.5
    """
    return _extreme(Measure.PASSIVITY, system, bands, fs, method, form, solver, throw, warm_start)


def _extreme(
    measure: Measure,
    system: Any,
    bands: Any,
    fs: ArrayLike | None,
    method: Method | None,
    form: Form | None,
    solver: Solver | None,
    throw: bool,
    warm_start: Gain | None,
) -> Any:
    system = as_state_space(system)
    circular, (p, m) = system.is_discrete, system.D.shape
    if measure is Measure.PASSIVITY and p != m:
        raise ValueError(f"passivity needs as many outputs as inputs, got {p} and {m}")
    if method not in (None, "level_sets", "lmi"):
        raise ValueError(f'method must be "level_sets" or "lmi", got {method!r}')
    asks_for_lmi = form is not None or solver is not None
    if method == "level_sets" and asks_for_lmi:
        raise ValueError('form and solver belong to method="lmi"')
    real = not any(jnp.iscomplexobj(leaf) for leaf in jax.tree.leaves(system))
    unit = radians_per_unit(fs, circular, throw)
    if bands is None:
        edges = whole_axis(circular, real)
    elif is_traced(bands, unit):
        edges = read_edges(bands, unit)  # the layer checks them
    else:
        edges = as_edges(bands, circular, unit=unit)
    data = measure, system, edges, None if fs is None else unit * np.ones(())
    layer = ByLevelSets(*data)
    if method == "lmi" or asks_for_lmi:
        layout = arrange(edges, circular, real, form, (system.n_states, min(p, m)), throw)
        layer = ByLemma(*data, layout)
    return layer.solve(solver=solver, throw=throw, warm_start=warm_start)
