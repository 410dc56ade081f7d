"""Time zones. A column of times is read on one local clock, which daily cycles follow.

A column's zone is a name such as ``"Europe/Berlin"``, or the offsets that its times were written
with, such as ``"+01:00 +02:00"``, or ``""`` if they had none. Offsets are in minutes ahead of UTC,
and NaN for a time without a zone.
"""

import datetime as dt
import re
import zoneinfo
from collections.abc import Sequence

import numpy as np

from grsframework._base.arrays import Floats
from grsframework._base.validation import warn

EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)

_MINUTE, _DAY_MINUTES = dt.timedelta(minutes=1), 1440
_DAYLIGHT_SAVING = 60
_QUARTER_HOURS = 96  # In a day. Clocks change on one of them.
_TICKS = 86_400e5  # In a day: ten microseconds, which a float of days still holds exactly.
_CALENDAR = (-719_000, 2_932_000)  # The days that Python's dates can hold.
_OFFSET = re.compile(r"([-+])(\d\d):(\d\d)")


def local(days: Floats, offsets: Floats | None) -> Floats:
    """Return what the clock shows, at instants that are ``days`` since 1970 in UTC."""
    if offsets is None:
        return days
    shifted = np.round((days + offsets / _DAY_MINUTES) * _TICKS) / _TICKS
    return np.where(np.nan_to_num(offsets) == 0, days, shifted)


def offset_of(moment: dt.date) -> float:
    """Return the offset of a date or a time."""
    ahead = moment.utcoffset() if isinstance(moment, dt.datetime) else None
    return np.nan if ahead is None else ahead / _MINUTE


def zones_of(offsets: Floats | None, name: str = "") -> tuple[str, ...]:
    """Return the zone that a library calls ``name`` if that is known, or else each offset."""
    if offsets is None:
        return ()
    # dateutil names a zone by the path of its file.
    key = name.rpartition("zoneinfo/")[2].removeprefix("dateutil/").removesuffix("')")
    if is_named(key):
        return (key,)
    minutes = np.unique(np.round(offsets[~np.isnan(offsets)])).astype(int)
    return tuple(f"{'-' if m < 0 else '+'}{abs(m) // 60:02}:{abs(m) % 60:02}" for m in minutes)


def common_zone(zones: Sequence[str]) -> str:
    """Return the zone of a column whose parts have these: the first name, or all the offsets."""
    if names := [zone for zone in zones if not _OFFSET.fullmatch(zone)]:
        return names[0]
    return "UTC" if set(zones) == {"+00:00"} else " ".join(sorted(set(zones)))


def is_named(zone: str) -> bool:
    """Tell whether the time zone database has a zone of this name."""
    if zone == "UTC":
        return True
    try:
        zoneinfo.ZoneInfo(zone)
    except (KeyError, ValueError, OSError):
        return False
    return True


def offsets_in(zone: str, days: Floats) -> Floats:
    """Return the offset of a named zone at each instant."""
    rules = dt.UTC if zone == "UTC" else zoneinfo.ZoneInfo(zone)
    within = np.clip(np.nan_to_num(days), *_CALENDAR)
    quarters, places = np.unique(np.floor(within * _QUARTER_HOURS + 1e-6), return_inverse=True)
    moments = (EPOCH + 15 * _MINUTE * int(quarter) for quarter in quarters)
    return np.array([offset_of(moment.astimezone(rules)) for moment in moments])[places]


def on_clock(
    zone: str, days: Floats, offsets: Floats | None, own: Sequence[str], where: str
) -> Floats:
    """Return times, which came in the zones ``own``, as the clock of the fitted ``zone`` shows."""
    offsets = np.full(len(days), np.nan) if offsets is None else offsets
    if not zone:
        if own:
            warn(
                f"{where} has times in the zone {common_zone(own)}, but had no zone in fitting. "
                "They are read as their own clock shows them. Convert them to the clock of the "
                "training times, and remove the zone."
            )
        return local(days, offsets)
    plain = np.isnan(offsets)
    if count := np.count_nonzero(plain & ~np.isnan(days)):
        warn(
            f"{where} has times without a zone, in {count} of {len(days)} rows, but the fit is in "
            f"the zone {zone}. They are read as local times there. Give them their zone."
        )
    if tuple(own) in ((), (zone,)):
        return local(days, offsets)
    if is_named(zone):
        return local(days, np.where(plain, np.nan, offsets_in(zone, days)))
    return local(days, _likely_offsets(zone, offsets, where))


def _likely_offsets(zone: str, offsets: Floats, where: str) -> Floats:
    """Return the local offset of each time, where fitting saw only offsets and no zone's name."""
    found = _OFFSET.findall(zone)
    if not found:
        raise ValueError(f"{where} must be in the zone {zone!r:.60}, which this system lacks.")
    seen = np.array([int(f"{sign}1") * (60 * int(h) + int(m)) for sign, h, m in found])
    distinct, places = np.unique(np.round(offsets), return_inverse=True)
    nearest = seen[np.abs(distinct[:, None] - seen).argmin(axis=1)][places]
    new = np.abs(offsets - nearest) >= 1
    if new.any():
        warn(
            f"{where} has times at the offsets {' '.join(zones_of(offsets[new]))}, but the zone "
            f"had only {zone} in fitting. An offset within an hour of those, other than UTC, is "
            "taken for daylight saving; other times are converted. Fit on times in a named zone."
        )
    saving = (np.abs(offsets - nearest) <= _DAYLIGHT_SAVING) & (offsets != 0)
    return np.where(new & ~saving, nearest, offsets)
