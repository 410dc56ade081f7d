"""The settings of plug-ins: validators whose errors name the field, equality and a repr."""

import reprlib
from typing import Any

import attrs
import numpy as np

from grsframework._base.validation import count, positive


def check_positive(_instance: object, field: "attrs.Attribute[Any]", value: Any) -> None:
    """Require a finite number above zero."""
    positive(value, field.name)


def check_count(_instance: object, field: "attrs.Attribute[Any]", value: Any) -> None:
    """Require an integer above zero, or None where that is the default."""
    if value is not None or field.default is not None:
        count(value, field.name)


def check_seed(_instance: object, field: "attrs.Attribute[Any]", value: Any) -> None:
    """Require an integer that is not negative."""
    count(value, field.name, 0)


def alike(first: Any, second: Any) -> bool:
    """Compare two frozen values part by part, which ``==`` cannot where they hold arrays."""
    if first is second or type(first) is not type(second):
        return first is second
    if attrs.has(type(first)):
        first, second = (attrs.astuple(value, recurse=False) for value in (first, second))
    if isinstance(first, tuple):
        return len(first) == len(second) and all(map(alike, first, second))
    return bool(np.array_equal(first, second))


def settings(plugin: object) -> str:
    """Show a plain object as a call with its public attributes, each cut short."""
    shown = getattr(plugin, "__dict__", {}).items()
    parts = (f"{name}={reprlib.repr(value)}" for name, value in shown if name[0] != "_")
    return f"{type(plugin).__name__}({', '.join(parts)})"
