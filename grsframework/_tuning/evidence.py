"""The marginal likelihood (evidence) of a least-squares problem, and its gradient.

Tikhonov's estimate is the posterior mean under ``y ~ N(0, σ² (A K Aᵀ + N))``, where ``A`` is the
measurement and ``N`` the covariance of the noise. The likelihood of that model is smooth in the
kernel and has a cheap gradient, so it can set a thousand numbers where a grid search could set two.

Its cost is cubic in the rows. So they are cut into blocks that are independent given the function
at some inducing rows (PITC; Quiñonero-Candela and Rasmussen, 2005). The blocks see fine detail, and
the inducing rows pool what is too weak for one block to show. With one block it is exact.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np
from scipy import linalg

from grsframework._base.arrays import Floats

# Of the prior variance. It is noise on the inducing rows, in any precision.
_INDUCING_JITTER = 1e-4
_SMALLEST_HALVED = 100


class Covariances(NamedTuple):
    """Within each block, noise included; from all rows to the inducing ones; and among those.

    The same shape holds the gradient of a cost in each.
    """

    blocks: Sequence[Floats]
    across: Floats | None = None
    inducing: Floats | None = None


def negative_log_evidence(
    covariances: Covariances, y: Floats, variance: float | None
) -> tuple[float, Covariances, float]:
    """Return the cost of ``y`` in block order, its gradient, and σ².

    Without a ``variance``, σ² is the likeliest one.
    """
    blocks, across, inducing = covariances
    y = y.astype(blocks[0].dtype)
    ends = np.cumsum([len(block) for block in blocks])
    spans = list(map(slice, ends - [len(block) for block in blocks], ends))

    # The covariance is V Vᵀ + Λ, where V Vᵀ is the Nyström part and Λ is block diagonal.
    whitener = np.zeros((0, 0), y.dtype)
    features = np.zeros((len(y), 0), y.dtype)
    if across is not None and inducing is not None:
        jittered = inducing + np.diag(_INDUCING_JITTER * inducing.diagonal())
        whitener = _inverse_factor(jittered)
        features = across @ whitener.T
        blocks = [b - features[s] @ features[s].T for b, s in zip(blocks, spans, strict=True)]
    inverses, log_determinants = zip(*map(_inverse, blocks), strict=True)

    # Woodbury's identity gives the inverse of the sum, and its determinant.
    def within_blocks(values: Floats) -> Floats:
        return np.vstack([inverse @ values[s] for inverse, s in zip(inverses, spans, strict=True)])

    damped = within_blocks(features)
    capacitance, log_determinant = _inverse(
        np.eye(len(whitener), dtype=y.dtype) + features.T @ damped
    )
    solved = damped @ capacitance
    alpha = within_blocks(y) - solved @ (damped.T @ y)
    misfit = float(np.sum(alpha * y, dtype=np.float64))
    if not misfit > 0:
        raise np.linalg.LinAlgError("the covariance is singular to rounding")
    variance, outputs = variance or misfit / y.size, y.shape[1]
    cost = misfit / variance + y.size * np.log(2 * np.pi * variance)
    cost += outputs * (log_determinant + sum(log_determinants))

    # The gradient in the whole covariance C is W = (outputs C⁻¹ − α αᵀ / σ²) / 2.
    left = np.hstack([outputs / 2 * solved, alpha / (2 * variance)])
    right = np.hstack([damped, alpha])
    by_blocks = []
    for inverse, span in zip(inverses, spans, strict=True):
        inverse *= outputs / 2
        inverse -= left[span] @ right[span].T
        by_blocks.append(inverse)
    if not len(whitener):
        return float(cost / 2), Covariances(by_blocks), variance
    between = outputs / 2 * solved - alpha @ (alpha.T @ features) / (2 * variance)
    between -= within_blocks(features)  # The inverses now hold the diagonal blocks of W.
    by_inducing = -whitener.T @ (features.T @ between) @ whitener
    by_inducing[np.diag_indices_from(by_inducing)] *= 1 + _INDUCING_JITTER
    return float(cost / 2), Covariances(by_blocks, 2 * between @ whitener, by_inducing), variance


def _lapack(name: str, like: Floats) -> Any:
    return cast(Any, linalg.get_lapack_funcs((name,), dtype=like.dtype))[0]


def _inverse_factor(matrix: Floats) -> Floats:
    """Return the inverse of the lower Cholesky factor.

    Halving the matrix turns most of the work into products, which run three times as fast as
    LAPACK's own triangular inverse does at these sizes.
    """
    if len(matrix) <= _SMALLEST_HALVED:
        factor, failed = _lapack("potrf", matrix)(matrix, lower=True)
        if failed:
            raise np.linalg.LinAlgError("the covariance is singular to rounding")
        return np.asarray(_lapack("trtri", matrix)(factor, lower=True, overwrite_c=True)[0])
    first, second = slice(len(matrix) // 2), slice(len(matrix) // 2, None)
    out = np.zeros_like(matrix)
    out[first, first] = _inverse_factor(matrix[first, first])
    below = matrix[second, first] @ out[first, first].T
    out[second, second] = _inverse_factor(matrix[second, second] - below @ below.T)
    out[second, first] = -(out[second, second] @ below) @ out[first, first]
    return out


def _inverse(matrix: Floats) -> tuple[Floats, float]:
    """Return the inverse of a positive definite matrix, and its log determinant."""
    if not len(matrix):
        return matrix, 0.0
    factor = _inverse_factor(matrix)
    log_determinant = -2 * float(np.log(factor.diagonal(), dtype=np.float64).sum())
    upper = _lapack("lauum", matrix)(factor.T, lower=False, overwrite_c=True)[0]
    inverse = np.add(upper, upper.T, order="C")
    inverse[np.diag_indices_from(inverse)] /= 2
    return inverse, log_determinant
