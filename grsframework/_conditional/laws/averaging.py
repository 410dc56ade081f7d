"""The weighted average of many laws for each row, kept as one small law of the same kind."""

from typing import Any, NamedTuple

import attrs
import numpy as np
from scipy import special

from grsframework._base.arrays import Floats
from grsframework._base.warp import Warp
from grsframework._conditional.laws.heaps import Gathered, Hurdle
from grsframework._conditional.laws.lattice import Lattice
from grsframework._conditional.laws.law import Law
from grsframework._conditional.laws.mixture import MARKS, Mixture
from grsframework._conditional.laws.pieces import Normals, Polyline, locate

# A rough density has a normal bump between each two of these quantiles of the average.
_BLOCKS = special.ndtr(np.linspace(-3.2, 3.2, 17))
# Its tails: their weights, and their widths as parts of the distance between the outer quantiles.
_TAILS = np.array([[1e-3, 1e-6], [0.3, 2.0]])
# At these levels of the rough density, a shape makes the distribution function exact.
_LEVELS = np.concatenate([[0], special.ndtr(np.linspace(-4.2, 4.2, 49)), [1]])
_KNOTS = np.interp(np.arange(2 * len(_LEVELS) - 1) / 2, np.arange(len(_LEVELS)), _LEVELS)
_LEAST_HEIGHT = 1e-6
_STRAIGHT = Warp.straight(np.array([-1.0, 1.0]))


class Summary(NamedTuple):
    """All of the averages that differs by row, with the rows on the first axis."""

    shares: Floats
    quantiles: Floats
    heights: Floats


def summarise(law: Law, weights: Floats) -> Summary:
    """Average each run of laws by its row of ``weights``, which has shape ``(rows, run)``."""
    if isinstance(law, Hurdle):
        shares = law.shares.reshape(*weights.shape, -1) * weights[..., None]
        inner = summarise(law.base, shares[..., -1] / shares[..., -1].sum(axis=1, keepdims=True))
        return inner._replace(shares=shares.sum(axis=1))
    if isinstance(law, Gathered | Lattice):
        return summarise(law.base if isinstance(law, Gathered) else law.latent, weights)
    rows, run = weights.shape
    points = law.marks().T.reshape(rows, -1)
    masses = (
        weights[..., None] * np.diff((MARKS[1:] + MARKS[:-1]) / 2, prepend=0, append=1)
    ).reshape(rows, -1)
    order = np.argsort(points, axis=1)
    running = np.take_along_axis(masses, order, axis=1).cumsum(axis=1)
    index = locate(running.T, _BLOCKS[:, None]).T + 1
    quantiles = np.take_along_axis(points, np.take_along_axis(order, index, axis=1), axis=1)
    at = _rough(quantiles, law.support).ppf(_LEVELS[:, None])
    levels = np.sum(law.cdf(np.repeat(at, run, axis=1)).reshape(-1, rows, run) * weights, axis=2)
    means = np.maximum(np.diff(levels, axis=0).T / np.diff(_LEVELS), _LEAST_HEIGHT)
    # Harmonic means at the levels leave a positive height midway that gives each step its mass.
    heights, padded = np.empty((rows, len(_KNOTS))), np.pad(means, [(0, 0), (1, 1)], "edge")
    heights[:, ::2] = 2 / (1 / padded[:, 1:] + 1 / padded[:, :-1])
    heights[:, 1::2] = 2 * means - (heights[:, :-2:2] + heights[:, 2::2]) / 2
    return Summary(np.empty((rows, 0)), quantiles, heights)


def averaged(like: Any, summary: Summary) -> Law:
    """Return the averages, given any laws ``like`` those that were summarised."""
    if isinstance(like, Hurdle):
        return Hurdle(averaged(like.base, summary), like.atoms, summary.shares)
    if isinstance(like, Gathered):
        return attrs.evolve(like, base=averaged(like.base, summary))
    latent = like.latent if isinstance(like, Lattice) else like
    shape = Polyline.normalised(_KNOTS, summary.heights)
    mixture = attrs.evolve(_rough(summary.quantiles, latent.support), shape=shape)
    return Lattice(mixture, like.grid) if isinstance(like, Lattice) else mixture


def _rough(quantiles: Floats, support: tuple[float, float]) -> Mixture:
    warped = _STRAIGHT(quantiles)
    span = np.maximum(
        np.ptp(warped, axis=1, keepdims=True), 1e4 * np.spacing(np.abs(warped[:, :1]))
    )
    middle = np.repeat(warped[:, [len(_BLOCKS) // 2]], 2, axis=1)
    centres = np.hstack([(warped[:, 1:] + warped[:, :-1]) / 2, middle])
    widths = np.hstack([0.6 * np.diff(warped, axis=1) + 1e-4 * span, span * _TAILS[1]])
    weights = np.append(np.diff(_BLOCKS), _TAILS[0])
    each = np.tile(weights / weights.sum(), (len(warped), 1))
    return Mixture.of(Normals(_STRAIGHT, support, each, centres, widths))
