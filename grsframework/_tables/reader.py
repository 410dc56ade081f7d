"""From what users pass as samples to the arrays that a problem sees."""

import inspect
from collections.abc import Sequence
from typing import Any, final

import attrs
import numpy as np

from grsframework._base.validation import as_weights
from grsframework._protocols.problem import ProblemLike
from grsframework._tables.batch import Batch
from grsframework._tables.frames import Schema, is_frame


def sample_names(problem: ProblemLike, count: int) -> tuple[str, ...]:
    """Name the samples as the problem's ``sampling`` does, refusing the wrong number of them."""
    signature = inspect.signature(problem.sampling)
    try:
        signature.bind(*range(count or -1))
        named = [p.name for p in signature.parameters.values() if p.kind < p.VAR_POSITIONAL]
    except TypeError:
        count = 0
    if not count:
        raise TypeError(
            f"{type(problem).__name__} takes the samples ({', '.join(signature.parameters)}), "
            "each as its own argument; pass lam and other options by keyword"
        )
    return tuple(named[i] if i < len(named) else f"sample {i}" for i in range(count))


@final
@attrs.frozen
class Reader:
    """How each sample is encoded, and whether the problem gets it as a vector or a table."""

    names: tuple[str, ...]
    schemas: tuple[Schema, ...]
    vectors: tuple[bool, ...]

    @classmethod
    def learn(cls, problem: ProblemLike, samples: Sequence[Any]) -> "Reader":
        """Learn the encodings. Samples with the same columns share their order and categories."""
        names = sample_names(problem, len(samples))
        schemas = [Schema.learn(s, name=name) for s, name in zip(samples, names, strict=True)]
        stated = getattr(problem, "same_columns", None)
        alike = [
            i
            for i, schema in enumerate(schemas)
            if i == 0 or (_alike(schemas[0], schema) if stated is None else stated)
        ]
        if len(alike) > 1 and any(is_frame(samples[i]) for i in alike):
            joint = Schema.learn(*(samples[i] for i in alike), name=[names[i] for i in alike])
            schemas = [joint if i in alike else schema for i, schema in enumerate(schemas)]
        for i, schema in enumerate(schemas):
            if i not in alike and schema.indicators.any():
                raise TypeError(f"{names[i]} must be numeric, but it holds text or categories")
        vectors = (
            i > 0 and schemas[i].width == 1 and len(np.shape(s)) == 1 for i, s in enumerate(samples)
        )
        return cls(names, tuple(schemas), tuple(vectors))

    def flattened(self) -> "Reader":
        """Return the reader that gives every single column after the first sample as a vector."""
        vectors = (i > 0 and schema.width == 1 for i, schema in enumerate(self.schemas))
        return attrs.evolve(self, vectors=tuple(vectors))

    def read(self, samples: Sequence[Any], sample_weight: Any = None, part: bool = False) -> Batch:
        """Encode samples and drop rows of no weight. In a ``part``, a sample may be empty."""
        if len(samples) != len(self.names):
            raise TypeError(f"expected the samples ({', '.join(self.names)}); got {len(samples)}")
        arrays = tuple(
            np.zeros((0, schema.width)) if part and not len(sample) else schema.encode(sample, name)
            for sample, schema, name in zip(samples, self.schemas, self.names, strict=True)
        )
        given = per_sample(sample_weight, len(arrays))
        if all(w is None for w in given):
            return self.shaped(Batch(arrays, (None,) * len(arrays)))
        if part:  # One part's weights may all be zero.
            given = [w if w is None or np.any(w) else np.zeros(0) for w in given]
        weights = tuple(
            w if w is None or (part and not len(w)) else as_weights(w, len(array))
            for w, array in zip(given, arrays, strict=True)
        )
        rows = [slice(None) if w is None else np.flatnonzero(w) for w in weights]
        return self.shaped(Batch(arrays, weights).take(rows))

    def shaped(self, batch: Batch) -> Batch:
        """View the samples that the problem takes as vectors as such."""
        both = zip(batch.samples, self.vectors, strict=True)
        return Batch(tuple(s.reshape(-1) if vector else s for s, vector in both), batch.weights)

    def points(self, width: int) -> Schema:
        """Return the schema of the points that an estimate with ``width`` inputs is called on."""
        for count in range(1, len(self.schemas) + 1):
            if (schema := Schema.join(*self.schemas[:count])).width == width:
                return schema
        return Schema.learn(np.zeros((1, width)))


def per_sample(sample_weight: Any, count: int) -> list[Any]:
    """Return the weights of each sample: a tuple has one entry each; else all share them."""
    if isinstance(sample_weight, tuple) and not all(map(np.isscalar, sample_weight)):
        if len(sample_weight) != count:
            raise ValueError(
                f"sample_weight has {len(sample_weight)} entries, but there are {count} samples"
            )
        return list(sample_weight)
    return [sample_weight] * count


def _alike(first: Schema, other: Schema) -> bool:
    if len(first.columns) == len(other.columns) == 1:
        return bool(first.indicators.any() and other.indicators.any())
    return other.names is not None and set(first.names or ()) == set(other.names)
