"""Conditional densities with no centre or scale, for several modes, edges and heaps.

One regression gives the probability of each bin of the response. Merging, smoothing and sharpening
those gives many densities to choose from.
"""

from typing import final

import attrs
import numpy as np
from scipy import ndimage, special

from grsframework._base.arrays import Floats, Indices
from grsframework._conditional.laws.experts import Forecast
from grsframework._conditional.laws.fitted import Average


@final
@attrs.frozen(eq=False)
class Bins:
    """The regression, and for each bin a bump of mass one, tabulated at ``knots``.

    Each row of ``views`` makes one density. It gives the first output and the number of outputs
    that are read, how many of them are merged into one bin, the first bump, and the power that
    sharpens the probabilities. ``blurs`` has the deviation of each view's smoothing, in its bins.

    The outputs are the regression's, and then two more sets for the bins between ``edges``: what
    an expert says of them, times ``factors``, and the geometric mean of that and the regression's.
    So heaps and hard edges can have an expert's centre and scale.

    The expert's errors are read as logistic, with ``logistic`` times its scale. For the geometric
    mean, the regression is smoothed over ``pooled_blur`` bins and raised by the share
    ``pooled_floor`` of an even probability, since least squares rules bins out too readily.
    ``least`` is added to each probability, so that a row's never sum to zero.
    """

    probabilities: Average | None
    views: Indices
    blurs: Floats
    knots: Floats
    bumps: Floats
    edges: Floats
    factors: Floats
    logistic: float = 0.7
    pooled_blur: float = 1.0
    pooled_floor: float = 0.02
    least: float = 1e-9

    def borrowed(self, forecast: Forecast) -> Floats:
        """Return an expert's probabilities of the bins between ``edges``, times ``factors``."""
        errors = forecast.warp(self.edges) - forecast.centres[:, None]
        levels = special.expit(errors / (self.logistic * forecast.scales[:, None]))
        masses = (np.diff(levels, prepend=0, append=1) + self.least) * self.factors
        return np.asarray(masses / masses.sum(axis=1, keepdims=True))

    def outputs(self, regressed: Floats, forecast: Forecast) -> Floats:
        """Return all the outputs, from the regression's."""
        lent = self.borrowed(forecast)
        own = ndimage.gaussian_filter1d(regressed[:, -len(self.factors) :], self.pooled_blur)
        pooled = np.sqrt(lent * (np.maximum(own, 0) + self.pooled_floor / len(self.factors)))
        return np.hstack([regressed, lent, pooled / pooled.sum(axis=1, keepdims=True)])

    def view(self, probabilities: Floats, index: int) -> tuple[slice, Floats]:
        """Return a view's bumps, and the weight on each for each row of bin probabilities."""
        first, count, merge, bump, power = self.views[index].tolist()
        merging = np.repeat(np.eye(count // merge), merge, axis=0)
        blurring = ndimage.gaussian_filter1d(merging, self.blurs[index])
        shares = np.maximum(probabilities[:, first : first + count] @ blurring, 0) + self.least
        shares = (shares / shares.max(axis=1, keepdims=True)) ** power
        return slice(bump, bump + count // merge), shares / shares.sum(axis=1, keepdims=True)
