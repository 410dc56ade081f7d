"""How tables become numbers."""

from typing import get_args

from grsframework._storage.schema import Record
from grsframework._tables.encoding import Column, Kind
from grsframework._tables.frames import Schema
from grsframework._tables.reader import Reader

RECORDS = (
    Record(
        "column",
        Column,
        "How one source column is read",
        {"name": "text | none", "kind": "text", "levels": "text*"},
        lambda c: c.kind in get_args(Kind) and bool(c.levels) == (c.kind == "category"),
    ),
    Record(
        "encoding",
        Schema,
        "A table's columns, in order",
        {"columns": "column*"},
        lambda schema: len(schema.columns) > 0,
    ),
    Record(
        "samples",
        Reader,
        "The encoding of each sample",
        {"names": "text*n", "encodings": "encoding*n", "vectors": "bool*n"},
        renamed={"encodings": "schemas"},
    ),
)
