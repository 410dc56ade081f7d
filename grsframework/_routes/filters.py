"""A regulariser applied to a spectrum, or run as a recurrence."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, Protocol

import attrs
import numpy as np

from grsframework._base.arrays import Floats
from grsframework._base.blocks import progress
from grsframework._protocols.capabilities import returned
from grsframework._protocols.regulariser import Recurrence, Regulariser, is_recurrence
from grsframework._routes.space import Term

_MOST_STEPS = 10**6
_ROUNDING = 1e-13  # Of the bound: a smaller eigenvalue is rounding error.


class Path(NamedTuple):
    """The solutions for several λ, less f₀, as a batch; and the steps if they were iterated."""

    terms: tuple[Term, ...]
    route: str
    steps: Floats | None = None

    @classmethod
    def joined(cls, paths: "Sequence[Path]") -> "Path":
        """Put together solutions that differ only in their coefficients."""
        terms = []
        for same in zip(*(path.terms for path in paths), strict=True):
            coefficients = [term.member(0).coefficients for term in same]
            terms.append(
                attrs.evolve(same[0], coefficients=np.concatenate(coefficients, -1), scale=None)
            )
        longest = max(paths, key=lambda path: 0 if path.steps is None else len(path.steps))
        return longest._replace(terms=tuple(terms))

    def member(self, index: int) -> "Path":
        """Return the solution for one λ."""
        return self._replace(terms=tuple(term.member(index) for term in self.terms))


def has_filter(regulariser: Regulariser, bound: float) -> bool:
    """Tell a filter from a recurrence whose steps depend on the data."""
    if not is_recurrence(regulariser):
        return True
    try:
        regulariser.filter(np.array([bound]), 0.5, bound)
    except NotImplementedError:
        return False
    return True


def is_tikhonov(regulariser: Regulariser, bound: float) -> bool:
    """Tell whether the filter is ``1/(σ + λ)``, which allows Cholesky and leave-one-out."""
    sigma = bound * np.array([1e-12, 1e-8, 1e-4, 0.003, 0.07, 0.4, 1.0])
    with np.errstate(all="ignore"):
        return not is_recurrence(regulariser) and all(
            np.abs(_filter(regulariser, sigma, lam, bound) * (sigma + lam) - 1).max() < 1e-13
            for lam in (1e-7 * bound, 0.3 * bound)
        )


def _filter(regulariser: Regulariser, sigma: Floats, lam: float, bound: float) -> Floats:
    values = regulariser.filter(sigma.flatten(), lam, bound)
    return returned(values, (sigma.size,), regulariser, "filter").reshape(sigma.shape)


def spectral(
    regulariser: Regulariser, sigma: Floats, lams: Floats, bound: float
) -> tuple[Floats, Floats, Floats]:
    """Return ``g(σ)``, ``g(0)`` and ``h(σ) = (g(σ) − g(0))/σ``, with λ on the last axis."""
    if sigma.max() > 1.001 * bound:
        raise ValueError(
            f"the kernel's bound is {bound:g}, but L̂ has the eigenvalue {sigma.max():g}: the bound "
            "must be at least k(z, z) at every point"
        )
    if is_tikhonov(regulariser, bound):
        g = 1 / (sigma[..., None] + lams)
        return g, 1 / lams, -g / lams
    each = [_spectral(regulariser, sigma, lam, bound) for lam in lams.tolist()]
    g, at_zero, h = (np.stack(part, axis=-1) for part in zip(*each, strict=True))
    return g, at_zero, h


def _spectral(
    regulariser: Regulariser, sigma: Floats, lam: float, bound: float
) -> tuple[Floats, float, Floats]:
    """Evaluate `spectral` at one λ.

    The difference cancels for small σ, where ``g`` is linear to rounding error; there ``h`` is
    held at its value further out. That also spares a filter from ever seeing a tiny σ.
    """
    with np.errstate(all="ignore"):
        at_zero = float(np.ravel(regulariser.filter(np.zeros(1), lam, bound))[0])
    floor = 1e-5 * min(lam, bound)
    if not np.isfinite(at_zero):
        at_zero = float(_filter(regulariser, floor * np.arange(1.0, 4), lam, bound) @ [3, -3, 1])
    floor = min(floor, 1e-5 / abs(at_zero)) if at_zero else floor
    safe = np.clip(sigma, floor, bound)
    above = sigma > floor  # Most of a smooth kernel's spectrum is not.
    values = _filter(regulariser, np.append(safe[above], floor), lam, bound)
    g = np.full_like(safe, values[-1])
    g[above] = values[:-1]
    h = (g - at_zero) / safe
    return np.where(sigma < floor, at_zero + sigma * h, g), at_zero, h


class System(Protocol):
    """``L̂ f = b̂`` in the coordinates of some route."""

    @property
    def b(self) -> Floats: ...

    def apply(self, f: Floats) -> Floats:
        """Return ``L̂ f``."""

    def inner(self, f: Floats, g: Floats) -> float:
        """Return the RKHS inner product."""

    def values(self, f: Floats) -> Floats:
        """Return a vector whose length is the norm of ``f`` over the sampling points."""


def iterate(
    regulariser: Recurrence, system: System, lams: Floats, bound: float
) -> tuple[Floats, Floats]:
    """Run a recurrence once; return the iterates for ``lams``, on the last axis, and the steps."""
    name = type(regulariser).__name__
    stops = np.array([regulariser.iterations(lam, bound) for lam in lams.tolist()])
    if stops.max() > _MOST_STEPS:
        raise ValueError(
            f"lam={lams[stops.argmax()]:g} asks {name} for {stops.max():,} iterations, and the "
            f"limit is {_MOST_STEPS:,}; use a larger lam"
        )
    residual, out = system.b, np.zeros((len(system.b), len(lams)))
    f = move = image_of_move = np.zeros_like(residual)
    steps, limit = [], 1e6 * np.abs(system.values(residual)).max()
    for t in progress(range(1, stops.max() + 1), "iterations"):
        image = system.apply(residual)
        moment: Callable[[int], float] = partial(_moment, system, residual, image)
        momentum, step = regulariser.update(t, bound, moment)
        with np.errstate(all="ignore"):
            move = momentum * move + step * residual
            image_of_move = momentum * image_of_move + step * image
            f, residual = f + move, residual - image_of_move
            size = np.abs(system.values(residual)).max()
        if not size <= limit:
            raise ValueError(f"{name}.update diverges at step {t}: its steps are too large or NaN")
        out[:, stops == t] = f[:, None]
        steps.append(step)
    return out, np.array(steps, dtype=np.float64)


def _moment(system: System, residual: Floats, image: Floats, power: int) -> float:
    return system.inner(image if power > 0 else residual, image if power > 1 else residual)


class Diagonal(NamedTuple):
    """A system in the eigenbasis of ``L̂``; the eigenvalues broadcast to the ``coordinates``."""

    eigenvalues: Floats
    coordinates: Floats

    def filtered(
        self, regulariser: Regulariser, lams: Floats, bound: float
    ) -> tuple[Floats, Floats | None]:
        """Return the solutions, with λ on a new last axis, and the steps if they were iterated."""
        if has_filter(regulariser, bound):
            g = spectral(regulariser, self.eigenvalues, lams, bound)[0]
            return g * self.coordinates[..., None], None
        assert is_recurrence(regulariser), "only a recurrence can lack a filter"
        solved, steps = iterate(regulariser, self, lams, bound)
        return solved.reshape(*self.coordinates.shape, -1), steps

    @property
    def b(self) -> Floats:
        return self.coordinates.ravel()

    def apply(self, f: Floats) -> Floats:
        return np.ravel(self.eigenvalues * f.reshape(self.coordinates.shape))

    def values(self, f: Floats) -> Floats:
        return np.ravel(np.sqrt(self.eigenvalues) * f.reshape(self.coordinates.shape))

    def inner(self, f: Floats, g: Floats) -> float:
        return float(f @ g)


def equivalent_ridge(regulariser: Regulariser, lam: float, bound: float) -> float:
    """Return Tikhonov's λ for about the same fit: the eigenvalue at which half is passed."""
    if is_tikhonov(regulariser, bound):
        return lam
    if not has_filter(
        regulariser, bound
    ):  # A line search does about the square of its steps' work.
        return bound * min(lam, 1.0) ** 2
    sigma = bound * np.geomspace(_ROUNDING, 1, 200)
    g = spectral(regulariser, sigma, np.array([lam]), bound)[0][:, 0]
    if (passed := sigma * g >= 0.5).any():
        return float(sigma[passed.argmax()])
    return float(1 / max(g[-1], _ROUNDING / bound) - bound)


def equivalent_lam(regulariser: Regulariser, ridge: float, bound: float) -> float:
    """Undo `equivalent_ridge`: return the largest λ that passes as much as ``ridge`` does there."""
    if is_tikhonov(regulariser, bound):
        return ridge
    sigma = np.array([min(ridge, bound)])
    largest, least = 10 * max(bound, ridge, 1.0), _ROUNDING * min(bound, 1.0) / 10
    for lam in np.geomspace(largest, least, round(8 * np.log10(largest / least))).tolist():
        if _filter(regulariser, sigma, lam, bound)[0] >= 1 / (sigma[0] + ridge):
            return float(lam)
    return ridge
