"""The public function."""

from typing import Any

from jaxtyping import ArrayLike

from ...lmi import Solver
from ...regions import Region
from .layer import Synthesis
from .result import OutputFeedback
from .specification import read


def output_feedback(
    P: Any,
    n_measurements: int,
    n_controls: int,
    *,
    region: Region | None = None,
    cost: Any = "hinf",
    backoff: ArrayLike = 0.005,
    solver: Solver | None = None,
    throw: bool = True,
    warm_start: OutputFeedback | None = None,
) -> OutputFeedback:
    r"""A controller u = K y with as many states as the plant, for the least closed-loop norm.

    $$\min_K \|\operatorname{lft}(P, K)\| \quad
    \text{with every closed-loop pole stable and in the region}$$

    It solves the LMIs of Scherer, Gahinet and Chilali (1997). For one norm and no region they are
    exact. Otherwise all demands share one Lyapunov matrix, which is sufficient but not necessary.
    $D_{12}$ and $D_{21}$ may have any rank, and $D_{22}$ need not be zero. The controller keeps a
    little away from the optimum, where its gains would be infinite, and is checked on the closed
    loop itself.

    Args:
        P: the plant from (w, u) to (z, y), in continuous or discrete time.
        n_measurements: how many of its last outputs the controller reads.
        n_controls: how many of its last inputs the controller drives.
        region: where the closed-loop poles must be, in the s-plane or the z-plane.
        cost: "hinf" or "h2" for that norm from all of w to all of z, or a `Channel` or a list of
            them, for $\sqrt{\sum \text{weight} \cdot \text{norm}^2}$ with limits on other norms.
        backoff: `value` is `(1 + backoff) * lower`. A larger one gives a gentler controller.
        solver: `InteriorPoint()`, the default, or `CvxpyLayers()`.
        throw: raise if there is no controller. With False, read `.ok` and `.status`.
        warm_start: the result of the same call with nearby data.

    Returns:
        An `OutputFeedback`. Its `value` and `lower` are differentiable in the plant, the region,
        the weights and the limits. It is `.ok` if it is OPTIMAL or SUBOPTIMAL.

    Statuses:
        - `OPTIMAL`: the closed loop meets `value`, which is `backoff` above the optimum.
        - `SUBOPTIMAL`: it meets `value`, but that is further from the optimum, or the optimum is
          zero or unknown.
        - `UNCONTROLLABLE`: `stuck_mode` is unstable or outside the region, and cannot be
          stabilised or cannot be detected.
        - `INFEASIBLE`: a limit is too tight, the region holds no stable pole, or no controller
          makes an H2 norm finite.
        - `UNVERIFIED`: no controller passed the check of its closed loop.
        - `STALLED`: the solver found neither a solution nor a proof that there is none.
        - `INVALID_INPUT`: the data holds NaN or inf.

    Examples:
        The state of $\dot x = x + w_1 + u$ is measured as $y = x + w_2$, and $z = (x, u)$.

        >>> P = dl.StateSpace(1.0, [[1, 0, 1]], [[1], [0], [1]], [[0, 0, 0], [0, 0, 1], [0, 1, 0]])
        >>> design = dl.synthesis.output_feedback(P, 1, 1)
        >>> round(float(design.lower), 4)  # 1 + √3
        2.7321
        >>> bool(design.norms[0] <= design.value)
        True
    """
    spec = read(P, n_measurements, n_controls, region, cost, backoff)
    return Synthesis(spec).solve(solver=solver, throw=throw, warm_start=warm_start)
