"""Test functions for a problem's operator: bounded, smooth, and with exact derivatives."""

import math

import attrs
import numpy as np
from numpy.typing import ArrayLike

from grsframework._base.arrays import Floats
from grsframework._protocols.problem import Axis
from grsframework._routes.points import Points
from grsframework.checks._law import row


@attrs.frozen(eq=False)
class Waves:
    """A batch of functions, each a mixture of the waves ``cos(w · (z - centre) + phase)``."""

    centre: Floats
    frequencies: Floats  # (waves, d)
    phases: Floats  # (waves,)
    mixture: Floats  # (functions, *output_shape, waves)
    points: Points

    @classmethod
    def over(
        cls,
        parts: list[Floats],
        points: Points,
        shape: tuple[int, ...],
        count: int,
        rng: np.random.Generator,
    ) -> "Waves":
        """Draw ``count`` functions that vary on the scale of ``parts``, tables side by side."""
        low, centre, high = np.hstack([np.quantile(p, [0.1, 0.5, 0.9], axis=0) for p in parts])
        whole = np.hstack([np.ptp(part, axis=0) for part in parts])
        scale = np.where(high > low, (high - low) / 2.5, np.where(whole > 0, whole, 1.0))
        # From the constant function upwards: slow waves have the strongest signal for (A3).
        speeds = np.linspace(0, 2, count)[:, None] / math.sqrt(len(centre))
        frequencies = speeds * rng.normal(size=(count, len(centre))) / scale
        directions = rng.choice([-1.0, 1.0], (count, *shape)) if shape else np.ones(count)
        mixture = np.einsum("i...,ij->i...j", directions, np.eye(count))
        return cls(centre, frequencies, rng.uniform(0, 2 * np.pi, count), mixture, points)

    def mixed(self, coefficients: Floats) -> "Waves":
        """Return the functions ``coefficients @ self``."""
        return attrs.evolve(self, mixture=np.tensordot(coefficients, self.mixture, 1))

    def faster(self, factor: float) -> "Waves":
        """Return the same functions on a finer scale."""
        return attrs.evolve(self, frequencies=factor * self.frequencies)

    def __call__(self, points: ArrayLike, /) -> Floats:
        return self.derivative(points, ())

    def derivative(self, points: ArrayLike, axis: Axis) -> Floats:
        axes, z = list(self.points.axes(axis)), self.points.table(points)
        if z.shape[1:] != self.centre.shape:
            raise ValueError(
                f"f was called on points of shape {z.shape}, but the points from sampling have "
                f"{len(self.centre)} columns; the two must agree."
            )
        angles = self.frequencies @ (z - self.centre).T + self.phases[:, None]
        factors = self.frequencies[:, axes].prod(axis=1)
        waves = np.cos(angles + len(axes) * np.pi / 2) * ~self.points.missing(z, tuple(axes))
        return np.tensordot(self.mixture * factors, waves, 1)

    def describe(self, function: int) -> str:
        """Write out one unmixed function."""
        w, centre = row(self.frequencies[function]), row(self.centre)
        direction = f"{row(self.mixture[function, :, function])} " if self.mixture.ndim > 2 else ""
        return f"{direction}cos({w} @ (z - {centre}) + {self.phases[function]:.4g})"
