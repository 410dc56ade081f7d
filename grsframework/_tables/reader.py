"""From what users pass as samples to the arrays that a problem sees."""

import inspect
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Any, final

import attrs
import numpy as np

from grsframework._base.validation import as_weights
from grsframework._protocols.problem import ProblemLike
from grsframework._tables.batch import Batch
from grsframework._tables.cells import listing
from grsframework._tables.deciding import MOST_INDICATORS, Policy
from grsframework._tables.findings import Finding, report
from grsframework._tables.frames import Schema
from grsframework._tables.groups import group_keys
from grsframework._tables.learning import learn_columns
from grsframework._tables.named import Named
from grsframework._tables.opening import index_of, place
from grsframework._tables.pairing import warn_if_reordered
from grsframework._tables.sentinels import sentinel_message
from grsframework._tables.survey import Survey

Kernels = Sequence[object]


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
    def learn(cls, problem: ProblemLike, samples: Sequence[Any], kernels: Kernels = ()) -> "Reader":
        """Learn the encodings for a fit that will try ``kernels``, where None is automatic."""
        names = sample_names(problem, len(samples))
        schema = getattr(samples[0], "schema", None) if isinstance(samples[0], Named) else None
        minded = all(kernel is None or hasattr(kernel, "encoded_width") for kernel in kernels)
        if schema is not None and minded and getattr(problem, "same_columns", None) is False:
            return cls.of_encoded(names, schema, samples[1:])
        return cls.of(problem, list(map(survey_sample, samples, names, range(len(names)))), kernels)

    @classmethod
    def of(cls, problem: ProblemLike, surveys: Sequence[Survey], kernels: Kernels) -> "Reader":
        """Learn from surveys. Samples with the same columns share their order and categories."""
        names, first = sample_names(problem, len(surveys)), surveys[0]
        stated = getattr(problem, "same_columns", None)
        alike = [
            i
            for i, survey in enumerate(surveys)
            if i == 0 or (_alike(first, survey) if stated is None else stated)
        ]
        if not any(surveys[i].framed for i in alike):  # Other widths are the problem's to refuse.
            alike = [i for i in alike if len(surveys[i].headers) == len(first.headers)]
        shared, findings = _covariates(
            problem, [surveys[i] for i in alike], [names[i] for i in alike], kernels
        )
        schemas = [shared] * len(names)
        for i in (i for i in range(len(names)) if i not in alike):
            columns, found = learn_columns([surveys[i]], [names[i]], Policy(outcome=True))
            schemas[i], findings = (
                Schema(columns),
                findings + found + _sentinels(surveys[i], names[i]),
            )
        report(findings)
        vectors = (i > 0 and schemas[i].width == 1 and s.vector for i, s in enumerate(surveys))
        return cls(names, tuple(schemas), tuple(vectors))

    @classmethod
    def of_encoded(cls, names: tuple[str, ...], schema: Schema, others: Sequence[Any]) -> "Reader":
        """Read a table that an earlier fit encoded, as a plug-in gets it, by that fit's columns."""
        schemas, vectors = [schema], [False]
        for index, sample in enumerate(others, 1):
            survey = survey_sample(sample, names[index], index)
            columns, findings = learn_columns([survey], [names[index]], Policy(outcome=True))
            report(findings)
            schemas.append(Schema(columns))
            vectors.append(schemas[-1].width == 1 and survey.vector)
        return cls(names, tuple(schemas), tuple(vectors))

    def flattened(self) -> "Reader":
        """Return the reader that gives every single column after the first sample as a vector."""
        vectors = (i > 0 and schema.width == 1 for i, schema in enumerate(self.schemas))
        return attrs.evolve(self, vectors=tuple(vectors))

    def read(
        self,
        samples: Sequence[Any],
        sample_weight: Any = None,
        part: bool = False,
        groups: Any = None,
    ) -> Batch:
        """Encode samples and drop rows of no weight. In a ``part``, a sample may be empty."""
        if len(samples) != len(self.names):
            raise TypeError(f"expected the samples ({', '.join(self.names)}); got {len(samples)}")
        self._warn_if_reordered(samples, sample_weight, groups)
        arrays = tuple(
            np.zeros((0, schema.width)) if part and not len(sample) else schema.encode(sample, name)
            for sample, schema, name in zip(samples, self.schemas, self.names, strict=True)
        )

        def each(values: Any, name: str, read: Any, dtype: type) -> tuple[Any, ...]:
            return tuple(
                None if own is None else read(own, len(a)) if len(a) else np.zeros(0, dtype)
                for own, a in zip(per_sample(values, len(arrays), name), arrays, strict=True)
            )

        weights = each(sample_weight, "sample_weight", partial(as_weights, part=part), float)
        subjects = each(groups, "groups", group_keys, np.intp)
        batch = Batch(
            arrays, weights, subjects=subjects if any(s is not None for s in subjects) else ()
        )
        self._check_groups(batch)
        if any(w is not None for w in weights):
            batch = batch.take([slice(None) if w is None else np.flatnonzero(w) for w in weights])
        return self.shaped(batch)

    def _warn_if_reordered(self, samples: Sequence[Any], sample_weight: Any, groups: Any) -> None:
        """Compare each sample's index with that of its weights, groups and the first sample."""
        count = len(samples)
        extras = zip(
            per_sample(sample_weight, count), per_sample(groups, count, "groups"), strict=True
        )
        for i, (weights, labels) in enumerate(extras):
            own = {self.names[i]: samples[i]}
            separate = self.schemas[i] is self.schemas[0]  # Samples of one space are not paired.
            if not separate:
                warn_if_reordered({self.names[0]: samples[0], **own})
            if separate or index_of(samples[0]) is None:
                warn_if_reordered({**own, "sample_weight": weights, "groups": labels})

    def _check_groups(self, batch: Batch) -> None:
        """Refuse different groups for samples of one length, unless they are of one space."""
        for alike in batch.groups() if batch.subjects else ():
            given = [i for i in alike if batch.subjects[i] is not None]
            for i, j in pairwise(given):
                apart = self.schemas[i] is self.schemas[j]
                if not (apart or np.array_equal(batch.subjects[i], batch.subjects[j])):  # type: ignore[arg-type]
                    raise ValueError(
                        f"{self.names[i]} and {self.names[j]} share their rows, so groups must be "
                        "one array. For separate samples, give the problem same_columns = True"
                    )

    def shaped(self, batch: Batch) -> Batch:
        """View the samples that the problem takes as vectors as such."""
        both = zip(batch.samples, self.vectors, strict=True)
        samples = tuple(sample.reshape(-1) if vector else sample for sample, vector in both)
        return attrs.evolve(batch, samples=samples, schemas=self.schemas)

    def points(self, width: int) -> Schema:
        """Return the schema of the points that an estimate with ``width`` inputs is called on."""
        for count in range(1, len(self.schemas) + 1):
            if (schema := Schema.join(*self.schemas[:count])).width == width:
                return schema
        return Schema.learn(np.zeros((1, width)))


def per_sample(values: Any, count: int, name: str = "sample_weight") -> list[Any]:
    """Return the weights or groups of each sample: a tuple has one entry each; else all share."""
    if isinstance(values, tuple) and not all(map(np.isscalar, values)):
        if len(values) != count:
            raise ValueError(f"{name} has {len(values)} entries, but there are {count} samples")
        return list(values)
    return [values] * count


def survey_sample(sample: Any, name: str, index: int) -> Survey:
    """Look at a sample. One after the first may be a plain vector of labels."""
    return Survey.of_labels(sample, name) if index else Survey.of(sample, name)


def _covariates(
    problem: ProblemLike, surveys: Sequence[Survey], names: Sequence[str], kernels: Kernels
) -> tuple[Schema, list[Finding]]:
    """Learn the first sample's schema: the best one if no plug-in counts on the released one."""

    def learn(released: bool) -> tuple[Schema, list[Finding]]:
        policy = Policy(getattr(problem, "allow_gaps", True), released, own_kernel=None in widths)
        columns, findings = learn_columns(surveys, names, policy)
        return Schema(columns), findings

    # A kernel that the tuner learned says how many encoded columns it was learned on.
    widths = [getattr(kernel, "encoded_width", None) for kernel in kernels if kernel is not None]
    if kernels and getattr(problem, "any_encoding", False) and None not in widths:
        schema, findings = learn(released=False)
        if all(width == schema.width for width in widths):
            return schema, findings
    schema, findings = learn(released=True)
    coded = [column.name or "" for column in schema.columns if column.coded]
    if coded and None in widths:
        message = (
            f"The kernel that you gave sees {listing(coded)} as plain numbers: a category of over "
            f"{MOST_INDICATORS} levels is one column of codes. Drop it, or leave out the kernel."
        )
        findings.append(Finding(message))
    return schema, findings


def _sentinels(survey: Survey, name: str) -> list[Finding]:
    """Find codes for missing values in a response."""
    messages = (
        sentinel_message(profile.values, place(name, header))
        for header, profile in zip(survey.headers, survey.profiles, strict=True)
        if profile.kind == "number"
    )
    return [Finding(message) for message in messages if message]


def _alike(first: Survey, other: Survey) -> bool:
    """Tell whether two samples are of one space, and so must mark the same levels and gaps."""
    kinds = [survey.profiles[0].kind == "category" for survey in (first, other)]
    if len(first.headers) == len(other.headers) == 1 and any(kinds):
        # A text response has other levels than a text covariate, and as many rows.
        shared = first.profiles[0].tally.keys() & other.profiles[0].tally.keys()
        return all(kinds) and (bool(shared) or first.rows != other.rows)
    if not (first.framed or other.framed) or len(first.headers) == 1:
        same = first.headers == other.headers and first.profiles[0].kind == other.profiles[0].kind
        return same and first.rows != other.rows
    return other.framed and set(first.headers) == set(other.headers)
