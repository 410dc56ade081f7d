"""The laws of responses with atoms, of censored ones, and of several at once."""

from typing import Any

import numpy as np

from grsframework._conditional.laws.lattice import Grid
from grsframework._conditional.responses import discrete
from grsframework._conditional.responses.censored import Censored
from grsframework._conditional.responses.chain import Chain
from grsframework._conditional.responses.linear import Features
from grsframework._conditional.responses.scale import Spline
from grsframework._conditional.responses.shares import Ranked, Shares
from grsframework._storage.schema import Record


def _rising(values: Any) -> bool:
    return bool(len(values) and np.all(np.diff(values) > 0))


def _heaped_agrees(law: discrete.Heaped) -> bool:
    count = 1 if law.shares is None else law.shares.count
    parts = len(law.floors) == len(law.atoms) + 1 and len(law.seen) == count
    seen = _rising(law.seen) and law.seen[0] >= 0 and law.seen[-1] < len(law.floors)
    return parts and seen and _rising(law.atoms) and 0 <= law.floors.min() <= law.floors.sum() < 1


RECORDS = (
    Record(
        "law.vague",
        discrete.Vague,
        "Three normals that ignore x",
        {"centre": "number", "width": "number", "support": "number*2"},
        lambda law: law.width > 0,
    ),
    Record(
        "law.blended",
        discrete.Blended,
        "A mixture of two laws",
        {"first": "law", "second": "law", "share": "number"},
        lambda law: 0 < law.share < 1,
    ),
    Record(
        "law.rounded",
        discrete.Rounded,
        "A law rounded to a grid",
        {"latent": "law", "grid": "grid"},
    ),
    Record(
        "grid",
        Grid,
        "origin + step·k, spelt as seen at some places",
        {
            "origin": "number",
            "step": "number",
            "slack": "number",
            "places": "floats[k]",
            "seen": "floats[k]",
        },
        lambda grid: grid.step > 0 and _rising(grid.places) and _rising(grid.seen),
    ),
    Record(
        "law.heaped",
        discrete.Heaped,
        "Atoms and a base; parts not seen have their floors",
        {
            "base": "law",
            "atoms": "floats[_]",
            "shares": "shares | none",
            "seen": "ints[_]",
            "floors": "floats[_]",
        },
        _heaped_agrees,
    ),
    Record(
        "shares.ranked",
        Ranked,
        "Levels, from a law of ranks",
        {"latent": "law", "count": "int"},
    ),
    Record(
        "shares.softmax",
        Shares,
        "Classes, from a calibrated regression",
        {
            "regression": "any",
            "members": "shares.ranked*",
            "marginal": "floats[k]",
            "positions": "floats[k]",
            "reach": "number*2",
            "shared": "floats[_]",
            "own": "floats[2,k]",
            "doubt": "number",
        },
        lambda shares: len(shares.shared) == 5 + len(shares.members),
    ),
    Record(
        "law.pulled",
        discrete.Pulled,
        "Atoms that take shares of a base's cells",
        {"base": "law", "atoms": "floats[k]", "cells": "floats[2,k]", "pulls": "floats[k]"},
        lambda law: _rising(law.atoms) and 0 < law.pulls.min() <= law.pulls.max() < 1,
    ),
    Record(
        "law.censored",
        Censored,
        "Normals on an axis, with location and log scale linear in features and regressions",
        {
            "features": "features",
            "kernels": "any*",
            "coefficients": "floats[_,2]",
            "axis": "spline",
            "link": "floats[3,_]",
            "spread": "number",
            "origin": "number",
            "unit": "number",
            "support": "number*2",
        },
        lambda law: len(law.coefficients) == 1 + len(law.features.columns) + len(law.kernels),
    ),
    Record(
        "features",
        Features,
        "Piecewise linear functions of single columns",
        {"columns": "ints[p]", "knots": "floats[p,k]", "values": "floats[p,k]"},
    ),
    Record(
        "spline",
        Spline,
        "An increasing map with piecewise linear slopes",
        {"knots": "floats[k]", "slopes": "floats[k]", "start": "number"},
        lambda spline: _rising(spline.knots) and spline.slopes.min() > 0,
    ),
    Record(
        "law.chain",
        Chain,
        "Each response given x and the values and normal scores of those before",
        {"names": "text*k | none", "links": "law*k", "order": "int*k", "spreads": "floats[k]"},
        lambda law: sorted(law.order) == list(range(len(law.links))),
    ),
)
