"""What the solver returns."""

import math

from grsframework._routes.space import Term
from grsframework._routes.start import Start
from grsframework._routes.starts import Slopes
from grsframework._solver.estimate import Estimate, LeaveOneOut
from grsframework._storage.schema import Record, within
from grsframework._storage.widths import kernel_takes, problem_takes
from grsframework._tuning.selection import Selection, Trial


def _width(term: Term) -> int:
    return int(term.points.shape[1] + (0 if term.u is None else term.u.shape[1]))


def _expansion_agrees(term: Term) -> bool:
    on_grid = term.u is not None
    return within(term.axes, _width(term)) and (on_grid or term.coefficients.shape[1] == 1)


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
    return estimate.lam > 0 and estimate._block_bytes > 0


RECORDS = (
    Record(
        "expansion",
        Term,
        "Σ coefficients[i, j] ∂^axes k(·, [points[i], u[j]])",
        {
            "points": "floats[n,_]",
            "coefficients": "floats[n,m,_,1]",
            "axes": "int*",
            "u": "floats[m,_] | none",
            "scale": "none",
        },
        _expansion_agrees,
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
        "A start plus kernel expansions",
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
        },
        _estimate_agrees,
        renamed={"samples": "reader"},
        added={"points": None},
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
