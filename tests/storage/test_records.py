"""Each record fits its class and is in the manual. Run this file to rewrite the manual's list."""

import inspect
import re
import textwrap
from pathlib import Path

import pytest

from grsframework._storage import records

PAGE = Path(__file__).parents[2] / "docs/api/records.rst"
RECORDS = dict(sorted(records.by_name().items()))
HEAD = """Stored records
==============

The records of :doc:`format 2 <../storage>`. One that names a class keeps that class's settings.
In a type, ``floats[n,3]`` is an array, ``x*`` a tuple of ``x``, and ``kernel`` any ``kernel.*``
record or plug-in. A letter is one length throughout a record, and ``_`` is any length.
"""
BUILT_IN = {"none", "bool", "int", "number", "text", "any", "function"}
BUILT_IN |= {"floats", "ints", "bools", "array"}


def entry(record):
    fields = (
        f"``{name}:{kind.replace(' ', '')}``" + " (optional)" * (name in record.added)
        for name, kind in record.fields.items()
    )
    text = f"{record.about}. {', '.join(fields)}"
    body = textwrap.fill(text, 97, break_long_words=False, break_on_hyphens=False)
    return f"\n``{record.name}``\n{textwrap.indent(body, '   ')}\n"


def page():
    return HEAD + "".join(map(entry, RECORDS.values()))


def test_every_record_and_field_is_documented():
    assert PAGE.read_text("utf-8") == page(), "run: python tests/storage/test_records.py"


@pytest.mark.parametrize("record", RECORDS.values(), ids=RECORDS)
def test_a_record_covers_what_its_class_takes(record):
    """So a class cannot gain, lose or rename a field unless its record says how to store it."""
    stored = {record.renamed.get(f, f) for f in record.fields if not record.is_learned(f)}
    assert stored == set(inspect.signature(record.made_as).parameters)
    assert record.location == f"{record.made_as.__module__}.{record.made_as.__qualname__}"
    assert record.added.keys() <= record.fields.keys()
    assert not any(field.startswith("_") for field in record.fields)
    for option in filter(None, "|".join(record.fields.values()).split("|")):
        base = re.match(r"[\w.]+", option.strip())[0]
        assert base in BUILT_IN or any(f"{name}.".startswith(f"{base}.") for name in RECORDS)


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
