"""A conditional model that release 1.0.0 fitted, as it is saved again."""

from collections.abc import Sequence

from grsframework._solver.estimate import Estimate
from grsframework._storage.legacy.format1.expert import Cells, Expert
from grsframework._storage.legacy.format1.law import EVEN_BINS, MERGES, VIEWS, Law
from grsframework._storage.schema import Record, within


def _maps(estimates: Sequence[Estimate], width: int, outputs: int) -> bool:
    return {(e._width, *(e._shape or (1,))) for e in estimates} == {(width, outputs)}


def _sizes(committee: Sequence[Cells]) -> set[tuple[int, int]]:
    return {(len(cells.metric), len(cells.mean)) for cells in committee}


def _expert_agrees(expert: Expert) -> bool:
    width = expert.x.shape[1]
    return (
        _sizes(expert.committee) == {(width, 1)}
        and expert.inputs.shape[1] == width + 3
        and _maps(expert.scale, width + 3, 1)
    )


def _law_agrees(law: Law) -> bool:
    width = max(1, len(law.columns) + len(law.skewed))
    bins = len(law.bins[0].mean) - EVEN_BINS
    return (
        {expert.x.shape[1] for expert in law.experts} == {width}
        and within(law.skewed, len(law.columns))
        and _sizes(law.bins) == {(width, EVEN_BINS + bins)}
        and len(law.bumps) == EVEN_BINS + sum(bins // merge for merge in MERGES)
        and len(law.weights) == law.offsets.size + len(VIEWS) + 1
        and law.inputs.shape[1] == width + 3
        and within(law.gated, len(law.weights))
        and (not law.gate or _maps(law.gate, width + 3, len(law.gated)))
        and (not law.shape or _maps(law.shape, width + 4, 1))
    )


RECORDS = (
    Record(
        "format1.cells",
        Cells,
        "One estimate for the rows nearest each centre",
        {
            "metric": "floats[d]",
            "centres": "floats[n,d]",
            "estimates": "estimate*n",
            "mean": "floats[_]",
        },
        lambda cells: _maps(cells.estimates, len(cells.metric), len(cells.mean) + 1),
    ),
    Record(
        "format1.expert",
        Expert,
        "A centre and a scale for each row",
        {
            "name": "text",
            "warp": "warp",
            "committee": "format1.cells*",
            "families": "kernel*k",
            "bandwidths": "floats[k,d]",
            "signals": "floats[k]",
            "x": "floats[n,d]",
            "target": "floats[n]",
            "inputs": "floats[3,_]",
            "scale": "estimate*",
            "gains": "floats[3]",
            "loneliest": "number",
        },
        _expert_agrees,
    ),
    Record(
        "law.format1",
        Law,
        "The mixture of experts and bins that release 1.0.0 fitted",
        {
            "columns": "ints[d]",
            "centres": "floats[d]",
            "units": "floats[d]",
            "skewed": "int*s",
            "warps": "warp*s",
            "experts": "format1.expert*e",
            "bins": "format1.cells*",
            "knots": "floats[m]",
            "bumps": "floats[_,m]",
            "weights": "floats[_]",
            "offsets": "floats[e,c]",
            "widths": "floats[e,c]",
            "marginal": "warp",
            "limits": "number*2",
            "inputs": "floats[3,_]",
            "gate": "estimate*",
            "gated": "ints[_]",
            "gain": "number",
            "shape": "estimate*",
            "reach": "number",
            "radius": "number",
            "origin": "number",
            "unit": "number",
            "support": "number*2",
        },
        _law_agrees,
    ),
)
