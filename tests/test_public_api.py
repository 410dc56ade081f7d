"""The public names and signatures are kept for good. ``make api`` rewrites their snapshot."""

import importlib
import inspect
import pkgutil
from pathlib import Path

import attrs
import pytest

import grsframework

SNAPSHOT = Path(__file__).with_name("public_api.txt")
FOUND = [entry.name for entry in pkgutil.iter_modules(grsframework.__path__)]
MODULES = ["grsframework", *(f"grsframework.{name}" for name in FOUND if name[0] != "_")]
# Only the library makes these, so their constructors are free to change.
RESULTS = {
    "Band",
    "ConditionalModel",
    "CrossFit",
    "Distributions",
    "Effect",
    "Estimate",
    "JointDistributions",
    "LeaveOneOut",
    "Selection",
    "Trial",
}


def private(parameter):
    return parameter.startswith("_") and parameter != "_"


def signature(function):
    """Leave out a private parameter, and annotations, whose text depends on NumPy's version."""
    full = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in full.parameters.values() if not private(p.name)]
    return str(inspect.Signature(bare))


def members(kind):
    """Yield the public methods and attributes that our own classes give to ``kind``."""
    names = {field.name for field in attrs.fields(kind)} if attrs.has(kind) else set()
    for base in kind.__mro__:
        if base.__module__.startswith("grsframework"):
            names |= set(vars(base))
    for name in sorted(names):
        if name.startswith("_") and name not in ("__call__", "__getitem__", "__len__"):
            continue
        member = inspect.getattr_static(kind, name, None)
        if isinstance(member, classmethod | staticmethod) or inspect.isfunction(member):
            yield name + signature(getattr(kind, name))
        elif not type(member).__module__.startswith("sklearn"):  # Its generated set_*_request.
            yield name


def describe():
    lines = []
    for path in MODULES:
        module = importlib.import_module(path)
        for name in sorted(module.__all__):
            value = getattr(module, name)
            bare = name in RESULTS or not callable(value) or getattr(value, "_is_protocol", False)
            lines.append(f"{path}.{name}{'' if bare else signature(value)}")
            if inspect.isclass(value):
                lines += [f"    .{member}" for member in members(value)]
    return lines


def test_names_and_signatures_match_the_snapshot():
    """No public name, parameter or default changes by accident."""
    advice = "If the change is meant, run `make api` and commit tests/public_api.txt."
    assert describe() == SNAPSHOT.read_text("utf-8").splitlines(), advice


@pytest.mark.parametrize("path", MODULES)
def test_every_public_name_is_documented(path):
    """Whatever a module exports has a docstring of its own."""
    module = importlib.import_module(path)
    assert [name for name in module.__all__ if not getattr(module, name).__doc__] == []


if __name__ == "__main__":
    SNAPSHOT.write_text("\n".join(describe()) + "\n", "utf-8")
