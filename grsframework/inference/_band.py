r"""Confidence bands for any problem.

The fit f̂ is corrected by one step at a smaller μ: ``f̃ = f̂ + (L̂ + μ)⁻¹ (b̂ − L̂ f̂)``. That is the
scheme with the filter ``g̃ = h + (1 − σh) g``, for ``h = 1/(σ + μ)``, so its noise is that of
``g̃(L̂)(b̂ − L̂ f)``: a sum over rows, whose variance the rows themselves show. Its bias is
``(1 − σg̃)(f − f₀)``. For that, ``f − f₀`` is given the kernel as its covariance, at the larger of
the scale that the fit shows and the scale for which μ would be the best choice.

Under the log link all of this is done for ``h = log(f / f₀)``, in the fit's last Newton step.
"""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from grsframework._base.arrays import Floats, Indices
from grsframework._base.blocks import blocks
from grsframework._base.validation import count, quiet
from grsframework._kernels import Matern, Standardised
from grsframework._protocols.problem import has_measurement
from grsframework._routes.features import Features
from grsframework._routes.filters import equivalent_ridge
from grsframework._routes.low_rank import Basis, LowRank
from grsframework._routes.restarts import rescalings
from grsframework._solver.estimate import Estimate
from grsframework._solver.log_link import exponential
from grsframework._solver.solver import GRSSolver
from grsframework._tables.sources import in_memory
from grsframework._tuning.automatic import is_weighted_regression
from grsframework._tuning.trials import is_least_squares
from grsframework.inference._linearised import Linearised, linearised
from grsframework.inference._results import Band, as_confidence

_SMOOTHNESS = 2.5  # A Gaussian kernel is as accurate, but leaves too little room for a kink.
_UNDERSMOOTHING = 10  # λ/μ. Widths grow only as about its tenth root.
_AFTER_EVIDENCE = 1.5  # The same, where it only has to allow for the error of a learned kernel.
_FREE_DIRECTIONS = 4  # Left free even if the fit is its start, since no sign of change is no proof.
_CENTRES = (200, 600, 1800)  # Tried in turn, until the step uses under half of their freedom.
_MOST_DIRECTIONS = 2000
_NEGLIGIBLE = 1e-3  # Of μ: the step leaves a direction with a smaller eigenvalue as it is.
_ROUNDING = 1e-12  # Of the largest eigenvalue.
_DRAWS = 2000  # These place a 95% simultaneous limit within about 1%.
_FEWEST_UNITS = 10


def band(
    solver: GRSSolver,
    *samples: ArrayLike,
    at: ArrayLike,
    confidence: float = 0.95,
    simultaneous: bool = False,
    seed: int = 0,
    lam: float | None = None,
    sample_weight: Any = None,
    groups: Any = None,
) -> Band:
    r"""Fit any problem, and return limits for its function that allow for noise and for bias.

    The limits are centred on a less regularised fit, and reach at least to the estimate. Their
    width comes from each row's own pull on the fit, so noise need not be constant. It grows where
    data are few, and where a :meth:`~grsframework.Problem.measurement` hides the function. Coverage
    is approximate: it falls at a feature much sharper than the kernel. Under the log link the
    limits are found for the logarithm, and so are positive.

    Parameters
    ----------
    solver : GRSSolver
        With no kernel, a Matérn kernel's bandwidths are learned. A richer automatic space would
        itself be fitted to the noise, by an amount that cannot be measured here. Readings of a
        measurement keep their automatic kernel, which has few parameters.
    *samples, lam, sample_weight, groups
        As for :meth:`~grsframework.GRSSolver.fit`, and held in memory. Weights are taken as
        importance weights, not as counts.
    at : array or data frame
        The points.
    confidence : float
    simultaneous : bool
        Whether the limits are to hold at all the points and outputs at once.
    seed : int
        For the centres, and for the draws behind simultaneous limits.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> shifted, base = rng.normal(0.5, size=400), rng.normal(size=400)
    >>> limits = grs.inference.band(grs.GRSSolver(grs.DensityRatio()), shifted, base, at=[0.25])
    >>> bool(limits.low[0] < 1 < limits.high[0])
    True
    """
    if not isinstance(solver, GRSSolver):
        raise TypeError(
            f"solver must be a GRSSolver, such as GRSSolver(problem); got {type(solver).__name__}"
        )
    confidence, rng = as_confidence(confidence), np.random.default_rng(count(seed, "seed", 0))
    samples, sample_weight, groups = in_memory(solver.problem, samples, sample_weight, groups)
    if solver.kernel is None and not _has_few_parameters(solver, samples):
        solver = attrs.evolve(solver, kernel=Standardised(Matern(nu=_SMOOTHNESS)))
    estimate = solver.fit(*samples, lam=lam, sample_weight=sample_weight, groups=groups)
    points = estimate._schema.encode(at, "at")
    batch = estimate._reader.read(samples, sample_weight, groups=groups)
    design = attrs.evolve(estimate._layout(batch), start=estimate._start).design(batch)

    values = estimate._values(points, ()).reshape(len(points), -1)
    shift, error, freedom = np.empty((3, *values.shape))
    largest = np.zeros(_DRAWS)
    # The marginal likelihood's λ already weighs bias against noise in f itself, and not in A f.
    by_evidence = lam is None and getattr(design.measurement, "response", None) is not None
    undersmoothing = _AFTER_EVIDENCE if by_evidence else _UNDERSMOOTHING
    for own in linearised(estimate, design, rescalings(solver.problem, design)):
        step = _Step.of(estimate, own, undersmoothing, seed)
        draws = step.draws(rng) if simultaneous else None
        longest = max(_DRAWS, len(step.pulls), step.features.system.coordinates.size)
        for rows in blocks(len(points), values.shape[1] * longest, estimate._block_bytes):
            directions, beyond = step.directions(points[rows])
            cells = rows, own.outputs
            shift[cells], error[cells], freedom[cells] = step.at(directions, beyond)
            if draws is not None:
                errors = step.errors(draws, directions, beyond, rng)
                sizes = np.abs(errors) / np.where(error[cells] > 0, error[cells], 1).ravel()
                largest = np.maximum(largest, sizes.max(axis=1))
    tail = (1 - confidence) / 2
    if simultaneous:
        tail = np.clip(stats.norm.sf(np.quantile(largest, confidence)), tail / values.size, tail)
    margin = error * stats.t.isf(tail, freedom)
    moves = 0 * shift, np.minimum(shift - margin, 0), np.maximum(shift + margin, 0)
    limits = [values * exponential(m) if estimate.link == "log" else values + m for m in moves]
    middle, low, high = (part.reshape(len(points), *estimate._shape) for part in limits)
    return Band(
        middle, low, high, points, estimate._schema.encoded_names, confidence, bool(simultaneous)
    )


@attrs.frozen(eq=False)
class _Step:
    """The correction in the ``kept`` eigenfunctions; each output that is solved alone is a side.

    ``pulls`` are each unit's share of its noise: ``(units, directions, sides)``. ``left`` is the
    share of each direction that it still misses, and ``scale`` the variance of a coordinate of f.
    """

    features: Features
    kept: Indices
    shift: Floats
    pulls: Floats
    left: Floats
    scale: Floats

    @classmethod
    def of(
        cls, estimate: Estimate, linear: Linearised, undersmoothing: float, seed: int
    ) -> "_Step":
        system, lam, mu = _system(estimate, linear, undersmoothing, seed)
        sigma = system.eigenvalues.ravel()
        size = np.clip(np.count_nonzero(sigma > _NEGLIGIBLE * mu), 1, _MOST_DIRECTIONS)
        kept, features = np.argsort(-sigma)[:size], Features(system, linear.design)
        found = linear.influence(features, lam, kept)
        if found.units < _FEWEST_UNITS:
            raise ValueError(
                f"a band needs at least {_FEWEST_UNITS} independent rows or groups; got "
                f"{found.units}"
            )
        sigma = sigma[kept, None]
        first, second = 1 / (sigma + lam), 1 / (sigma + mu)
        both, freedom = second + (1 - sigma * second) * first, np.sum(sigma * first) or 1.0
        fitted = first * system.coordinates.reshape(-1, features.sides)[kept]
        noise = np.sum(first * np.sum(found.pulls**2, axis=0), axis=0) / freedom
        scale = np.maximum(np.sum(fitted**2, axis=0) / freedom, noise / mu)
        left = 1 - np.ravel(sigma * both)
        return cls(features, kept, second * found.residual, both * found.pulls, left, scale)

    def directions(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the eigenfunctions, ``(q, block, directions)``, and the square of all others."""
        system, basis, d = self.features.system, self.features.basis, self.features.x.shape[1]
        phi = basis.left.sections(points[:, :d]) @ self.features.map
        if basis.right is not None:
            psi = basis.right.features(points[:, d:]) @ system.u_vectors
            phi = (phi[:, :, None] * psi[:, None]).reshape(len(phi), -1)
        phi = phi[:, self.kept].reshape(len(points), basis.space.block, -1)
        whole = basis.space.matrix(points, points).diagonal().reshape(phi.shape[:2])
        return phi, np.maximum(whole - np.sum(phi**2, axis=2), 0)

    def at(self, directions: Floats, beyond: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the correction, its error and that error's freedom: ``(q, outputs)``."""
        squares = np.einsum("qbj,njs->nqbs", directions, self.pulls, optimize=True) ** 2
        bias = (directions**2 @ self.left**2 + beyond)[..., None] * self.scale
        variance = squares.sum(axis=0) + bias
        # Satterthwaite's rule: where few rows carry the variance, it is itself uncertain.
        doubt = np.sum((squares / np.where(variance > 0, variance, 1)) ** 2, axis=0) / 3
        freedom = 1 / np.maximum(doubt, 1 / len(squares))
        parts = directions @ self.shift, np.sqrt(variance), freedom
        shift, error, freedom = (part.reshape(len(directions), -1) for part in parts)
        return shift, error, freedom

    def draws(self, rng: np.random.Generator) -> Floats:
        """Draw the error's coordinates, noise and bias together: ``(draws, directions, sides)``."""
        pulls = self.pulls.reshape(len(self.pulls), -1)
        root = np.linalg.qr(pulls, mode="r") if len(pulls) > pulls.shape[1] else pulls
        noise = (rng.normal(size=(_DRAWS, len(root))) @ root).reshape(_DRAWS, *self.shift.shape)
        bias = rng.normal(size=noise.shape) * self.left[:, None] * np.sqrt(self.scale)
        return np.asarray(noise + bias)

    def errors(
        self, draws: Floats, directions: Floats, beyond: Floats, rng: np.random.Generator
    ) -> Floats:
        """Return each draw's error at some points: ``(draws, q × outputs)``."""
        drawn = np.einsum("qbj,djs->dqbs", directions, draws, optimize=True)
        # What lies beyond the directions is rough, so it is drawn anew at each point.
        drawn += np.sqrt(beyond[..., None] * self.scale) * rng.normal(size=drawn.shape)
        return np.asarray(drawn.reshape(len(draws), -1))


def _has_few_parameters(solver: GRSSolver, samples: Sequence[Any]) -> bool:
    """Tell whether the automatic kernel is a short sum, as it is for most readings of ``A f``."""
    if not has_measurement(solver.problem):
        return False
    with quiet():
        task = solver._task(solver._open(samples, None), [None])
    return is_least_squares(task.design) and not is_weighted_regression(task)


def _system(
    estimate: Estimate, linear: Linearised, undersmoothing: float, seed: int
) -> tuple[LowRank, float, float]:
    """Return a system that resolves the step, the Tikhonov λ that the fit amounts to, and μ."""
    space, design = linear.space, linear.design
    rows, own_lam = len(design.square_weights), estimate.lam / linear.curvature
    for centres in _CENTRES:
        basis = Basis.choose(space, design, -(-centres // space.block), rows, seed)
        system = LowRank(basis, basis.moments(design))
        sigma = np.sort(system.eigenvalues, axis=None)
        lam = equivalent_ridge(estimate.regulariser, own_lam, system.bound)
        mu = max(min(lam / undersmoothing, sigma[-_FREE_DIRECTIONS:][0]), _ROUNDING * system.bound)
        along_x = system.eigenvalues.max(axis=1)
        if np.sum(along_x / (along_x + mu)) < centres / 2:
            break
    return system if linear.target is None else system.aimed_at(linear.target), lam, float(mu)
