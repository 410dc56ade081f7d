"""Learning a kernel's open parts, and the noise, by maximising the marginal likelihood."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
from scipy import optimize, sparse

from grsframework._base.arrays import Floats, Indices, rounded
from grsframework._base.threads import serial_scipy
from grsframework._kernels import expression
from grsframework._protocols.capabilities import KernelLike
from grsframework._tuning.evidence import Covariances, negative_log_evidence
from grsframework._tuning.open_parts.combinations import inner_product
from grsframework._tuning.open_parts.part import Pair, Part, Request

BLOCK_ROWS = 400
"""The most rows in a block. A step's cost for each row grows with the square of this."""

_INDUCING_ROWS = 80
_JITTER = 1e-13  # Of the prior variance, added to the noise so that Cholesky's method is safe.
# Single precision is twice as fast. Below this ratio of signal to noise its rounding is harmless,
# though it moves where a search ends by about 1e-4. On fewer rows than this it saves no time.
_SINGLE_SIGNAL, _SINGLE_ROWS = 3e3, 150
_FLAT = 0.1  # In nats: two steps that gain less than this together end the search.
_LEAP_STEPS = 6
_AMPLIFICATION = 2.5  # In logarithms: each step by which the weights are raised together.
_FAILED = 1e3  # In nats for each reading: the cost of a covariance that cannot be factored.
_WIDEST_LOG = 30.0  # The bound on the log of an output's variance.
# The same for one kind's noise over another's. With no bound, exact zeros on a boundary would be
# best explained by f = 0, with every other reading as noise.
_WIDEST_KIND = 12.0


@attrs.frozen(eq=False)
class Readings:
    """Noisy readings ``y`` of a function at some points, each with a weight of mean 1.

    Without ``maps`` a row reads the function at its own point, and ``y`` may have several columns
    that share the kernel. With them, it reads the sum over outputs ``j`` of ``maps[j] @ f_j``.

    The noise of a row has a level for each of the ``kinds``. If the weights are ``precisions`` it
    is inversely proportional to them, and otherwise proportional to a learned power of them. Rows
    in one of the ``groups`` share some of it. Its ``variance`` σ² is learned unless it is given.
    """

    y: Floats
    weights: Floats
    precisions: bool = False
    variance: float | None = None
    groups: Indices | None = None
    kinds: Indices | None = None
    maps: tuple[sparse.csr_array, ...] | None = None


class Blocks(NamedTuple):
    """The rows of each block, and the inducing rows."""

    rows: Sequence[Indices]
    inducing: Indices

    @classmethod
    def of(cls, rows: Indices, places: Floats | None = None, share: float = 1.0) -> "Blocks":
        """Cut rows that are in random order into blocks of this ``share`` of the usual size.

        With ``places``, a block holds neighbours.
        """
        count = math.ceil(len(rows) / (share * BLOCK_ROWS))
        cut = (
            np.array_split(rows, count) if places is None else _neighbourhoods(places, rows, count)
        )
        return cls(cut, rows[: _INDUCING_ROWS if len(cut) > 1 else 0])


def _neighbourhoods(places: Floats, rows: Indices, count: int) -> list[Indices]:
    """Cut ``rows`` along their widest column, again and again, into ``count`` blocks."""
    if count == 1:
        return [rows]
    # The tilt settles a tie between equally wide columns, which rounding would otherwise do.
    widths = places[rows].std(axis=0) * np.linspace(1, 1.001, places.shape[1])
    rows = rows[np.argsort(places[rows, widths.argmax()], kind="stable")]
    half = count // 2
    first, second = np.split(rows, [len(rows) * half // count])
    return _neighbourhoods(places, first, half) + _neighbourhoods(places, second, count - half)


class Evidence:
    """The posterior of a kernel's parameters, followed by those of the noise and of the outputs."""

    def __init__(self, part: Part, readings: Readings, scale_outputs: bool = False) -> None:
        self.part, self.readings = part, readings
        self.size = 1.0
        if readings.variance is None:
            self.size = float(np.sqrt(np.mean(readings.y**2))) or 1.0
        self.y = readings.y / self.size
        self.logs = np.log(readings.weights)
        if readings.maps is None:
            self.y, self.logs = rounded(self.y, 24), rounded(self.logs)
        # The log noise is ``offsets + covariates @ φ``.
        covariates: list[Floats] = []
        own: list[tuple[float, float, float]] = []
        self.offsets = -self.logs if readings.precisions else np.zeros(len(self.y))
        if not readings.precisions and np.ptp(self.logs):
            covariates.append(-self.logs)
            own.append((0.5, 0.0, 1.0))
        for kind in range(1, 0 if readings.kinds is None else readings.kinds.max() + 1):
            covariates.append(np.asarray(readings.kinds == kind, dtype=np.float64))
            own.append((0.0, -_WIDEST_KIND, _WIDEST_KIND))
        self.covariates = np.reshape(covariates, (len(own), len(self.y)))
        own += [(-1.0, -10.0, 10.0)] * (readings.groups is not None)
        widest = _WIDEST_LOG if scale_outputs else 0.0
        own += [(0.0, -widest, widest)] * (len(readings.maps or [None]) - 1)
        start, lower, upper = np.reshape(own, (-1, 3)).T
        self.start = np.append(part.start, start)
        self.lower, self.upper = np.append(part.lower, lower), np.append(part.upper, upper)
        self.units = np.append(part.units, np.ones(len(own)))

    def _split(self, theta: Floats) -> list[Floats]:
        """Return the parameters of the kernel, the noise, the groups' noise and later outputs."""
        sizes = [len(self.part.start), len(self.covariates), self.readings.groups is not None]
        return np.split(theta, np.cumsum(sizes))

    def noise(self, theta: Floats) -> Floats:
        """Return the variance of each row's own noise, over σ²."""
        return np.asarray(np.exp(self.offsets + self._split(theta)[1] @ self.covariates))

    def output_variances(self, theta: Floats) -> Floats:
        """Return what the kernel is multiplied by for each output of a measurement."""
        return np.asarray(np.exp(np.append(0.0, self._split(theta)[3])))

    def ridge(self, theta: Floats, weights: Floats) -> float:
        """Return the noise that a fit with these ``weights`` sees: ``λ`` times their sum."""
        total = float(weights**2 @ self.noise(theta))
        if self.readings.groups is not None:
            shared = float(np.exp(self._split(theta)[2][0]))
            total += shared * float(np.sum(np.bincount(self.readings.groups, weights) ** 2))
        return total / float(weights.sum())

    def kernel(self, theta: Floats) -> KernelLike:
        """Return the prior covariance of the function, over σ²."""
        own = self._split(theta)[0]
        kernel, height = self.part.kernel(own), self.part.height(own)
        return kernel if height == 1 else expression.scaled(kernel, height)

    @serial_scipy()
    def maximise(self, theta: Floats, blocks: Blocks, steps: int) -> tuple[Floats, float]:
        """Return the best parameters found in so many quasi-Newton ``steps``, and their cost."""
        if not self.y.any():
            return np.where(np.isfinite(self.lower), np.minimum(theta, 0), theta), 0.0
        layout = _Layout(self.readings, blocks)
        # L-BFGS-B's first step is the gradient itself, which this unit keeps to a sensible length.
        unit = self.y[layout.order].size / 10
        history = [np.inf] * 2

        def objective(scaled: Floats) -> tuple[float, Floats]:
            cost, slopes = self.cost(scaled * self.units, layout)
            return cost / unit, slopes * self.units / unit

        def stop_when_flat(intermediate_result: optimize.OptimizeResult) -> None:
            history.append(intermediate_result["fun"] * unit)
            if history[-3] - history[-1] < _FLAT:
                raise StopIteration

        found = optimize.minimize(
            objective,
            np.clip(theta, self.lower, self.upper) / self.units,
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(self.lower / self.units, self.upper / self.units),
            callback=stop_when_flat,
            options={"maxiter": steps, "maxfun": 3 * steps // 2, "maxcor": 20},
        )
        return found.x * self.units, float(found.fun * unit)

    def amplified(self, theta: Floats, blocks: Blocks) -> Floats:
        """Raise all the weights together, for as long as that helps.

        For precise readings the search would otherwise raise whichever term it happened to favour.
        """
        layout, weights = _Layout(self.readings, blocks), np.flatnonzero(self.part.are_weights())
        cost = self.cost(theta, layout)[0]
        while True:
            raised = theta.copy()
            raised[weights] = np.minimum(theta + _AMPLIFICATION, self.upper)[weights]
            after = self.cost(raised, layout)[0]
            if not after < cost:
                break
            theta, cost = raised, after
        return theta

    def leap(self, theta: Floats, blocks: Blocks) -> Floats:
        """Try a few steps from other scales too: the likelihood may have an optimum at each."""
        for moves in self.part.leaps():
            padding = (0, len(theta) - len(self.part.start))
            starts = [theta, *(theta + np.pad(move, padding) for move in moves)]
            fits = [self.maximise(start, blocks, _LEAP_STEPS) for start in starts]
            theta = min(fits, key=lambda fit: fit[1])[0]
        return theta

    def cost(self, theta: Floats, layout: "_Layout") -> tuple[float, Floats]:
        """Return minus the log posterior and its gradient, in the least precision that serves."""
        own = self._split(theta)[0]
        signal = self.part.variance(own) / self.noise(theta).min()
        is_large = self.readings.maps is None and len(layout.order) > _SINGLE_ROWS
        single = is_large and signal < _SINGLE_SIGNAL
        for dtype in (np.float32, np.float64) if single else (np.float64,):
            try:
                cost, slopes = self._likelihood(theta, layout, dtype)
            except np.linalg.LinAlgError:
                continue
            penalty, by_own = self.part.prior(own)
            slopes[: len(own)] += by_own
            return cost + penalty, slopes
        return _FAILED * self.y.size, np.zeros_like(theta)

    def _likelihood(self, theta: Floats, layout: "_Layout", dtype: Any) -> tuple[float, Floats]:
        own, _, shared, _ = self._split(theta)
        noise, variances, groups = self.noise(theta), self.output_variances(theta), layout.groups
        at_points, backward = self.part.forward(own, Request(layout.pairs, dtype))
        by_output = layout.measured(at_points, variances)
        matrices = [sum(terms[1:], terms[0].copy()) for terms in by_output]
        blocks = matrices[: len(layout.rows)]
        for place, (block, rows) in enumerate(zip(blocks, layout.rows, strict=True)):
            if groups:
                block += float(np.exp(shared[0])) * groups[place]
            np.fill_diagonal(block, block.diagonal() * (1 + _JITTER) + noise[rows])
        covariances = Covariances(blocks, *matrices[len(blocks) :])
        variance = self.readings.variance
        cost, slopes, _ = negative_log_evidence(covariances, self.y[layout.order], variance)

        by_matrices = [*slopes.blocks, *(part for part in slopes[1:] if part is not None)]
        by_noise = (
            np.concatenate([block.diagonal() for block in slopes.blocks]) * noise[layout.order]
        )
        by_shared = np.exp(shared) * sum(map(inner_product, slopes.blocks, groups))
        by_variances = [
            sum(
                inner_product(by, terms[j])
                for by, terms in zip(by_matrices, by_output, strict=True)
            )
            for j in range(1, len(variances))
        ]
        by_own = backward(layout.adjoint(by_matrices, variances)).parameters
        by_covariates = self.covariates[:, layout.order] @ by_noise
        return cost, np.concatenate([by_own, by_covariates, by_shared, by_variances])


class _Layout:
    """The blocks of the kernel matrix that some blocks of readings need, and the maps between."""

    def __init__(self, readings: Readings, blocks: Blocks) -> None:
        self.rows, self.order = blocks.rows, np.concatenate(blocks.rows)
        sets = [*blocks.rows, *([self.order, blocks.inducing] if len(blocks.inducing) else [])]
        wanted = [(place, place) for place in range(len(blocks.rows))]
        if len(blocks.inducing):
            wanted += [(len(sets) - 2, len(sets) - 1), (len(sets) - 1, len(sets) - 1)]
        self.groups: list[Floats] = []
        if (groups := readings.groups) is not None:
            self.groups = [(groups[r, None] == groups[r]).astype(np.float32) for r in blocks.rows]
        self.maps: list[tuple[list[Any], list[Any]]] | None = None
        if readings.maps is not None:
            sets, maps = zip(*(_read_by(readings.maps, rows) for rows in sets), strict=True)
            self.maps = [(maps[a], maps[b]) for a, b in wanted]
        self.pairs: list[Pair] = [(sets[a], sets[b]) for a, b in wanted]

    def measured(self, at_points: list[Floats], variances: Floats) -> list[list[Floats]]:
        """Return each output's term of each covariance between readings."""
        if self.maps is None:
            return [[matrix] for matrix in at_points]
        return [
            [v * (a @ (b @ matrix.T).T) for v, a, b in zip(variances, left, right, strict=True)]
            for matrix, (left, right) in zip(at_points, self.maps, strict=True)
        ]

    def adjoint(self, by_matrices: list[Floats], variances: Floats) -> list[Floats]:
        """Take gradients in the covariances between readings to gradients in the kernel's."""
        if self.maps is None:
            return by_matrices
        return [
            np.sum(
                [
                    v * (a.T @ (b.T @ by.T).T)
                    for v, a, b in zip(variances, left, right, strict=True)
                ],
                axis=0,
            )
            for by, (left, right) in zip(by_matrices, self.maps, strict=True)
        ]


def _read_by(maps: Sequence[sparse.csr_array], rows: Indices) -> tuple[Indices, list[Any]]:
    """Return the points that some rows read, and each output's map on those points alone."""
    own = [matrix[rows] for matrix in maps]
    used = np.unique(np.concatenate([[0], *(matrix.indices for matrix in own)])).astype(np.intp)
    kept = [matrix[:, used] for matrix in own]
    return used, [m.toarray() if 20 * m.nnz > np.prod(m.shape) else m for m in kept]
