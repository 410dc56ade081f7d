"""What the values of a response show: a lattice, a fixed set of levels, or heaps."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from grsframework._base.arrays import Floats, Indices
from grsframework._conditional.laws.lattice import Grid

FEW_LEVELS = 20
"""Up to this many unevenly spaced levels are atoms without being asked for."""

CLASSES = 12
"""Up to this many levels are classes, whose order is used only as far as it helps."""

_MOST_LEVELS, _MOST_HEAPS = 1000, 50
# Values that are not whole numbers show a lattice only if this share of the rows are ties.
_TIES = 0.1
# How far a value may miss the lattice, in steps: thirds written with three digits are on it.
_OFF_LATTICE = 5e-3
# Finer lattices than this are lost in the rounding of a distribution function.
_MOST_STEPS, _MOST_DIGITS = 1e9, 6
# A heap has this many rows, this share of them, and this multiple of what its neighbours have,
# which it exceeds by this many of Poisson's standard errors.
_HEAP_ROWS, _HEAP_SHARE, _HEAP_RATIO, _HEAP_ERRORS = 5, 0.005, 2.0, 4.5
# On a bound, a value needs only these rows and this share, since no central interval reaches it.
_BOUND_ROWS, _BOUND_SHARE = 2, 0.02
# A hole in a lattice is no accident if this many rows would be expected in it.
_HOLE_ROWS = 6


class Tally(NamedTuple):
    """The distinct values, in order, and how many rows have each."""

    values: Floats
    counts: Indices

    @classmethod
    def of(cls, y: Floats) -> "Tally":
        """Count the values of ``y``."""
        return cls(*np.unique(y, return_counts=True))

    @property
    def unseen(self) -> float:
        """Good and Turing's estimate of the chance that the next value is a new one."""
        return float(np.sum(self.counts == 1) / self.counts.sum())


def lattice(tally: Tally, step: float | None = None) -> Grid | None:
    """Return the coarsest lattice that holds the values, or the one of that ``step``, if any."""
    values, counts = tally
    tied = len(values) < (1 - _TIES) * counts.sum()
    if len(values) < 2 or not (tied or step or np.all(values == np.round(values))):
        return None
    for each in [step] if step else _steps(values):
        places = np.round((values - values[0]) / each)
        misses = np.abs(values[0] + each * places - values)
        if 0 < places[-1] < _MOST_STEPS and misses.max() <= _OFF_LATTICE * each:
            # Of several spellings of one value, the commonest is kept.
            order = np.lexsort((-counts, places))
            kept = order[np.unique(places[order], return_index=True)[1]]
            whole = each == round(each) and not misses.any()
            rounding = max(1e-11 * each, 8 * np.spacing(np.abs(values).max()))
            slack = 0.0 if whole else max(4 * misses.max(), rounding)
            return Grid(float(values[0]), float(each), float(slack), places[kept], values[kept])
    return None


def _steps(values: Floats) -> list[float]:
    """List the largest decimal that divides all the gaps, and then the least gap."""
    gaps, found = np.diff(values), []
    for digits in range(_MOST_DIGITS + 1):
        scaled = (values - values[0]) * 10**digits
        if 0.5 < scaled[-1] < 2**53 and np.abs(scaled - np.round(scaled)).max() < 1e-4:
            found.append(float(np.gcd.reduce(np.round(scaled).astype(np.int64)) / 10**digits))
            break
    # Smaller gaps are two spellings of one value.
    gaps = gaps[gaps > 1e-6 * gaps.max()]
    least = gaps[gaps < 1.5 * gaps.min()].mean()
    found.append(float(np.ptp(values) / np.round(np.ptp(values) / least)))
    return sorted(found, key=lambda step: -step * (1 + 1e-3 * (step == found[0])))


def uneven_levels(tally: Tally, grid: Grid | None) -> bool:
    """Tell whether the values are a fixed set, seen nearly in full, that fills no lattice."""
    values, counts = tally
    few = len(values) <= FEW_LEVELS
    lone = np.sum(counts == 1) > max(2 * few, counts.sum() / 100)
    if lone or not 2 < len(values) <= min(_MOST_LEVELS, counts.sum() / 4):
        return False
    if grid is None:
        return True
    skipped = np.diff(grid.nearest(values)) - 1
    holes = (np.minimum(counts[1:], counts[:-1]) - 1) * np.minimum(skipped, 4) >= _HOLE_ROWS
    return bool(holes.any() if few else holes.mean() > 0.25)


def few_in_a_row(tally: Tally, grid: Grid) -> bool:
    """Tell whether the values are a few neighbours on the lattice, as ratings are."""
    return bool(len(tally.values) == np.ptp(grid.places) + 1 <= CLASSES) and not tally.unseen


def heaps(tally: Tally, grid: Grid | None) -> Floats:
    """Return the values, at most the commonest 50, that far more rows have than those nearby."""
    own = np.flatnonzero(_heaped(tally, grid))
    return tally.values[np.sort(own[np.argsort(-tally.counts[own], kind="stable")[:_MOST_HEAPS]])]


def heaps_on(tally: Tally, bounds: tuple[float, float]) -> Floats:
    """Return those of the ``bounds`` on which rows are heaped."""
    values, counts = tally
    many = (counts >= max(_BOUND_ROWS, _BOUND_SHARE * counts.sum())) | _heaped(tally, None, 0)
    return np.asarray(values[many & np.isin(values, bounds)])


def _heaped(tally: Tally, grid: Grid | None, share: float = _HEAP_SHARE) -> NDArray[np.bool_]:
    values, counts = tally
    if not len(values):
        return np.zeros(0, bool)
    if grid is None:
        usual = np.median(sliding_window_view(np.pad(counts, 5, "reflect"), 11), axis=1)
    else:
        touching = np.diff(grid.nearest(values)) == 1
        sides = np.append(0, counts[:-1] * touching), np.append(counts[1:] * touching, 0)
        usual = np.add(*sides) / np.where(np.isin(values, values[[0, -1]]), 1, 2)
    excess = (counts >= _HEAP_RATIO * usual) & (counts - usual >= _HEAP_ERRORS * np.sqrt(usual))
    return np.asarray(excess & (counts >= max(_HEAP_ROWS, share * counts.sum())))
