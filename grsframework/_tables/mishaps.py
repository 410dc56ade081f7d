"""What goes wrong between a spreadsheet and a frame, and shows only across columns."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from grsframework._tables.cells import Cells, listing

Columns = Mapping[str | None, Cells]

_TOTAL = re.compile(r"\W*((grand|sub)\W?)?(totals?|sum|summe|gesamt|totale)\W*", re.IGNORECASE)
_NAMELESS = re.compile(r"Unnamed: \d+|_duplicated_\d+|")
_SEPARATORS = {";": "semicolons", "\t": "tabs", "|": "bars", ",": "commas"}
_FEWEST_SUMMED = 5  # Fewer terms add up to another row too often by chance.
_ROUNDING = 1e-6
_BY_CHANCE = 0.01  # Empty rows are remarked on if scattered gaps explain less than this share.
_TOP_ROWS = 10  # How far down a header is looked for.


def mishaps(columns: Columns, name: str) -> list[str]:
    """Name each likely accident. None is certain, so they are no reason to refuse by themselves."""
    checks = (_separator, _title, _no_header, _empty_rows, _totals)
    return [f"{name} {message}" for check in checks for message in check(columns)]


def _separator(columns: Columns) -> Iterator[str]:
    for header, cells in columns.items():
        for mark, word in _SEPARATORS.items():
            if header is None or mark not in header:
                continue
            some = cells.labels[:20]
            split = 2 * sum(text.count(mark) >= header.count(mark) for text in some) > len(some)
            if (split and (mark != "," or len(columns) == 1)) or (
                len(columns) == 1 and mark != "," and header.count(mark) > 1
            ):
                yield (
                    f"has the column {header!r:.60}, with {word} in it, so the file seems to have "
                    f"been read with the wrong separator. Read it with sep={mark!r}."
                )
                return


def _title(columns: Columns) -> Iterator[str]:
    nameless = [c for h, c in list(columns.items())[1:] if _NAMELESS.fullmatch(h or "?")]
    if not nameless or 2 * len(nameless) < len(columns) - 1:
        return
    texts = [cells for cells in nameless if cells.kind == "category"]
    if 2 * len(texts) > len(nameless) and (row := int(texts[0].gaps.argmin())) < _TOP_ROWS:
        yield (
            f"has columns without names, and row {row} holds "
            f"{listing([cells.labels[0] for cells in texts], 3)}, so a title seems to have been "
            "read as the header. Skip the lines above the header, with skiprows=."
        )


def _no_header(columns: Columns) -> Iterator[str]:
    numeric = [header or "" for header, cells in columns.items() if cells.kind == "number"]
    if len(numeric) > 1 and all(re.fullmatch(r"-?\d+(\.\d+)*", header) for header in numeric):
        # Names that rise are a grid, such as wavelengths.
        values = [float(".".join(header.split(".")[:2])) for header in numeric]
        grid = values == sorted(values) or (len(values) > 2 and values[::-1] == sorted(values))
        if not grid and any("." in header for header in numeric):
            yield (
                f"has numbers for column names ({listing(numeric, 3)}), so its first row seems to "
                "have been read as the header. If so, read the file with header=None."
            )


def _empty_rows(columns: Columns) -> Iterator[str]:
    gaps = [cells.gaps for cells in columns.values() if cells.kind != "ignored"]
    if len(gaps) < 2 or not all(gap.any() for gap in gaps):
        return
    empty = np.logical_and.reduce(gaps)
    others = [gap[~empty].mean() for gap in gaps]
    if empty.any() and np.prod(others) < _BY_CHANCE * empty.mean():
        yield (
            f"has {empty.sum()} wholly empty row{'s' * int(empty.sum() > 1)}, the first at row "
            f"{empty.argmax()}. Drop empty rows, as with dropna(how='all')."
        )


def _totals(columns: Columns) -> Iterator[str]:
    sums: Counter[int] = Counter()
    named: dict[int, str] = {}
    numeric = 0
    for cells in columns.values():
        for place, text in enumerate(cells.labels):
            if len(text) < 16 and _TOTAL.fullmatch(text):
                rows = np.flatnonzero(cells.values == place)
                named |= {int(rows[0]): text} if len(rows) == 1 else {}
        values = np.nan_to_num(cells.values) if cells.kind == "number" else np.zeros(0)
        if np.count_nonzero(values) > _FEWEST_SUMMED and np.ptp(values) > 1:
            numeric += 1
            for row in {int(np.abs(values).argmax()), len(values) - 1}:
                if abs(2 * values[row] - values.sum()) < _ROUNDING * abs(values[row]):
                    sums[row] += 1
    last = len(next(iter(columns.values())).values) - 1
    for row in sorted(sums.keys() | named.keys()):
        if 2 * sums[row] > numeric or (row in named and (sums[row] or row == last)):
            sign = f"is labelled {named[row]!r}" if row in named else "is the sum of the others"
            yield f"seems to have a totals row: row {row} {sign}. Drop it."
