"""Responses as a fitted model takes them later: in its unit, and paired with the rows of ``x``."""

from collections.abc import Sequence
from typing import Any, final

import attrs
import numpy as np

from grsframework._base.validation import refuse_masked
from grsframework._tables.cells import read_array, read_series
from grsframework._tables.deciding import Policy
from grsframework._tables.encoding import Column
from grsframework._tables.findings import report
from grsframework._tables.learning import learn_columns
from grsframework._tables.opening import RowLabels, is_frame, is_series, open_frame, place
from grsframework._tables.pairing import in_order, warn_if_reordered
from grsframework._tables.survey import Survey

UNITS = {"duration": "days", "date": "days since 1970"}
"""The unit of each kind of column that is not a plain number."""


@final
@attrs.frozen(eq=False)
class ResponseReader:
    """The columns of the training response, and the labels of the rows of ``x`` now in hand."""

    columns: tuple[Column, ...] = ()
    rows: RowLabels = attrs.Factory(RowLabels)

    def read(self, values: Any, name: str) -> Any:
        """Return values of the response, with durations, dates and text as they were in fitting."""
        values = in_order(values, name)
        refuse_masked(values, name)
        warn_if_reordered({"x": self.rows, name: values})
        if not any(map(_converts, self.columns)):
            return values
        if len(self.columns) == 1:
            return as_numbers(self.columns[0], values, name)
        return self._several(values, name)

    def take(self, rows: Any) -> "ResponseReader":
        """Return the reader for some of the rows."""
        labels = self.rows.labels
        return attrs.evolve(self, rows=RowLabels(None if labels is None else labels[rows]))

    def marginal(self, position: int) -> "ResponseReader":
        """Return the reader of one of several responses."""
        return attrs.evolve(self, columns=self.columns[position : position + 1])

    def _several(self, values: Any, name: str) -> Any:
        names = [column.name for column in self.columns]
        if is_frame(values) and not is_series(values):
            found = open_frame(values, name)
            if not found.keys() >= set(names):
                return values  # The joint law names what is missing.
            parts = [found[header].to_native() for header in names]
        else:
            labelled = is_series(values) and set(getattr(values, "index", ())) >= set(names)
            array = np.asarray(values[names] if labelled else values)
            if array.shape[-1:] != (len(names),):
                return values
            parts = list(np.moveaxis(array, -1, 0))
        both = zip(self.columns, parts, strict=True)
        return np.stack([as_numbers(c, part, place(name, c.name)) for c, part in both], axis=-1)


def response_columns(y: Any, name: str = "y") -> tuple[Column, ...]:
    """Learn how the columns of a response are read."""
    columns, findings = learn_columns([Survey.of_labels(y, name)], [name], Policy(outcome=True))
    report(findings)
    return columns


def is_temporal(values: Any) -> bool:
    """Tell whether a response holds durations or dates."""
    if is_frame(values):
        found = open_frame(values, "y").values()
        return any(s.dtype.is_temporal() or is_temporal(s.alias("y")[:1].to_list()) for s in found)
    first = np.asarray(values[:1] if isinstance(values, list | tuple) else values).flat[:1]
    if first.dtype.kind == "O":
        return any(hasattr(value, "total_seconds") or hasattr(value, "year") for value in first)
    return first.dtype.kind in "Mm"


def as_numbers(column: Column, values: Any, name: str) -> Any:
    """Return one value, or any array of them, in a column's unit. Numbers are in it already."""
    found = list(open_frame(values, name).values()) if is_frame(values) else []
    if len(found) == 1 and found[0].dtype.is_temporal():
        cells, shape = read_series(found[0], name), (len(found[0]), *np.shape(values)[1:])
    else:
        array = np.asanyarray(values)
        if array.dtype.kind in "biuf" or not array.size:
            return values
        # No duration is infinite, so the open end of a censored row comes as a float among them.
        if array.dtype.kind == "O" and (endless := np.isin(array, (np.inf, -np.inf))).any():
            numbers = np.zeros(array.shape)
            numbers[endless] = array[endless]
            numbers[~endless] = as_numbers(column, array[~endless], name)
            return numbers
        cells, shape = read_array(array.reshape(-1), name), array.shape
    return (cells.values if cells.kind == "number" else column.values(cells)).reshape(shape)


def unit_lines(columns: Sequence[Column]) -> list[str]:
    """State, for a summary, the unit of each response that is not a plain number."""
    return [
        f"{column.name or 'y'} is a {column.kind}, in {UNITS[column.kind]}"
        + f", in the zone {column.zone}" * bool(column.zone)
        for column in columns
        if column.kind in UNITS
    ]


def _converts(column: Column) -> bool:
    return column.kind in UNITS or bool(column.spelling)
