"""A regression's rows, and how they are held out."""

from typing import NamedTuple

import numpy as np

from grsframework._base.arrays import Floats, Indices

CROSS_FIT_ROWS = 2500
"""Up to this many rows a metric overfits enough that it must be validated too."""

MOST_CHECKED = 8000
"""Weights, scales and shapes are smooth, and gain little from more held-out rows than this."""

KEPT_ROWS = 40_000
"""The most rows that a fit by cells keeps. The fits of low rank and by trees learn from all."""

_SPLITS = 3  # Each costs a search for a metric; two would leave it only half of the rows.
_FOLDS = 5
_FORWARD_FOLDS, _LEAD_IN = 4, 0.4  # In time, so many stretches are forecast after this share.


class Split(NamedTuple):
    train: Indices
    held: Indices


class Plan(NamedTuple):
    """The ``held`` rows of the ``splits``, and of the ``folds``, are together the ``checked`` ones.

    A kernel that is learned on the training rows of a split is validated on the held ones: by
    leaving out one row at a time if rows are ``independent``, and else by leaving out them all.
    ``folds`` serve whatever must be refitted to be validated. Rows that share one of the ``units``
    are never parted.
    """

    splits: tuple[Split, ...]
    folds: tuple[Split, ...]
    checked: Indices
    units: Indices
    independent: bool
    brief: bool = False
    """Whether kernels are to be learned from a few hundred rows only, to save time."""

    @classmethod
    def of(cls, rows: int, groups: Indices | None = None) -> "Plan":
        """Plan for rows in random order, in ``groups`` if they are given."""
        every = np.arange(rows)
        units = every if groups is None else _by_first_appearance(groups)
        ends = np.cumsum(np.bincount(units))
        count = max(int(np.searchsorted(ends, MOST_CHECKED, side="right")), min(_FOLDS, len(ends)))
        checked = every[units < count][:MOST_CHECKED]

        def cut(parts: int) -> tuple[Split, ...]:
            label = np.where(units < count, units % min(parts, count), -1)
            held = (checked[label[checked] == part] for part in range(min(parts, count)))
            return tuple(
                Split(every[label != part], own) for part, own in enumerate(held) if len(own)
            )

        folds = cut(min(_FOLDS, -(-_FOLDS * int(ends[count - 1]) // rows)))
        if groups is not None:
            return cls(folds, folds, checked, units, False)
        splits = cut(_SPLITS) if rows <= CROSS_FIT_ROWS else (Split(every[::-1], checked),)
        return cls(splits, folds, checked, units, True)

    @classmethod
    def once(cls, units: Indices) -> "Plan":
        """Plan one brief split, which holds out about a third of the units."""
        split = Split(np.flatnonzero(units % _SPLITS > 0), np.flatnonzero(units % _SPLITS == 0))
        return cls((split,), (split,), split.held, units, False, True)

    @classmethod
    def forward(cls, times: Indices) -> "Plan":
        """Plan for rows in random order that are each forecast from those of earlier ``times``."""
        first = max(int(_LEAD_IN * len(times)), len(times) - MOST_CHECKED)
        stretches = np.array_split(np.argsort(times)[first:], _FORWARD_FOLDS)
        folds = tuple(Split(np.flatnonzero(times < times[s[0]]), np.sort(s)) for s in stretches)
        # Short runs of neighbours in time stay together in the later stages' own folds.
        units = _by_first_appearance(times * (3 * _FORWARD_FOLDS * _FOLDS) // len(times))
        return cls(folds, folds, np.flatnonzero(times >= first), units, False)


def _by_first_appearance(groups: Indices) -> Indices:
    _, first, place = np.unique(groups, return_index=True, return_inverse=True)
    return np.asarray(np.argsort(np.argsort(first))[place], dtype=np.intp)


class Sample(NamedTuple):
    """Rows in random order: columns of unit scale, ``(n, k)`` targets and weights of mean 1."""

    x: Floats
    target: Floats
    weights: Floats
    plan: Plan
    seed: int
    originals: Indices  # For each column: itself, or the one that it is a warped copy of.
    jobs: int | None
    kept: Floats  # The first rows of x: one array, which every fit that keeps rows shares.

    @classmethod
    def of(
        cls,
        x: Floats,
        target: Floats,
        weights: Floats,
        plan: Plan,
        seed: int,
        originals: Indices,
        jobs: int | None = None,
    ) -> "Sample":
        return cls(x, target, weights, plan, seed, originals, jobs, x[:KEPT_ROWS].copy())
