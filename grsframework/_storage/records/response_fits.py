"""What is fitted for censored responses and for classes."""

from grsframework._conditional.responses.blending import Blended
from grsframework._conditional.responses.censored import Censored
from grsframework._conditional.responses.linear import Features
from grsframework._conditional.responses.scale import Spline
from grsframework._conditional.responses.shares import Shares
from grsframework._storage.schema import Record, positive, rising
from grsframework._storage.widths import sizes_of


def _censored_agrees(law: Censored) -> bool:
    outputs = sum(sizes_of(kernel)[1] for kernel in law.kernels)
    return len(law.coefficients) == 1 + len(law.features.columns) + outputs and law.unit > 0


RECORDS = (
    Record(
        "law.pair",
        Blended,
        "A mixture of two laws",
        {"first": "law", "second": "law", "share": "number"},
        lambda law: 0 < law.share < 1,
    ),
    Record(
        "shares.calibrated",
        Shares,
        "Classes, from a calibrated regression",
        {
            "regression": "average",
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
        "law.location_scale",
        Censored,
        "Normals on an axis, with location and log scale linear in features and regressions",
        {
            "features": "basis",
            "kernels": "average*",
            "coefficients": "floats[_,2]",
            "axis": "axis",
            "link": "floats[3,_]",
            "spread": "number",
            "origin": "number",
            "unit": "number",
            "support": "number*2",
        },
        _censored_agrees,
    ),
    Record(
        "basis",
        Features,
        "Piecewise linear functions of single columns",
        {"columns": "ints[p]", "knots": "floats[p,k]", "values": "floats[p,k]"},
    ),
    Record(
        "axis",
        Spline,
        "An increasing map with piecewise linear slopes",
        {"knots": "floats[k]", "slopes": "floats[k]", "start": "number"},
        lambda spline: rising(spline.knots) and positive(spline.slopes),
    ),
)
