"""What stands for a level of a category that fitting did not see, or for a first gap."""

import numpy as np

from grsframework._base.arrays import Floats, Indices
from grsframework._conditional.stages.training import Training
from grsframework._protocols.columns import Field

_DONORS = 32
_USUAL = 1 / 3  # If this share of the held-out rows had a new level, the scale has learned of them.


def choose_donors(data: Training) -> Floats:
    """Return some training rows, in which the levels of each category take turns.

    A new level is like any other level, and not like the few that most of the rows may have.
    """
    x, rng = data.rows.x, np.random.default_rng([data.seed, 2])
    donors = x[data.order[:_DONORS]]
    for field in data.rows.fields:
        if field.levels:
            firsts = np.unique(_levels(field, x)[data.order], return_index=True)[1]
            rows = data.order[np.resize(rng.permutation(np.sort(firsts)), len(donors))]
            donors[:, field.columns] = x[np.ix_(rows, np.array(field.columns))]
    return donors


def novel_columns(data: Training) -> Indices:
    """Return the columns of categories in which a new level was unusual among held-out rows."""
    found = []
    for place, field in enumerate(data.rows.fields):
        if field.kind in ("indicators", "codes"):
            levels = _levels(field, data.rows.x)
            new = [~np.isin(levels[held], levels[train]) for train, held in data.splits]
            if np.concatenate(new).mean() < _USUAL:
                found.append(place)
    return np.array(found, dtype=np.intp)


def _levels(field: Field, x: Floats) -> Indices:
    own = x[:, field.columns]
    return own[:, 0].astype(np.intp) if field.kind == "codes" else own.argmax(axis=1)
