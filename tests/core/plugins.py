"""Plug-ins that the package knows nothing of."""

import attrs
import numpy as np

import grsframework as grs


class Dead(grs.Regulariser):
    """A filter that passes nothing: whatever is learned under it went round the scheme."""

    def filter(self, sigma, lam, bound):
        return np.zeros(np.shape(sigma))

    def constants(self, bound):
        raise NotImplementedError


@attrs.frozen
class Cauchy(grs.Kernel):
    """``1 / (1 + r²)``, with an open bandwidth and no derivatives."""

    bandwidth: tuple | None = None
    bound = 1.0

    def __call__(self, a, b):
        return 1 / (1 + np.sum(((a[:, None] - b) / self.bandwidth) ** 2, axis=2))

    @property
    def needs_bandwidth(self):
        return self.bandwidth is None

    def with_bandwidth(self, bandwidth):
        return Cauchy(tuple(bandwidth))


class Differences(grs.Problem):
    """Noisy readings of ``f(a) − f(b) / 2``."""

    def sampling(self, a, b, y):
        return grs.S1(a)

    def measurement(self, f, a, b, y):
        return f(a) - f(b) / 2

    def operator(self, f, a, b, y):
        return self.measurement(f, a, b, y) * y


@attrs.frozen(eq=False)
class Relative(grs.Problem):
    """The density of ``x`` over that of a fitted reference."""

    reference: object = None

    def with_reference(self, fit, x):
        return Relative(fit(x))

    def sampling(self, x):
        return grs.S1(*self.reference.rule(300))

    def operator(self, f, x):
        return f(x)

    def start(self, points):
        return 1.0
