"""Kernels learned from the evidence of small groups of rows, at a cost that stops growing."""

from typing import final

import attrs
import numpy as np

from grsframework._base.arrays import Floats, Indices
from grsframework._kernels.radial import Radial
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.kernel import Scaled, Sum
from grsframework._tuning.evidence import WIDE, Hyperparameters, Limits, maximise_evidence

_GROUP_ROWS, _MOST_ROWS = 280, 2000


@final
@attrs.frozen(eq=False)
class Prior:
    """A sum of radial kernels, each scaled by its ratio of signal to noise variance."""

    families: tuple[Radial, ...]
    bandwidths: Floats
    signals: Floats

    @classmethod
    def vague(cls, columns: int, *families: Radial) -> "Prior":
        """Return the start of a search on standardised columns."""
        return cls(
            families, np.full((len(families), columns), columns**0.5), np.ones(len(families))
        )

    @property
    def kernel(self) -> KernelLike:
        """The kernel, for which Tikhonov's λ is one over the total weight of the rows."""
        parts = zip(self.families, self.bandwidths, self.signals, strict=True)
        total: KernelLike
        total, *rest = (Scaled(family.with_bandwidth(h), signal) for family, h, signal in parts)
        for part in rest:
            total = Sum(total, part)
        return total

    @property
    def metric(self) -> Floats:
        """A factor for each column, after which near rows are the strongly correlated ones."""
        squares = np.average(self.bandwidths**-2, axis=0, weights=np.sqrt(self.signals))
        return np.asarray(np.sqrt(squares))

    def tuned(
        self,
        x: Floats,
        target: Floats,
        weights: Floats,
        rng: np.random.Generator,
        steps: int,
        *,
        local: bool = True,
        limits: Limits = WIDE,
    ) -> "Prior":
        """Climb the evidence from here.

        Groups of neighbours (``local``) show detail that a thin random sample would miss.
        """
        shuffled, size = rng.permutation(len(x)), _GROUP_ROWS
        if len(x) <= 1.25 * size:
            groups = [shuffled]
        elif local:
            leaves = partition(x * self.metric, shuffled, size)
            groups = [leaves[i] for i in rng.permutation(len(leaves))[: _MOST_ROWS // size]]
            groups += [shuffled[: 3 * size // 2]] * (len(groups) < len(leaves))
        else:
            groups = np.array_split(shuffled[:_MOST_ROWS], -(-min(len(x), _MOST_ROWS) // size))
        centred = target - np.average(target, axis=0, weights=weights)
        reference = np.full(x.shape[1], x.shape[1] ** 0.5)
        start = Hyperparameters(self.bandwidths, self.signals)
        found = maximise_evidence(
            self.families, x, centred, weights, reference, start, groups, steps, limits
        )
        return Prior(self.families, found.bandwidths, found.signals)


def partition(points: Floats, rows: Indices, size: int) -> list[Indices]:
    """Cut ``rows`` along their widest column, again and again, into parts of at most ``size``."""
    parts = -(-len(rows) // size)
    if parts == 1:
        return [rows]
    # The tilt settles a tie between equally wide columns, which rounding would otherwise do.
    widths = points[rows].std(axis=0) * np.linspace(1, 1.001, points.shape[1])
    rows = rows[np.argsort(points[rows, widths.argmax()], kind="stable")]
    cut = len(rows) * (parts // 2) // parts
    return partition(points, rows[:cut], size) + partition(points, rows[cut:], size)
