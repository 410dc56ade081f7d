"""What a record is: a name, the fields that a file keeps, and what they must agree on.

A field's type is one or more of these, joined by ``|``:

- ``none``, ``bool``, ``int``, ``number``, ``text``, ``function`` or ``any``;
- an array, ``floats[n,3]``, ``ints[n]``, ``bools[n]`` or ``array[n,...]``. A name stands for one
  length throughout the record, ``_`` for any length, and a final ``...`` for any further axes;
- a record's name, or the part before a dot: ``kernel`` is any ``kernel.*``, of whichever
  release. A plug-in may stand for a ``kernel``, ``problem``, ``regulariser`` or ``reference``;
- any of those and ``*``, for a tuple of them; ``*n`` names or gives its length.
"""

import importlib
import re
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any, final

import attrs
import numpy as np

_TYPE = re.compile(r"([\w.]+)(?:\[(.*)\])?(?:\*(\w*))?")
_SCALARS: dict[str, Any] = {
    "none": type(None),
    "bool": (bool, np.bool_),
    "int": Integral,
    "number": Real,
    "text": str,
    "any": object,
}
_DTYPE_KINDS = {"floats": "f", "ints": "iu", "bools": "b", "array": "biufcU"}
_EXTENSIBLE = ("kernel", "problem", "regulariser", "reference")


@final
@attrs.frozen(eq=False)
class Record:
    """One kind of object in a file. Once released, its name and fields keep their meaning.

    ``kind`` is the class that stands for it today, or its dotted path within the package where
    importing it is slow or points upwards. Its constructor takes each of ``fields`` by keyword,
    under the same name unless ``renamed`` gives another. ``agree`` tells whether a built object's
    parts fit together in ways that their types cannot say. ``added`` has, for each field that came
    after the record's first release, the value that older files imply.
    """

    name: str
    kind: type | str
    about: str
    fields: Mapping[str, str] = attrs.field(factory=dict)
    agree: Callable[[Any], object] | None = None
    added: Mapping[str, object] = attrs.field(factory=dict, kw_only=True)
    renamed: Mapping[str, str] = attrs.field(factory=dict, kw_only=True)

    @property
    def location(self) -> str:
        """The full name of the class."""
        if isinstance(self.kind, str):
            return f"grsframework.{self.kind}"
        return f"{self.kind.__module__}.{self.kind.__qualname__}"

    @property
    def made_as(self) -> Any:
        """The class."""
        module, _, name = self.location.rpartition(".")
        return getattr(importlib.import_module(module), name)

    def is_learned(self, field: str) -> bool:
        """Tell whether a field is one that fitting adds to a scikit-learn estimator."""
        return self.name.startswith("sklearn.") and field.endswith("_") and field[0] != "_"

    def take(self, value: Any) -> dict[str, Any]:
        """Return the fields of an object, which must have no state that they leave out."""
        if attrs.has(type(value)):
            state = {f.alias: getattr(value, f.name) for f in attrs.fields(type(value)) if f.init}
            fields = {name: state.pop(self.renamed.get(name, name)) for name in self.fields}
            assert not state, f"the record {self.name} leaves out {', '.join(state)}"
            return fields
        state = vars(value)
        given = {name: state[name] for name in self.fields if not self.is_learned(name)}
        return given | {name: item for name, item in state.items() if self.is_learned(name)}

    def build(self, fields: Mapping[str, Any]) -> Any:
        """Make the object through its constructor, which validates its settings."""
        given = {name: fields[name] for name in self.fields if not self.is_learned(name)}
        made = self.made_as(**{self.renamed.get(name, name): v for name, v in given.items()})
        for name in fields.keys() - given.keys():
            setattr(made, name, fields[name])
        return made

    def check_types(self, fields: Mapping[str, Any], name_of: Callable[[Any], str]) -> None:
        """Raise ``ValueError`` unless each field has its type, and named lengths are equal."""
        lengths: dict[str, int] = {}
        for name, wanted in self.fields.items():
            if name not in fields:
                if self.is_learned(name):
                    continue
                raise ValueError(f"{self.name} lacks the field {name}")
            for option in wanted.split("|"):
                if _matches(option.strip(), fields[name], tried := dict(lengths), name_of):
                    lengths = tried
                    break
            else:
                known = "".join(f", {axis}={size}" for axis, size in lengths.items())
                found = name_of(fields[name]) or _sketch(fields[name])
                raise ValueError(f"{name} of {self.name} must be {wanted}{known}, but is {found}")

    def check_agreement(self, value: Any) -> None:
        """Raise ``ValueError`` unless the parts of an object fit together."""
        if self.agree is not None and not self.agree(value):
            raise ValueError(f"the parts of {self.name} do not agree")


def within(indices: Any, size: int) -> bool:
    """Tell whether every one of ``indices`` is a place in something of that ``size``."""
    indices = np.asarray(indices)
    return bool(np.all((indices >= 0) & (indices < size)))


def positive(*values: Any) -> bool:
    """Tell whether all of some numbers and arrays are above zero."""
    return all(np.all(np.asarray(own) > 0) for own in values)


def rising(values: Any) -> bool:
    """Tell whether there are some ``values``, each above the one before."""
    return bool(len(values) and np.all(np.diff(values) > 0))


def _matches(
    wanted: str, value: Any, lengths: dict[str, int], name_of: Callable[[Any], str]
) -> bool:
    parsed = _TYPE.fullmatch(wanted)
    assert parsed is not None, f"{wanted!r} is not a type"
    base, axes, count = parsed.groups()

    def fits(item: Any) -> bool:
        if base in _SCALARS:
            return isinstance(item, _SCALARS[base])
        if base in _DTYPE_KINDS:
            is_array = isinstance(item, np.ndarray) and item.dtype.kind in _DTYPE_KINDS[base]
            return is_array and _has_shape(axes.split(","), item.shape, lengths)
        if base == "function":
            return callable(item)
        if name := name_of(item):
            return f"{name}.".startswith(f"{base}.")
        plain = item is None or isinstance(item, Real | str | tuple | list | dict | np.ndarray)
        return base in _EXTENSIBLE and not plain

    if count is None:
        return fits(value)
    if not isinstance(value, tuple):
        return False
    return _has_shape([count or "_"], (len(value),), lengths) and all(map(fits, value))


def _has_shape(axes: list[str], shape: tuple[int, ...], lengths: dict[str, int]) -> bool:
    axes = [axis.strip() for axis in axes]
    if axes[-1] == "...":
        axes, shape = axes[:-1], shape[: len(axes) - 1]
    return len(axes) == len(shape) and all(
        axis == "_" or size == (int(axis) if axis.isdigit() else lengths.setdefault(axis, size))
        for axis, size in zip(axes, shape, strict=True)
    )


def _sketch(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"{value.dtype}{list(value.shape)}"
    return f"a tuple of {len(value)}" if isinstance(value, tuple) else f"a {type(value).__name__}"
