"""How much work a file of a given size may ask for. Each limit is a floor plus a rate per byte.

``save`` writes no file that exceeds them, and ordinary fits stay far below them when deflated.
"""

from collections import Counter
from typing import Any, final

import attrs

DEFAULT_MAX_BYTES = 2**31

# Indicator columns deflate about 200-fold beside their coefficients; a run of zeros, 1000-fold.
_ARRAY_FLOOR, _ARRAY_RATE = 2**24, 250
# A megabyte of JSON can take half a second to decode, and arrays are most of an ordinary file.
_MANIFEST_FLOOR, _MANIFEST_RATE = 2**19, 15
# A shared part is stored once and may be visited at each use: a sum of itself, nested, doubles.
_VISIT_FLOOR, _VISIT_RATE = 100_000, 10
# Making a distribution takes half a millisecond, and its record is at least 30 bytes as written.
_DISTRIBUTION_FLOOR, _DISTRIBUTION_RATE = 200, 1 / 30
# Checking one as a reference takes longer, and the record that does so is three times the size.
_REFERENCE_COST = 3
# Ordinary keys can clash too: -1 and -2 do, and so do all tuples of them.
_CLASH_RATE = 1024


class Excess(Exception):
    """Names what a file holds too much of."""


@final
@attrs.frozen
class Limits:
    """The limits for a file of ``size`` bytes. Raising ``max_bytes`` raises the floors with it."""

    size: int
    max_bytes: float = DEFAULT_MAX_BYTES

    def check_inflated(self, total: int, text: int) -> None:
        """Refuse members that unpack to far more than the file's size."""
        self._check(total, _ARRAY_FLOOR, _ARRAY_RATE, "bytes")
        self._check(text, _MANIFEST_FLOOR, _MANIFEST_RATE, "bytes of manifest and labels")

    def check_graph(self, root: Any, objects: list[Any]) -> None:
        """Refuse, before anything is built, objects that are too many, or unused."""
        visits: dict[int, int] = {}
        total, used = 0, set(_references(root))
        for index, record in enumerate(objects):
            parts = _references(record)
            used.update(parts)
            visits[index] = 1 + sum(visits[part] for part in parts)
            total += visits[index]
            self._check(total, _VISIT_FLOOR, _VISIT_RATE, "uses of shared parts")
        slow = sum("scipy" in record for record in objects)
        slow += _REFERENCE_COST * sum(bool(r.get("fields", {}).get("reference")) for r in objects)
        self._check(slow, _DISTRIBUTION_FLOOR, _DISTRIBUTION_RATE, "distributions")
        if unused := visits.keys() - used:
            raise ValueError(f"object {max(unused)} is no part of what was saved")

    @staticmethod
    def check_keys(keys: list[Any]) -> None:
        """Refuse a dict whose keys share hashes, since building it takes quadratic time."""
        clashes = sum(count * (count - 1) for count in Counter(map(hash, keys)).values())
        if clashes > _CLASH_RATE * len(keys):
            raise ValueError("a dict has too many keys with one hash")

    def _check(self, amount: int, floor: int, rate: float, what: str) -> None:
        if amount > floor * max(1, self.max_bytes / DEFAULT_MAX_BYTES) + rate * self.size:
            raise Excess(f"{amount:,} {what}")


def _references(node: Any) -> list[int]:
    found, pending = [], [node]
    while pending:
        node = pending.pop()
        if type(node) is list:
            pending += node
        elif type(node) is dict:
            if len(node) == 1 and type(node.get("object")) is int:
                found.append(node["object"])
            else:
                pending += node.values()
    return found
