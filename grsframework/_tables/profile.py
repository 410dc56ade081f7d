"""All that reading a column depends on, as a summary that adds across the parts of a table."""

from collections import Counter

import attrs
import numpy as np

from grsframework._base.arrays import Floats
from grsframework._base.validation import describe_bad
from grsframework._tables.cells import Cells, Kind
from grsframework._tables.zones import local

MOST_LEVELS = 1_000_000
"""The most categories in one column. It bounds what a summary of text can weigh."""

# Parts' numbers are pooled exactly up to this many, and by evenly spaced quantiles beyond.
_MOST_VALUES, _QUANTILES = 2**16, 2**12


@attrs.frozen(eq=False)
class Profile:
    """The rows of one column: its labels with their counts, or its numbers."""

    kind: Kind
    rows: int
    gaps: int
    refusal: str
    """The message for where gaps are not allowed."""
    values: Floats = attrs.Factory(lambda: np.zeros(0))
    weights: Floats | None = None
    """How many rows each of the values stands for, once they have been thinned."""
    tally: Counter[str] = attrs.Factory(Counter)
    first_rows: dict[str, int] = attrs.Factory(dict)
    declared: tuple[str, ...] | None = None
    ordered: bool = False
    zones: tuple[str, ...] = ()

    @classmethod
    def of(cls, cells: Cells) -> "Profile":
        gaps = cells.gaps
        missing = int(np.count_nonzero(gaps))
        refusal = describe_bad(gaps, cells.where, "missing") if missing else ""
        values = local(cells.values, cells.offsets)
        present = values[~gaps] if missing else values
        if cells.kind != "category":
            kind = cells.kind if len(present) else "ignored"
            return cls(kind, len(gaps), missing, refusal, present, zones=cells.zones or ())
        _, firsts, counts = np.unique(present, return_index=True, return_counts=True)
        rows = np.flatnonzero(~gaps)[firsts]
        return cls(
            "category",
            len(gaps),
            missing,
            refusal,
            tally=Counter(dict(zip(cells.labels, counts.tolist(), strict=True))),
            first_rows=dict(zip(cells.labels, rows.tolist(), strict=True)),
            declared=cells.declared,
            ordered=cells.ordered,
        )

    def __add__(self, later: "Profile") -> "Profile":
        """Append later rows. The earlier decide the kind, but text must be read as a whole."""
        lead = later if self.kind == "ignored" else self
        text = later.kind == "category" and later.declared is None
        tally, rows = self.tally.copy(), self.first_rows.copy()
        for label, count in later.tally.items():
            # One over the limit is kept, to show that it was passed.
            if label in rows or len(rows) <= MOST_LEVELS:
                tally[label] += count
                rows.setdefault(label, self.rows + later.first_rows[label])
        return Profile(
            "category" if text else lead.kind,
            self.rows + later.rows,
            self.gaps + later.gaps,
            self.refusal or later.refusal,
            *_pooled(self, later),
            tally,
            rows,
            lead.declared and _interleaved(lead.declared, later.declared or ()),
            lead.ordered,
            tuple(dict.fromkeys(self.zones + later.zones)),
        )

    @property
    def masses(self) -> Floats:
        return np.ones(len(self.values)) if self.weights is None else self.weights

    @property
    def distinct(self) -> float:
        """The share of the filled rows that hold a value of their own, as far as is known."""
        if self.kind == "category":
            return len(self.tally) / self.tally.total()
        share = len(np.unique(self.values)) / len(self.values)
        if self.tally:  # Text that was read as numbers lists each of them once.
            share = len(self.tally) / self.tally.total()
        # Thinned values hide their repeats, but whole numbers need room to differ.
        return min(share, (float(np.ptp(self.values)) + 1) / (self.rows - self.gaps))


def median(values: Floats, weights: Floats | None) -> float:
    """Return the median, of values that stand for ``weights`` rows each if those are given."""
    if weights is None:
        return float(np.median(values))
    halves = _quantiles(values, weights, np.array([0.5 - 1e-12, 0.5 + 1e-12]))
    return float(halves.mean())


def _interleaved(first: tuple[str, ...], second: tuple[str, ...]) -> tuple[str, ...]:
    """Merge two lists of categories, putting a new one just before the next that both have."""
    places = {level: (place, 0) for place, level in enumerate(first)}
    last = (len(first), 0)
    for level in reversed(second):
        last = places.setdefault(level, (last[0], last[1] - 1))
    return tuple(sorted(places, key=places.__getitem__))


def _pooled(first: Profile, second: Profile) -> tuple[Floats, Floats | None]:
    values = np.concatenate([first.values, second.values])
    if len(values) <= _MOST_VALUES and first.weights is second.weights is None:
        return values, None
    weights = np.concatenate([first.masses, second.masses])
    if len(values) <= _MOST_VALUES:
        return values, weights
    levels = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    return _quantiles(values, weights, levels), np.full(_QUANTILES, weights.sum() / _QUANTILES)


def _quantiles(values: Floats, weights: Floats, levels: Floats) -> Floats:
    order = np.argsort(values)
    below = np.cumsum(weights[order])
    return np.asarray(values[order[np.searchsorted(below, levels * below[-1])]])
