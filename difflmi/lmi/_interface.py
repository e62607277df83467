"""Our interior-point method as a solver for an existing cvxpylayers `CvxpyLayer`."""

import copy
import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from cvxpylayers.interfaces.base import SolverInterface
from jaxtyping import Array, Float, Int

from .._base.compiling import quick_jit
from .._base.result import Result, raise_on_failure
from .._conic import blocks
from ..solvers import InteriorPoint
from . import Vector, minimize, nonneg, psd, soc, zero

_OTHER_CONES = {"exp": "exponential", "p3d": "power", "pnd": "power"}


class _ConeProgram(eqx.Module):
    """Minimise qᵀx with M (x, 1) in the cones, where the layer gives q and M's nonzeros."""

    rows: Int[Array, " nonzeros"]
    columns: Int[Array, " nonzeros"]
    shape: tuple[int, int] = eqx.field(static=True)
    equalities: int = eqx.field(static=True)
    inequalities: int = eqx.field(static=True)
    norms: tuple[int, ...] = eqx.field(static=True)
    sizes: tuple[int, ...] = eqx.field(static=True)

    @quick_jit
    def solve(self, solver: InteriorPoint, q: Array, entries: Array) -> tuple[tuple, Result]:
        """Per member of a batch, the primal and dual vectors, and how the solve ended."""
        edges = np.cumsum(
            [self.equalities, self.inequalities, *self.norms, *map(blocks.packed_size, self.sizes)]
        )

        def problem(x: Float[Array, " n"], q: Array, entries: Array) -> tuple[Array, tuple]:
            M = jnp.zeros(self.shape).at[self.rows, self.columns].add(entries)
            equal, positive, *packed = jnp.split(M[:, :-1] @ x + M[:, -1], edges[:-1])
            cones = [soc(part[0], part[1:]) for part in packed[: len(self.norms)]]
            matrices = map(blocks.unpack, packed[len(self.norms) :], self.sizes)
            return q[:-1] @ x, ([zero(equal), nonneg(positive)], cones, list(map(psd, matrices)))

        def one(q: Array, entries: Array) -> tuple[tuple[Array, Array], Result]:
            unknown = Vector(self.shape[1] - 1)
            solution = minimize(problem, unknown, q, entries, solver=solver, throw=False)
            linear, cones, matrices = solution.duals
            dual = jnp.hstack([*linear, *jax.tree.leaves(cones), *map(blocks.pack, matrices)])
            return (solution.variables, dual), Result(solution.value, solution.status)

        return jax.vmap(one)(q.astype(float), entries.astype(float))


class InteriorPointInterface(SolverInterface):
    """Our solver and derivative for a `CvxpyLayer` with linear, second-order and PSD cones.

        layer = CvxpyLayer(problem, parameters, variables, solver=dl.InteriorPointInterface())

    It solves in float64 whatever the layer's precision, and raises if any member of a batch fails.
    Settings come from `solver`; the layer's `solver_args` belong to other solvers and are ignored.
    """

    # This canonical form makes a quadratic cost a second-order cone, and packs matrices as we do.
    canon_solver = "DIFFCP"

    def __init__(self, solver: InteriorPoint | None = None) -> None:
        self._solver = InteriorPoint() if solver is None else solver
        self._program: _ConeProgram | None = None

    def setup(self, ctx: Any) -> None:
        """Read the layer's cones and sparsity, and refuse cones that the method does not have."""
        cones = ctx.cone_dims
        if others := sorted({word for key, word in _OTHER_CONES.items() if getattr(cones, key, 0)}):
            raise ValueError(
                "InteriorPointInterface solves linear, second-order and PSD cones only, but this "
                f'problem has {" and ".join(others)} cones. Use solver="DIFFCP".'
            )
        rows, pointers, shape = ctx.reduced_A.problem_data_index
        columns = np.repeat(np.arange(shape[1]), np.diff(pointers))
        # Each layer gets its own copy, so that one instance can serve several.
        own = ctx.solver = copy.copy(self)
        own._program = _ConeProgram(
            jnp.asarray(rows, jnp.int32),
            jnp.asarray(columns, jnp.int32),
            (int(shape[0]), int(shape[1])),
            int(cones.zero),
            int(cones.nonneg),
            tuple(map(int, cones.soc)),
            tuple(map(int, cones.psd)),
        )
        ctx.solver_ctx = _JaxContext(own)

    def solve_jax_batch(
        self, P: None, q: Any, A: Any, dims: Any, solver_args: Any, needs_grad: bool
    ) -> tuple[Array, Array, Any]:
        """(primal, dual, state) for parameters whose first axis is the batch."""
        assert self._program is not None
        solve = functools.partial(self._program.solve, self._solver)
        with jax.enable_x64(True):
            q, A = jnp.asarray(q), jnp.asarray(A)
            if needs_grad:
                (primal, dual), pullback, results = jax.vjp(solve, q, A, has_aux=True)
            else:
                ((primal, dual), results), pullback = solve(q, A), None
            worst = Result(results.value, jnp.max(results.status))
            solved = raise_on_failure(worst, True).ok
            primal, dual = (jnp.where(solved, v, jnp.nan).astype(q.dtype) for v in (primal, dual))
        return primal, dual, pullback

    def derivative_jax_batch(self, dprimal: Any, ddual: Any, saved_state: Any) -> tuple:
        """(None, dq, dA) from the cotangents of the primal and the dual."""
        with jax.enable_x64(True):
            return None, *saved_state((jnp.asarray(dprimal, float), jnp.asarray(ddual, float)))

    # The defaults of these two would keep only one member's state, or compile once per member.
    def solve_torch_batch(self, P: None, q: Any, A: Any, *rest: Any) -> tuple:  # type: ignore[override]
        """`solve_jax_batch` on tensors."""
        with jax.enable_x64(True):
            *vectors, state = self.solve_jax_batch(None, _array(q), _array(A), *rest)
        return *(q.new_tensor(np.array(v)) for v in vectors), state

    def derivative_torch_batch(self, dprimal: Any, ddual: Any, saved_state: Any) -> tuple:
        """`derivative_jax_batch` on tensors."""
        _, *gradients = self.derivative_jax_batch(_array(dprimal), _array(ddual), saved_state)
        return None, *(dprimal.new_tensor(np.array(g)) for g in gradients)


def _array(tensor: Any) -> np.ndarray:
    return tensor.detach().cpu().numpy()


class _JaxContext:
    """The JAX layer of cvxpylayers 1.2 never calls a `SolverInterface`, only its `solver_ctx`."""

    def __init__(self, interface: InteriorPointInterface) -> None:
        self._interface = interface

    def jax_to_data(self, P: None, q: Array, A: Array) -> "_JaxCall":
        return _JaxCall(self._interface, q, A)


class _JaxCall:
    """One call of the JAX layer, whose arrays have their batch axis last, or none."""

    def __init__(self, interface: InteriorPointInterface, q: Array, A: Array) -> None:
        self._interface, self._batched = interface, q.ndim == 2
        self._data = None, jnp.atleast_2d(q.T), jnp.atleast_2d(A.T), None

    def jax_solve(self, solver_args: Any) -> tuple:
        return self._interface.solve_jax_batch(*self._data, solver_args, True)

    def jax_solve_only(self, solver_args: Any) -> tuple:
        return self._interface.solve_jax_batch(*self._data, solver_args, False)[:2]

    def jax_derivative(self, dprimal: Array, ddual: Array, state: Any) -> tuple:
        _, *gradients = self._interface.derivative_jax_batch(dprimal, ddual, state)
        return None, *(g.T if self._batched else g[0] for g in gradients)
