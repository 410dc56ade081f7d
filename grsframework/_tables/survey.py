"""A first look at a table, from which its encoding is learned. Looks at parts of it add up."""

import datetime as dt
from typing import Any

import attrs
import numpy as np

from grsframework._base import arrays
from grsframework._base.validation import as_floats
from grsframework._tables.cells import Cells, listing, read_array, read_series
from grsframework._tables.encoding import training_floats
from grsframework._tables.findings import Finding
from grsframework._tables.mishaps import mishaps
from grsframework._tables.opening import (
    collected,
    is_frame,
    is_series,
    open_frame,
    place,
    refuse_oversized,
    refuse_records,
)
from grsframework._tables.profile import Profile


@attrs.frozen(eq=False)
class Survey:
    """The profile of each column, with its name if it has one, and what was found amiss."""

    headers: tuple[str | None, ...]
    profiles: tuple[Profile, ...]
    framed: bool
    vector: bool
    findings: tuple[Finding, ...] = ()

    @classmethod
    def of(cls, table: Any, name: str) -> "Survey":
        table = collected(table)
        refuse_oversized(table, name)
        if not is_frame(table):
            return cls._of_array(table, name)
        columns: dict[str | None, Cells] = {}
        faults = []
        for header, series in open_frame(table, name).items():
            where = place(name, header)
            try:
                columns[header] = cells = read_series(series, where)
                if cells.kind == "number":
                    training_floats(cells.values, where, gaps=True)
            except (TypeError, ValueError) as error:  # The other columns are still looked at.
                faults.append(Finding(str(error), type(error)))
                columns[header] = Cells(np.zeros(len(series)), "number", where)
        findings = (*map(Finding, mishaps(columns, name)), *faults)
        profiles = tuple(map(Profile.of, columns.values()))
        return cls(tuple(columns), profiles, True, is_series(table), findings)

    @classmethod
    def of_labels(cls, table: Any, name: str) -> "Survey":
        """Look at a sample that may also be a plain list or vector of text, dates or durations."""
        table = collected(table)
        refuse_oversized(table, name)
        labels = (str, dt.date, dt.timedelta, np.datetime64, np.timedelta64)
        if isinstance(table, list | tuple) and any(isinstance(v, labels) for v in table):
            table = np.fromiter(table, object)
        vector = not is_frame(table) and getattr(table, "ndim", 0) == 1
        if vector and np.asanyarray(table).dtype.kind in "OUTMm":
            cells = read_array(np.asanyarray(table), name)
            if cells.kind in ("category", "date", "duration"):
                return cls((None,), (Profile.of(cells),), False, True)
        return cls.of(table, name)

    @classmethod
    def _of_array(cls, table: Any, name: str) -> "Survey":
        refuse_records(table, name)
        floats = training_floats(table, name, gaps=True)
        profiles = [Profile.of(Cells(v, "number", name)) for v in arrays.columns(floats).T]
        if any(profile.gaps for profile in profiles):
            try:
                as_floats(table, name)
            except ValueError as error:  # An array's gaps are counted as a whole.
                profiles = [attrs.evolve(profile, refusal=str(error)) for profile in profiles]
        return cls((None,) * len(profiles), tuple(profiles), False, floats.ndim == 1)

    @property
    def rows(self) -> int:
        return self.profiles[0].rows

    def aligned(self, other: "Survey", names: tuple[str, str]) -> tuple[Profile, ...]:
        """Return another table's profiles in the order of these columns."""
        if self.framed and other.framed and not len(self.headers) == len(other.headers) == 1:
            if odd := sorted(map(str, set(self.headers) ^ set(other.headers))):
                raise ValueError(
                    f"{names[0]} and {names[1]} must have the same columns, but only one "
                    f"of them has {listing(odd)}. Select the same columns in both."
                )
            by_name = dict(zip(other.headers, other.profiles, strict=True))
            return tuple(by_name[header] for header in self.headers)
        if len(other.profiles) != len(self.profiles):
            raise ValueError(
                f"{names[1]} must have {len(self.profiles)} columns, as {names[0]} has, "
                f"but has {len(other.profiles)}."
            )
        return other.profiles

    def extended(self, later: "Survey", name: str) -> "Survey":
        """Return the survey of these rows and of later ones, which may have further columns."""
        if self.framed and later.framed and set(self.headers) < set(later.headers):
            kept = [later.headers.index(header) for header in self.headers]
            profiles = tuple(later.profiles[index] for index in kept)
        else:
            profiles = self.aligned(later, (f"the first part of {name}", "a later part"))
        return attrs.evolve(
            self,
            profiles=tuple(a + b for a, b in zip(self.profiles, profiles, strict=True)),
            findings=self.findings + later.findings,
        )
