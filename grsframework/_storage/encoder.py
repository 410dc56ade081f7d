"""From objects to JSON values and arrays."""

import functools
import hashlib
import inspect
import math
from typing import Any

import numpy as np
from narwhals.dependencies import is_into_series
from numpy.typing import NDArray

from grsframework._protocols.reference import box_of
from grsframework._storage import distributions, records
from grsframework._storage.archive import ARRAY_KINDS, LABEL_END, LABELS
from grsframework._storage.limits import Limits
from grsframework._tables.named import Labels, Named

# Labels with more characters than this between them are kept out of the manifest, which is bounded.
_MOST_CHARACTERS = 2**12


class Encoder:
    """Collects a table of objects, each after its parts, and the arrays that they hold."""

    def __init__(self) -> None:
        self.objects: list[dict[str, Any]] = []
        self.arrays: dict[str, NDArray[Any]] = {}
        # Keeping each value alive stops its id from being reused.
        self._done: dict[int, tuple[object, Any]] = {}
        self._names: dict[object, str] = {}
        self._open: set[int] = set()
        self._plugins: dict[str, object] = {}

    def encode(self, value: Any, where: str) -> Any:
        """Return the JSON for ``value``; ``where`` is the way to it, for messages."""
        if isinstance(value, np.generic) and value.dtype.kind in "biuf" and value.itemsize <= 8:
            return {"scalar": [value.dtype.name, self.encode(value.item(), where)]}
        if type(value) is float and not math.isfinite(value):
            return {"float": str(value)}
        if value is None or type(value) in (bool, int, float, str, np.str_):
            return value
        if id(value) in self._open:
            raise _unstorable(where, "an object that contains itself")
        if id(value) not in self._done:
            self._open.add(id(value))
            self._done[id(value)] = value, self._compound(value, where)
            self._open.remove(id(value))
        return self._done[id(value)][1]

    def _compound(self, value: Any, where: str) -> Any:
        if type(value) in (tuple, list):
            items = [self.encode(item, f"{where}[{i}]") for i, item in enumerate(value)]
            return items if type(value) is tuple else {"list": items}
        if type(value) is dict:
            Limits.check_keys(list(value))
            entries = [
                [self.encode(key, where), self.encode(item, f"{where}.{key}")]
                for key, item in value.items()
            ]
            return {"dict": entries}
        if type(value) in (np.ndarray, np.memmap, Named, Labels):  # The last are parts of a sample.
            return self._array(np.asarray(value), where)
        self.objects.append(self._record(value, where))
        return {"object": len(self.objects) - 1}

    def _array(self, array: NDArray[Any], where: str) -> Any:
        if array.dtype.kind == "O" and array.ndim == 1 and all(isinstance(v, str) for v in array):
            return {"strings": array.tolist()}
        if array.dtype.kind not in ARRAY_KINDS:
            raise _unstorable(where, f"an array of dtype {array.dtype}")
        # Equal arrays are stored once. The order in memory counts, since it affects rounding.
        content = hashlib.sha256(np.ravel(array, "A").tobytes()).digest()
        key = (array.dtype.str, array.shape, np.isfortran(array), content)
        name = self._names.setdefault(key, f"arrays/{len(self.arrays)}.npy")
        self.arrays[name] = array
        return {"array": name, "shape": list(array.shape)}

    def _record(self, value: Any, where: str) -> dict[str, Any]:
        if record := records.record_of(value):
            fields = record.take(value)
            encoded = self._fields(fields, where)
            try:
                record.check_types(fields, records.name_of)
                record.check_agreement(value)
            except ValueError as error:
                raise TypeError(f"Cannot save {where}: {error}.") from error
            return {"type": record.name, "fields": encoded}
        if type(value) is np.random.RandomState:
            state: Any = value.get_state(legacy=False)
            if state["bit_generator"] == "MT19937":
                return {"random_state": self.encode(state, where)}
        if described := distributions.describe(value):
            name, parameters = described
            stored = {"scipy": name, "fields": self._fields(parameters, where)}
            if name in distributions.JOINT:
                stored["box"] = self.encode(box_of(value), where)
            return stored
        if inspect.isroutine(value) or isinstance(value, type | np.ufunc):
            if value.__name__ == "<lambda>":
                raise _unstorable(where, "a lambda")
            if inspect.ismethod(value) or getattr(value, "__closure__", None):
                raise _unstorable(where, f"{value.__name__}, a function with hidden state")
            return {"function": self._plugin_name(value, where)}
        state = self.encode(_plugin_state(value, where), where)
        return {"plugin": self._plugin_name(type(value), where), "state": state}

    def _fields(self, fields: dict[str, Any], where: str) -> dict[str, Any]:
        plain = {name: _without_labels(item) for name, item in fields.items()}
        return {name: self._field(item, f"{where}.{name}") for name, item in plain.items()}

    def _field(self, value: Any, where: str) -> Any:
        is_text = type(value) is tuple and all(type(item) in (str, np.str_) for item in value)
        if not is_text or sum(map(len, value)) <= _MOST_CHARACTERS:
            return self.encode(value, where)
        packed = b"".join(label.encode("utf-8", "surrogatepass") + LABEL_END for label in value)
        name = f"{LABELS}{len(self.arrays)}.npy"
        self.arrays[name] = np.frombuffer(packed, np.uint8)
        return {"labels": name}

    def _plugin_name(self, plugin: Any, where: str) -> str:
        name: str = plugin.__name__
        if self._plugins.setdefault(name, plugin) is not plugin:
            raise TypeError(f"Cannot save {where}: two plug-ins are named {name}. Rename one.")
        return name


def _without_labels(setting: Any) -> Any:
    """Return a series, such as a frame's means, as the array that we and scipy take it for."""
    return np.asarray(setting) if is_into_series(setting) else setting


def _plugin_state(value: Any, where: str) -> Any:
    """Return the attributes of an object that has no other state, as ``copy`` would see them."""
    kind = type(value)
    refusal = _unstorable(where, f"a {kind.__module__}.{kind.__name__}")
    # The caller could not be asked to supply these libraries' private classes at load.
    library = kind.__module__.partition(".")[0] in ("builtins", "grsframework", "numpy", "scipy")
    if library and hasattr(inspect.getmodule(kind), kind.__name__):
        raise refusal
    try:
        maker, arguments, state, *items = value.__reduce_ex__(2)
    except (TypeError, ValueError) as error:
        raise refusal from error
    if maker.__name__ != "__newobj__" or arguments != (kind,) or any(items):
        raise refusal
    if type(state) is not dict:
        return state
    return {
        name: item
        for name, item in state.items()
        if not isinstance(getattr(kind, str(name), None), functools.cached_property)
    }


def _unstorable(where: str, what: str) -> TypeError:
    return TypeError(
        f"Cannot save {where}: it is {what}. A plug-in may hold numbers, text, arrays, tuples, "
        "lists, dicts, named scipy.stats distributions, functions defined with def at the top "
        "of a module, and objects made of these."
    )
