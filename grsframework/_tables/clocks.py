"""A column of times as a clock: how many periods lie between one row of a series and the next."""

from typing import Any, Literal

import attrs
import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from grsframework._base.arrays import Floats, Indices
from grsframework._tables.cells import Cells
from grsframework._tables.encoding import written_dates
from grsframework._tables.profile import Profile
from grsframework._tables.spelling import resembles
from grsframework._tables.written import as_written
from grsframework._tables.zones import common_zone, is_named, local, offsets_in

Scale = Literal["number", "elapsed", "wall clock", "month", "month end"]

_DAY = 86_400_000  # In milliseconds, to which times are rounded.
_SLACK = 0.1  # Of a period: a year with a fraction is often written to two or three decimals.
_FEWEST_SINGLE_STEPS = 0.1  # With a smaller share of neighbours one period apart, there is none.


def as_times(cells: Cells) -> Cells | str:
    """Return a column as numbers, durations or dates; otherwise say what is in the way."""
    if cells.kind != "category":
        return cells
    written = as_written(None, Profile.of(cells)) if resembles(cells.labels, "date") else None
    if written is None or written.kind != "date":
        return "holds text, but must hold dates or numbers. Convert it."
    return written.fault or written_dates(cells, written.values)


@attrs.frozen(eq=False)
class Clock:
    """The times of some rows, in ``ticks`` of the ``scale`` on which their period is constant."""

    cells: Cells
    scale: Scale
    ticks: Floats

    @classmethod
    def of(cls, cells: Cells) -> "Clock":
        """Take months if each time has one place in its month, and the wall clock for days."""
        if cells.kind == "number":
            return cls(cells, "number", cells.values)
        wall = np.round(local(cells.values, cells.offsets) * _DAY)
        if cells.kind == "duration" or np.ptp(wall % _DAY):
            return cls(cells, "elapsed", np.round(cells.values * _DAY))
        moments = wall.astype("datetime64[ms]")
        months = moments.astype("datetime64[M]")
        if not np.ptp(moments - months):
            return cls(cells, "month", months.astype(float))
        if not np.ptp(months + 1 - moments):
            return cls(cells, "month end", months.astype(float))
        return cls(cells, "wall clock", wall)

    def steps(self, earlier: Indices, later: Indices) -> tuple[Indices, float] | None:
        """Return the periods between pairs of rows, and one period in ticks; None if uneven."""
        gaps = self.ticks[later] - self.ticks[earlier]
        whole = not (gaps % 1).any() and gaps.max() < 2**53
        period = float(np.gcd.reduce(gaps.astype(np.int64)) if whole else gaps.min())
        if not whole:
            period = float(gaps[gaps < 1.5 * period].mean())
        steps = np.round(gaps / period)
        if (
            np.abs(gaps / period - steps).max() > _SLACK
            or np.mean(steps == 1) < _FEWEST_SINGLE_STEPS
        ):
            return None
        return steps.astype(np.intp), period

    def skips_weekends(self, earlier: Indices, later: Indices) -> bool:
        """Tell whether each pair of rows is one working day apart."""
        if self.scale != "wall clock":
            return False
        days = (self.ticks // _DAY).astype("datetime64[D]")
        apart = np.busday_count(days[earlier], days[later])
        return bool(np.is_busday(days).all() and (apart == 1).all())

    def column(self, rows: Indices, ahead: Floats, like: "nw.Series[Any]") -> "nw.Series[Any]":
        """Return the times that lie some ticks ``ahead`` of these rows, in the type of ``like``."""

        def series(values: NDArray[Any]) -> "nw.Series[Any]":
            return nw.new_series(like.name, values, backend=like.implementation)

        if self.scale == "number":
            numbers = series(self.ticks[rows] + ahead)
            return numbers.cast(like.dtype) if like.dtype.is_integer() else numbers
        if self.cells.kind == "duration":
            return series((self.ticks[rows] + ahead).astype("timedelta64[ms]"))
        zone = common_zone(self.cells.zones or ())
        wall = self._wall(rows, ahead)
        if not (zone and is_named(zone)):
            plain = series(wall.astype("datetime64[ms]"))
            return plain.cast(like.dtype) if like.dtype == nw.Date else plain
        assert self.cells.offsets is not None
        instants = wall - 60_000 * np.nan_to_num(self.cells.offsets[rows])
        if self.scale != "elapsed":  # The clocks may have changed since.
            instants = wall - 60_000 * offsets_in(zone, instants / _DAY)
        utc = series(instants.astype("datetime64[ms]")).dt.replace_time_zone("UTC")
        return utc.dt.convert_time_zone(zone)

    def _wall(self, rows: Indices, ahead: Floats) -> Floats:
        """Return the milliseconds that each row's own clock shows some ticks later."""
        wall = np.round(local(self.cells.values, self.cells.offsets)[rows] * _DAY)
        if self.scale in ("elapsed", "wall clock"):
            return wall + ahead
        month = self.ticks[rows] + (self.scale == "month end")
        now, then = (
            m.astype("datetime64[M]").astype("datetime64[ms]") for m in (month, month + ahead)
        )
        return np.asarray(wall + (then - now).astype(float))
