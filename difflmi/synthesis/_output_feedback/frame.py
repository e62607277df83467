"""The coordinates and units in which the inequalities are posed."""

from typing import NamedTuple

import numpy as np

from .specification import Matrix, Plant, Specification


class Frame(NamedTuple):
    """Constants that change neither the optimum nor the set of controllers.

    Attributes:
        T, inverse: the plant's state is T times the new one.
        rate: the unit of frequency. A pole λ stands for s = rate·λ, or for z = 1 + rate·λ, which
            keeps a quickly sampled plant as well conditioned as a continuous one.
        controls, measurements: u is `controls` times the new u, and the new y is `measurements`
            times y.
        norms: the unit of each term's norm.
        whiteners: for each block of the region, a congruence that makes it -I at a point inside.
    """

    T: Matrix
    inverse: Matrix
    rate: Matrix
    controls: Matrix
    measurements: Matrix
    norms: Matrix
    whiteners: tuple[Matrix, ...]

    @classmethod
    def identity(cls, spec: Specification) -> "Frame":
        """The frame that changes nothing."""
        I, whiteners = np.eye(len(spec.matrices[0])), tuple(np.eye(len(L)) for L, _ in spec.region)
        u, y, norms = map(np.ones, (spec.n_controls, spec.n_measurements, len(spec.terms)))
        return cls(I, I, 1.0, u, y, norms, whiteners)

    def view(self, spec: Specification) -> Plant:
        """The plant in this frame. Its z is as it was."""
        A, B1, B2, C1, C2, D11, D12, D21, D22 = spec.plant
        left, right = self.inverse / self.rate**0.5, self.T / self.rate**0.5
        u, y = self.controls, self.measurements[:, None]
        A = A - np.eye(len(A)) if spec.discrete else A
        ports = left @ B1, left @ B2 * u, C1 @ right, y * C2 @ right
        return Plant(left @ A @ right, *ports, D11, D12 * u, y * D21, y * D22 * u)
