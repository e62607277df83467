"""Random affine matrix expressions, written as people write them."""

import jax
import jax.numpy as jnp
import numpy as np

import difflmi as dl

N, M = 4, 2
BAND = abs(np.subtract.outer(np.arange(N), np.arange(N))) <= 1
VARIABLES = {
    "P": dl.Symmetric(N),
    "G": dl.Matrix(N, N),
    "Y": dl.Matrix(M, N),
    "H": dl.Hermitian(2 * N),
    "S": dl.Symmetric(N, pattern=BAND),
    "K": dl.Matrix(M, N, pattern=np.kron(np.eye(M), np.ones(N // M))),
    "v": dl.Vector(N),
    "t": dl.Scalar(),
}


class Expressions:
    """Draws expressions in the unknowns x. Their data is cut from the vector `pool`."""

    def __init__(self, seed, x, pool, is_complex=False):
        self.rng, self.x, self.pool = np.random.default_rng(seed), x, pool
        self.is_complex = is_complex

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def real(self, *shape):
        size = int(np.prod(shape))
        start = int(self.rng.integers(len(self.pool) - size))
        return self.pool[start : start + size].reshape(shape)

    def data(self, *shape):
        real = self.real(*shape)
        return real + 1j * self.real(*shape) if self.is_complex and self.pick(0, 1) else real

    def leaf(self):
        x = self.x
        return self.pick(
            *(lambda name=name: x[name] for name in "PPGYSK"),
            lambda: (jnp.conj if self.is_complex else self.pick(jnp.real, jnp.imag))(
                x["H"][3:, :N]
            ),
            lambda: jnp.diag(x["v"]),
            lambda: x["v"][:, None] * self.data(N, 3),
            lambda: x["t"] * self.pick(jnp.eye(3), np.eye(2)),
            lambda: jnp.outer(x["v"], self.data(2)),
        )()

    def fitted(self, X, r, c):
        X = X if len(X) == r else self.data(r, len(X)) @ X
        return X if X.shape[1] == c else X @ self.data(X.shape[1], c)

    def matrix(self, depth):
        if not depth:
            return self.leaf()
        X = self.matrix(depth - 1)
        r, c = X.shape

        def other(r, c):
            return self.fitted(self.matrix(self.rng.integers(depth)), r, c)

        return self.pick(
            lambda: self.data(3, r) @ X,
            lambda: X @ self.data(c, 4),
            lambda: jnp.einsum("ai,ij,bj->ba", self.data(3, r), X, self.data(2, c)),
            lambda: jnp.einsum("kai,ij,kjb->ab", self.data(2, 3, r), X, self.data(2, c, 3)),
            lambda: X.T,
            lambda: X.conj().T,
            lambda: -0.3 * X + self.data(r, c),
            lambda: X * self.data() / (2 + self.real() ** 2),
            lambda: X * self.data(r, 1),
            lambda: X + other(r, c),
            lambda: other(r, c) - X,
            lambda: jnp.block([[X, other(r, 2)], [jnp.zeros((1, c)), self.data(1, 2)]]),
            lambda: jnp.vstack([X, X]),
            lambda: X[r // 2 :, ::-1],
            lambda: X[np.array([0, r - 1, 0])],
            lambda: jnp.kron(self.data(2, 2), X) if r * c < 20 else X,
            lambda: jnp.kron(X, jnp.eye(2)) if r * c < 20 else X,
            lambda: jnp.zeros((r + 1, c + 1), X.dtype).at[1:, :c].set(X),
            lambda: jnp.pad(X, 1).at[:r, :c].add(X),
            lambda: jax.jit(lambda A, X: jax.jit(jnp.matmul)(A, X))(self.data(3, r), X),
            lambda: (self.data(2, 3, r) @ X).sum(axis=0),
            # These are no products.
            lambda: X * self.data(r, c),
            lambda: X + jnp.cumsum(other(r, c), axis=0),
            lambda: X + jnp.trace(other(2, 2)),
            lambda: X.reshape(c, r),
            lambda: jnp.tril(X),
        )()

    def hermitian(self, depth=3, d=5):
        """A Hermitian matrix, or a stack of two."""

        def square():
            return self.fitted(self.matrix(depth), d, d)

        X = self.pick(
            square,
            square,
            lambda: self.data(2, d, d) @ square(),
            lambda: jnp.stack([square(), square()]),
            lambda: jax.vmap(jnp.matmul, (None, 0))(square(), self.data(2, d, d)),
        )()
        return X + X.conj().mT
