"""Memory: the one blocked loop, and the refusal of what cannot fit."""

from collections.abc import Iterator

from grsframework._base.memory import memory_limit
from grsframework._base.watching import progress

__all__ = ["BLOCK_BYTES", "blocks", "progress", "require_memory"]

BLOCK_BYTES = 2**23
"""The default size of one block of a kernel matrix: small enough to stay in the last cache."""

# Asking the system what is left would take as long as work that needs less than this.
_NEGLIGIBLE_BYTES = 2**24


def blocks(rows: int, floats_per_row: int, budget: int) -> Iterator[slice]:
    """Cover ``rows`` with slices whose work arrays hold at most ``budget`` bytes, or one row."""
    size = max(1, budget // (8 * max(1, floats_per_row)))
    for first in progress(range(0, rows, size), "blocks"):
        yield slice(first, min(first + size, rows))


def require_memory(side: int, what: str) -> None:
    """Refuse work on a ``side`` × ``side`` matrix if it and its decomposition cannot fit."""
    needed = 4 * 8 * side**2
    if needed > _NEGLIGIBLE_BYTES and needed > (limit := memory_limit()):
        raise ValueError(
            f"{what} works on a {side:,} × {side:,} matrix and needs about {needed / 2**30:,.1f} "
            f"GiB of memory, but there are {limit / 2**30:.1f} GiB. Pass rank='auto', or a "
            "smaller number of centres such as rank=1000"
        )
