"""Numbers such as -9999 that stand for "missing" in a response."""

import re

import numpy as np

from grsframework._base.arrays import Floats

_DIGITS = re.compile(r"9+[6-9]|8{3,}|7{3,}")  # Surveys count down from 99 for kinds of no answer.
_SMALLEST = 96
_SMALL_CODES = (-1, -7, -8, -9)
_TYPE_LIMITS = (2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**31)
_FILL_VALUES = 1e20  # From here up lie the fill values of netCDF and of rasters.
_MOST_CODES = 4  # At one end of the values.


def sentinel_message(values: Floats, where: str) -> str:
    """Describe the values that look like codes and lie apart from the others; "" if none does."""
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    below, above = _codes_at_start(distinct), _codes_at_start(distinct[::-1])
    last = len(distinct) - above
    rest = distinct[below:last]
    if len(rest) < 2 or np.all(np.floor(rest) % 10 == 9):  # Prices all end in nines.
        return ""
    codes: list[float] = []
    for end in (slice(below), slice(last, None)):
        codes += [c for c, n in zip(distinct[end], counts[end], strict=True) if _apart(c, n, rest)]
    if not codes:
        return ""
    return (
        f"{where} holds {' and '.join(map(_spelt, codes))}, which may be a code for a missing "
        f"value: the other values lie between {rest[0]:g} and {rest[-1]:g}. It is fitted as a "
        "real value. If it is a code, drop those rows."
    )


def _spelt(value: float) -> str:
    return f"{value:.15g}" if value.is_integer() else f"{value:.7g}"  # As single precision has it.


def _codes_at_start(values: Floats) -> int:
    """Count the values that look like codes, up to the first that does not."""
    for count, value in enumerate(values[:_MOST_CODES].tolist()):
        size = abs(value)
        nines = size >= _SMALLEST and _DIGITS.fullmatch(_spelt(size).replace(".", ""))
        if not (nines or value in _SMALL_CODES or size in _TYPE_LIMITS or size >= _FILL_VALUES):
            return count
    return min(len(values), _MOST_CODES)


def _apart(code: float, count: int, rest: Floats) -> bool:
    """Tell whether a value is too far from the ``rest``, sorted and distinct, to be their tail."""
    gap, spacings = max(rest[0] - code, code - rest[-1]), np.diff(rest)
    small = code in _SMALL_CODES
    if code < 0 <= rest[0]:  # The only negative values of a quantity that has none.
        return not small or (count > 1 and gap > 5 * np.median(spacings))
    if small:
        return False
    if count == 1:
        return bool(gap > 3 * np.ptp(rest))
    return bool(gap > max(np.ptp(np.quantile(rest, [0.25, 0.75])), 3 * spacings.max()))
