"""A fit as a linear system in the kernel's space: its own, or its last step under the log link."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import attrs
import numpy as np

from grsframework._base.arrays import Floats, Indices
from grsframework._routes.design import Design
from grsframework._routes.features import Features
from grsframework._routes.gauss_newton import Linearisation
from grsframework._routes.likelihood import Logistic
from grsframework._routes.space import Space, Term
from grsframework._solver.estimate import Estimate
from grsframework.inference._influence import Influence, influence, logistic_influence


class Linearised(NamedTuple):
    """The system of some ``outputs``. The fit's λ is divided by ``curvature`` in it.

    ``b̂`` is the design's own, unless there is a ``target``. ``influence`` takes the system's
    features, Tikhonov's λ, and the directions to keep.
    """

    outputs: slice
    space: Space
    design: Design
    influence: Callable[[Features, float, Indices], Influence]
    curvature: float = 1.0
    target: tuple[Term, ...] | None = None


def linearised(estimate: Estimate, design: Design, rescalings: Floats) -> Iterator[Linearised]:
    """Yield the systems of a design that has the estimate's start."""
    space, terms = estimate._space, estimate._terms
    if estimate.link == "log" and design.measurement is None:
        yield from _logistic(estimate, design, rescalings)
        return
    if estimate.link == "log":
        steps = Linearisation(design)
        design = steps.at(steps.h_of(space, terms))
    yield Linearised(slice(None), space, design, partial(influence, terms, rescalings))


def _logistic(estimate: Estimate, design: Design, rescalings: Floats) -> Iterator[Linearised]:
    """Each output has a curvature of its own, and so a working regression of its own."""
    whole, owners = Logistic.of(design)
    h = estimate._space.values(estimate._terms, whole.points)[..., 0]
    space = attrs.evolve(estimate._space, outputs=1)
    layout = attrs.evolve(design.layout, shape=(), start=None)
    for output in range(whole.outputs):
        own = slice(output, output + 1)
        loss = attrs.evolve(whole, successes=whole.successes[:, own], offsets=whole.offsets[:, own])
        y, weights = loss.working(h[:, own])
        rows = _Rows(layout, design.batch, loss.points, weights, None, np.ones(1), design.weights)
        target = Term(loss.points, (weights[:, None] * y / weights.sum())[:, None, :, None])
        pulls = partial(logistic_influence, design, loss, owners, h[:, output], rescalings)
        yield Linearised(own, space, rows, pulls, weights.sum() / whole.weights.sum(), (target,))


class _Rows(Design):
    """Weighted points with no ``T``."""

    readings = ()
