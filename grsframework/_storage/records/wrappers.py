"""Baselines, conformal intervals and the scikit-learn estimators."""

from typing import Any

from grsframework._storage.schema import Record

_SMOOTHER = {
    "x": "floats[n,_]",
    "y": "floats[n]",
    "kernel": "kernel",
    "reference": "reference | none",
    "nodes": "any",
    "encoding": "encoding",
}
_EMBEDDING = _SMOOTHER | {"normalise": "any", "lam": "any"}
_SOLVER = ("kernel", "regulariser", "lam", "rank", "random_state")


def _baseline(name: str, fields: dict[str, str]) -> Record:
    return Record(
        f"baseline.{name.lower()}",
        f"baselines._estimators.{name}",
        f"``{name}``",
        fields,
        renamed={"encoding": "_schema"},
    )


def _features_agree(estimator: Any) -> bool:
    names = getattr(estimator, "feature_names_in_", None)
    return names is None or len(names) == getattr(estimator, "n_features_in_", len(names))


def _estimator(
    name: str, kind: str, settings: tuple[str, ...], added: dict[str, Any], **learned: str
) -> Record:
    """``added`` has the settings that came after release 1.0.0, with their values before then."""
    fields = dict.fromkeys([*settings, *added], "any") | learned
    fields |= {"n_features_in_": "int", "feature_names_in_": "any"}
    about = f"``{kind.rpartition('.')[2]}``"
    return Record(
        f"sklearn.{name}", f"estimators.{kind}", about, fields, _features_agree, added=added
    )


RECORDS = (
    _baseline("NW", _SMOOTHER),
    _baseline("KMD", _EMBEDDING),
    _baseline("CDO", _EMBEDDING | {"lam_y": "any"}),
    Record(
        "conformal",
        "scores._conformal.Conformal",
        "``Conformal``",
        {"model": "any", "confidence": "number", "stretch": "number"},
        lambda conformal: hasattr(conformal.model, "given") and 0 <= conformal.confidence <= 1,
    ),
    _estimator(
        "conditional_density",
        "_conditional.GRSConditionalDensity",
        ("support", "resolution", "ordered", "random_state"),
        {"n_jobs": None, "atoms": None},
        model_="model",
    ),
    _estimator(
        "density",
        "_unsupervised.GRSDensity",
        (*_SOLVER, "reference", "nodes"),
        {},
        estimate_="estimate",
    ),
    _estimator(
        "density_ratio", "_ratio.GRSDensityRatio", (*_SOLVER, "numerator"), {}, estimate_="estimate"
    ),
    _estimator(
        "regressor",
        "_regressor.GRSRegressor",
        _SOLVER,
        {},
        estimate_="estimate",
        output_shape_="int*",
    ),
    _estimator("score", "_unsupervised.GRSScore", _SOLVER, {}, estimate_="estimate"),
)
