"""Each row's own terms of ``L̂`` and ``b̂``, in the eigenbasis of a low-rank system."""

from functools import cached_property

import numpy as np
from scipy import sparse

from grsframework._base.arrays import Floats
from grsframework._base.blocks import blocks
from grsframework._protocols import capabilities as can
from grsframework._routes.design import Design
from grsframework._routes.low_rank import LowRank
from grsframework._routes.space import mix


class Features:
    """A design in the eigenbasis; functions have shape (rows, features, u features, sides)."""

    def __init__(self, system: LowRank, design: Design) -> None:
        self.system, self.design, self.basis = system, design, system.basis
        space = self.basis.space
        self.sides = space.outputs // space.block
        self.map = self.basis.left.whitener @ system.vectors
        self.psi = self.basis.u_features(design) @ system.u_vectors
        self.x = design.points_in(space)[0]
        self.measurement = measurement = design.measurement
        self.components = space.outputs if measurement is None else measurement.components
        # A kernel that does not separate gives each row of x a point for every u.
        self.points_per_row = len(self.x) // len(design.x)
        pair_weights = design.u_weights if self.points_per_row > 1 else np.ones(1)
        self.inner_weights = np.repeat(pair_weights, self.components // self.sides)
        self.floats_per_row = measurement.floats_per_row if measurement else len(self.inner_weights)
        self.u_weights = np.ones(1) if self.points_per_row > 1 else design.u_weights
        self.tau = self.u_weights @ self.psi**2

    def at_sampling(self, rows: slice) -> Floats:
        """Return the features as some rows of ``L̂`` see them."""
        if self.measurement is None:
            points = self.x[rows.start * self.points_per_row : rows.stop * self.points_per_row]
            sections = self.basis.left.sections(points)
        else:
            sections = self.measurement.features(self.basis.left.sections, rows)
        return np.reshape(sections @ self.map, (-1, len(self.inner_weights), self.map.shape[1]))

    def times(self, phi: Floats, values: Floats | None, rows: slice = slice(None)) -> Floats:
        """Return each row's term of ``L̂ f``, given the ``values`` of ``f`` at the ``rows``."""
        if values is None:
            return np.zeros((len(phi), 1, 1, 1))
        values = values[rows].reshape(*phi.shape[:2], -1, self.sides)
        values = mix(self.psi.T * self.u_weights, values, 2)
        return np.asarray(np.einsum("nrm,r,nrps->nmps", phi, self.inner_weights, values))

    @cached_property
    def _adjoint(self) -> Floats:
        weights = self.design.square_weights
        cut = blocks(len(weights), self.floats_per_row * len(self.map), self.basis.space.budget)
        phi = np.concatenate(list(map(self.at_sampling, cut)))
        phi *= np.outer(weights / weights.sum(), self.inner_weights)[:, :, None]
        return phi.reshape(-1, phi.shape[2]).T

    def image(self, values: Floats) -> Floats:
        """Return ``L̂ f`` for several functions, given their values at every row."""
        values = values.reshape(len(values), self._adjoint.shape[1], -1, self.sides)
        return mix(self.psi.T * self.u_weights, mix(self._adjoint, values, 1), 2)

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
        return values.reshape(len(phi), -1, self.components)
