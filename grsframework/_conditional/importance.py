"""How far shuffling each column moves the predictions, at a bounded cost."""

from collections.abc import Callable

import numpy as np

from grsframework._base.arrays import Floats, Indices
from grsframework._tables.frames import Schema

# A prediction costs as much as its cells, and this many in a round take a second or two.
_ROUND_CELLS, _ROUND_ROWS = 2**18, (1000, 8000)
_MOST_SETS = 200  # Shuffled in one round, which leaves each of them at least five rows.
_MOST_CELLS = 2**24  # In one call of the law: 128 MiB.
_REFINED = 20  # The sets that are measured again, column by column, in the next round.


def shuffled_moves(predict: Callable[[Floats], Floats], probe: Floats, schema: Schema) -> Floats:
    """Return, for each source column, the mean absolute move of what ``predict`` gives.

    Its result has the rows of the table on the last axis. The columns of a wide table are first
    shuffled in sets; the sets that move most are split, and each other shares its move equally.
    """
    sources, moves = schema.sources, np.zeros(len(schema.columns))
    used = np.array([field.kind != "ignored" for field in schema.fields])[sources]
    open_ = np.unique(sources[used & (np.ptp(probe, axis=0) > 0)])
    budget = int(np.clip(_ROUND_CELLS // probe.shape[1], *_ROUND_ROWS))
    while len(open_):
        sets = np.array_split(open_, min(len(open_), _MOST_SETS))
        found = _moves(predict, probe[: budget // len(sets)], sources, sets)
        for columns, move in zip(sets, found, strict=True):
            moves[columns] = move / len(columns)
        if len(sets) <= 2 * _REFINED:
            break
        open_ = np.concatenate([sets[i] for i in np.argsort(-found, kind="stable")[:_REFINED]])
    return moves


def _moves(
    predict: Callable[[Floats], Floats], rows: Floats, sources: Indices, sets: list[Indices]
) -> Floats:
    masks = np.array([np.isin(sources, columns) for columns in (sources[:0], *sets)])
    others, values = np.roll(rows, 1, axis=0), []
    for some in np.array_split(masks, min(len(masks), 1 + len(masks) * rows.size // _MOST_CELLS)):
        table = np.where(some[:, None], others, rows).reshape(-1, rows.shape[1])
        values.append(predict(table).reshape(-1, len(some), len(rows)))
    every = np.concatenate(values, axis=1)
    return np.asarray(np.abs(every[:, 1:] - every[:, :1]).mean(axis=(0, 2)))
