"""The groups of rows, such as patients, that validation must not split."""

from hashlib import blake2b
from typing import Any

import numpy as np

from grsframework._base.arrays import Indices
from grsframework._base.validation import gaps_in, refuse_any
from grsframework._tables.cells import label
from grsframework._tables.opening import collected, is_frame, open_frame


def group_keys(groups: Any, rows: int, name: str = "groups") -> Indices:
    """Return a number for each row that depends on its label alone, in any part of a table."""
    labels = _labels(collected(groups), name)
    if labels.shape not in ((rows,), (rows, 1)):
        raise ValueError(
            f"{name} must have one label for each of the {rows} rows, got shape {labels.shape}."
        )
    advice = "Give every row a label; a row on its own can have a label of its own."
    refuse_any(gaps_in(labels), name, "missing", advice=advice)
    items = labels.reshape(rows).tolist()
    try:
        keys = {item: _key(label(item)) for item in dict.fromkeys(items)}
    except TypeError as error:
        raise TypeError(f"{name} must hold hashable labels, but has an {error}.") from None
    return np.fromiter(map(keys.__getitem__, items), np.intp, rows)


def numbered(keys: Indices) -> Indices:
    """Number the groups from 0 as they first appear, so that their labels play no part."""
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    if len(first) < 2:
        raise ValueError(
            "groups has one label for all the rows, so none can be held out. Give at least two "
            "groups, or leave it out."
        )
    return np.argsort(np.argsort(first))[inverse]


def _labels(groups: Any, name: str) -> Any:
    if is_frame(groups):
        columns = list(open_frame(groups, name).values())
        if len(columns) > 1:
            raise ValueError(f"{name} must be one column, but has {len(columns)}. Join them.")
        return np.fromiter(columns[0].to_list(), object)
    if isinstance(groups, list | tuple):  # NumPy would take labels that are tuples for rows.
        return np.fromiter(groups, object)
    if isinstance(groups, str):
        raise TypeError(f"{name} must hold a label for each row, not the name {groups!r:.60}.")
    return np.asanyarray(groups)


def _key(text: str) -> int:
    digest = blake2b(text.encode(errors="surrogatepass"), digest_size=np.intp().itemsize).digest()
    return int.from_bytes(digest) >> 1
