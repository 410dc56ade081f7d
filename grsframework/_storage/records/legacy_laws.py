"""The laws that only release 1.1.0 fitted, and their parts."""

from grsframework._storage.legacy.format2.bags import Bag, Gate, Inputs
from grsframework._storage.legacy.format2.bins import Bins
from grsframework._storage.legacy.format2.blended import Blended
from grsframework._storage.legacy.format2.censored import Censored
from grsframework._storage.legacy.format2.continuous import Continuous, Regressed
from grsframework._storage.legacy.format2.experts import Expert
from grsframework._storage.legacy.format2.features import Features
from grsframework._storage.legacy.format2.neighbours import Neighbours
from grsframework._storage.legacy.format2.shares import Shares
from grsframework._storage.legacy.format2.spline import Spline
from grsframework._storage.legacy.format2.stack import Stack
from grsframework._storage.schema import Record, rising, within


def _law_agrees(law: Continuous) -> bool:
    members = law.stack.offsets.size + len(law.bins.views) + 1
    if (len(law.experts), members) != (len(law.stack.offsets), len(law.stack.weights)):
        return False
    if law.gate is not None and not within(law.gate.members, members):
        return False
    # Parts of unlike widths fail here, with an error that the reader reports as damage.
    return law.unit > 0 and len(law(law.donors[:1])) == 1


RECORDS = (
    Record(
        "law.continuous",
        Continuous,
        "A mixture g, with distribution function G, times shape(G)",
        {
            "coordinates": "coordinates",
            "experts": "mixture.expert*",
            "bins": "mixture.bins",
            "stack": "mixture.weights",
            "inputs": "mixture.inputs",
            "gate": "mixture.gate | none",
            "shape": "fitted.bag | none",
            "reach": "number",
            "donors": "floats[_,d]",
            "sources": "ints[d]",
            "origin": "number",
            "unit": "number",
            "support": "number*2",
            "resolution": "number",
        },
        _law_agrees,
    ),
    Record(
        "mixture.expert",
        Expert,
        "A centre on a warped axis, and log scale = gains · [1, bag, scatter]",
        {
            "name": "text",
            "warp": "warp",
            "centre": "fitted.blend",
            "neighbours": "mixture.neighbours",
            "inputs": "mixture.inputs",
            "bag": "fitted.bag | none",
            "gains": "floats[3]",
            "loneliest": "number",
        },
    ),
    Record(
        "mixture.neighbours",
        Neighbours,
        "Training rows, and the kernels under which the 16 nearest are found",
        {"kernels": "kernel.smooth*", "x": "floats[n,_]", "target": "floats[n]"},
    ),
    Record(
        "mixture.bins",
        Bins,
        "Probabilities of bins, ways to merge them, and each bin's density at the knots",
        {
            "probabilities": "fitted.blend | none",
            "views": "ints[v,5]",
            "blurs": "floats[v]",
            "knots": "floats[m]",
            "bumps": "floats[_,m]",
            "edges": "floats[_]",
            "factors": "floats[_]",
        },
        lambda bins: 0 < bins.blurs.min() <= bins.blurs.max() <= len(bins.bumps),
    ),
    Record(
        "mixture.weights",
        Stack,
        "The members' weights, and the experts' normals in units of their scales",
        {
            "weights": "floats[_]",
            "offsets": "floats[e,c]",
            "widths": "floats[e,c]",
            "marginal": "warp",
            "support": "number*2",
        },
    ),
    Record(
        "mixture.inputs",
        Inputs,
        "The range and the units of a bag's inputs",
        {"low": "floats[d]", "high": "floats[d]", "units": "floats[d]"},
    ),
    Record(
        "mixture.gate",
        Gate,
        "The weights w of some members, moved by gain × bag × √w",
        {"bag": "fitted.bag", "members": "ints[_]", "gain": "number"},
    ),
    Record("fitted.bag", Bag, "The mean of some estimates", {"estimates": "estimate*"}),
    Record(
        "fitted.regression",
        Regressed,
        "blend(coordinates)",
        {"coordinates": "coordinates", "blend": "fitted.blend"},
    ),
    Record(
        "law.blended",
        Blended,
        "A mixture of two laws",
        {"first": "law", "second": "law", "share": "number"},
        lambda law: 0 < law.share < 1,
    ),
    Record(
        "shares.softmax",
        Shares,
        "Classes, from a calibrated regression",
        {
            "regression": "any",
            "members": "shares.ranked*",
            "marginal": "floats[k]",
            "positions": "floats[k]",
            "reach": "number*2",
            "shared": "floats[_]",
            "own": "floats[2,k]",
            "doubt": "number",
        },
        lambda shares: len(shares.shared) == 5 + len(shares.members),
    ),
    Record(
        "law.censored",
        Censored,
        "Normals on an axis, with location and log scale linear in features and regressions",
        {
            "features": "features",
            "kernels": "any*",
            "coefficients": "floats[_,2]",
            "axis": "spline",
            "link": "floats[3,_]",
            "spread": "number",
            "origin": "number",
            "unit": "number",
            "support": "number*2",
        },
        lambda law: len(law.coefficients) == 1 + len(law.features.columns) + len(law.kernels),
    ),
    Record(
        "features",
        Features,
        "Piecewise linear functions of single columns",
        {"columns": "ints[p]", "knots": "floats[p,k]", "values": "floats[p,k]"},
    ),
    Record(
        "spline",
        Spline,
        "An increasing map with piecewise linear slopes",
        {"knots": "floats[k]", "slopes": "floats[k]", "start": "number"},
        lambda spline: rising(spline.knots) and spline.slopes.min() > 0,
    ),
)
