"""The rows of covariates that a plot runs through, and their names."""

from collections import Counter
from typing import Any

import narwhals as nw
import numpy as np
from narwhals.dependencies import is_into_dataframe, is_into_series
from numpy.typing import NDArray

from grsframework._base.arrays import Floats, columns
from grsframework._base.validation import as_floats, gaps_in, same_length
from grsframework._protocols.distribution import one_column
from grsframework._tables.opening import collected
from grsframework._tables.responses import ResponseReader

_SWEEP, _MOST_CURVES = 200, 10


def sweep(model: object, x: Any, along: Any) -> tuple[Any, NDArray[Any], str]:
    """Return the rows to draw, their positions on the horizontal axis, and its label."""
    table, names = _open(model, x)
    if along is None and len(names) > 1:
        return x, np.arange(len(table)), "row"
    if np.ndim(along):
        positions = np.asarray(along)
        same_length(x=table, along=positions)
        if positions.ndim > 1 or (positions[1:] <= positions[:-1]).any():
            raise ValueError("along must hold one increasing position for each row of x.")
        return x, positions, str(getattr(along, "name", None) or "")
    place = _place(0 if along is None else along, names)
    where = f"the column to sweep, {names[place]!r},"
    values = as_floats(np.asarray(table[:, place]), where, gaps=True)
    values = values[~np.isnan(values)]
    if not len(values) or values.min() == values.max():
        raise ValueError(f"{where} is constant in x; give a range.")
    positions = np.linspace(values.min(), values.max(), _SWEEP)
    if isinstance(table, np.ndarray):
        rows = np.tile(np.nanquantile(table, 0.5, axis=0, method="lower"), (_SWEEP, 1))
        rows[:, place] = positions
        return rows, positions, names[place]
    parts = [nw.maybe_reset_index(_repeated(c)) for c in table.iter_columns()]
    parts[place] = nw.new_series(parts[place].name, positions, backend=table.implementation)
    frame = nw.concat([part.to_frame() for part in parts], how="horizontal")
    swept = parts[0] if is_into_series(x) else frame
    return swept.to_native(), positions, names[place]


def response(model: object) -> str:
    """Return the label of the response's axis."""
    unit = getattr(model, "_unit", "")
    return str(getattr(model, "response", None) or "y") + f" ({unit})" * bool(unit)


def grid_values(model: object, grid: Any) -> Floats:
    """Return values of the response in increasing order, and in the model's unit."""
    reader = ResponseReader(getattr(model, "_responses", ()))
    return np.sort(one_column(reader.read(grid, "grid"), "grid"))


def few_descriptions(model: object, x: Any) -> list[str]:
    """Name each row by the columns in which the rows differ, or by number if those are many."""
    table, names = _open(model, x)
    if len(table) > _MOST_CURVES:
        raise ValueError(
            f"x has {len(table)} rows, and more than {_MOST_CURVES} curves cannot be told apart. "
            "Pass fewer rows, or use density_map."
        )
    rows = table.tolist() if isinstance(table, np.ndarray) else table.rows()
    varied = [j for j in range(len(names)) if len({row[j] for row in rows}) > 1]
    shown = varied if len(varied) <= 3 else []
    return [
        ", ".join([f"row {i}", *(f"{names[j]} = {_short(row[j])}" for j in shown)])
        for i, row in enumerate(rows)
    ]


def _open(model: object, x: Any) -> tuple[Any, list[str]]:
    """Return ``x`` as a narwhals frame or a two-dimensional array, and a name for each column."""
    x = collected(x)
    if is_into_series(x):
        series: nw.Series[Any] = nw.from_native(x, series_only=True)
        name = "x" if series.name in (None, "") else str(series.name)
        return series.alias(name).to_frame(), [name]
    if is_into_dataframe(x):
        frame: nw.DataFrame[Any] = nw.from_native(x, eager_only=True)
        return frame, [str(name) for name in frame.columns]
    table = columns(as_floats(x, "x", gaps=True))
    width, known = table.shape[1], getattr(model, "columns", None) or ()
    plain = ["x"] if width == 1 else [f"x[{j}]" for j in range(width)]
    return table, list(known) if len(known) == width else plain


def _place(along: object, names: list[str]) -> int:
    if isinstance(along, str) and along in names:
        return names.index(along)
    if isinstance(along, int | np.integer) and -len(names) <= along < len(names):
        return int(along)
    raise ValueError(f"along must be the name or position of one of {names}; got {along!r}.")


def _repeated(column: "nw.Series[Any]") -> "nw.Series[Any]":
    """Return a column's typical value, once for each row of a sweep."""
    plain = column.alias("column")  # polars takes a name such as "^a.*$" for a pattern.
    return plain[[_typical(plain)] * _SWEEP].alias(column.name)


def _typical(column: "nw.Series[Any]") -> int:
    """Return the row of the median, or of the commonest value if there is no order."""
    if column.dtype.is_numeric() or column.dtype.is_temporal():
        filled = np.flatnonzero(~gaps_in(cells := column.to_numpy()))
        return int(filled[np.argsort(cells[filled])[(len(filled) - 1) // 2]]) if len(filled) else 0
    values = column.to_list()
    return values.index(Counter(values).most_common(1)[0][0])


def _short(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)
