"""The fitted stages of the conditional model. Provisional: they are being redesigned."""

from grsframework._storage.schema import Record


def _stage(name: str, kind: str, fields: str) -> Record:
    typed = dict.fromkeys(fields.split(), "any")
    return Record(name, f"_conditional.stages.{kind}", "A stage of the model", typed)


RECORDS = (
    _stage(
        "law.continuous",
        "continuous.Continuous",
        "covariates predictor origin unit support resolution",
    ),
    _stage("stage.regressed", "continuous.Regressed", "covariates committee"),
    _stage("stage.bag", "bagging.Bag", "estimates"),
    _stage("stage.bins", "bins.Bins", "committee knots bumps"),
    _stage("stage.committee", "smoother.Committee", "members prior"),
    _stage("stage.covariates", "covariates.Covariates", "columns centres units skewed warps"),
    _stage(
        "stage.expert",
        "experts.Expert",
        "name warp committee neighbours inputs bag gains loneliest",
    ),
    _stage("stage.gate", "refinements.Gate", "bag members gain"),
    _stage("stage.inputs", "bagging.Inputs", "low high units"),
    _stage("stage.neighbours", "neighbours.Neighbours", "prior x target"),
    _stage(
        "stage.predictor",
        "predictor.Predictor",
        "experts bins stack inputs gate shape reach radius",
    ),
    _stage("stage.prior", "tuning.Prior", "families bandwidths signals"),
    _stage("stage.smoother", "smoother.Smoother", "metric centres estimates mean"),
    _stage("stage.stack", "stack.Stack", "weights offsets widths marginal support"),
)
