"""Exact leave-one-out for Tikhonov's filter, from one decomposition, for any problem.

Leaving out a row removes its terms from ``L̂`` and ``b̂`` and keeps ``nλ`` fixed. Where sampling
points and observations come from different samples, each is left out on its own.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from grsframework._base.arrays import Floats
from grsframework._base.blocks import blocks
from grsframework._base.threads import serial_scipy
from grsframework._protocols import capabilities as can
from grsframework._routes.design import Design
from grsframework._routes.exact import Exact
from grsframework._routes.loss import Losses, squares
from grsframework._routes.low_rank import LowRank
from grsframework._routes.space import mix


class LeftOut(NamedTuple):
    """For each λ (the last axis): the fit less f₀ at each row left out, its leverage and loss."""

    values: Floats
    leverage: Floats
    losses: Losses


def of_regression(exact: Exact, design: Design, lams: Floats, scales: Floats) -> LeftOut:
    """Leave rows out of a design with a ``response``, by the diagonal of ``(K + λ)⁻¹``."""
    assert design.response is not None
    c, factor = exact.inside[:, 0], exact.cholesky(lams[0]) if len(lams) == 1 else None
    if factor is None:
        sigma, vectors = exact.left.spectrum
        g = 1 / (sigma[:, None] + lams)
        solved, diagonal = mix(vectors, mix(vectors.T, c)[:, :, None] * g[:, None]), vectors**2 @ g
    else:
        with serial_scipy(len(factor)):
            solved = linalg.cho_solve((factor, True), c, check_finite=False)[..., None]
            inverse = linalg.lapack.dtrtri(factor, lower=True)[0]
        diagonal = np.einsum("ij,ij->j", inverse, inverse)[:, None]
    h = design.response[..., None] - solved / (exact.roots * diagonal[:, None])
    weighted = (h * scales[:, None]).reshape(-1, len(lams))
    applied = sum((r.matrix @ weighted for r in design.readings), np.zeros_like(diagonal))
    losses = Losses.of(design, squares(design, h[:, None], scales), applied)
    return LeftOut(h[:, None], 1 - lams * diagonal, losses)


def in_features(system: LowRank, design: Design, lams: Floats, scales: Floats) -> LeftOut:
    """Leave rows out of any design, by a low-rank update for each eigenfunction of ``K_U``."""
    features, layout = _Features(system, design), design.layout
    scale = scales[: features.sides]  # A curl-free kernel has one side, and equal scales.
    n_x, n_v, b = len(design.x), len(design.weights), system.coordinates
    w_x, w_v = design.x_weights / design.x_weights.sum(), design.weights / design.weights.sum()
    inverses = [1 / (system.eigenvalues + lam) for lam in lams]
    h = np.zeros((n_x, len(design.u_weights), layout.outputs, len(lams)))
    leverage, applied = np.zeros((n_x, len(lams))), np.zeros((n_v, len(lams)))
    floats_per_row = 4 * b.size + features.rows_per_point * len(b)

    for rows in blocks(n_x, floats_per_row, system.basis.space.budget):
        phi = features.at_sampling(rows)
        kept = b + _each(w_x[rows]) * features.start(rows, phi)
        if layout.paired:
            t = features.observed(rows)
            kept = kept - _each(w_v[rows]) * t
        elif not layout.fixed:
            kept = kept - _each(w_x[rows]) * system.target
        for index, inverse in enumerate(inverses):
            if layout.fixed:
                f = np.broadcast_to(inverse * b, kept.shape)
            else:
                f, leverage[rows, index] = features.without(phi, w_x[rows], inverse, kept)
            h[rows, ..., index] = features.values(phi, f)
            if layout.paired:
                applied[rows, index] = np.einsum("nmps,nmps,s->n", t, f, scale)
    square = squares(design, h, scales)
    if layout.paired:
        return LeftOut(h, leverage, Losses.of(design, square, applied))

    for rows in blocks(n_v, floats_per_row, system.basis.space.budget):
        t = features.observed(rows)
        kept = b + _each(w_v[rows] / (1 - w_v[rows])) * (system.target - t)
        for index, inverse in enumerate(inverses):
            f = inverse * kept
            applied[rows, index] = np.einsum("nmps,nmps,s->n", t, f, scale)
            if layout.fixed:  # The square over the nodes changes with the observation too.
                own = f * (system.eigenvalues * f + 2 * (system.target - b))
                applied[rows, index] -= np.einsum("nmps,s->n", own, scale) / 2
    return LeftOut(h, leverage, Losses.of(design, square * (not layout.fixed), applied))


def _each(weights: Floats) -> Floats:
    return weights[:, None, None, None]


class _Features:
    """A design in the eigenbasis; functions have shape (rows, features, u features, sides)."""

    def __init__(self, system: LowRank, design: Design) -> None:
        self.system, self.design, self.basis = system, design, system.basis
        space = self.basis.space
        self.sides = space.outputs // space.block
        self.map = self.basis.left.whitener @ system.vectors
        self.psi = self.basis.u_features(design) @ system.u_vectors
        self.x = design.points_in(space)[0]
        # A kernel that does not separate gives each row of x a point for every u.
        self.points_per_row = len(self.x) // len(design.x)
        self.rows_per_point = self.points_per_row * space.block
        pair_weights = design.u_weights if self.points_per_row > 1 else np.ones(1)
        self.inner_weights = np.repeat(pair_weights, space.block)
        self.u_weights = np.ones(1) if self.points_per_row > 1 else design.u_weights
        self.tau = self.u_weights @ self.psi**2

    def at_sampling(self, rows: slice) -> Floats:
        points = self.x[rows.start * self.points_per_row : rows.stop * self.points_per_row]
        phi = self.basis.left.sections(points) @ self.map
        return np.reshape(phi, (-1, self.rows_per_point, phi.shape[1]))

    def start(self, rows: slice, phi: Floats) -> Floats:
        """Return each row's term of ``L̂ f₀``."""
        if self.design.start_values is None:
            return np.zeros((len(phi), 1, 1, 1))
        values = self.design.start_values[rows].reshape(*phi.shape[:2], -1, self.sides)
        values = mix(self.psi.T * self.u_weights, values, 2)
        return np.asarray(np.einsum("nrm,r,nrps->nmps", phi, self.inner_weights, values))

    def observed(self, rows: slice) -> Floats:
        """Return each observation's term of ``b̂``."""
        n, s, space, d = rows.stop - rows.start, self.sides, self.basis.space, self.x.shape[1]
        total = np.zeros((n * s, self.map.shape[1] * self.psi.shape[1]))
        for reading in self.design.readings:
            entries = reading.matrix[rows].tocoo()
            used, place = np.unique(entries.col // space.outputs, return_inverse=True)
            if not len(used):
                continue
            points, (on_x, on_u) = reading.points[used], can.split_axes(reading.axes, d)
            phi = self.basis.left.sections(points[:, :d], on_x) @ self.map
            if self.basis.right is not None:
                psi = self.basis.right.features(points[:, d:], on_u) @ self.system.u_vectors
                phi = (phi[:, :, None] * psi[:, None]).reshape(len(phi), -1)
            output = entries.col % space.outputs
            cells = (entries.row * s + output % s, place * space.block + output // s)
            total += sparse.csr_array((entries.data, cells), shape=(n * s, len(phi))) @ phi
        return np.moveaxis(total.reshape(n, s, self.map.shape[1], -1), 1, -1)

    def without(
        self, phi: Floats, weights: Floats, inverse: Floats, b: Floats
    ) -> tuple[Floats, Floats]:
        """Solve with each row's ``φφᵀ`` removed (Woodbury); return that and its leverage."""
        phi = phi * np.sqrt(np.outer(weights, self.inner_weights))[:, :, None]
        f, damped = inverse * b, inverse[:, :, 0] * self.tau
        hat = np.einsum("nrm,mp,nqm->nprq", phi, damped, phi, optimize=True)
        seen = np.einsum("nrm,nmps->nprs", phi, f)
        fixed = np.linalg.solve(np.eye(phi.shape[1]) - hat, seen)
        f = f + damped[:, :, None] * np.einsum("nrm,nprs->nmps", phi, fixed)
        return f, np.einsum("nprr->n", hat)

    def values(self, phi: Floats, f: Floats) -> Floats:
        """Evaluate each row's own function at its sampling points."""
        values = mix(self.psi, np.einsum("nrm,nmps->nrps", phi, f), 2)
        return values.reshape(len(phi), -1, self.basis.space.outputs)
