"""How tables become numbers."""

import math
from itertools import pairwise
from typing import get_args

import attrs

from grsframework._storage.schema import Record
from grsframework._tables.cells import Kind
from grsframework._tables.encoding import SPELLINGS, Column
from grsframework._tables.frames import Schema
from grsframework._tables.reader import Reader

_SINCE_RELEASE = {
    "fill": "number | none",
    "gap": "bool",
    "coded": "bool",
    "positions": "number* | none",
    "spelling": "text",
    "unit": "text",
    "aside": "text",
    "tidied": "bool",
    "released": "text*",
    "zone": "text | none",
}


def _column_agrees(column: Column) -> bool:
    category = column.kind == "category"
    return (
        column.kind in get_args(Kind)
        and bool(column.levels) == category
        and (category or not column.coded)
        and len(set(column.levels)) == len(column.levels)
        and (column.positions is None or len(column.positions) == len(column.levels))
        and column.spelling in SPELLINGS
        and (not column.gap if column.fill is None else math.isfinite(column.fill))
    )


def _schema_agrees(schema: Schema) -> bool:
    ends = (0, *schema.joints, len(schema.columns))
    return all(first < last for first, last in pairwise(ends))


RECORDS = (
    Record(
        "column",
        Column,
        "How one source column is read",
        {"name": "text | none", "kind": "text", "levels": "text*"} | _SINCE_RELEASE,
        _column_agrees,
        added={name: attrs.fields_dict(Column)[name].default for name in _SINCE_RELEASE},
    ),
    Record(
        "encoding",
        Schema,
        "A table's columns, in order",
        {"columns": "column*", "joints": "int*"},
        _schema_agrees,
        added={"joints": ()},
    ),
    Record(
        "samples",
        Reader,
        "The encoding of each sample",
        {"names": "text*n", "encodings": "encoding*n", "vectors": "bool*n"},
        renamed={"encodings": "schemas"},
    ),
)
