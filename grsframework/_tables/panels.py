"""Several series in one long table: the series of each row, and its period within that series."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import narwhals.stable.v2 as nw
import numpy as np

from grsframework._base.arrays import Indices
from grsframework._base.validation import refuse_any, warn
from grsframework._tables.cells import Cells, read_series
from grsframework._tables.clocks import Clock, as_times
from grsframework._tables.opening import place

# Beside such a column, a date or a year repeats within one series.
_FINER = re.compile(r"hour|hr|minute|time|day|week|month|quarter|season", re.IGNORECASE)


@attrs.frozen(eq=False)
class Panel:
    """``rows`` sorts a table by series and then by time; the other arrays are in that order."""

    rows: Indices
    series: Indices
    periods: Indices
    """How many periods each row lies after the first of its series."""
    clock: Clock | None = None
    period: float = 1.0
    """The length of a period, in the clock's ticks."""

    @classmethod
    def by_position(cls, series: Indices) -> "Panel":
        """Take the rows of each series as consecutive periods."""
        rows = np.argsort(series, kind="stable")
        return cls(rows, series[rows], _since_start(series[rows], np.arange(len(rows))))

    @classmethod
    def by_clock(cls, series: Indices, column: "nw.Series[Any]") -> "Panel":
        """Count periods by a column of times."""
        where = place("data", str(column.name))
        cells = as_times(read_series(column, where))
        if isinstance(cells, str):
            raise ValueError(f"{where} {cells}")
        refuse_any(cells.gaps, where, "missing", advice="Every row needs its time.")
        clock = Clock.of(cells)
        rows = np.lexsort((clock.ticks, series))
        earlier, later, follows = _neighbours(series, rows)
        if not len(later):
            raise ValueError("data has one row in each series, so there is nothing to lag.")
        if (same := clock.ticks[earlier] == clock.ticks[later]).any():
            raise ValueError(
                f"{where} has the same time at rows {earlier[same][0]} and {later[same][0]} of one "
                "series. Name the columns that tell the series apart with by=, or merge those rows."
            )
        if (found := clock.steps(earlier, later)) is None:
            raise ValueError(
                f"{where} is not evenly spaced, so it has no period to lag by. Round the times to "
                "one, or leave out time= to lag by rows."
            )
        steps = np.zeros(len(rows), np.intp)
        steps[follows] = found[0]
        return cls(rows, series[rows], _since_start(series[rows], steps.cumsum()), clock, found[1])

    @property
    def last(self) -> Indices:
        """The place of each series' latest row."""
        return np.flatnonzero(np.diff(self.series, append=-1))

    def find(self, series: Indices, periods: Indices) -> Indices:
        """Return the table's row for each period of a series, or -1 where it has none."""
        span = int(self.periods.max()) + 1
        keys, wanted = self.series * span + self.periods, series * span + periods
        places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        found = (keys[places] == wanted) & (periods >= 0) & (periods < span)
        return np.where(found, self.rows[places], -1)


def series_numbers(columns: Sequence["nw.Series[Any]"], rows: int) -> Indices:
    """Number the combinations of labels in some columns, as they first appear."""
    numbers = np.zeros(rows, np.intp)
    for column in columns:
        cells = read_series(column, place("data", str(column.name))).labelled()
        refuse_any(cells.gaps, cells.where, "missing", advice="Every row needs its series.")
        both = numbers * len(cells.labels) + cells.values.astype(np.intp)
        _, first, inverse = np.unique(both, return_index=True, return_inverse=True)
        numbers = np.argsort(np.argsort(first))[inverse]
    return numbers


def warn_if_uneven(columns: Sequence["nw.Series[Any]"], series: Indices) -> None:
    """Warn if a table has dates, and none of them advance by one period from row to row."""
    earlier, later, _ = _neighbours(series, np.argsort(series, kind="stable"))
    finer = {column.name for column in columns if _FINER.fullmatch(str(column.name))}
    faults = [
        _fault(Clock.of(cells), name, earlier, later, bool(finer - {name}))
        for name, cells in (_dates(columns) if len(later) else ())
    ]
    if faults and all(faults):
        warn(faults[0])


def _dates(columns: Sequence["nw.Series[Any]"]) -> Iterator[tuple[str, Cells]]:
    """Yield the columns that may be the table's clock: dates, also as text, and years."""
    for column in columns:
        year = str(column.name).lower() == "year"
        if column.dtype.is_nested() or (column.dtype.is_numeric() and not year):
            continue
        try:
            cells = as_times(read_series(column, "data"))
        except (TypeError, ValueError):  # Lagging only moves values, so it need not read them.
            continue
        if isinstance(cells, Cells) and (year or cells.kind == "date") and not cells.gaps.any():
            yield column.name, cells


def _fault(clock: Clock, name: str, earlier: Indices, later: Indices, finer: bool) -> str:
    """Say how a clock fails to advance evenly between neighbouring rows; "" if it does not."""
    gaps = clock.ticks[later] - clock.ticks[earlier]
    by_clock = f"pass time={name!r} to lag by the clock"
    if (gaps >= 0).all() and (gaps == 0).any() and finer:
        return ""
    if (gaps < 0).all():
        return f"data must be oldest first, but {name!r} runs backwards. Sort it, or {by_clock}."
    if len(np.unique(clock.ticks[np.union1d(earlier, later)])) <= len(later) and (gaps <= 0).any():
        return (
            f"data repeats times in {name!r}, so it seems to hold several series, and lags would "
            f"cross between them. Name the columns that tell them apart with by=, and {by_clock}."
        )
    if (gaps <= 0).any():
        return (
            f"data must be oldest first, but {name!r} is out of order at row "
            f"{later[gaps <= 0][0]}. Sort it, or {by_clock}."
        )
    found = clock.steps(earlier, later)
    if found is None:
        return f"data is not evenly spaced in {name!r}, so each lag spans a varying time."
    absent = found[0] - 1
    if not absent.any() or clock.skips_weekends(earlier, later):
        return ""
    return (
        f"data lacks {absent.sum()} of the periods of {name!r}, the first before row "
        f"{later[absent > 0][0]}, and lags count rows. To take them as missing, {by_clock}."
    )


def _neighbours(series: Indices, rows: Indices) -> tuple[Indices, Indices, Indices]:
    """Return the consecutive rows within each series, and the places of the later ones."""
    follows = 1 + np.flatnonzero(np.diff(series[rows]) == 0)
    return rows[follows - 1], rows[follows], follows


def _since_start(series: Indices, counts: Indices) -> Indices:
    return counts - counts[np.searchsorted(series, series)]
