"""How each independent unit of the data pulls on a fit, in the eigenbasis of ``L̂``."""

import attrs
import numpy as np

from grsframework._base.arrays import Floats, Indices
from grsframework._base.blocks import blocks
from grsframework._routes.design import Design
from grsframework._routes.features import Features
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
    features: Features, terms: tuple[Term, ...], lam: float, kept: Indices, rescalings: Floats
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
