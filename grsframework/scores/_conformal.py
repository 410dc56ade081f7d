"""Split-conformal prediction intervals."""

import math
from fractions import Fraction
from typing import final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from grsframework._base.arrays import Floats
from grsframework._base.validation import same_length, warn
from grsframework._protocols.distribution import (
    Distribution,
    Model,
    central_levels,
    given,
    in_unit,
    responses,
)
from grsframework._tables.pairing import computed, warn_if_reordered

# A rarer tail is lost in the rounding of 1 - cdf.
_RAREST = 1e-12


def _arms(dist: Distribution, confidence: float) -> tuple[Floats, Floats, Floats]:
    """Return the median, and its distances to the two ends of the central interval."""
    low, high, median = dist.ppf(np.vstack([central_levels(confidence), [0.5]]))
    if hasattr(dist, "pmf") and ((low == median) | (high == median)).any():
        # An arm that lies within an atom has no length to stretch. It gets the distance to the
        # middle of the tail on that side, shrunk by how unlikely the tail is.
        top = dist.cdf(median)
        tails = np.clip([top - dist.pmf(median), 1 - top], _RAREST, 1)
        beyond = dist.ppf(np.array([tails[0] / 2, 1 - tails[1] / 2]))
        reach = median + (beyond - median) * np.minimum(tails / (1 - confidence), 0.5)
        low, high = np.where([low == median, high == median], reach, [low, high])
    least = np.spacing(np.maximum(np.abs(median), np.finfo(float).eps))
    return median, np.maximum(median - low, least), np.maximum(high - median, least)


@final
@attrs.frozen
class Conformal:
    r"""Intervals around a fitted model that cover at the stated rate, however wrong the model.

    With the model's median :math:`m` and central interval :math:`[l, h]` at ``x``, the interval is

    .. math:: [m - s\,(m - l),\ m + s\,(h - m)].

    :meth:`calibrate` takes for :math:`s` the :math:`\lceil (n + 1)\, c \rceil`-th smallest stretch
    that reaches a calibration response, where :math:`c` is the confidence. If the calibration rows
    and a new row are exchangeable and were not used in fitting, the new response is covered with
    probability at least :math:`c`, and without ties at most :math:`c + 1/(n + 1)`. That is on
    average over ``x`` and calibration sets, not for each ``x``.

    Attributes
    ----------
    model
        Anything with a ``given(x)`` method.
    confidence : float
    stretch : float
        :math:`s`: near 1 for a calibrated model, and infinite with too few calibration rows.

    Examples
    --------
    >>> from grsframework import scores, simulators
    >>> truth = simulators.AR(d=1)
    >>> x, y = truth.sample(1000)
    >>> conformal = scores.Conformal.calibrate(truth, x, 2 * y - x[:, 0] / 2)  # Twice the noise.
    >>> round(conformal.stretch)
    2
    >>> low, high = conformal.interval(x[:5])
    """

    model: Model
    confidence: float = attrs.field(converter=float)
    stretch: float = attrs.field(converter=float, validator=attrs.validators.ge(0))

    @classmethod
    def calibrate(
        cls, model: Model, x: object, y: ArrayLike, confidence: float = 0.9
    ) -> "Conformal":
        """Calibrate on held-out rows ``x, y``; warn if they are too few for a finite interval."""
        x, y = computed({"x": x, "y": y})
        dist = given(model, x)
        # Our own distributions compare the index of y with that of x; others do not know it.
        if not hasattr(dist, "_reader"):
            warn_if_reordered({"x": x, "y": y})
        values = responses(dist, in_unit(dist, y, "y"))
        median, below, above = _arms(dist, confidence)
        same_length(x=median, y=values)
        needed = np.maximum((median - values) / below, (values - median) / above)
        # In floating point, 100 * 0.07 is above 7 and would round up to the wrong rank.
        level = Fraction(str(float(confidence)))
        rank = math.ceil((len(values) + 1) * level)
        if rank > len(values):
            warn(
                f"The intervals are infinite: confidence={confidence} needs at least "
                f"{math.ceil(level / (1 - level))} calibration rows, and there are {len(values)}."
            )
            return cls(model, confidence, math.inf)
        return cls(model, confidence, np.sort(needed)[rank - 1])

    def interval(self, x: object) -> tuple[Floats, Floats]:
        """Return the lower and upper ends for each row of ``x``; both belong to the interval."""
        median, below, above = _arms(given(self.model, x), self.confidence)
        down, up = self.stretch * below, self.stretch * above
        # Rounding must not lose a response tied with the one that set the stretch.
        slack = 8 * np.finfo(float).eps * (np.abs(median) + down + up)
        return median - down - slack, median + up + slack
