"""The fitted law of one continuous response, on encoded rows."""

from collections.abc import Iterator, Sequence
from typing import final

import attrs
import numpy as np

from grsframework._base.arrays import Flags, Floats, Indices
from grsframework._base.blocks import BLOCK_BYTES, blocks
from grsframework._base.validation import warn
from grsframework._conditional.laws.bins import Bins
from grsframework._conditional.laws.distributions import Distributions
from grsframework._conditional.laws.experts import Expert, Forecast
from grsframework._conditional.laws.fitted import Inputs
from grsframework._conditional.laws.pieces import Normals
from grsframework._conditional.laws.refinements import Gate, Shape
from grsframework._conditional.laws.stack import Stack
from grsframework._conditional.laws.trend import Trend
from grsframework._protocols.columns import Field
from grsframework._tables.frames import Schema

_STRAYS = 0.1  # Ordinary data have a few outlying rows. A larger share of them gets a warning.
_MOST_TREND = 1 - 1e-6  # The rest keeps every response possible.


def later_inputs(forecasts: Sequence[Forecast]) -> Floats:
    """Return what the bins, the gate and the shape are told besides ``x``."""
    return np.column_stack([forecasts[0].centres, np.log(forecasts[0].scales)])


def unseen_levels(field: Field, x: Floats) -> Flags:
    """Tell which rows have a level of this column that fitting did not see."""
    own = x[:, field.columns]
    if field.kind == "codes":
        return np.asarray(own[:, 0] < 0)
    return np.asarray(~own.any(axis=1) & (field.kind == "indicators"))


@final
@attrs.frozen(eq=False)
class Continuous:
    """The density ``g(y) shape(G(y))`` of ``(y − origin) / unit``, where ``g`` is the stack's.

    ``donors`` are some encoded training rows, whose values stand for those that a row lacks: a gap
    where fitting had none, or a new level of one of the ``novel`` columns. In the other columns of
    categories, held-out rows had new levels often enough for the scale to have learned of them.

    Trust in the fit halves once a row is ``trusted`` further from the training rows than they get
    from one another (``reach``), and then falls with the power ``steepness``. Rows in time order
    have a ``trend`` beside the stack, and no distance that it answers for counts.
    """

    schema: Schema
    experts: tuple[Expert, ...]
    bins: Bins
    stack: Stack
    inputs: Inputs
    gate: Gate | None
    shape: Shape | None
    donors: Floats
    novel: Indices
    reach: float
    origin: float
    unit: float
    support: tuple[float, float]
    resolution: float
    trusted: float = 2.0
    steepness: float = 6.0
    trend: Trend | None = None

    def __call__(self, x: Floats, unknown: Floats | None = None) -> Distributions:
        """Return each row's law; ``unknown`` marks the fields, by row, that had a new gap."""
        forecasts = [expert(x) for expert in self.experts]
        z = self.inputs(x, later_inputs(forecasts))
        probabilities = self._binned(z)
        weights = self.stack.weights if self.gate is None else self.gate(z, self.stack.weights)
        trust, lacking = self._trust(x, forecasts[0]), self._lacking(x, unknown)

        for rows, filled, doubt in self._donated(x, lacking):
            each = [expert(filled) for expert in self.experts]
            binned = self._binned(self.inputs(filled, later_inputs(each)))
            probabilities[rows] = np.mean(np.split(binned, len(rows)), axis=1)
            for index, (forecast, donated) in enumerate(zip(forecasts, each, strict=True)):
                _pool(forecast, rows, donated, self.stack.typical_width(index), doubt)
        if self.bins.probabilities is not None:
            probabilities = self.bins.outputs(probabilities, forecasts[0])

        trending, kept = self._trending(x, lacking, trust)
        weights = weights * kept
        weights[:, -1:] += 1 - trust
        mixture = self.stack.mixture(forecasts, self.bins, probabilities, weights)
        mixture = attrs.evolve(mixture, normals=(*trending, *mixture.normals))
        if self.shape is not None:
            shape = self.shape(z, kept * ~lacking.any(axis=1, keepdims=True))
            mixture = attrs.evolve(mixture, shape=shape)
        return Distributions(mixture, self.origin, self.unit, self.support, (len(x),))

    def _trust(self, x: Floats, forecast: Forecast) -> Floats:
        """Return a column of the weights that the fallback leaves, which fall far from the data."""
        gaps = forecast.gaps
        if self.trend is not None:
            nearer = np.clip(x, self.trend.low, self.trend.high)
            gaps = self.experts[0].neighbours(nearer, forecast.centres)[0]
        beyond = np.maximum(np.exp(gaps[:, None]) - self.reach, 0)
        trust = 1 / (1 + (beyond / self.trusted) ** self.steepness)
        if (far := np.count_nonzero(trust < 0.5)) > _STRAYS * len(x):
            advice = " To follow a trend, fit with ordered=True." if self.trend is None else ""
            warn(
                f"{far:,} of {len(x):,} rows of x lie far from every row seen in fitting, so their "
                f"distributions fall back to that of the response alone.{advice}"
            )
        return np.asarray(trust)

    def _trending(
        self, x: Floats, lacking: Flags, trust: Floats
    ) -> tuple[tuple[Normals, ...], Floats]:
        """Return any trend's components, and what they leave of the ``trust``."""
        if self.trend is None:
            return (), trust
        forecast = self.trend(x)
        for rows, filled, doubt in self._donated(x, lacking):
            _pool(forecast, rows, self.trend(filled), self.trend.stack.typical_width(0), doubt)
        shares = np.minimum(self.trend.shares(x, forecast), _MOST_TREND)[:, None]
        return (self.trend.normals(forecast, trust * shares),), trust * (1 - shares)

    def _lacking(self, x: Floats, unknown: Floats | None) -> Flags:
        fields = self.schema.fields
        lacking = np.zeros((len(x), len(fields)), bool) if unknown is None else unknown > 0
        for place in self.novel:
            lacking[:, place] |= unseen_levels(fields[place], x)
        return lacking

    def _donated(self, x: Floats, lacking: Flags) -> Iterator[tuple[Indices, Floats, Floats]]:
        """Yield rows that lack something, a copy of each with each donor's values, and a factor.

        The factor is about that of Student's prediction from so few distinct values.
        """
        counts = np.array([field.levels or len(self.donors) for field in self.schema.fields])
        counts = np.minimum(counts, len(self.donors))
        factors = (counts + 1) / np.maximum(counts - 2, 1)
        rows = np.flatnonzero(lacking.any(axis=1))
        if not len(rows):
            return
        for part in blocks(len(rows), 8 * self.donors.size, BLOCK_BYTES):
            own = rows[part]
            filled = np.where(lacking[own][:, None, self.schema.sources], self.donors, x[own, None])
            yield own, filled.reshape(-1, x.shape[1]), np.max(lacking[own] * factors, axis=1)

    def _binned(self, z: Floats) -> Floats:
        regression = self.bins.probabilities
        return np.zeros((len(z), 0)) if regression is None else regression(z)

    def describe(self) -> list[str]:
        """Say what was chosen."""
        parts = [f"regression ({e.name}), {e.warp.describe()}" for e in self.experts]
        parts += ["bins of the response", "fallback that ignores x"]
        shares = sorted(zip(self.stack.shares(), parts, strict=True), reverse=True)
        return [
            *([] if self.trend is None else [self.trend.describe()]),
            f"Mixture, with {'constant' if self.gate is None else 'varying'} weights and "
            f"{'no' if self.shape is None else 'a'} correction of shape:",
            *(f"  {share:4.0%}  {part}" for share, part in shares if share >= 0.005),
        ]


def _pool(
    forecast: Forecast, rows: Indices, donated: Forecast, width: float, doubt: Floats
) -> None:
    """Give rows the mean and variance of their forecasts over the donors' values.

    ``width`` is the deviation of an error, in units of its scale. ``doubt`` multiplies the variance
    between the donors.
    """
    centres, scales = np.reshape([donated.centres, donated.scales], (2, len(rows), -1))
    between = centres.var(axis=1) * doubt / width**2
    forecast.centres[rows] = centres.mean(axis=1)
    forecast.scales[rows] = np.sqrt(np.mean(scales**2, axis=1) + between)
