"""Conditional densities with no centre or scale, for several modes, edges and heaps.

One regression gives the probability of each bin of the response. Merging, smoothing and sharpening
those gives many densities to choose from.
"""

from typing import final

import attrs
import numpy as np
from scipy import ndimage

from grsframework._base.arrays import Floats, Indices
from grsframework._routes.functions import Blend

_LEAST = 1e-9  # Of a bin's probability, so that a row's never sum to zero.


@final
@attrs.frozen(eq=False)
class Bins:
    """The regression, and for each bin a bump of mass one, tabulated at ``knots``.

    Each row of ``views`` makes one density. It gives the first output and the number of outputs
    that are read, how many of them are merged into one bin, the first bump, and the power that
    sharpens the probabilities. ``blurs`` has the deviation of each view's smoothing, in its bins.
    """

    probabilities: Blend | None
    views: Indices
    blurs: Floats
    knots: Floats
    bumps: Floats

    def view(self, probabilities: Floats, index: int) -> Floats:
        """Return the weight on each bump, for each row of bin probabilities."""
        first, count, merge, bump, power = self.views[index].tolist()
        own = probabilities[:, first : first + count].reshape(len(probabilities), -1, merge).sum(2)
        shares = np.maximum(ndimage.gaussian_filter1d(own, self.blurs[index]), 0) + _LEAST
        shares = (shares / shares.max(axis=1, keepdims=True)) ** power
        weights = np.zeros((len(own), len(self.bumps)))
        weights[:, bump : bump + own.shape[1]] = shares / shares.sum(axis=1, keepdims=True)
        return weights
