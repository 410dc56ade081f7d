"""What the columns of an encoded table stand for: all that the tuner knows of a user's table."""

from typing import Literal, final

import attrs


@final
@attrs.frozen
class Field:
    """One source column, and where it lies in the encoding. Encoded tables are always finite.

    ``kind`` is ``"number"``, ``"date"`` (days since 1970), ``"indicators"`` (one column for each
    level, all zero for an unseen one), ``"codes"`` (one column of level numbers from 0, and -1
    for an unseen one) or ``"ignored"`` (nothing is to be learned from it).
    """

    kind: Literal["number", "date", "indicators", "codes", "ignored"]
    columns: tuple[int, ...]
    gap: int | None = None
    """The column that is 1 where a number or a date was missing and has been filled in."""
    levels: int = 0
    positions: tuple[float, ...] | None = None
    """Where each level lies on an axis, if the levels are ordered; NaN for one that does not."""


def plain(width: int) -> tuple[Field, ...]:
    """Return the fields of a table of numbers."""
    return tuple(Field("number", (column,)) for column in range(width))
