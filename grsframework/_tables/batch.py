"""Encoded samples, with what belongs to each of their rows."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from grsframework._base.arrays import Floats, Indices, Samples
from grsframework._tables.frames import Schema
from grsframework._tables.named import named


@attrs.frozen(eq=False)
class Batch:
    """Samples, with a weight and a group number per row for those that have them.

    ``schemas`` and ``subjects`` have an entry for each sample, or are empty.
    """

    samples: Samples
    weights: tuple[Floats | None, ...]
    schemas: tuple[Schema, ...] = ()
    subjects: tuple[Indices | None, ...] = ()

    def take(self, rows: Sequence[Indices | slice]) -> "Batch":
        """Keep the given rows of each sample."""

        def taken(parts: tuple[Any, ...]) -> tuple[Any, ...]:
            both = zip(parts, rows, strict=bool(parts))
            return tuple(part if part is None else part[index] for part, index in both)

        return Batch(taken(self.samples), taken(self.weights), self.schemas, taken(self.subjects))

    def __add__(self, other: "Batch") -> "Batch":
        """Append the rows of another batch."""

        def joined(first: tuple[Any, ...], second: tuple[Any, ...]) -> tuple[Any, ...]:
            both = zip(first, second, strict=bool(first and second))
            return tuple(
                None if a is None or b is None else np.concatenate([a, b]) for a, b in both
            )

        return Batch(
            joined(self.samples, other.samples),
            joined(self.weights, other.weights),
            self.schemas,
            joined(self.subjects, other.subjects),
        )

    def groups(self) -> list[list[int]]:
        """Return the positions of the samples, grouped by length: equal lengths share rows."""
        lengths = [len(sample) for sample in self.samples]
        return [[i for i, n in enumerate(lengths) if n == size] for size in dict.fromkeys(lengths)]

    def views(self) -> Samples:
        """Return the samples as a plug-in gets them: read-only, and answering to names."""
        views = tuple(map(named, self.samples, self.schemas or (None,) * len(self.samples)))
        for view in views:
            view.setflags(write=False)
        return views
