"""The records of format 2. Each module here lists those of one area in its ``RECORDS``."""

import functools
import importlib
import pkgutil

from grsframework._storage.schema import Record


@functools.cache
def by_name() -> dict[str, Record]:
    """Return every record."""
    modules = (f"{__name__}.{module.name}" for module in pkgutil.iter_modules(__path__))
    records = [record for module in modules for record in importlib.import_module(module).RECORDS]
    named = {record.name: record for record in records}
    assert len(named) == len(records), "two records have one name"
    return named


def record_of(value: object) -> Record | None:
    """Return the record for an object of one of our classes; a subclass has none."""
    kind = type(value)
    return _by_location().get(f"{kind.__module__}.{kind.__qualname__}")


def name_of(value: object) -> str:
    """Return the name of an object's record, or ``""``."""
    record = record_of(value)
    return "" if record is None else record.name


@functools.cache
def _by_location() -> dict[str, Record]:
    return {record.location: record for record in by_name().values()}
