"""What the solver returns."""

import math

import numpy as np

from grsframework._kernels import expression
from grsframework._routes.space import Term
from grsframework._routes.spectrum import Spectrum
from grsframework._routes.start import Start
from grsframework._routes.starts import Slopes
from grsframework._solver.cross_fit import CrossFit
from grsframework._solver.estimate import Estimate, LeaveOneOut
from grsframework._storage.schema import Record, within
from grsframework._storage.widths import LINKS, kernel_takes, problem_takes
from grsframework._tuning.selection import Selection, Trial


def _width(term: Term) -> int:
    return int(term.points.shape[1] + (0 if term.u is None else term.u.shape[1]))


def _expansion_agrees(term: Term) -> bool:
    on_grid = term.u is not None
    if not within(term.axes, _width(term)) or not (on_grid or term.coefficients.shape[1] == 1):
        return False
    sections = len(term.points)
    if term.part is not None:
        if on_grid or term.axes or not kernel_takes(term.part, _width(term)):
            return False
        if not sections and expression.is_sparse(term.part):
            sections = expression.loadings(term.part).shape[1]
    return len(term.coefficients) == sections


def _spectrum_agrees(spectrum: Spectrum) -> bool:
    if not (spectrum.bound > 0 and spectrum.curvature > 0):
        return False
    if spectrum.kernel is None or spectrum.points is None or spectrum.weights is None:
        return spectrum.kernel is None and spectrum.points is None and spectrum.weights is None
    weighted = bool(np.all(spectrum.weights >= 0) and spectrum.weights.sum() > 0)
    return weighted and kernel_takes(spectrum.kernel, spectrum.points.shape[1])


def _cross_fit_agrees(found: CrossFit) -> bool:
    sizes = {(own._width, own._shape) for own in (*found.estimates, *found.before_refit)}
    return len(sizes) == 1 and within(found.folds + 1, len(found.estimates) + 1)


def _estimate_agrees(estimate: Estimate) -> bool:
    start, shape, width = estimate._start, estimate._shape, estimate._width
    sizes = {(_width(term), term.coefficients.shape[2]) for term in estimate._terms}
    if sizes != {(width, math.prod(shape))}:
        return False
    if start is not None and (start.shape, len(start.centre)) != (shape, width):
        return False
    encoded = estimate._reader.schemas[0].width
    if not problem_takes(estimate.problem, encoded, width, math.prod(shape)):
        return False
    if not kernel_takes(estimate.kernel, width):
        return False
    if estimate._space.coupled and shape != (width,):
        return False
    if estimate._schema.width != width:
        return False
    variances = getattr(estimate.kernel, "output_variances", None)
    if variances is not None and len(variances) != math.prod(shape):
        return False
    if estimate.link not in LINKS:
        return False
    return estimate.lam > 0 and estimate._block_bytes > 0


RECORDS = (
    Record(
        "expansion",
        Term,
        "Σ coefficients[i, j] ∂^axes k(·, [points[i], u[j]]), where k is the part if there is one. "
        "A sparse part has no points, and a coefficient for each of its features",
        {
            "points": "floats[_,_]",
            "coefficients": "floats[_,m,_,1]",
            "axes": "int*",
            "u": "floats[m,_] | none",
            "scale": "none",
            "part": "kernel | none",
        },
        _expansion_agrees,
        added={"part": None},
    ),
    Record(
        "start",
        Start,
        "The start f₀, and the scales of its derivatives",
        {
            "source": "any",
            "shape": "int*",
            "centre": "floats[d]",
            "spread": "floats[d]",
            "points": "encoding | none",
        },
        lambda start: start.schema is None or start.schema.width == len(start.centre),
        renamed={"points": "schema"},
        added={"points": None},
    ),
    Record(
        "estimate",
        Estimate,
        "A start plus kernel expansions or, under the log link, times their exponential",
        {
            "problem": "problem",
            "kernel": "kernel",
            "regulariser": "regulariser",
            "lam": "number",
            "route": "text",
            "rank": "int | none",
            "selection": "selection | none",
            "steps": "floats[...] | none",
            "terms": "expansion*",
            "start": "start | none",
            "shape": "int*",
            "width": "int",
            "samples": "samples",
            "block_bytes": "number",
            "points": "encoding | none",
            "link": "text",
            "spectrum": "spectrum | none",
            "start_share": "number | none",
        },
        _estimate_agrees,
        renamed={"samples": "reader"},
        added={"points": None, "link": "identity", "spectrum": None, "start_share": None},
    ),
    Record(
        "spectrum",
        Spectrum,
        "For ``summary``: known eigenvalues, times those of any kernel on weighted points",
        {
            "known": "floats[_]",
            "bound": "number",
            "kernel": "kernel | none",
            "points": "floats[n,_] | none",
            "weights": "floats[n] | none",
            "complete": "bool",
            "curvature": "number",
        },
        _spectrum_agrees,
    ),
    Record(
        "cross_fit",
        CrossFit,
        "``CrossFit``",
        {
            "estimates": "estimate*",
            "held_out": "floats[n,...]",
            "folds": "ints[n]",
            "before_refit": "estimate*",
        },
        _cross_fit_agrees,
        added={"before_refit": ()},
    ),
    Record(
        "leave_one_out",
        LeaveOneOut,
        "``LeaveOneOut``",
        {
            "estimate": "estimate",
            "values": "floats[n,...]",
            "leverage": "floats[n]",
            "loss": "number",
        },
    ),
    Record(
        "trial",
        Trial,
        "``Trial``",
        {
            "kernel": "kernel",
            "method": "text",
            "lams": "floats[n]",
            "losses": "floats[n]",
            "standard_errors": "floats[n]",
            "index": "int",
        },
        lambda trial: within(trial.index, len(trial.lams)),
    ),
    Record(
        "selection",
        Selection,
        "``Selection``",
        {"trials": "trial*", "index": "int"},
        lambda selection: within(selection.index, len(selection.trials)),
    ),
    Record(
        "fitted.slopes",
        Slopes,
        "The score of a density of some columns, times factors",
        {"density": "reference.mixture", "columns": "ints[d]", "factors": "floats[d,_]"},
    ),
)
