"""Random orders that stored predictions depend on, and that must therefore never change.

Release 1.0.0 drew them from ``numpy.random.default_rng(0)`` at each prediction. NumPy does not
promise to keep that stream, so it is written out here: Fisher–Yates shuffles on PCG64.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import count, islice

import numpy as np

from grsframework._base.arrays import Floats, frozen

_BITS = 54  # A digit of less weight than this is lost in double precision.
_STATE = 0x1AA1B5345996452D09585EB7A69561E3
_INCREMENT = 0x418DDADB3AF71A82588133BC447873A9
_MULTIPLIER = 0x2360ED051FC65DA44385DF649FCCF645


def search_order(rows: int) -> list[int]:
    """Return the order in which a format 1 model searches its rows, which settles ties."""
    return _shuffled(rows, _words())


@lru_cache(maxsize=8)
def halton(points: int, dimension: int) -> Floats:
    """Return the start of the Halton sequence, with each place's digits shuffled."""
    primes = (n for n in count(2) if all(n % k for k in range(2, math.isqrt(n) + 1)))
    out, words = np.zeros((points, dimension)), _words()
    for column, base in zip(out.T, islice(primes, dimension), strict=True):
        rest, weight = np.arange(points), 1.0
        for _ in range(math.ceil(_BITS / math.log2(base)) - 1):
            weight /= base
            column += weight * np.array(_shuffled(base, words))[rest % base]
            rest //= base
    return frozen(out)


def _shuffled(size: int, words: Iterator[int]) -> list[int]:
    order = list(range(size))
    for last in range(size - 1, 0, -1):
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
