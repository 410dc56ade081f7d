"""The Krylov route on rows that are never all in one place, where passes are what costs.

Finding a row's cells takes some twenty times as long as multiplying by them. So each pass carries
several directions, and they are made good ones: the residual is preconditioned by the system of the
pilot, which is at hand. The solution is the best in the span of all the directions so far.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from grsframework._base.arrays import Floats
from grsframework._base.blocks import progress
from grsframework._routes.krylov import (
    Block,
    Features,
    Krylov,
    Passes,
    _image,
    _orthonormal,
    _ratio,
)

_MOST_PASSES = 24
# The pilot has few rows in a small cell, so its system gains these multiples of the diagonal.
_DAMPINGS = (1.0, 8.0)
_PILOT_STEPS = 15
_SETTLED = 1e-4  # The search ends once a pass lowers the penalised loss by this share of it.
_ROUNDING = 1e-12


class Streamed(Krylov):
    """The system of some rows, of which ``pilot`` is a random sample."""

    def __init__(self, features: Features, passes: Passes, pilot: Block) -> None:
        super().__init__(features, passes)
        self.pilot = pilot

    def _directions(self, ridge: float, guess: Floats | None) -> tuple[Floats, Floats]:
        """Return each output's orthonormal directions and images: ``(k, features, count)``."""
        loadings, inverse = self.features.loadings, 1 / (self.sigma[:, None] + ridge)
        residual = self.sparse_target - self._to_sparse(inverse * self.dense_target)
        loss = self.square - np.sum(inverse * self.dense_target**2, axis=0)
        directions, images = np.zeros((2, len(loss), len(residual), 0))
        schurs = directions
        for _ in progress(range(_MOST_PASSES), "passes"):
            new = self._preconditioned(residual, ridge)
            (summed,) = self.passes(partial(_image, loadings @ new))
            of_new = loadings.T @ summed / self.total
            schur = of_new + ridge * new - self._to_sparse(inverse * self._to_dense(new))
            new, of_new, schur = (_by_output(own, len(loss)) for own in (new, of_new, schur))

            # Made conjugate to the earlier directions, the new ones leave their steps as they are.
            overlaps = schurs.swapaxes(1, 2) @ new
            new, of_new, schur = (
                own - earlier @ overlaps
                for own, earlier in ((new, directions), (of_new, images), (schur, schurs))
            )
            values, vectors = np.linalg.eigh(new.swapaxes(1, 2) @ schur)
            usable = values > _ROUNDING * np.abs(values).max(axis=1, keepdims=True)
            change = vectors / np.sqrt(np.where(usable, values, np.inf))[:, None]
            new, of_new, schur = new @ change, of_new @ change, schur @ change
            directions, images, schurs = (
                np.concatenate(both, axis=2)
                for both in ((directions, new), (images, of_new), (schurs, schur))
            )
            steps = np.einsum("kfp,fk->kp", new, residual)
            residual = residual - np.einsum("kfp,kp->fk", schur, steps)
            gain = np.sum(steps**2, axis=1)
            loss = loss - gain
            if np.all(gain <= _SETTLED * loss + _ROUNDING * self.square):
                break
        return _orthonormal(directions, images)

    def _preconditioned(self, residual: Floats, ridge: float) -> Floats:
        """Return, side by side, the residual under the diagonal and under each damped pilot."""
        loadings, diagonal = self.features.loadings, self.diagonal[:, None]
        added = diagonal * np.repeat(_DAMPINGS, residual.shape[1]) + ridge

        def damped(direction: Floats) -> Floats:
            (summed,) = _image(loadings @ direction, self.pilot)
            return np.asarray(loadings.T @ summed / self.pilot.weights.sum() + added * direction)

        solved = _conjugate_gradients(damped, np.tile(residual, len(_DAMPINGS)), diagonal + ridge)
        return np.hstack([residual / (diagonal + ridge), solved])


def _by_output(columns: Floats, outputs: int) -> Floats:
    """Turn sets of one column for each output into ``(outputs, features, sets)``."""
    return columns.reshape(len(columns), -1, outputs).transpose(2, 0, 1)


def _conjugate_gradients(
    multiply: Callable[[Floats], Floats], residual: Floats, diagonal: Floats
) -> Floats:
    """Take a few steps for all the columns at once, which SciPy's solver cannot."""
    solution, direction = np.zeros((2, *residual.shape))
    before = np.ones(residual.shape[1])
    for _ in range(_PILOT_STEPS):
        preconditioned = residual / diagonal
        size = np.sum(residual * preconditioned, axis=0)
        direction = preconditioned + _ratio(size, before) * direction
        product = multiply(direction)
        step = _ratio(size, np.sum(direction * product, axis=0))
        solution, residual, before = solution + step * direction, residual - step * product, size
    return np.asarray(solution)
