"""What the tuner of release 1.1.0 learned: coordinates, kernels, functions and starts."""

import math
from typing import Any

import numpy as np

from grsframework._storage.legacy.format2.coordinates import Coordinates, Lookup
from grsframework._storage.legacy.format2.functions import Blend, Cells, Leaves
from grsframework._storage.legacy.format2.learned import Learned, Mapped
from grsframework._storage.legacy.format2.partition import Partition
from grsframework._storage.legacy.format2.smooth import Ramps, Smooth
from grsframework._storage.legacy.format2.starts import Averaged, LogLinear
from grsframework._storage.schema import Record, within


def _coordinates_agree(made: Coordinates) -> bool:
    positive = np.all(made.units > 0) and np.all(made.periods > 0)
    read = [made.columns, made.cyclic, *(lookup.columns[:1] for lookup in made.lookups)]
    within_table = all(np.all(columns >= 0) for columns in read)
    return bool(positive and within(made.skewed, len(made.columns)) and within_table)


def _trees_agree(kernel: Partition) -> bool:
    """Every node is a leaf or has two later children, and has at most one parent."""
    nodes = np.arange(len(kernel.cuts))[:, None]
    inner = (kernel.children != nodes).any(axis=1)
    below = np.append(kernel.children[inner], kernel.roots)
    ordered = (kernel.children > nodes)[inner].all() and np.all(np.diff(kernel.roots) > 0)
    return bool(ordered and len(kernel.roots) and np.array_equal(np.sort(below), nodes[:, 0]))


def _evaluates(kernel: Any, width: int) -> bool:
    """A part of the wrong width fails here, with an error that the reader reports as damage."""
    return bool(kernel(*np.zeros((2, 1, width))).shape == (1, 1))


def _cells_agree(cells: Cells) -> bool:
    return within(cells.members, len(cells.points)) and len(cells(cells.points[:1])) == 1


RECORDS = (
    Record(
        "coordinates",
        Coordinates,
        "Standardised columns, their warps, cycles of dates, and lookups",
        {
            "columns": "ints[d]",
            "centres": "floats[d]",
            "units": "floats[d]",
            "skewed": "ints[w]",
            "warps": "warp*w",
            "cyclic": "ints[c]",
            "periods": "floats[c]",
            "lookups": "lookup*",
            "replaced": "bool",
        },
        _coordinates_agree,
    ),
    Record(
        "lookup",
        Lookup,
        "Numbers for each level of a category, and last for an unseen one",
        {"columns": "ints[_]", "coded": "bool", "values": "floats[_,_]"},
        lambda made: len(made.columns) == (1 if made.coded else len(made.values) - 1),
    ),
    Record(
        "ramps",
        Ramps,
        "heights[0] x + Σ heights[b] tanh((x − middles[b]) / widths[b]), by column",
        {
            "columns": "ints[d]",
            "middles": "floats[d,b]",
            "widths": "floats[d,b]",
            "heights": "floats[d,_]",
        },
        lambda made: made.heights.shape[1] == 1 + made.middles.shape[1],
    ),
    Record(
        "kernel.smooth",
        Smooth,
        "Σ signals[i] families[i] on [a / bandwidths[i], a turns[i]], for a = ramps(x)",
        {
            "families": "kernel*c",
            "signals": "floats[c]",
            "bandwidths": "floats[c,d]",
            "turns": "floats[c,d,_]",
            "ramps": "ramps | none",
        },
        lambda made: made.ramps is None or len(made.ramps.columns) == made.columns,
    ),
    Record(
        "kernel.partition",
        Partition,
        "scale × the mean number of nodes that two rows share in a tree",
        {
            "roots": "ints[_]",
            "columns": "ints[n]",
            "cuts": "floats[n]",
            "children": "ints[n,2]",
            "scale": "number",
        },
        _trees_agree,
    ),
    Record(
        "kernel.mapped",
        Mapped,
        "A kernel on coordinates, times q / (q + level) for the density q = taper",
        {
            "kernel": "kernel",
            "coordinates": "coordinates",
            "steps": "floats[_]",
            "taper": "reference.mixture | none",
            "level": "number",
        },
        lambda made: _evaluates(made, len(made.steps)),
    ),
    Record(
        "kernel.learned",
        Learned,
        "A kernel, with the start and the reference that it was chosen for",
        {
            "kernel": "kernel",
            "bandwidth": "number*",
            "encoded_width": "int",
            "start": "fitted | none",
            "reference": "reference.mixture | none",
        },
        lambda made: (
            _evaluates(made, len(made.bandwidth))
            and (made.start is None or len(made.start(np.zeros((1, len(made.bandwidth))))) == 1)
        ),
    ),
    Record(
        "fitted.cells",
        Cells,
        "mean + k(·, points[members[c]]) coefficients[c], for the nearest centre c",
        {
            "kernel": "kernel.smooth",
            "points": "floats[_,_]",
            "centres": "floats[c,_]",
            "members": "ints[c,m]",
            "coefficients": "floats[c,m,k]",
            "mean": "floats[k]",
        },
        _cells_agree,
    ),
    Record(
        "fitted.leaves",
        Leaves,
        "mean + the values of a row's leaves",
        {"kernel": "kernel.partition", "values": "floats[_,k]", "mean": "floats[k]"},
        lambda made: len(made.values) == len(made.kernel.cuts),
    ),
    Record("fitted.blend", Blend, "A weighted sum", {"parts": "fitted*n", "weights": "floats[n]"}),
    Record(
        "fitted.average",
        Averaged,
        "base + sizes × blend(coordinates)",
        {
            "coordinates": "coordinates",
            "blend": "fitted.blend",
            "sizes": "floats[_]",
            "base": "start | none",
        },
        lambda made: made.base is None or math.prod(made.base.shape) == len(made.sizes),
    ),
    Record(
        "fitted.log_linear",
        LogLinear,
        "Σ factors[s] exp(min(a polynomial of the coordinates + jumps + levels, ceilings[s]))",
        {
            "coordinates": "coordinates",
            "low": "floats[d]",
            "high": "floats[d]",
            "pairs": "ints[_,2]",
            "coefficients": "floats[_,s]",
            "levels": "lookup*",
            "ceilings": "floats[s]",
            "factors": "floats[s]",
            "jumps": "fitted.leaves",
        },
    ),
)
