"""A sample as a plug-in gets it: the encoded array, which also answers to its columns' names."""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from grsframework._base.arrays import Floats
from grsframework._tables.cells import Cells, label, listing, read_array
from grsframework._tables.encoding import TRUTHS, Column
from grsframework._tables.frames import Schema


class _View(np.ndarray[Any, np.dtype[Any]]):
    """An array that knows what it stands for. Only copies and choices of rows inherit that."""

    _meaning: Any = None

    @classmethod
    def of(cls, values: NDArray[Any], meaning: Any) -> Self:
        view = values.view(cls)
        view._meaning = meaning
        return view

    def __getitem__(self, key: Any) -> Any:
        values = self.view(np.ndarray)[key]
        rest = key[1:] if isinstance(key, tuple) else ()
        whole = all(p is ... or (isinstance(p, slice) and p == slice(None)) for p in rest)
        if whole and np.ndim(values) == self.ndim and values.shape[1:] == self.shape[1:]:
            return self._like(values)
        return values

    def __array_ufunc__(self, ufunc: Any, method: Any, *inputs: Any, **options: Any) -> Any:
        targets = options.get("out", ())
        if targets:
            options["out"] = tuple(map(_plain, targets))
        if "where" in options:
            options["where"] = _plain(options["where"])
        result = getattr(ufunc, method)(*map(_plain, inputs), **options)
        return targets[0] if len(targets) == 1 else result

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        options = {key: _plain(value) for key, value in options.items()}
        result = super().__array_function__(function, types, _plain(args), options)
        joins = function in (np.concatenate, np.vstack) and result is not NotImplemented
        if joins and args and result.shape[1:] == self.shape[1:]:
            meanings = (getattr(part, "_meaning", None) for part in args[0])
            if all(meaning is self._meaning for meaning in meanings):
                return self._like(result)
        return result

    def __reduce_ex__(self, protocol: Any) -> Any:
        # A problem may keep a sample in its settings; what is stored is then a plain array.
        return self.view(np.ndarray).__reduce_ex__(protocol)

    def __repr__(self) -> str:
        return repr(self.view(np.ndarray))

    def copy(self, order: Any = "C") -> Any:
        return self._like(self.view(np.ndarray).copy(order))

    def _like(self, values: NDArray[Any]) -> Any:
        return self.of(values, self._meaning)


class Named(_View):
    """The encoded rows of a sample. ``x["age"]`` reads a source column, and `assign` sets some."""

    @property
    def schema(self) -> Schema | None:
        """The source columns, or None if the array has been reshaped or computed."""
        schema: Schema | None = self._meaning
        return schema

    @property
    def encoded_names(self) -> tuple[str, ...]:
        """What each encoded column stands for, such as ``"age"`` or ``"arm=treated"``."""
        if self.schema is None:
            raise TypeError(_NO_NAMES)
        return self.schema.encoded_names

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, list | tuple) and key and isinstance(last := key[-1], str):
            raise TypeError(f"columns are read one at a time, as in x[{last!r}]; got {key!r:.60}")
        if not isinstance(key, str):
            return super().__getitem__(key)
        schema, index = self._find(key)
        column, field = schema.columns[index], schema.fields[index]
        table = self.view(np.ndarray).reshape(len(self), schema.width)
        block = table[:, field.columns[0] : field.columns[-1] + 1]
        if column.kind != "category":
            values = block[:, 0]
            if field.gap is not None:
                values = np.where(table[:, field.gap], np.nan, values)
            converted = column.kind != "number" or column.spelling
            return Converted.of(values, column) if converted else values
        if column.coded:
            codes = block[:, 0].astype(np.intp)
        else:
            codes = np.where(block.any(axis=1), block.argmax(axis=1), -1)
        return Labels.of(_level_values(column)[codes], column)

    def __setitem__(self, key: Any, value: Any) -> None:
        if isinstance(key, str):
            raise TypeError(f"a column is not set in place; use x.assign({key}=...) for a copy")
        super().__setitem__(key, value)

    def assign(self, **values: Any) -> "Named":
        """Return a copy with the named columns replaced, each by one value or one for each row."""
        result: Named = self.copy()
        for name, value in values.items():
            schema, index = self._find(name)
            column, field = schema.columns[index], schema.fields[index]
            table = result.view(np.ndarray).reshape(len(self), schema.width)
            numbers = _assigned(column, value(result) if callable(value) else value, len(self))
            column.write(numbers, table[:, field.columns[0] : field.columns[-1] + 1])
            if field.gap is not None:
                table[:, field.gap] = np.isnan(numbers)
        return result

    def _find(self, name: str) -> tuple[Schema, int]:
        if self.schema is None or self.schema.names is None:
            raise TypeError(f"the column {name!r} cannot be found. {_NO_NAMES}")
        return self.schema, self.schema.index(name)


_NO_NAMES = (
    "This array has no column names: pass the sample as a data frame, and use names before any "
    "arithmetic, reshaping or choice of columns."
)


class _Values(_View):
    """One source column, whose meaning holds for any choice of its entries."""

    def __getitem__(self, key: Any) -> Any:
        values = self.view(np.ndarray)[key]
        return self._like(values) if isinstance(values, np.ndarray) else values

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function is np.isin and self._meaning is not None:
            given = dict(zip(("element", "test_elements", "", "invert"), args, strict=False))
            given |= options
            wanted = given["test_elements"]
            if given["element"] is self and not isinstance(wanted, _Values):
                items = wanted if isinstance(wanted, set) else _array(wanted).flat
                found = reduce(operator.or_, (self == i for i in items), np.zeros(self.shape, bool))
                return found ^ bool(given.get("invert"))
        return super().__array_function__(function, types, args, options)


class Converted(_Values):
    """Days, or numbers that came as text. A date, duration or text that meets them is converted."""

    __array_priority__ = 1000  # Above that of pandas' Timestamp, to which NumPy would give way.

    def __array_ufunc__(self, ufunc: Any, method: Any, *inputs: Any, **options: Any) -> Any:
        return super().__array_ufunc__(ufunc, method, *map(self._number, inputs), **options)

    def _number(self, value: Any) -> Any:
        array = np.asarray(value)
        if array.dtype.kind not in "OUMm" or value is None or self._meaning is None:
            return value
        cells = read_array(array.reshape(-1), f"a value that meets {self._meaning.name!r}")
        converted = cells.kind == "category" or cells.kind == self._meaning.kind == "date"
        numbers = self._meaning.values(cells) if converted else cells.values
        return numbers.reshape(array.shape)


def _equality(compare: Callable[[Any, Any], Any]) -> Any:
    def method(self: "Labels", other: Any) -> Any:
        column = self._meaning
        # A computed array, such as another column, may hold other levels.
        computed = getattr(other, "ndim", 0) > 0
        if not (column is None or other is None or computed):
            other = _level_values(column)[_codes(column, other)]
        return compare(self.view(np.ndarray), _plain(other))

    return method


def _ordering(compare: Callable[[Any, Any], Any]) -> Any:
    def method(self: "Labels", other: Any) -> Any:
        column, plain = self._meaning, self.view(np.ndarray)
        numeric = plain.dtype.kind == "f"
        if column is None or (numeric and (column.positions is None or np.ndim(other))):
            return compare(plain, _plain(other))
        if column.positions is None:
            raise TypeError(f"the levels of {column.name!r} have no order; use == or np.isin")
        places = np.array([*column.positions, np.nan])
        return compare(places[_codes(column, plain)], places[_codes(column, other)])

    return method


class Labels(_Values):
    """A category's level in each row. Comparing with a level that does not exist is an error."""

    __eq__, __ne__ = _equality(operator.eq), _equality(operator.ne)
    __lt__, __le__ = _ordering(operator.lt), _ordering(operator.le)
    __gt__, __ge__ = _ordering(operator.gt), _ordering(operator.ge)


def named(rows: Floats, schema: Schema | None) -> Floats:
    """View encoded rows as answering to the names of ``schema``, which may have none."""
    return Named.of(np.asarray(rows), schema)


def _plain(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_plain, value))
    return value.view(np.ndarray) if isinstance(value, _View) else value


def _array(value: Any) -> NDArray[Any]:
    """Return an array, in which NumPy has not turned the numbers beside text into text."""
    return np.asarray(value, dtype=object if isinstance(value, list | tuple | str) else None)


def _level_values(column: Column) -> NDArray[Any]:
    """Return the levels, then what stands for none: floats if they were numbers, else text."""
    spelt = [TRUTHS.get(level, level) for level in column.levels]
    try:
        numbers = list(map(float, spelt))
    except ValueError:
        numbers = []
    if (
        list(map(label, numbers)) == spelt
        and len(set(spelt)) == len(spelt)
        and np.isfinite(numbers).all()
    ):
        return np.array([*numbers, np.nan])
    return np.array([*column.levels, None], dtype=object)


def _codes(column: Column, levels: Any) -> NDArray[np.intp]:
    """Return the number of each of the levels, or -1 for a gap."""
    array = _array(levels)
    cells = read_array(array.reshape(-1), f"a level of {column.name!r}")
    codes = np.nan_to_num(_level_numbers(column, cells), nan=-1)
    return codes.astype(np.intp).reshape(array.shape)


def _level_numbers(column: Column, cells: Cells) -> Floats:
    cells = cells.labelled()
    return cells.lookup([_known(column, text) for text in cells.labels])


def _known(column: Column, text: str) -> int:
    if (code := column.code(text)) < 0:
        raise ValueError(
            f"the column {column.name!r} has no level {text!r:.60}; it has {listing(column.levels)}"
        )
    return code


def _assigned(column: Column, value: Any, rows: int) -> Floats:
    """Return what `Column.write` takes, for one value or one for each row."""
    where = f"the value assigned to {column.name!r}"
    array = _array(value)
    if array.shape not in ((), (rows,), (rows, 1)):
        raise ValueError(
            f"{where} must be one value, or one for each of {rows} rows; got shape {array.shape}"
        )
    cells = read_array(array.reshape(-1), where)
    if column.kind == "category":
        numbers = _level_numbers(column, cells)
    else:  # A date or a duration is read back in days, so it may be set in days.
        numbers = column.values(
            Cells(cells.values, column.kind, where) if cells.kind == "number" else cells
        )
    if column.kind != "category" and not column.gap and np.isnan(numbers).any():
        raise ValueError(f"{where} has missing values, but that column had none in fitting")
    return np.broadcast_to(numbers, rows)
