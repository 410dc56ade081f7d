"""Samples as the solver would read them."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from grsframework._protocols.problem import ProblemLike, optional
from grsframework._tables.batch import Batch
from grsframework._tables.reader import Reader


def resolved(problem: ProblemLike, samples: Sequence[ArrayLike]) -> tuple[ProblemLike, Batch]:
    """Return the problem with its settings fixed on the samples, and the samples as arrays."""
    batch = Reader.learn(problem, samples).read(samples)
    return optional(problem, "resolve", *batch.views()), batch
