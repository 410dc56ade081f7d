"""The kernels that learn from a table, and what they learn. Until then, that part is none."""

import numpy as np

from grsframework._kernels import Categorical, Standardised, Trees, Warped
from grsframework._kernels.categorical import Factor
from grsframework._kernels.coordinates import Coordinates, Lookup
from grsframework._kernels.learned import Learned
from grsframework._kernels.standardised import Tapered
from grsframework._kernels.trees import Binning, Forest
from grsframework._kernels.warped import Warping
from grsframework._storage.schema import Record, positive, rising, within
from grsframework._storage.widths import LINKS, kernel_takes


def _learned_agrees(made: Learned) -> bool:
    scales = positive(made.windows, made.output_variances or 1, made.precisions or 1)
    return scales and made.link in LINKS and kernel_takes(made.kernel, len(made.bandwidth))


def _coordinates_agree(made: Coordinates) -> bool:
    read = [made.columns, made.cyclic, *(lookup.columns for lookup in made.lookups)]
    return (
        all(within(columns, len(made.steps)) for columns in read)
        and within(made.skewed, len(made.columns))
        and positive(made.units, made.periods, made.steps, made.farthest)
    )


def _lookup_agrees(made: Lookup) -> bool:
    levels = len(made.values) - 1
    return levels > 0 and len(made.columns) == (1 if made.coded else levels)


def _standardised_agrees(made: Standardised) -> bool:
    return made._coordinates is None or kernel_takes(made.kernel, len(made._coordinates.sources))


def _tapered_agrees(made: Tapered) -> bool:
    width = len(made.steps)
    takes = len(made.density.warps) == width and kernel_takes(made.kernel, width)
    return takes and made.level >= 0 and positive(made.steps)


def _warping_agrees(made: Warping) -> bool:
    return (
        within(made.kept, len(made.coordinates.sources))
        and made.heights.shape[1] == 1 + made.middles.shape[1]
        and positive(made.widths)
    )


def _warped_agrees(made: Warped) -> bool:
    return made._warping is None or kernel_takes(made.kernel, sum(made._warping.projection.shape))


def _factor_agrees(made: Factor) -> bool:
    labelled = made.labels is None or (len(made.columns) == 1 and rising(made.labels))
    return labelled and made.levels > 0 and made.variance >= 0 and made.width >= 0


def _binning_agrees(made: Binning) -> bool:
    one_bin_each = all(lookup.values.shape[1] == 1 for lookup in made.lookups)
    ordered = np.all(made.edges[:, 1:] >= made.edges[:, :-1])
    return bool(one_bin_each and ordered and np.all(made.periods >= 0))


def _forest_agrees(made: Forest) -> bool:
    """The trees are complete, and each split has a bit for every bin that a row can be in."""
    binning, bins = made.binning, 8 * made.right.shape[2]
    return (
        len(made.columns) > 0
        and made.leaves.bit_count() == 1
        and made.heights.shape[1] == 2 * made.leaves
        and made.right.dtype == np.uint8
        and within(made.columns, max(binning.width, 1))
        and binning.edges.shape[1] < bins
        and all(within(lookup.values, bins) for lookup in binning.lookups)
    )


RECORDS = (
    Record(
        "kernel.automatic",
        Learned,
        "The kernel of an automatic fit, with what a later fit must know to repeat it",
        {
            "kernel": "kernel",
            "bandwidth": "number*d",
            "encoded_width": "int",
            "windows": "floats[d]",
            "link": "text",
            "with_mixture": "bool",
            "output_variances": "number* | none",
            "precisions": "number* | none",
        },
        _learned_agrees,
    ),
    Record(
        "kernel.standardised",
        Standardised,
        "``Standardised``",
        {"kernel": "kernel", "coordinates": "standardisation | none"},
        _standardised_agrees,
        renamed={"coordinates": "_coordinates"},
    ),
    Record(
        "standardisation",
        Coordinates,
        "Standardised columns, their warps, cycles of dates, and lookups, clipped at ±farthest",
        {
            "columns": "ints[d]",
            "centres": "floats[d]",
            "units": "floats[d]",
            "skewed": "ints[w]",
            "warps": "warp*w",
            "cyclic": "ints[c]",
            "periods": "floats[c]",
            "lookups": "level_values*",
            "replaced": "bool",
            "steps": "floats[_]",
            "farthest": "number",
        },
        _coordinates_agree,
    ),
    Record(
        "level_values",
        Lookup,
        "Numbers for each level of a category, and last for an unseen one",
        {"columns": "ints[_]", "coded": "bool", "values": "floats[_,_]"},
        _lookup_agrees,
    ),
    Record(
        "kernel.tapered",
        Tapered,
        "t(a) kernel(a, b) t(b), for t = density / (density + level)",
        {
            "kernel": "kernel",
            "density": "reference.mixture",
            "level": "number",
            "steps": "floats[_]",
        },
        _tapered_agrees,
    ),
    Record(
        "kernel.warped",
        Warped,
        "``Warped``",
        {"kernel": "kernel", "warping": "warping | none"},
        _warped_agrees,
        renamed={"warping": "_warping"},
    ),
    Record(
        "warping",
        Warping,
        "[w, w projection], for w = heights[0] z + Σ heights[1 + b] tanh((z − middles[b]) / "
        "widths[b]) of each kept coordinate z",
        {
            "coordinates": "standardisation",
            "kept": "ints[d]",
            "middles": "floats[d,b]",
            "widths": "floats[d,b]",
            "heights": "floats[d,_]",
            "projection": "floats[d,_]",
        },
        _warping_agrees,
    ),
    Record(
        "kernel.categorical",
        Categorical,
        "``Categorical``; it is named if ``on`` picked its columns",
        {"factors": "factor* | none", "named": "bool"},
        renamed={"factors": "_factors", "named": "_named"},
    ),
    Record(
        "factor",
        Factor,
        "One column of sorted labels, or an indicator for each level; and the effects' variance. "
        "With a width, the labels number the windows of that width from the origin",
        {
            "columns": "ints[_]",
            "labels": "floats[_] | none",
            "variance": "number",
            "width": "number",
            "origin": "number",
        },
        _factor_agrees,
    ),
    Record(
        "kernel.trees",
        Trees,
        "``Trees``",
        {"forest": "forest | none"},
        renamed={"forest": "_forest"},
    ),
    Record(
        "forest",
        Forest,
        "Complete binary trees, where node i has the children 2i and 2i + 1. A row goes right if "
        "the bit of its bin is set, and a split's feature has a height in each child",
        {
            "binning": "binning",
            "columns": "ints[t,n]",
            "right": "ints[t,n,_]",
            "heights": "floats[t,_]",
        },
        _forest_agrees,
    ),
    Record(
        "binning",
        Binning,
        "Columns, modulo any positive periods, cut at edges; then a bin for each level",
        {
            "columns": "ints[d]",
            "periods": "floats[d]",
            "edges": "floats[d,_]",
            "lookups": "level_values*",
        },
        _binning_agrees,
    ),
)
