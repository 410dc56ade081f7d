"""The order in which release 1.0.0 searched its training rows, which settles ties in distance.

It was ``numpy.random.default_rng(0).permutation(n)``, drawn at each prediction. NumPy does not
promise to keep that stream, so it is written out here: a Fisher–Yates shuffle on PCG64.
"""

from collections.abc import Iterator

_STATE = 0x1AA1B5345996452D09585EB7A69561E3
_INCREMENT = 0x418DDADB3AF71A82588133BC447873A9
_MULTIPLIER = 0x2360ED051FC65DA44385DF649FCCF645


def search_order(rows: int) -> list[int]:
    """Return the permutation of that many rows."""
    order, words = list(range(rows)), _words()
    for last in range(rows - 1, 0, -1):
        mask = (1 << last.bit_length()) - 1
        while (other := next(words) & mask) > last:
            pass
        order[last], order[other] = order[other], order[last]
    return order


def _words() -> Iterator[int]:
    """Yield the low and then the high 32 bits of each output."""
    state = _STATE
    while True:
        state = (state * _MULTIPLIER + _INCREMENT) % 2**128
        folded, turn = (state >> 64 ^ state) % 2**64, state >> 122
        output = (folded >> turn | folded << 64 - turn) % 2**64
        yield output % 2**32
        yield output >> 32
