"""Exact leave-one-out for Tikhonov's filter, from one decomposition, for any problem.

Leaving out a row removes its terms from ``L̂`` and ``b̂`` and keeps ``nλ`` fixed. Where sampling
points and observations come from different samples, each is left out on its own.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, partial

import attrs
import numpy as np
from scipy import linalg

from grsframework._base.arrays import Floats
from grsframework._base.blocks import blocks
from grsframework._base.threads import serial_scipy
from grsframework._routes.design import Design
from grsframework._routes.exact import Exact
from grsframework._routes.features import Features
from grsframework._routes.loss import Losses, runs, squares
from grsframework._routes.low_rank import Basis, LowRank
from grsframework._routes.restarts import Restarts, Starts
from grsframework._routes.space import mix

Run = tuple[Floats, Floats, Losses]
"""The values, leverage and losses of `LeftOut`, for a few λ."""


@attrs.frozen(eq=False, slots=False)
class LeftOut:
    """For each λ (the last axis): each row's leverage and loss, and its `values`."""

    leverage: Floats
    losses: Losses
    _values: Callable[[], Floats]

    @classmethod
    def of(
        cls, solve: Callable[[Floats], Run], lams: Floats, design: Design, budget: int
    ) -> "LeftOut":
        """Solve a path run by run. A long one keeps no values, and finds them again if asked."""
        cut = list(runs(lams, design, budget))
        if len(cut) == 1:
            values, leverage, losses = solve(lams)
            return cls(leverage, losses, lambda: values)
        leverages, scores = zip(*(solve(run)[1:] for run in cut), strict=True)
        return cls(np.hstack(leverages), Losses.joined(scores), lambda: solve(lams)[0])

    @cached_property
    def values(self) -> Floats:
        """The fit without each row of ``L̂``, less the common f₀, as that row sees it."""
        return self._values()

    def fitted(self, design: Design) -> Floats:
        """Return the first λ's values with f₀, and without axes that the problem does not have."""
        start, layout = design.seen_start, design.layout
        values = self.values[..., 0] + (0 if start is None else start)
        if layout.measured:
            return values[:, 0, 0] if values.shape[2] == 1 else values[:, 0]
        return values.reshape(values.shape[: 1 if design.u is None else 2] + layout.shape)


def left_out(
    system: Exact | LowRank,
    design: Design,
    lams: Floats,
    scales: Floats,
    seed: int,
    starts: Restarts | None = None,
) -> LeftOut:
    """Leave each row out of a design's system; f₀ is held, unless ``starts`` has each row's."""
    if isinstance(system, LowRank):
        return in_features(system, design, lams, scales, starts)
    if _response(design) is not None and system.left.side == len(design.square_weights):
        return of_regression(system, design, lams, scales, starts)
    # With every section of the solution as a centre, features lose nothing.
    readings = design.readings + (design.measurement.readings if design.measurement else ())
    every = (len(design.x) + 1) * len(design.u_weights) + sum(len(r.points) for r in readings)
    if system.right is not None:
        every -= len(design.x) * (len(design.u_weights) - 1)
    basis = Basis.choose(system.space, design, every, 0, seed)
    return in_features(LowRank(basis, basis.moments(design)), design, lams, scales, starts)


def _response(design: Design) -> Floats | None:
    return design.response if design.measurement is None else design.measurement.response


def of_regression(
    exact: Exact, design: Design, lams: Floats, scales: Floats, starts: Restarts | None = None
) -> LeftOut:
    """Leave rows out of a design with a ``response``, by the diagonal of ``(K + λ)⁻¹``."""
    solve = partial(_by_diagonal, exact, design, scales, starts.sampled if starts else {})
    return LeftOut.of(solve, lams, design, exact.space.budget)


def _by_diagonal(exact: Exact, design: Design, scales: Floats, starts: Starts, lams: Floats) -> Run:
    response = _response(design)
    assert response is not None
    c, factor = exact.inside[:, 0], exact.cholesky(lams[0]) if len(lams) == 1 else None
    if factor is None:
        sigma, vectors = exact.left.spectrum
        g = 1 / (sigma[:, None] + lams)
        solved, diagonal = mix(vectors, mix(vectors.T, c)[:, :, None] * g[:, None]), vectors**2 @ g
    else:
        with serial_scipy(len(factor)):
            solved = linalg.cho_solve((factor, True), c, check_finite=False)[..., None]
            vectors = linalg.lapack.dtrtri(factor, lower=True)[0].T
        g, diagonal = np.ones((len(c), 1)), np.einsum("ij,ij->i", vectors, vectors)[:, None]
    # Either way (K + λ)⁻¹ = vectors diag(g) vectorsᵀ, and each row applies it to its own start.
    for rows, moves in _moves(design, starts, range(len(c)), exact.space.budget):
        turned = mix(vectors.T, exact.roots * moves[:, :, 0].swapaxes(0, 1))
        solved[rows] -= (vectors[rows].T[:, :, None] * turned).transpose(1, 2, 0) @ g
    h = response[..., None] - solved / (exact.roots * diagonal[:, None])
    if (measurement := design.measurement) is not None and measurement.values is not None:
        applied = measurement.values * h[:, 0]
    else:
        weighted = (h * scales[:, None]).reshape(-1, len(lams))
        applied = sum((r.matrix @ weighted for r in design.readings), np.zeros_like(diagonal))
    losses = Losses.of(design, squares(design, h[:, None], scales), applied)
    return h[:, None], 1 - lams * diagonal, losses


def _moves(
    design: Design, starts: Starts, among: range, budget: int
) -> Iterator[tuple[list[int], Floats]]:
    """Yield rows whose start differs, and by how much at every row of ``L̂``."""
    rows, common = [row for row in among if row in starts] if starts else [], design.seen_start
    if common is not None:
        for block in blocks(len(rows), 4 * common.size, budget):
            yield rows[block], np.array([design.seen(starts[row]) - common for row in rows[block]])


def in_features(
    system: LowRank, design: Design, lams: Floats, scales: Floats, starts: Restarts | None = None
) -> LeftOut:
    """Leave rows out of any design, by a low-rank update for each eigenfunction of ``K_U``."""
    scales = np.ones_like(scales) if design.layout.measured else scales
    solve = partial(_by_update, Features(system, design), scales, starts or Restarts({}, {}))
    return LeftOut.of(solve, lams, design, system.space.budget)


def _by_update(features: Features, scales: Floats, starts: Restarts, lams: Floats) -> Run:
    system, design, layout = features.system, features.design, features.design.layout
    scale = scales[: features.sides]  # A curl-free kernel has one side, and equal scales.
    w_x, w_v = (w / w.sum() for w in (design.square_weights, design.weights))
    n_x, n_v, b, budget = len(w_x), len(w_v), system.coordinates, system.space.budget
    inverses = [1 / (system.eigenvalues + lam) for lam in lams]
    h = np.zeros((n_x, len(design.u_weights), features.components, len(lams)))
    leverage, applied = np.zeros((n_x, len(lams))), np.zeros((n_v, len(lams)))
    floats_per_row = 4 * b.size + features.floats_per_row * len(b)
    applied += _applied_moves(design, starts.observed, scales)[:, None]

    for rows in blocks(n_x, floats_per_row, budget):
        phi = features.at_sampling(rows)
        kept = b + _each(w_x[rows]) * features.times(phi, design.seen_start, rows)
        if layout.paired:
            t = features.observed(rows)
            kept = kept - _each(w_v[rows]) * t
        elif not layout.fixed:
            kept = kept - _each(w_x[rows]) * system.target
        for own, moves in _moves(design, starts.sampled, range(n_x)[rows], budget):
            here, places = moves[np.arange(len(own)), own], np.subtract(own, rows.start)
            kept[places] += _each(w_x[own]) * features.times(phi[places], here) - features.image(
                moves
            )
            h[own] = here[..., None]
        for index, inverse in enumerate(inverses):
            if layout.fixed:
                f = np.broadcast_to(inverse * b, kept.shape)
            else:
                f, leverage[rows, index] = features.without(phi, w_x[rows], inverse, kept)
            h[rows, ..., index] += features.values(phi, f)
            if layout.paired:
                applied[rows, index] += np.einsum("nmps,nmps,s->n", t, f, scale)
    square = squares(design, h, scales)
    if layout.paired:
        return h, leverage, Losses.of(design, square, applied)

    for rows in blocks(n_v, floats_per_row, budget):
        t = features.observed(rows)
        kept = b + _each(w_v[rows] / (1 - w_v[rows])) * (system.target - t)
        image = np.broadcast_to(system.target - b, kept.shape).copy()  # Of each row's own start.
        for own, moves in _moves(design, starts.observed, range(n_v)[rows], budget):
            places, moved = np.subtract(own, rows.start), features.image(moves)
            kept[places] -= moved
            image[places] += moved
            if layout.fixed:
                applied[own] -= (w_x @ squares(design, np.moveaxis(moves, 0, -1), scales))[
                    :, None
                ] / 2
        for index, inverse in enumerate(inverses):
            f = inverse * kept
            applied[rows, index] += np.einsum("nmps,nmps,s->n", t, f, scale)
            if layout.fixed:  # The square over the nodes changes with the observation too.
                change = f * (system.eigenvalues * f + 2 * image)
                applied[rows, index] -= np.einsum("nmps,s->n", change, scale) / 2
    return h, leverage, Losses.of(design, square * (not layout.fixed), applied)


def _applied_moves(design: Design, starts: Starts, scales: Floats) -> Floats:
    """Return each observation's ``T`` of its own start, less that of the common one."""
    out, common = np.zeros(len(design.weights)), design.layout.start
    for reading in design.readings if common and starts else ():
        matrix, k = reading.matrix, reading.per_point
        for row, start in starts.items():
            span = slice(*matrix.indptr[row : row + 2])
            point, output = np.divmod(matrix.indices[span], k)
            if common and len(point):
                at = (reading.points[point], reading.axes)
                moved = (start.values(*at) - common.values(*at))[np.arange(len(point)), output]
                out[row] += matrix.data[span] @ (moved * scales[output])
    return out


def _each(weights: Floats) -> Floats:
    return weights[:, None, None, None]
