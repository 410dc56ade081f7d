"""Parts made of other parts: weighted sums, products, and fixed changes of the points."""

from collections.abc import Callable, Sequence

import numpy as np

from grsframework._base.arrays import Flags, Floats
from grsframework._kernels import expression
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.kernel import Product, Scaled
from grsframework._tuning.open_parts.part import (
    NO_PARAMETERS,
    Backward,
    Gradient,
    Joined,
    Part,
    Request,
    parameters,
    summed,
)

# A weight is a ratio of signal to noise. These are its range, and the prior deviation of its log.
WEAKEST, STRONGEST, SIGNAL_SPREAD = 1e-6, 1e12, 5.0
SIGNAL_UNIT = 2.0


def signal_prior(logs: Floats) -> tuple[float, Floats]:
    """Return minus the log prior of some ratios of signal to noise, and its gradient."""
    return float(np.sum(logs**2) / 2 / SIGNAL_SPREAD**2), logs / SIGNAL_SPREAD**2


class OfSum(Joined):
    """A sum, with a weight for each term that has none of its own."""

    weighted = True

    def __init__(self, children: Sequence[Part]) -> None:
        self.free = np.array([not child.weighted for child in children])
        start = np.zeros(np.count_nonzero(self.free))
        super().__init__(
            children, parameters(start, np.log(WEAKEST), np.log(STRONGEST), SIGNAL_UNIT)
        )

    def _terms(self, theta: Floats) -> list[tuple[float, Part, Floats]]:
        own, inner = self.split(theta)
        weights = np.ones(len(inner))
        weights[self.free] = np.exp(own)
        return [(float(w), child, part) for w, (child, part) in zip(weights, inner, strict=True)]

    def forward(self, theta: Floats, request: Request) -> tuple[list[Floats], Backward]:
        found = [(w, *child.forward(part, request)) for w, child, part in self._terms(theta)]
        total = [found[0][0] * block for block in found[0][1]]
        for weight, blocks, _ in found[1:]:
            for running, block in zip(total, blocks, strict=True):
                running += weight * block

        def backward(by_blocks: Sequence[Floats]) -> Gradient:
            by_weights, gradients = [], []
            for weight, blocks, back in found:
                by_weights.append(weight * sum(map(inner_product, by_blocks, blocks)))
                own, points = back(by_blocks)
                gradients.append(
                    Gradient(weight * own, None if points is None else weight * points)
                )
            return summed(gradients, np.array(by_weights)[self.free])

        return total, backward

    def own_prior(self, own: Floats) -> tuple[float, Floats]:
        return signal_prior(own)

    def are_weights(self) -> Flags:
        flags = super().are_weights()
        flags[: np.count_nonzero(self.free)] = True
        return flags

    def kernel(self, theta: Floats) -> KernelLike:
        terms: list[KernelLike] = []
        for weight, child, part in self._terms(theta):
            kernel, factor = child.kernel(part), weight * child.height(part)
            terms.append(kernel if child.weighted and factor == 1 else Scaled(kernel, factor))
        return expression.added(terms)

    def variance(self, theta: Floats) -> float:
        return sum(weight * child.variance(part) for weight, child, part in self._terms(theta))


def inner_product(first: Floats, second: Floats) -> float:
    """Return the sum of the products of two matrices' entries, added up in double precision."""
    return float(np.einsum("ij,ij->i", first, second).sum(dtype=np.float64))


class OfProduct(Joined):
    """A product of two parts. ``join`` makes it from their finished kernels."""

    def __init__(
        self,
        left: Part,
        right: Part,
        join: Callable[[KernelLike, KernelLike], KernelLike] = Product,
    ) -> None:
        super().__init__([left, right], NO_PARAMETERS)
        self.join, self.weighted = join, left.weighted or right.weighted

    def forward(self, theta: Floats, request: Request) -> tuple[list[Floats], Backward]:
        (left, left_back), (right, right_back) = (
            child.forward(part, request) for child, part in self.split(theta)[1]
        )

        def backward(by_blocks: Sequence[Floats]) -> Gradient:
            of_left = left_back(list(map(np.multiply, by_blocks, right)))
            of_right = right_back(list(map(np.multiply, by_blocks, left)))
            return summed([of_left, of_right], np.zeros(0))

        return list(map(np.multiply, left, right)), backward

    def kernel(self, theta: Floats) -> KernelLike:
        return self.join(*(child.kernel(part) for child, part in self.split(theta)[1]))

    def height(self, theta: Floats) -> float:
        return float(np.prod([child.height(part) for child, part in self.split(theta)[1]]))

    def variance(self, theta: Floats) -> float:
        return float(np.prod([child.variance(part) for child, part in self.split(theta)[1]]))


class Wrapped(Joined):
    """A part that was built on other points. ``wrap`` makes its kernel one on the first points."""

    def __init__(
        self, inner: Part, wrap: Callable[[KernelLike], KernelLike], factor: float = 1.0
    ) -> None:
        super().__init__([inner], NO_PARAMETERS)
        self.inner, self.wrap, self.factor, self.weighted = inner, wrap, factor, inner.weighted

    def forward(self, theta: Floats, request: Request) -> tuple[list[Floats], Backward]:
        return self.inner.forward(theta, request)

    def kernel(self, theta: Floats) -> KernelLike:
        return self.wrap(self.inner.kernel(theta))

    def height(self, theta: Floats) -> float:
        return self.inner.height(theta) / self.factor

    def variance(self, theta: Floats) -> float:
        return self.inner.variance(theta)
