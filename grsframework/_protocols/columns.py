"""What the columns of an encoded table stand for: all that the tuner knows of a user's table."""

from collections.abc import Sequence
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

    @property
    def places(self) -> tuple[int, ...]:
        """Every encoded column of it, the indicator of gaps last."""
        return self.columns if self.gap is None else (*self.columns, self.gap)


def plain(width: int) -> tuple[Field, ...]:
    """Return the fields of a table of numbers."""
    return tuple(Field("number", (column,)) for column in range(width))


def restricted(fields: Sequence[Field], places: Sequence[int]) -> tuple[Field, ...]:
    """Return the fields of the table that has only the encoded columns at ``places``."""
    moved = {place: index for index, place in enumerate(places)}
    return tuple(
        attrs.evolve(
            field,
            columns=tuple(moved[column] for column in field.columns),
            gap=None if field.gap is None else moved.get(field.gap),
        )
        for field in fields
        if all(column in moved for column in field.columns)
    )
