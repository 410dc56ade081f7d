"""The law of one continuous response: a mixture of experts and bins, with two corrections."""

from grsframework._conditional.laws.bags import Bag, Gate, Inputs
from grsframework._conditional.laws.bins import Bins
from grsframework._conditional.laws.continuous import Continuous, Regressed
from grsframework._conditional.laws.experts import Expert
from grsframework._conditional.laws.neighbours import Neighbours
from grsframework._conditional.laws.stack import Stack
from grsframework._storage.schema import Record, within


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
)
