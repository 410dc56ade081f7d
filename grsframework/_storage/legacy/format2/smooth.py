"""The kernel that a marginal likelihood learns: radial parts in a metric that bends and turns."""

from typing import final

import attrs
import numpy as np

from grsframework._base.arrays import Floats, Indices
from grsframework._kernels import Gaussian, Matern
from grsframework._kernels.radial import Radial
from grsframework._protocols.kernel import Kernel

# Added to every half squared distance. A product of matrices gives those only to within rounding,
# which a rough kernel's square root would magnify; the shifted profile is still a kernel.
_BLUR = 1e-10
_LONGEST_BY_PRODUCT = 60.0  # A longer column's rounding would pass the blur, so it is subtracted.
# Smaller kernel values would be subnormal numbers in products, which are slow.
_LARGEST_EXPONENT = 150.0


@final
@attrs.frozen(eq=False)
class Ramps:
    """For each of some ``columns``, a rising curve: a straight line plus some smooth steps.

    ``middles`` and ``widths`` are ``(columns, steps)``; ``heights`` has the line's slope first.
    """

    columns: Indices
    middles: Floats
    widths: Floats
    heights: Floats

    def __call__(self, x: Floats) -> Floats:
        x = x[:, self.columns]
        total = x * self.heights[:, 0]
        for middle, width, height in zip(
            self.middles.T, self.widths.T, self.heights.T[1:], strict=True
        ):
            total += height * np.tanh((x - middle) / width)
        return total


@final
@attrs.frozen(eq=False, repr=False)
class Smooth(Kernel):
    """``Σ signals[i] families[i](u_i, u_i')``, with ``u_i = [a / bandwidths[i], a @ turns[i]]``.

    Here ``a`` is the standardised columns after the ``ramps``, if there are any. The signals are
    in units of the noise's variance, so Tikhonov's λ is one over the total weight of the rows.
    """

    families: tuple[Radial, ...]
    signals: Floats
    bandwidths: Floats
    turns: Floats
    ramps: Ramps | None = None

    def __repr__(self) -> str:
        names = (
            f"Matern(nu={f.nu:g})" if isinstance(f, Matern) else "Gaussian" for f in self.families
        )
        parts = " + ".join(f"{s:.3g} * {name}" for s, name in zip(self.signals, names, strict=True))
        return f"{parts}{' in a full metric' if self.turns.size else ''}"

    def __call__(self, a: Floats, b: Floats, /) -> Floats:
        left = self.coordinates(a)
        parts = zip(
            self.families, self.signals, left, left if b is a else self.coordinates(b), strict=True
        )
        total = None
        for family, signal, u, v in parts:
            values = radial(family, u, v)
            values *= signal
            total = values if total is None else np.add(total, values, out=total)
        assert total is not None, "there is at least one part"
        return total

    @property
    def bound(self) -> float:
        return float(self.signals.sum())

    def coordinates(self, x: Floats) -> list[Floats]:
        """Return the points at which each part has bandwidth 1."""
        bent = x if self.ramps is None else self.ramps(x)
        both = zip(self.bandwidths, self.turns, strict=True)
        return [np.hstack([bent / widths, bent @ turn]) for widths, turn in both]

    def embed(self, x: Floats) -> Floats:
        """Return points that are near each other where the kernel is large."""
        bent, shares = x if self.ramps is None else self.ramps(x), np.sqrt(self.signals)
        factors = np.sqrt(np.average(self.bandwidths**-2, axis=0, weights=shares))
        return np.hstack([bent * factors, bent @ np.average(self.turns, axis=0, weights=shares)])

    @property
    def columns(self) -> int:
        """The number of columns that the metric spans."""
        return int(self.bandwidths.shape[1])


def _halves(a: Floats, b: Floats, factor: float) -> tuple[Floats, float]:
    """Return ``factor`` times the blurred half squared distances, and a bound on their size."""
    centre = b.sum(axis=-2, keepdims=True) / b.shape[-2]
    a, b = a - centre, b - centre
    reach = np.maximum(*(np.abs(t).reshape(-1, t.shape[-1]).max(0, initial=0) for t in (a, b)))
    long = reach > _LONGEST_BY_PRODUCT
    first, second = (a[..., ~long], b[..., ~long]) if long.any() else (a, b)
    left, right = (np.einsum("...j,...j->...", t, t)[..., None] / 2 for t in (first, second))
    first = np.concatenate([first, left + _BLUR, np.ones_like(left)], axis=-1)
    second = np.concatenate([-second, np.ones_like(right), right], axis=-1)
    out = first @ (factor * second.swapaxes(-1, -2))
    for column in np.flatnonzero(long):
        gaps = a[..., :, None, column] - b[..., None, :, column]
        gaps *= gaps
        gaps *= factor / 2
        out += gaps
    far = 4 * max(left.max(initial=0), right.max(initial=0)) + 2 * np.sum(reach[long] ** 2)
    return out, abs(factor) * float(far)


def radial(family: Radial, a: Floats, b: Floats) -> Floats:
    """Return a family's matrix at bandwidth 1. Tables may be stacked on leading axes."""
    if isinstance(family, Gaussian) and not family.normalised:
        exponents, far = _halves(a, b, -1.0)
        if far > _LARGEST_EXPONENT:
            np.maximum(exponents, -_LARGEST_EXPONENT, out=exponents)
        return np.exp(exponents, out=exponents)
    if not (isinstance(family, Matern) and family.nu in (0.5, 1.5, 2.5)):
        return family.profile(_halves(a, b, 1.0)[0])
    r, far = _halves(a, b, 4 * family.nu)
    if far > _LARGEST_EXPONENT**2:
        np.clip(r, _BLUR, _LARGEST_EXPONENT**2, out=r)
    np.sqrt(r, out=r)
    decay = np.exp(-r)
    if family.nu == 0.5:
        return decay
    if family.nu == 1.5:
        return (r + 1) * decay
    decay *= 1 / 3
    return decay * r * r + (3 + 3 * r) * decay
