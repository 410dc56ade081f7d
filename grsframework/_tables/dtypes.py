"""Uncommon Arrow and polars types, as common ones with the same values."""

import sys
from typing import Any

import narwhals.stable.v2 as nw

_VIEWS = {"string_view": "large_string", "binary_view": "large_binary"}


def plain_storage(series: "nw.Series[Any]") -> "nw.Series[Any]":
    """Return a column in a type that its library can filter, and can give to NumPy."""
    native = series.to_native()
    if hasattr(getattr(native, "dtype", None), "pyarrow_dtype"):  # Arrow's data within pandas.
        native = _plain_arrow(native.array.__arrow_array__())
    elif series.implementation.is_pyarrow():
        native = _plain_arrow(native)
    elif series.dtype in (nw.Int128, nw.UInt128):  # As Python's integers, they keep every digit.
        polars = sys.modules["polars"]
        native = polars.Series(native.to_list(), dtype=polars.Object)
    plain: nw.Series[Any] = nw.from_native(native, series_only=True)
    return plain


def _plain_arrow(column: Any) -> Any:
    arrow = sys.modules["pyarrow"]
    if arrow.types.is_run_end_encoded(column.type):
        column = arrow.chunked_array([column.to_pylist()], column.type.value_type)
    if arrow.types.is_time64(column.type):  # Python's times hold no nanoseconds.
        return column.cast(arrow.time64("us"), safe=False)
    if str(column.type) in _VIEWS:
        return arrow.chunked_array([column.to_pylist()], _VIEWS[str(column.type)])
    if not arrow.types.is_dictionary(column.type):
        return column
    # A null may be an entry of the dictionary, where it is not counted as missing.
    hidden = any(chunk.dictionary.null_count for chunk in column.chunks)
    if not hidden and str(column.type.value_type) not in _VIEWS:
        return column
    entries = (entry for chunk in column.chunks for entry in chunk.dictionary.to_pylist())
    known = [entry for entry in dict.fromkeys(entries) if entry is not None]
    places = {entry: place for place, entry in enumerate(known)}
    codes = arrow.array([places.get(value) for value in column.to_pylist()], "int32")
    rebuilt = arrow.DictionaryArray.from_arrays(codes, known, ordered=column.type.ordered)
    return arrow.chunked_array([rebuilt])
