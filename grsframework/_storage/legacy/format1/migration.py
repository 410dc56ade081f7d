"""From the tagged objects of format 1 to the records of format 2."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from grsframework._base.shuffle import search_order

Fields: TypeAlias = dict[str, Any]
Build: TypeAlias = Callable[[str, Fields], Any]

_TAGS = {
    "schema": "encoding",
    "schema.column": "column",
    "estimate.samples": "samples",
    "estimate.start": "start",
    "estimate.term": "expansion",
    "selection.trial": "trial",
    "model.smoother": "format1.cells",
    "model.warp": "warp",
}
_FIELDS = {"_schema": "encoding", "schemas": "encodings", "reader": "samples"}
# These have no record of their own; their fields wait for the expert or the law that holds them.
_MERGED = (
    "model.bag",
    "model.bins",
    "model.committee",
    "model.covariates",
    "model.gate",
    "model.inputs",
    "model.neighbours",
    "model.predictor",
    "model.prior",
    "model.stack",
)


def migrate(tag: str, fields: Fields, build: Build) -> Any:
    """Return what stands for a format 1 object; ``build`` makes a record from its fields."""
    if tag in _MERGED:
        return fields
    if tag == "model.expert":
        return build("format1.expert", _expert(fields))
    if tag == "model":
        kept = {name: fields[name] for name in ("response", "support", "resolution", "rows")}
        law = build("law.format1", _law(fields))
        return build(
            "model", kept | {"encoding": fields["schema"], "law": law, "probe": fields["probe"]}
        )
    return build(_TAGS.get(tag, tag), {_FIELDS.get(name, name): v for name, v in fields.items()})


def _expert(expert: Fields) -> Fields:
    near = expert["neighbours"]
    if len(near["x"]) != len(near["target"]) or not near["x"].size:
        raise ValueError("an expert's rows and responses do not agree")
    order = search_order(len(near["x"]))
    return {
        **{name: expert[name] for name in ("name", "warp", "gains", "loneliest")},
        **near["prior"],
        "committee": expert["committee"]["members"],
        "x": near["x"][order],
        "target": near["target"][order],
        "inputs": _inputs(expert["inputs"]),
        "scale": expert["bag"]["estimates"],
    }


def _law(model: Fields) -> Fields:
    predictor = model["predictor"]
    bins, stack, shape = predictor["bins"], predictor["stack"], predictor["shape"]
    gate = predictor["gate"] or {"bag": {"estimates": ()}, "members": np.arange(0), "gain": 0.0}
    if model["covariates"]["columns"].max(initial=0) >= model["probe"].shape[1]:
        raise ValueError("the model reads a column that its table lacks")
    return {
        **model["covariates"],
        **{name: model[name] for name in ("origin", "unit", "support")},
        **{name: predictor[name] for name in ("experts", "reach", "radius")},
        **{name: stack[name] for name in ("weights", "offsets", "widths", "marginal")},
        "limits": stack["support"],
        "bins": bins["committee"]["members"],
        "knots": bins["knots"],
        "bumps": bins["bumps"],
        "inputs": _inputs(predictor["inputs"]),
        "gate": gate["bag"]["estimates"],
        "gated": gate["members"],
        "gain": gate["gain"],
        "shape": () if shape is None else shape["estimates"],
    }


def _inputs(inputs: Fields) -> Any:
    return np.stack([inputs["low"], inputs["high"], inputs["units"]])
