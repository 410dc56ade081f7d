"""The laws of responses with atoms, and of several at once."""

from grsframework._conditional.laws.lattice import Grid
from grsframework._conditional.responses import discrete
from grsframework._conditional.responses.chain import Chain
from grsframework._conditional.responses.shares import Ranked
from grsframework._storage.schema import Record, rising


def _heaped_agrees(law: discrete.Heaped) -> bool:
    count = 1 if law.shares is None else law.shares.count
    parts = len(law.floors) == len(law.atoms) + 1 and len(law.seen) == count
    seen = rising(law.seen) and law.seen[0] >= 0 and law.seen[-1] < len(law.floors)
    return parts and seen and rising(law.atoms) and 0 <= law.floors.min() <= law.floors.sum() < 1


RECORDS = (
    Record(
        "law.vague",
        discrete.Vague,
        "Three normals that ignore x",
        {"centre": "number", "width": "number", "support": "number*2"},
        lambda law: law.width > 0,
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
        lambda grid: grid.step > 0 and rising(grid.places) and rising(grid.seen),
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
        "law.pulled",
        discrete.Pulled,
        "Atoms that take shares of a base's cells",
        {"base": "law", "atoms": "floats[k]", "cells": "floats[2,k]", "pulls": "floats[k]"},
        lambda law: rising(law.atoms) and 0 < law.pulls.min() <= law.pulls.max() < 1,
    ),
    Record(
        "law.chain",
        Chain,
        "Each response given x and the values and normal scores of those before",
        {"names": "text*k | none", "links": "law*k", "order": "int*k", "spreads": "floats[k]"},
        lambda law: sorted(law.order) == list(range(len(law.links))),
    ),
)
