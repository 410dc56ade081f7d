"""What inference returns."""

import math
from typing import final

import attrs
import numpy as np

from grsframework._base.arrays import Floats, frozen
from grsframework._base.validation import positive

_SHOWN_ROWS = 12  # A printed band fits on a screen.
_SHOWN_COLUMNS = 4
_FINER = 100  # A band is printed to four digits of its least width, however far it is from zero.


def as_confidence(value: float) -> float:
    """Return a level of confidence, refusing all but those between 0 and 1."""
    if positive(value, "confidence") >= 1:
        raise ValueError(f"confidence must lie between 0 and 1, such as 0.95; got {value}.")
    return float(value)


@final
@attrs.frozen(repr=False)
class Effect:
    """A number with its uncertainty, from :func:`debiased`.

    Attributes
    ----------
    value, standard_error : float
    interval : (float, float)
    confidence : float

    Examples
    --------
    >>> grs.inference.Effect(1.0312, 0.0521, (0.9291, 1.1333), 0.95)
    Effect(1.031, standard error 0.052, 95% interval 0.929 to 1.133)
    """

    value: float
    standard_error: float
    interval: tuple[float, float]
    confidence: float

    def __repr__(self) -> str:
        numbers = (self.value, self.standard_error, *self.interval)
        value, error, low, high = (_to_precision(n, self.standard_error) for n in numbers)
        level = f"{100 * self.confidence:g}%"
        return f"Effect({value}, standard error {error}, {level} interval {low} to {high})"


def _to_precision(number: float, error: float) -> str:
    """Write a number as far as the second digit of its error."""
    if not (error > 0 and number):
        return f"{number:g}"
    last = math.floor(math.log10(error)) - 1
    if -6 <= last <= 6:
        return f"{number:.{max(0, -last)}f}"
    return f"{number:.{max(0, math.floor(math.log10(abs(number))) - last)}e}"


@final
@attrs.frozen(eq=False, repr=False)
class Band:
    """Limits for a function at ``q`` points, from :func:`band`; ``print`` it for a table.

    Attributes
    ----------
    estimate, low, high : ndarray, shape (q,) or (q, k)
        The raw estimate and its limits, which need not be equally far from it.
    confidence : float
    simultaneous : bool

    Examples
    --------
    >>> x = np.linspace(0, 3, 200)
    >>> y = x + np.random.default_rng(0).normal(size=200)
    >>> grs.inference.band(grs.GRSSolver(grs.Regression()), x, y, at=[1.0, 2.0])
    Band(95% pointwise, at 2 points, mean width 0...)
    """

    estimate: Floats = attrs.field(converter=frozen)
    low: Floats = attrs.field(converter=frozen)
    high: Floats = attrs.field(converter=frozen)
    _points: Floats = attrs.field(converter=frozen)  # Encoded, and so of no use outside.
    _columns: tuple[str, ...]
    confidence: float
    simultaneous: bool

    def __repr__(self) -> str:
        kind, count = "simultaneous" if self.simultaneous else "pointwise", len(self._points)
        return (
            f"Band({100 * self.confidence:g}% {kind}, at {count} point{'s' * (count != 1)}, "
            f"mean width {np.mean(self.high - self.low):.3g})"
        )

    def __str__(self) -> str:
        count = len(self._points)
        rows = np.linspace(0, count - 1, min(count, _SHOWN_ROWS)).round().astype(int)
        shown = np.flatnonzero(np.ptp(self._points, axis=0) > 0)[:_SHOWN_COLUMNS]
        table = [["row", *map(str, rows)]]
        table += [[self._columns[j], *(f"{v:.6g}" for v in self._points[rows, j])] for j in shown]
        for output in np.ndindex(self.estimate.shape[1:]):
            widths = (self.high - self.low)[(rows, *output)]
            for name in ("estimate", "low", "high"):
                values = getattr(self, name)[(rows, *output)]
                cells = (_to_precision(value, widths.min() / _FINER) for value in values)
                table.append([name + "".join(f"[{k}]" for k in output), *cells])
        padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in table]
        return "\n".join([repr(self), *map("  ".join, zip(*padded, strict=True))])
