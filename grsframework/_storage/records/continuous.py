"""The law of one continuous response, and its parts."""

import numpy as np

from grsframework._conditional.laws.bins import Bins
from grsframework._conditional.laws.cells import Cells, Local
from grsframework._conditional.laws.clock import Clock
from grsframework._conditional.laws.continuous import Continuous
from grsframework._conditional.laws.experts import Expert
from grsframework._conditional.laws.fitted import Average, Inputs
from grsframework._conditional.laws.neighbours import Neighbours
from grsframework._conditional.laws.refinements import Gate, Shape
from grsframework._conditional.laws.stack import Stack
from grsframework._conditional.laws.trend import Trend
from grsframework._storage.schema import Record, positive, rising, within
from grsframework._storage.widths import sizes_of

_EXPERT_SUMMARIES, _LATER_SUMMARIES = 4, 2  # The columns that each stage has besides x.


def _law_agrees(law: Continuous) -> bool:
    width, later = law.schema.width, len(law.inputs.low)
    members = law.stack.offsets.size + len(law.bins.views) + 1
    if (len(law.experts), members) != (len(law.stack.offsets), len(law.stack.weights)):
        return False
    if {sizes_of(expert.members[0])[0] for expert in law.experts} != {width}:
        return False
    if law.donors.shape[1] != width or later != width + _LATER_SUMMARIES:
        return False
    if law.bins.probabilities is None:
        if law.stack.weights[law.stack.offsets.size : -1].any():
            return False
    elif sizes_of(law.bins.probabilities)[0] != later:
        return False
    if law.gate is not None and not (
        within(law.gate.members, members) and sizes_of(law.gate.regression)[0] == later
    ):
        return False
    if law.shape is not None and law.shape.estimate._width != later + 1:
        return False
    if law.trend is not None and len(law.trend.low) != width:
        return False
    return within(law.novel, len(law.schema.fields)) and positive(law.unit, law.trusted)


def _expert_agrees(expert: Expert) -> bool:
    inputs = len(expert.inputs.low)
    width = inputs - _EXPERT_SUMMARIES
    return (
        set(map(sizes_of, expert.members)) == {(width, 1)}
        and sizes_of(expert.spread) == (inputs, 1)
        and within(expert.neighbours.columns, width)
        and (expert.inputs.clock is None or expert.inputs.clock.column < width)
    )


def _local_agrees(local: Local) -> bool:
    width, cells = local.whole._width, local.cells
    sizes = {(own._width, own._shape) for own in (local.whole, *local.parts)}
    has_parts = len(local.parts) == len(cells.middles)
    return sizes == {(width, ())} and has_parts and within(cells.columns, width)


def _trend_agrees(trend: Trend) -> bool:
    width, stack = len(trend.low), trend.stack
    return bool(
        sizes_of(trend.expert.members[0])[0] == width
        and within(trend.logged, width)
        and (trend.clock is None or trend.clock.column < width)
        and (len(stack.offsets), len(stack.weights)) == (1, stack.offsets.size + 1)
        and positive(trend.rates, trend.validated, stack.weights[:-1])
        and 0 <= trend.share <= 1
    )


def _inputs_agree(inputs: Inputs) -> bool:
    timed = inputs.clock is None or inputs.clock.column < len(inputs.low) - _LATER_SUMMARIES
    return timed and bool(np.all(inputs.low <= inputs.high))


def _bins_agree(bins: Bins) -> bool:
    if bins.probabilities is None:  # No view is read: the law checks that none has any weight.
        return rising(bins.knots)
    first, count, merge, bump, _ = bins.views.T
    if not positive(count, merge, bins.blurs, bins.pooled_blur, bins.logistic):
        return False
    outputs = sizes_of(bins.probabilities)[1] + 2 * len(bins.factors)
    return bool(
        len(bins.factors) == len(bins.edges) + 1
        and within([first, first + count - 1], outputs)
        and not np.any(count % merge)
        and within([bump, bump + count // merge - 1], len(bins.bumps))
        and np.all(np.append(bins.blurs, bins.pooled_blur) <= len(bins.bumps))
        and rising(bins.knots)
    )


RECORDS = (
    Record(
        "law.stacked",
        Continuous,
        "A mixture g, with distribution function G, times shape(G)",
        {
            "encoding": "encoding",
            "experts": "stacked.expert*",
            "bins": "stacked.bins",
            "stack": "stacked.weights",
            "inputs": "stacked.inputs",
            "gate": "stacked.gate | none",
            "shape": "stacked.shape | none",
            "donors": "floats[_,_]",
            "novel": "ints[_]",
            "reach": "number",
            "origin": "number",
            "unit": "number",
            "support": "number*2",
            "resolution": "number",
            "trusted": "number",
            "steepness": "number",
            "trend": "stacked.trend | none",
        },
        _law_agrees,
        renamed={"encoding": "schema"},
    ),
    Record(
        "stacked.expert",
        Expert,
        "On a warped axis, a centre that is a weighted sum of members, and the scale spread²",
        {
            "name": "text",
            "warp": "warp",
            "members": "average*m",
            "weights": "floats[m]",
            "neighbours": "stacked.neighbours",
            "inputs": "stacked.inputs",
            "spread": "average",
        },
        _expert_agrees,
    ),
    Record(
        "stacked.neighbours",
        Neighbours,
        "Training rows as x[columns] × factors, of which the nearest count are used",
        {
            "columns": "ints[d]",
            "factors": "floats[d]",
            "points": "floats[n,d]",
            "target": "floats[n]",
            "count": "int",
            "least": "number",
        },
        lambda made: positive(len(made.points), made.count, made.least),
    ),
    Record(
        "stacked.bins",
        Bins,
        "Probabilities of bins, ways to merge them, and each bin's density at the knots",
        {
            "probabilities": "average | none",
            "views": "ints[v,5]",
            "blurs": "floats[v]",
            "knots": "floats[m]",
            "bumps": "floats[_,m]",
            "edges": "floats[_]",
            "factors": "floats[_]",
            "logistic": "number",
            "pooled_blur": "number",
            "pooled_floor": "number",
            "least": "number",
        },
        _bins_agree,
    ),
    Record(
        "stacked.weights",
        Stack,
        "The members' weights, the experts' normals in units of their scales, and the fallback",
        {
            "weights": "floats[_]",
            "offsets": "floats[e,c]",
            "widths": "floats[e,c]",
            "marginal": "warp",
            "support": "number*2",
            "widest": "number",
            "fallback_shares": "number*f",
            "fallback_widths": "number*f",
        },
        lambda made: positive(made.widths, made.fallback_widths) and made.weights.min() >= 0,
    ),
    Record(
        "stacked.inputs",
        Inputs,
        "The range to which a later stage's inputs are clipped",
        {"low": "floats[d]", "high": "floats[d]", "clock": "stacked.clock | none"},
        _inputs_agree,
    ),
    Record(
        "stacked.clock",
        Clock,
        "The column of times, its range in fitting, and the cycle to which later stages reduce it",
        {"column": "int", "first": "number", "last": "number", "cycle": "number"},
        lambda made: made.column >= 0 and made.first < made.last and made.cycle >= 0,
    ),
    Record(
        "stacked.trend",
        Trend,
        "An expert that is extrapolated, whose variance grows with the distance at some rates",
        {
            "expert": "stacked.expert",
            "stack": "stacked.weights",
            "logged": "ints[k]",
            "warps": "warp*k",
            "clock": "stacked.clock | none",
            "rates": "floats[3]",
            "share": "number",
            "validated": "number",
            "seen": "number*2",
            "low": "floats[d]",
            "high": "floats[d]",
        },
        _trend_agrees,
    ),
    Record(
        "stacked.gate",
        Gate,
        "The weights w of some members, moved by gain × regression × √w, to at least floor × w",
        {"regression": "average", "members": "ints[_]", "gain": "number", "floor": "number"},
        lambda gate: sizes_of(gate.regression)[1] == len(gate.members),
    ),
    Record(
        "stacked.shape",
        Shape,
        "The conditional density of G, read at some levels and kept above a floor",
        {"estimate": "estimate", "levels": "floats[_]", "floor": "number"},
        lambda shape: rising(shape.levels) and shape.floor > 0 and shape.estimate._shape == (),
    ),
    Record(
        "average",
        Average,
        "The mean of some estimates",
        {"estimates": "estimate*"},
        lambda made: len({(own._width, own._shape) for own in made.estimates}) == 1,
    ),
    Record(
        "average.local",
        Local,
        "The estimate of the whole, plus that of the row's cell among the parts",
        {"whole": "estimate", "cells": "stacked.cells", "parts": "estimate*"},
        _local_agrees,
    ),
    Record(
        "stacked.cells",
        Cells,
        "A row lies in the cell of the nearest of the middles to x[columns] × factors",
        {"columns": "ints[d]", "factors": "floats[d]", "middles": "floats[_,d]"},
        lambda cells: len(cells.middles) > 0,
    ),
)
