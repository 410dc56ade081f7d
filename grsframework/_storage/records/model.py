"""The conditional model. Its ``law`` is any record whose name begins with ``law.``."""

from grsframework._base.warp import Warp
from grsframework._conditional.model import ConditionalModel
from grsframework._storage.schema import Record

RECORDS = (
    Record(
        "model",
        ConditionalModel,
        "``ConditionalModel``, with some encoded rows for ``importance``",
        {
            "response": "text | none",
            "support": "number*2",
            "resolution": "number",
            "rows": "int",
            "encoding": "encoding",
            "law": "law",
            "probe": "floats[_,_]",
            "responses": "column*",
        },
        lambda model: model._probe.shape[1] == model._schema.width,
        added={"responses": ()},
        renamed={"encoding": "schema"},
    ),
    Record(
        "warp",
        Warp,
        "(asinh((v − pivot)/bend) − mean)/sd on [low, high], straight beyond; sinh if stretch",
        dict.fromkeys(("pivot", "bend", "low", "high", "mean", "sd"), "number")
        | {"stretch": "bool"},
        lambda warp: warp.bend > 0 and warp.sd > 0 and warp.low <= warp.high,
        added={"stretch": False},
    ),
)
