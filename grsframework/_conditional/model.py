"""The fitted conditional model, in the user's columns and units."""

from functools import cached_property
from typing import Any, final

import attrs
import numpy as np

from grsframework._base.arrays import Floats, frozen
from grsframework._base.text import printable
from grsframework._base.validation import quiet
from grsframework._conditional.importance import shuffled_moves
from grsframework._conditional.laws.distributions import Conditional
from grsframework._conditional.lazy import LazyDistributions
from grsframework._conditional.responses.chain import Chain
from grsframework._tables.encoding import Column
from grsframework._tables.frames import Schema
from grsframework._tables.opening import RowLabels, index_of
from grsframework._tables.pairing import check_order
from grsframework._tables.responses import UNITS, ResponseReader, unit_lines
from grsframework._tables.sources import backend_of

_DECILES = np.array([[0.1], [0.3], [0.5], [0.7], [0.9]])


@final
@attrs.frozen(eq=False, repr=False)
class ConditionalModel:
    """The distribution of a response given covariates, from :func:`fit_conditional_density`.

    Attributes
    ----------
    response : str or None
        The name of ``y``, if it had one; for several responses, all their names.
    support : tuple of float
        The interval that holds all the probability.
    resolution : float
        The width over which each training response was spread; on a lattice of atoms, its step.
    rows : int
        The number of training rows of positive weight.
    importance : ndarray
        For each column of ``x``, how far shuffling it moves the predicted quantiles: the mean
        absolute move over up to 200 training rows and five quantiles, in the units of the response.
        With atoms the mean counts too, and several responses are measured in their deviations.
        Correlated columns share their effect in no particular way. Past 200 columns, those that
        matter least are shuffled in sets and share their set's move.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=(150, 2))
    >>> model = grs.fit_conditional_density(x, 3 * x[:, 1] + rng.normal(size=150))
    >>> model
    ConditionalModel(y given 2 columns, 150 rows)
    >>> int(model.importance.argmax())
    1
    """

    response: str | None
    support: tuple[float, float]
    resolution: float
    rows: int
    _schema: Schema
    _law: Conditional | Chain
    _probe: Floats  # Some encoded training rows, in random order.
    _responses: tuple[Column, ...] = ()  # How each response was read, if that is known.

    def __repr__(self) -> str:
        count = len(self._schema.columns)
        columns = f"{count} column{'s' * (count > 1)}"
        response = printable(self.response or "y") + f" in {self._unit}" * bool(self._unit)
        return f"ConditionalModel({response} given {columns}, {self.rows:,} rows)"

    @property
    def _unit(self) -> str:
        """The unit that the responses share, if they are durations or dates."""
        kinds = {column.kind for column in self._responses}
        return UNITS.get(kinds.pop(), "") if len(kinds) == 1 else ""

    @property
    def columns(self) -> tuple[str, ...] | None:
        """The names of the columns of ``x``, if it had any."""
        return self._schema.names

    def given(self, x: Any) -> Any:
        """Return the distribution of the response at each row of ``x``.

        Parameters
        ----------
        x : array of shape (q, d) or (q,), or data frame
            A frame's columns are matched by name, and an array's by position. A gap in a column
            that had none in fitting gives a warning and a wider distribution.

        Returns
        -------
        Distributions, or JointDistributions for several responses
            For a Dask frame or array, an object with the same methods, which return lazy Dask
            arrays. Its ``compute()`` gives the distributions in memory.
        """
        backend = backend_of(x)
        if backend is None:
            return self._in_memory(x)
        check_order(x, "x")
        return LazyDistributions(self._in_memory, x, backend, self._at(self._probe[:1]))

    def _in_memory(self, x: Any) -> Any:
        return self._at(*self._schema.read(x, "x", encoded=False), index=index_of(x))

    def _at(self, x: Floats, unknown: Floats | None = None, index: Any = None) -> Any:
        # The index of a series that is one row holds the names of its columns.
        labels = index if index is not None and len(index) == len(x) else None
        reader = ResponseReader(self._responses, RowLabels(labels))
        dist: Any = self._law(x, unknown)
        return attrs.evolve(dist, reader=reader)

    @cached_property
    def importance(self) -> Floats:
        """How far shuffling each column of ``x`` moves the predicted quantiles."""
        with quiet():  # Shuffled rows may lie far from the data.
            return frozen(shuffled_moves(self._typical, self._probe, self._schema))

    def _typical(self, x: Floats) -> Floats:
        if isinstance(self._law, Chain):
            return self._law.quartiles(x)
        dist = self._law(x)
        # Where one atom holds all five quantiles, only the mean shows what x does.
        return np.vstack([dist.ppf(_DECILES), *([dist.mean()] if dist._mixture.atomic else [])])

    def summary(self) -> str:
        """Describe what was chosen, how each column was read, and which columns matter."""
        names = [
            name or f"column {index}"
            for index, name in enumerate(self.columns or [""] * len(self.importance))
        ]
        order = np.argsort(-self.importance, kind="stable")
        read: dict[str, list[str]] = {}
        for index in order:
            read.setdefault(self._schema.columns[index].describe(), []).append(names[index])
        lines = [
            repr(self),
            *unit_lines(self._responses),
            "Support [{:g}, {:g}], resolution {:.3g}".format(*self.support, self.resolution),
            *self._law.describe(),
            "Columns, as they were read:",
            *(f"  {', '.join(these)}: {how}" for how, these in read.items()),
            "Mean move of the quantiles when a column is shuffled:",
            *(f"  {self.importance[index]:9.3g}  {names[index]}" for index in order),
        ]
        return "\n".join(map(printable, lines))
