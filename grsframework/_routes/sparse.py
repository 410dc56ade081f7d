"""The sparse route: any filter of ``L̂``, from one pass over the non-zero features a step.

Lanczos' method builds an orthonormal basis ``V`` of ``b̂, L̂b̂, L̂²b̂, …``, in which ``L̂`` is a small
tridiagonal ``T``. Then ``g(L̂) b̂ ≈ ‖b̂‖ V g(T) e₁``, for the whole path of λ at once.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from grsframework._base.arrays import Floats
from grsframework._protocols.regulariser import Regulariser
from grsframework._routes.filters import spectral

_EXHAUSTED = 1e-10  # What is left of a new direction once it holds nothing but rounding error.


class Krylov(NamedTuple):
    """For each right-hand side: a basis, the spectrum of ``L̂`` in it, and the size of ``b̂``."""

    basis: Floats  # (sides, steps, features)
    values: Floats
    vectors: Floats
    sizes: Floats

    @classmethod
    def of(cls, apply: Callable[[Floats], Floats], b: Floats, steps: int) -> "Krylov":
        """Run the method on ``b`` of shape ``(features, sides)``, which ``apply`` multiplies."""
        sides, sizes = b.shape[1], np.linalg.norm(b, axis=0)
        basis, small = np.zeros((sides, steps, len(b))), np.zeros((sides, steps, steps))
        basis[:, 0] = (b / np.where(sizes > 0, sizes, 1)).T
        for step in range(steps):
            image, known = apply(basis[:, step].T).T.copy(), basis[:, : step + 1]
            before = np.linalg.norm(image, axis=1)
            for _ in range(2):  # Once is not enough to keep the basis orthogonal.
                overlap = (known @ image[:, :, None])[:, :, 0]
                image -= (overlap[:, None] @ known)[:, 0]
                small[:, step, : step + 1] += overlap
            size = np.linalg.norm(image, axis=1)
            if step + 1 == steps or not (fresh := size > _EXHAUSTED * before).any():
                break
            basis[fresh, step + 1] = image[fresh] / size[fresh, None]
        values, vectors = np.linalg.eigh(small)
        return cls(basis, np.maximum(values, 0), vectors, sizes)

    def path(self, regulariser: Regulariser, lams: Floats, bound: float) -> Floats:
        """Return ``g(L̂) b̂`` for each λ: ``(features, sides, len(lams))``."""
        g = spectral(regulariser, self.values, lams, bound)[0]
        small = self.vectors @ (g * (self.sizes[:, None] * self.vectors[:, 0])[:, :, None])
        return np.asarray((self.basis.swapaxes(1, 2) @ small).swapaxes(0, 1))
