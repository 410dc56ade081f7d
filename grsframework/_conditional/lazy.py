"""The distributions at the rows of a Dask table, computed block by block and only when asked."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any, final

import attrs
import numpy as np

from grsframework._base.arrays import Floats
from grsframework._conditional.laws.batch import RandomState
from grsframework._tables.sources import Backend, Offsets, backend_of

Given = Callable[[Any], Any]

# The methods that give one number for each row, and for each value of their argument if any.
_SUMMARIES = ("mean", "var", "std", "median", "mode", "entropy")
_FUNCTIONS = ("pdf", "logpdf", "pmf", "cdf", "sf", "logcdf", "logsf", "ppf", "isf")
_JOINT = ("mean", "pdf", "logpdf")


@final
@attrs.frozen(eq=False, repr=False, slots=False)
class LazyDistributions:
    """Has the methods of ``Distributions``, or of a joint law, and they return Dask arrays.

    A method whose result is no array of numbers, such as ``modes``, computes every row.
    """

    _given: Given
    _x: Any
    _backend: Backend
    _example: Any  # The distributions at one training row, which check arguments and give shapes.

    def __repr__(self) -> str:
        return f"Lazy{type(self._example).__name__}()"

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(self._example, name):
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")
        if name in ("support", "names", "responses"):  # They are the same in every row.
            return getattr(self._example, name)
        if name == "marginal":
            return self._marginal
        if name == "interval":
            return self._interval
        if name in (_JOINT if self._joint else (*_SUMMARIES, *_FUNCTIONS)):
            return partial(self._summary if name in _SUMMARIES else self._function, name)
        if name == "moment":
            return partial(self._summary, name)
        return getattr(self.compute(), name)

    def __len__(self) -> int:
        return len(self._x)

    def __getitem__(self, index: Any) -> Any:
        return self.compute()[index]

    def __iter__(self) -> Iterator[Any]:
        yield from self.compute()

    def compute(self) -> Any:
        """Return the distributions of all the rows, in memory."""
        return self._computed

    def rvs(
        self, size: int | tuple[int, ...] | None = None, random_state: RandomState = None
    ) -> Any:
        """Draw once from each distribution, or an array of a ``size`` such as ``(1000, n)``."""
        parts = self._backend.cut([self._x], ["x"])
        *leading, rows = parts.rows if size is None else np.atleast_1d(size).tolist()
        if rows != parts.rows[0]:
            return self.compute().rvs(size, random_state)
        legacy = isinstance(random_state, np.random.RandomState)
        rng: Any = random_state if legacy else np.random.default_rng(random_state)
        draw = partial(_draw, self._given, int.from_bytes(rng.bytes(8)), tuple(leading))
        return self._rows_last(parts.map(draw, (*leading, *self._event)))

    @cached_property
    def _computed(self) -> Any:
        return self._given(self._x)

    @property
    def _joint(self) -> bool:
        return hasattr(self._example, "marginal")

    @property
    def _event(self) -> tuple[int, ...]:
        """The shape of one draw."""
        return (self._example.responses,) if self._joint else ()

    def _marginal(self, j: int | str) -> "LazyDistributions":
        given = partial(_marginal, self._given, j)
        return attrs.evolve(self, given=given, example=self._example.marginal(j))

    def _interval(self, confidence: Any) -> tuple[Any, Any]:
        self._example.interval(np.ravel(confidence)[:, None])  # For its checks.
        level = np.asarray(confidence)
        return self._function("ppf", (1 - level) / 2), self._function("ppf", (1 + level) / 2)

    def _summary(self, name: str, *args: Any, **named: Any) -> Any:
        call = partial(_call, name, (*args, *named.values()))
        call(self._example)  # For its checks.
        return self._backend.map_rows(partial(_of_rows, self._given, call), self._x, self._event)

    def _function(self, name: str, *args: Any, **named: Any) -> Any:
        """Evaluate at values that all rows share, or at one value for each row."""
        (values,) = (*args, *named.values())
        if backend_of(values) is None:
            shape = np.shape(values)[: -1 if self._joint else None]
            if shape[-1:] in ((), (1,)):
                return self._shared(name, values, shape[:-1])
            if len(shape) > 1:
                return getattr(self.compute(), name)(values)
        elif values.ndim != 1 + self._joint:
            return getattr(self.compute(), name)(values)
        parts = self._backend.cut([self._x, values], ["x", "y"])
        if parts.rows[0] != parts.rows[1]:
            raise ValueError(
                f"{name} got {parts.rows[1]} values, but x has {parts.rows[0]} rows. Pass one "
                "value for each row, or values[:, None] to evaluate every row at every value."
            )
        return parts.map(partial(_of_pairs, self._given, name), ())

    def _shared(self, name: str, values: Any, leading: tuple[int, ...]) -> Any:
        call = partial(_call, name, (values,))
        call(self._example)  # For its checks.
        rows_first = partial(_of_rows, self._given, call, axis=len(leading))
        array = self._backend.map_rows(rows_first, self._x, leading)
        return array.transpose(*range(1, array.ndim), 0)

    def _rows_last(self, draws: Any) -> Any:
        """Move the rows from the first axis to the last one before that of the responses."""
        axes = list(range(1, draws.ndim))
        axes.insert(len(axes) - len(self._event), 0)
        return draws.transpose(*axes)


def _call(name: str, args: tuple[Any, ...], dist: Any) -> Any:
    return getattr(dist, name)(*args)


def _marginal(given: Given, j: int | str, x: Any) -> Any:
    return given(x).marginal(j)


def _of_rows(given: Given, call: Callable[[Any], Floats], x: Any, axis: int = 0) -> Floats:
    return np.moveaxis(call(given(x)), axis, 0)


def _of_pairs(given: Given, name: str, tables: list[Any], _offsets: Offsets) -> Any:
    x, values = tables
    return _call(name, (values,), given(x))


def _draw(
    given: Given, seed: int, leading: tuple[int, ...], tables: list[Any], offsets: Offsets
) -> Floats:
    dist, rng = given(tables[0]), np.random.default_rng([seed, offsets[0]])
    draws: Floats = dist.rvs((*leading, len(dist)), rng)
    return np.moveaxis(draws, len(leading), 0)
