"""How each independent unit of the data pulls on a fit, in the eigenbasis of ``L̂``."""

import attrs
import numpy as np
from scipy import special

from grsframework._base.arrays import Floats, Indices
from grsframework._base.blocks import blocks
from grsframework._routes.design import Design
from grsframework._routes.features import Features
from grsframework._routes.likelihood import Logistic
from grsframework._routes.space import Term

_MOST_LEVERAGE = 0.9  # A row that fits itself wholly says nothing of its own noise.


@attrs.frozen(eq=False)
class Influence:
    """``residual`` is ``b̂ − L̂ f``, and ``pulls`` are the units' shares of its noise.

    Their shapes are ``(directions, sides)`` and ``(pulls, directions, sides)``. After those of
    the ``units`` come pulls that stand for the error of any nodes.
    """

    residual: Floats
    pulls: Floats
    units: int


def influence(
    terms: tuple[Term, ...], rescalings: Floats, features: Features, lam: float, kept: Indices
) -> Influence:
    """Measure the fit ``f₀ + terms`` in the ``kept`` directions of the flattened eigenvalues.

    A fit at ``lam`` has absorbed some of each row's noise, which its leverage restores.
    """
    design, system = features.design, features.system
    of_squares, of_observations = design.units()
    labels = np.append(of_observations, [] if design.layout.fixed else of_squares)
    distinct, units = np.unique(labels, return_inverse=True)
    pulls, leverage = np.zeros((len(distinct), len(kept), features.sides)), np.zeros(len(distinct))
    floats = 4 * system.coordinates.size + features.floats_per_row * len(system.coordinates)

    def flat(values: Floats) -> Floats:
        return values.reshape(len(values), -1, features.sides)[:, kept]

    target, weights = flat(system.target[None])[0], design.weights / design.weights.sum()
    for rows in blocks(len(weights), floats, system.space.budget):
        own = weights[rows, None, None] * (flat(features.observed(rows)) - target)
        np.add.at(pulls, units[rows], own + rescalings[rows, None, None] * target)

    seen, units = _seen(design, features, terms), units[len(weights) :]
    weights, image = design.square_weights / design.square_weights.sum(), np.zeros_like(target)
    at_nodes, at_u = [], np.zeros((len(design.u_weights), *system.coordinates.shape))
    damped = features.tau.max() / (system.eigenvalues[:, :, 0].max(axis=1) + lam)
    for rows in blocks(len(weights), floats, system.space.budget):
        phi = features.at_sampling(rows)
        own = weights[rows, None, None] * flat(features.times(phi, seen, rows))
        image += own.sum(axis=0)
        if design.u is not None:
            at_u += _along_u(features, phi * weights[rows, None, None], seen[rows])
        if design.layout.fixed:
            at_nodes.append(own)
        else:
            np.add.at(pulls, units[rows], -own)
            hat = (phi**2 @ damped) @ features.inner_weights / features.inner_weights.sum()
            np.add.at(leverage, units[rows], weights[rows] * hat)
    if not design.layout.fixed:
        pulls += np.bincount(units, weights, len(pulls))[:, None, None] * image
    pulls /= np.sqrt(1 - np.minimum(leverage, _MOST_LEVERAGE))[:, None, None]
    nodes = (*([np.concatenate(at_nodes)] if at_nodes else ()), flat(at_u))
    return Influence(target - image, np.concatenate([pulls, *map(_roughness, nodes)]), len(pulls))


def logistic_influence(
    design: Design,
    loss: Logistic,
    owners: Indices,
    h: Floats,
    rescalings: Floats,
    features: Features,
    lam: float,
    kept: Indices,
) -> Influence:
    """Do the same for the logistic loss of one output, whose rows have these ``owners``.

    The ``features`` are those of its working regression at ``h``.
    """
    of_squares, of_observations = design.units()
    units = np.unique(np.append(of_squares, of_observations), return_inverse=True)[1]
    of_squares, of_observations = np.split(units, [len(of_squares)])
    weights, chance = features.design.x_weights, special.expit(loss.offsets[:, 0] + h)
    # The slope of the loss is a sum over the observations, less one over the sampling points.
    gains = 2 * loss.successes[:, 0] * (1 - chance) / weights.sum()
    costs = 2 * loss.failures * chance / weights.sum()
    random_costs = 0 * costs if design.layout.fixed else costs
    pulls, leverage = np.zeros((units.max() + 1, len(kept))), np.zeros(units.max() + 1)
    totals, damped = np.zeros((2, len(kept))), 1 / (features.system.eigenvalues.ravel() + lam)
    for rows in blocks(len(weights), 4 * len(damped), features.system.space.budget):
        phi, own = features.at_sampling(rows)[:, 0], units[owners[rows]]
        np.add.at(leverage, own, weights[rows] / weights.sum() * (phi**2 @ damped))
        np.add.at(pulls, own, (gains - random_costs)[rows, None] * phi[:, kept])
        totals += np.array([gains[rows], costs[rows]]) @ phi[:, kept]

    # Each sum is a mean, so a unit pulls only as far as it differs from the others.
    target, image = totals
    shares = rescalings - design.weights / design.weights.sum()
    np.add.at(pulls, of_observations, np.outer(shares, target))
    if not design.layout.fixed:
        np.add.at(pulls, of_squares, np.outer(design.x_weights / design.x_weights.sum(), image))
    pulls /= np.sqrt(1 - np.minimum(leverage, _MOST_LEVERAGE))[:, None]
    random = np.unique(of_observations if design.layout.fixed else units)
    return Influence((target - image)[:, None], pulls[random, :, None], len(random))


def _along_u(features: Features, phi: Floats, seen: Floats) -> Floats:
    """Return each ``u``'s term of ``L̂ f``, summed over the rows of a weighted ``phi``."""
    design, count = features.design, len(features.design.u_weights)
    if features.points_per_row > 1:
        phi = phi.reshape(len(phi), count, -1, phi.shape[2])
        values = seen.reshape(*phi.shape[:3], features.sides)
        terms = np.einsum("nubm,nubs->ums", phi, values)[:, :, None]
    else:
        terms = np.tensordot(seen, phi[:, 0], (0, 0)).swapaxes(1, 2)[:, :, None]
        terms = terms * features.psi[:, None, :, None]
    return np.asarray(terms * design.u_weights[:, None, None, None])


def _roughness(terms: Floats) -> Floats:
    """Return pulls for the error of a sum over nodes, from second differences of its terms.

    They give the usual variance for random draws, and almost none for a fine grid.
    """
    return np.asarray(np.diff(terms, 2, axis=0) / np.sqrt(6))


def _seen(design: Design, features: Features, terms: tuple[Term, ...]) -> Floats:
    """Return the fit as the rows of ``L̂`` see it."""
    space, start = features.system.space, design.seen_start
    if design.measurement is None:
        values = space.grid(terms, design.x, design.u)[..., 0]
    else:
        values = design.measurement.of(space, terms).reshape(-1, 1, features.components)
    return values if start is None else values + start
