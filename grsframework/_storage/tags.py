"""The names that files give to our classes.

A tag and its field names are kept for good. A class may be renamed or moved by changing the right
side, and may gain a field that has a default. Any other change needs a new format version.
"""

import importlib
from typing import Any

TAGS = {
    "schema": "_tables.frames.Schema",
    "schema.column": "_tables.encoding.Column",
    "reference.uniform": "_protocols.reference.Uniform",
    "problem.conditional_density": "_problems.conditional.ConditionalDensity",
    "problem.density": "_problems.density.Density",
    "problem.density_ratio": "_problems.ratio.DensityRatio",
    "problem.regression": "_problems.regression.Regression",
    "problem.score": "_problems.score.Score",
    "kernel.curl_free": "_kernels.composite.CurlFree",
    "kernel.gaussian": "_kernels.stationary.Gaussian",
    "kernel.inverse_multiquadric": "_kernels.stationary.InverseMultiquadric",
    "kernel.matern": "_kernels.stationary.Matern",
    "kernel.scaled": "_protocols.kernel.Scaled",
    "kernel.separable": "_kernels.composite.Separable",
    "kernel.sum": "_protocols.kernel.Sum",
    "regulariser.iterated_tikhonov": "_regularisers.tikhonov.IteratedTikhonov",
    "regulariser.landweber": "_regularisers.landweber.Landweber",
    "regulariser.line_search": "_regularisers.landweber.LineSearch",
    "regulariser.nu_method": "_regularisers.nu_method.NuMethod",
    "regulariser.spectral_cutoff": "_regularisers.cutoff.SpectralCutoff",
    "regulariser.tikhonov": "_regularisers.tikhonov.Tikhonov",
    "estimate": "_solver.estimate.Estimate",
    "estimate.samples": "_tables.reader.Reader",
    "estimate.start": "_routes.start.Start",
    "estimate.term": "_routes.space.Term",
    "leave_one_out": "_solver.estimate.LeaveOneOut",
    "selection": "_tuning.selection.Selection",
    "selection.trial": "_tuning.selection.Trial",
    "model": "_conditional.model.ConditionalModel",
    "model.bag": "_conditional.stages.bagging.Bag",
    "model.bins": "_conditional.stages.bins.Bins",
    "model.committee": "_conditional.stages.smoother.Committee",
    "model.covariates": "_conditional.stages.covariates.Covariates",
    "model.expert": "_conditional.stages.experts.Expert",
    "model.gate": "_conditional.stages.refinements.Gate",
    "model.inputs": "_conditional.stages.bagging.Inputs",
    "model.neighbours": "_conditional.stages.neighbours.Neighbours",
    "model.predictor": "_conditional.stages.predictor.Predictor",
    "model.prior": "_conditional.stages.tuning.Prior",
    "model.smoother": "_conditional.stages.smoother.Smoother",
    "model.stack": "_conditional.stages.stack.Stack",
    "model.warp": "_base.warp.Warp",
    "baseline.cdo": "baselines._estimators.CDO",
    "baseline.kmd": "baselines._estimators.KMD",
    "baseline.nw": "baselines._estimators.NW",
    "conformal": "scores._conformal.Conformal",
    "sklearn.conditional_density": "estimators._conditional.GRSConditionalDensity",
    "sklearn.density": "estimators._unsupervised.GRSDensity",
    "sklearn.density_ratio": "estimators._ratio.GRSDensityRatio",
    "sklearn.regressor": "estimators._regressor.GRSRegressor",
    "sklearn.score": "estimators._unsupervised.GRSScore",
}

_BY_LOCATION = {f"grsframework.{location}": tag for tag, location in TAGS.items()}


def tag_of(kind: type) -> str | None:
    """Return the tag of one of our classes, or None for any other, a subclass included."""
    return _BY_LOCATION.get(f"{kind.__module__}.{kind.__qualname__}")


def class_of(tag: str) -> Any:
    """Return the class of a tag, importing it only now, since some need an extra."""
    module, _, name = TAGS[tag].rpartition(".")
    return getattr(importlib.import_module(f"grsframework.{module}"), name)
