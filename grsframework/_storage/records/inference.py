"""Intervals and bands."""

from grsframework._storage.schema import Record
from grsframework.inference import Band, Effect

RECORDS = (
    Record(
        "effect",
        Effect,
        "``inference.Effect``",
        {
            "value": "number",
            "standard_error": "number",
            "interval": "number*",
            "confidence": "number",
        },
        lambda effect: len(effect.interval) == 2,
    ),
    Record(
        "band",
        Band,
        "``inference.Band``",
        {
            "estimate": "floats[q,...]",
            "low": "floats[q,...]",
            "high": "floats[q,...]",
            "points": "floats[q,d]",
            "columns": "text*d",
            "confidence": "number",
            "simultaneous": "bool",
        },
        lambda band: band.estimate.shape == band.low.shape == band.high.shape,
    ),
)
