"""What is fitted for censored responses and for classes."""

from grsframework._conditional.laws.fitted import Average
from grsframework._conditional.responses.censored import Censored
from grsframework._conditional.responses.donors import Donors
from grsframework._conditional.responses.odds import Continuation, Odds
from grsframework._conditional.responses.scale import Spline
from grsframework._conditional.responses.shares import Pooled
from grsframework._storage.schema import Record, positive, rising
from grsframework._storage.widths import sizes_of


def _censored_agrees(law: Censored) -> bool:
    width = law.donors.schema.width
    sizes = all(sizes_of(fit) == (width, 1) for fit in law.regressions) and law.regressions
    shapes = law.box.shape[1] == width and bool((law.box[0] <= law.box[1]).all())
    return bool(sizes) and shapes and positive(law.link[2]) and law.unit > 0


def _continuation_agrees(shares: Continuation) -> bool:
    sizes = (shares.donors.schema.width, 1)
    fits = all(f is None or (isinstance(f, Average) and sizes_of(f) == sizes) for f in shares.fits)
    return fits and positive(shares.factors) and 0 < shares.doubt < 1


def _pooled_agrees(shares: Pooled) -> bool:
    sizes = sizes_of(shares.regression) == (shares.donors.schema.width, shares.count)
    valid = min(shares.floors) > 0 and 0 < shares.doubt < 1
    return sizes and valid and len(shares.intercepts) == shares.count


RECORDS = (
    Record(
        "donors",
        Donors,
        "Encoded rows that stand in for a new level or a new gap",
        {"encoding": "encoding", "x": "floats[_,_]"},
        lambda donors: len(donors.x) > 0 and donors.x.shape[1] == donors.schema.width,
        renamed={"encoding": "schema"},
    ),
    Record("problem.odds", Odds, "The odds of a class"),
    Record(
        "shares.continuation",
        Continuation,
        "Classes, from the odds of each against the later ones",
        {"fits": "any*k", "factors": "floats[k]", "doubt": "number", "donors": "donors"},
        _continuation_agrees,
    ),
    Record(
        "shares.pooled",
        Pooled,
        "Levels, from powers of a regression of their indicators and of a law of their ranks",
        {
            "regression": "average",
            "ranked": "shares.ranked",
            "floors": "number*2",
            "powers": "floats[2]",
            "intercepts": "floats[_]",
            "doubt": "number",
            "donors": "donors",
        },
        _pooled_agrees,
    ),
    Record(
        "law.location_scale",
        Censored,
        "Normals on an axis, with location and log scale linear in some regressions",
        {
            "regressions": "average*k",
            "gains": "floats[k,2]",
            "axis": "axis",
            "link": "floats[3,_]",
            "box": "floats[2,_]",
            "scales": "number*2",
            "spread": "number",
            "donors": "donors",
            "origin": "number",
            "unit": "number",
            "support": "number*2",
            "fallback": "floats[2,_]",
        },
        _censored_agrees,
    ),
    Record(
        "axis",
        Spline,
        "An increasing map with piecewise linear slopes",
        {"knots": "floats[k]", "slopes": "floats[k]", "start": "number"},
        lambda spline: rising(spline.knots) and positive(spline.slopes),
    ),
)
