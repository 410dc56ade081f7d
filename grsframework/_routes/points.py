"""The columns of the points that a function takes, by name and by number."""

import operator
from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from grsframework._base.arrays import Axes, Flags, Floats, columns
from grsframework._base.validation import warn
from grsframework._protocols.columns import Field, plain
from grsframework._protocols.problem import Axis
from grsframework._tables.cells import listing
from grsframework._tables.encoding import Column
from grsframework._tables.frames import Schema
from grsframework._tables.opening import is_frame, is_series, open_frame


@attrs.frozen
class Points:
    """``schema`` reads a table of points, and ``fields`` say what the tuner may assume of them."""

    schema: Schema
    fields: tuple[Field, ...]

    @classmethod
    def plain(cls, width: int) -> "Points":
        """Describe unnamed numbers."""
        return cls(Schema((Column(),) * width), plain(width))

    @classmethod
    def of(cls, schema: Schema) -> "Points":
        return cls(schema, schema.fields)

    @property
    def width(self) -> int:
        return self.schema.width

    def table(self, points: ArrayLike) -> Floats:
        """Return what a plug-in passes to ``f``. A frame that uses our names is matched by them."""
        names, where = set(self.schema.names or ()), "the frame passed to f"
        if names and has_headers(points) and names & open_frame(points, where).keys():
            return self.schema.encode(points, where)
        return columns(points)

    def axes(self, axis: Axis) -> Axes:
        """Return the encoded columns of a derivative as a sorted tuple, counted from the left."""
        width = self.width
        axes = [self._named(a) if isinstance(a, str) else operator.index(a) for a in _each(axis)]
        if not all(-width <= entry < width for entry in axes):
            raise ValueError(
                f"cannot differentiate in axis {axis}: the points have {width} columns"
            )
        return tuple(sorted(entry % width for entry in axes))

    def missing(self, table: Floats, axes: Axes) -> Flags:
        """Tell which rows have a gap in one of these columns, and so no slope in it."""
        flags = [f.gap for f in self.fields if f.gap is not None and f.columns[0] in axes]
        return np.asarray((table[:, flags] == 1).any(axis=1))

    def warn_of_numbers(self, given: Iterable[Axis], caller: str) -> None:
        """Warn of an axis whose number is not that of the same column in the user's table."""
        schema = self.schema
        numbers = [a for axis in given for a in _each(axis) if not isinstance(a, str)]
        advice = "Give the name of the column that you mean instead."
        if len(set(numbers)) == self.width:
            advice = "Only numbers without gaps have slopes, so leave out any other column."
        for number in numbers:
            (place,) = self.axes(number)
            source = int(schema.sources[place])
            column, field = schema.columns[source], schema.fields[source]
            numeric = not field.levels and place != field.gap
            if not numeric or number not in (source, source - len(schema.columns)):
                label = f"column {source if column.name is None else repr(column.name)}"
                warn(
                    f"{caller} differentiates in axis {number}, which counts encoded columns: it "
                    f"is {label if numeric else f'an indicator or code of {label}'}. {advice}"
                )
                return

    def _named(self, name: str) -> int:
        names = [column.name for column in self.schema.columns]
        if name not in names:
            known = [label for label in names if label is not None]
            found = f"the points have the columns {listing(known)}"
            advice = "the points' columns have no names. Fit on a data frame, or give a number"
            raise ValueError(f"cannot differentiate in {name!r}: {found if known else advice}")
        field = self.schema.fields[names.index(name)]
        if field.levels:
            raise ValueError(
                f"cannot differentiate in {name!r}, which is a category. Compare two of its "
                "levels instead, with x.assign"
            )
        if field.kind == "ignored":
            raise ValueError(f"cannot differentiate in {name!r}, which was set aside in fitting")
        return field.columns[0]


def has_headers(points: Any) -> bool:
    """Tell whether points are a data frame with some rows, and not an array or one column."""
    framed = not isinstance(points, np.ndarray) and is_frame(points) and not is_series(points)
    return framed and np.shape(points)[0] > 0


@attrs.frozen
class Ripple:
    """A batch of one arbitrary function, by which to tell whether two linear maps act alike."""

    points: Points
    shape: tuple[int, ...]

    def __call__(self, points: ArrayLike, /) -> Floats:
        return self.derivative(points, ())

    def derivative(self, points: ArrayLike, axis: Axis) -> Floats:
        phases = np.arange(np.prod(self.shape, dtype=int)).reshape(1, *self.shape, 1)
        slopes = np.sqrt(2 + np.arange(self.points.width))
        turn = sum(1 + entry for entry in self.points.axes(axis))
        # Not a matrix product, whose rounding depends on where a row stands.
        return np.asarray(np.cos((self.points.table(points) * slopes).sum(axis=1) + phases + turn))


def _each(axis: Axis) -> tuple[int | str, ...]:
    return axis if isinstance(axis, tuple) else (axis,)
