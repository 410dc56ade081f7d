"""Encoded samples, with what belongs to each of their rows."""

from collections.abc import Sequence

import attrs
import numpy as np

from grsframework._base.arrays import Floats, Indices, Samples


@attrs.frozen(eq=False)
class Batch:
    """Samples, with a weight per row for those that have them."""

    samples: Samples
    weights: tuple[Floats | None, ...]

    def take(self, rows: Sequence[Indices | slice]) -> "Batch":
        """Keep the given rows of each sample."""
        return Batch(
            tuple(sample[index] for sample, index in zip(self.samples, rows, strict=True)),
            tuple(w if w is None else w[i] for w, i in zip(self.weights, rows, strict=True)),
        )

    def __add__(self, other: "Batch") -> "Batch":
        """Append the rows of another batch."""
        weights = zip(self.weights, other.weights, strict=True)
        return Batch(
            tuple(map(np.concatenate, zip(self.samples, other.samples, strict=True))),
            tuple(None if w is None or v is None else np.concatenate([w, v]) for w, v in weights),
        )

    def groups(self) -> list[list[int]]:
        """Return the positions of the samples, grouped by length: equal lengths share rows."""
        lengths = [len(sample) for sample in self.samples]
        return [[i for i, n in enumerate(lengths) if n == size] for size in dict.fromkeys(lengths)]

    def views(self) -> Samples:
        """Return the samples as a plug-in gets them: read-only."""
        views = tuple(sample.view() for sample in self.samples)
        for view in views:
            view.setflags(write=False)
        return views
