"""Frozen scipy distributions, as a name and parameters."""

import functools
from typing import Any

import numpy as np
import scipy.stats

from grsframework._protocols.reference import keep_box
from grsframework._storage.archive import Refusal

JOINT = ("multivariate_normal", "multivariate_t")
# A Covariance is kept in the form that it was given in: the plain matrix may be too ill-conditioned
# for scipy to accept, and would give other draws.
_FORMS = ("diagonal", "cholesky", "precision", "eigendecomposition")


def describe(value: Any) -> tuple[str, dict[str, Any]] | None:
    """Return the name and parameters of a frozen distribution of scipy's own, or None."""
    if type(value).__name__ == "multivariate_normal_frozen":
        return "multivariate_normal", {"mean": value.mean, **_covariance(value)}
    if type(value).__name__ == "multivariate_t_frozen":
        # Older scipy forgets allow_singular, which changes nothing for a matrix of full rank.
        parameters = {name: getattr(value, name) for name in ("loc", "shape", "df")}
        return "multivariate_t", parameters | {"allow_singular": True}
    family = getattr(value, "dist", None)
    if isinstance(family, scipy.stats.rv_continuous):
        known = _families().get(family.name)
        if known is not None and type(known) is type(family):
            order = [*(known.shapes or "").replace(",", " ").split(), "loc", "scale"]
            return family.name, dict(zip(order, value.args, strict=False)) | value.kwds
    return None


def rebuild(name: str, parameters: dict[str, Any], box: Any) -> Any:
    """Freeze the distribution ``name``, which must be one that :func:`describe` can give.

    ``box`` is the one that a joint distribution was normalised over. Early files have none.
    """
    if name not in _families():
        raise Refusal(f"uses the distribution {name!r:.60}, which the installed scipy lacks.")
    if name in JOINT:
        _check_matrix(parameters)
    if "diagonal" in parameters:
        parameters["diagonal"] = np.diagonal(parameters["diagonal"])
    for form in _FORMS:
        if form in parameters:
            make = getattr(scipy.stats.Covariance, f"from_{form}")
            parameters["cov"] = make(parameters.pop(form))
    made = _families()[name](**parameters)
    if box is not None:
        if name not in JOINT or box.shape != (2, made.dim) or box.dtype.kind != "f":
            raise ValueError("a distribution and its box do not agree")
        keep_box(made, box)
    return made


def _check_matrix(parameters: dict[str, Any]) -> None:
    """Require the whole matrix. From a vector, scipy would make and factorise one of any size."""
    parts = dict(parameters)
    *vectors, matrix = parts.pop("eigendecomposition", (None,))
    vectors.append(parts.get("mean", parts.get("loc")))
    matrices = [parts[name] for name in ("cov", "shape", *_FORMS) if name in parts] or [matrix]
    side = np.size(vectors[-1])
    shapes = {np.shape(part) for part in matrices}
    if shapes != {(side, side)} or any(np.size(vector) != side for vector in vectors):
        raise ValueError("a joint distribution's centre and matrix do not agree")


def _covariance(normal: Any) -> dict[str, Any]:
    given = normal.cov_object
    match type(given).__name__:
        case "CovViaDiagonal":
            return {"diagonal": given.covariance}
        case "CovViaCholesky":
            return {"cholesky": given.colorize(np.eye(normal.dim)).T}
        # scipy has no public way to read these two back.
        case "CovViaPrecision" if hasattr(given, "_precision"):
            return {"precision": given._precision}
        case "CovViaEigendecomposition" if hasattr(given, "_w") and hasattr(given, "_v"):
            return {"eigendecomposition": (given._w, given._v)}
    return {"cov": normal.cov, "allow_singular": normal.allow_singular}


@functools.cache
def _families() -> dict[str, Any]:
    return {
        name: item
        for name, item in vars(scipy.stats).items()
        if name in JOINT or isinstance(item, scipy.stats.rv_continuous)
    }
