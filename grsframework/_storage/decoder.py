"""From JSON values and arrays to objects."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from grsframework._storage import distributions, records
from grsframework._storage.archive import Reader, Refusal
from grsframework._storage.legacy.format1.migration import migrate

_TWISTER_WORDS = 624


class Decoder:
    """Builds the table of objects in order, so that each can refer only to earlier ones."""

    def __init__(self, reader: Reader, plugins: Mapping[str, Any]) -> None:
        self._reader = reader
        self._plugins = plugins
        self._objects: dict[int, Any] = {}

    def build(self) -> Any:
        """Return the object that was saved."""
        root, objects = self._reader.manifest["root"], self._reader.manifest["objects"]
        self._reader.limits.check_graph(root, objects)
        needed = {r[key] for r in objects for key in ("plugin", "function") if key in r}
        if missing := needed - self._plugins.keys():
            raise Refusal(
                f"was fitted with plug-ins that were not supplied: {', '.join(sorted(missing))}. "
                f"Import them and call load(path, plugins=[{', '.join(sorted(needed))}])."
            )
        for index, record in enumerate(objects):
            self._objects[index] = self._object(record)
        fitted = self._value(root)
        for part in fitted if isinstance(fitted, list | tuple) else [fitted]:
            if records.record_of(part) is None:
                raise ValueError(f"it holds a {type(part).__name__} in place of a fit")
        return fitted

    def _value(self, node: Any) -> Any:
        match node:
            case None | bool() | int() | float() | str():
                return node
            case list():
                return tuple(map(self._value, node))
            case {"float": "inf" | "-inf" | "nan" as text}:
                return float(text)
            case {"scalar": [str(dtype), number]} if np.dtype(dtype).kind in "biuf":
                return np.dtype(dtype).type(self._value(number))
            case {"list": list(items)}:
                return list(map(self._value, items))
            case {"dict": list(entries)}:
                pairs = [(self._value(key), self._value(item)) for key, item in entries]
                self._reader.limits.check_keys([key for key, _ in pairs])
                return dict(pairs)
            case {"labels": str(name)}:
                return self._reader.labels(name)
            case {"strings": list(items)} if all(type(item) is str for item in items):
                return np.array(items, dtype=object)
            case {"array": str(name)}:
                stated = self._reader.manifest["version"] > 1
                return self._reader.array(name, tuple(node["shape"]) if stated else None)
            case {"object": int(index)}:
                return self._objects[index]
        raise ValueError(f"{node!r:.80} is not a value")

    def _object(self, record: Any) -> Any:
        match record:
            case {"type": str(tag), "fields": dict(fields)}:
                if self._reader.manifest["version"] == 1:
                    return migrate(tag, self._fields(fields), _construct)
                return _construct(tag, self._fields(fields))
            case {"scipy": str(name), "fields": dict(fields)}:
                box = self._value(record.get("box"))
                return distributions.rebuild(name, self._fields(fields), box)
            case {"random_state": state}:
                return _random_state(self._value(state))
            case {"function": str(name)}:
                return self._plugins[name]
            case {"plugin": str(name), "state": state}:
                return _restore(self._plugins[name], self._value(state))
        raise ValueError(f"{record!r:.80} is not an object")

    def _fields(self, fields: dict[str, Any]) -> dict[str, Any]:
        return {name: self._value(node) for name, node in fields.items()}


def _construct(name: str, fields: dict[str, Any]) -> Any:
    """Make one of our own objects, and check that its parts agree."""
    newer = "Upgrade grsframework, if a newer release wrote it."
    if (record := records.by_name().get(name)) is None:
        raise Refusal(f"holds a {name!r:.60}, which this release does not know. {newer}")
    for field in fields:
        if field not in record.fields and not record.is_learned(field):
            raise Refusal(f"holds a {name} with the unknown field {field!r:.60}. {newer}")
    fields = {**record.added, **fields}
    record.check_types(fields, records.name_of)
    made = record.build(fields)
    record.check_agreement(made)
    return made


def _random_state(state: Any) -> np.random.RandomState:
    if not 0 <= state["state"]["pos"] <= len(state["state"]["key"]) == _TWISTER_WORDS:
        raise ValueError("the random state is out of range")  # NumPy would not notice.
    generator = np.random.RandomState(0)
    generator.set_state(state)
    return generator


def _restore(kind: Any, state: Any) -> Any:
    """Make a plug-in without its constructor, which may transform its arguments."""
    made = kind.__new__(kind)
    if state is not None and hasattr(made, "__setstate__"):
        made.__setstate__(state)
    else:
        for part in state if isinstance(state, tuple) else [state]:  # (__dict__, __slots__)
            for name, value in (part or {}).items():
                object.__setattr__(made, name, value)
    declared: Any = ()
    if attrs.has(kind):
        declared = attrs.fields(kind)
    elif dataclasses.is_dataclass(kind):
        declared = dataclasses.fields(kind)
    if absent := [field.name for field in declared if field.init and not hasattr(made, field.name)]:
        raise Refusal(
            f"holds a {kind.__name__} without {', '.join(absent)}. Supply the class as it was "
            "when the file was saved."
        )
    return made
