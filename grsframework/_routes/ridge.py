"""Tikhonov regression in a learned smooth space, from the mean: exact, by cells, or of low rank.

The kernel is in units of the noise, so these all solve ``(K + diag(1 / weights)) α = y − mean``.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from grsframework._base.arrays import Floats, Indices
from grsframework._base.blocks import BLOCK_BYTES, blocks, require_memory
from grsframework._base.jobs import each
from grsframework._base.threads import serial_scipy
from grsframework._kernels.smooth import Smooth
from grsframework._routes.centres import choose
from grsframework._routes.functions import Cells, nearest
from grsframework._routes.space import Space

JITTER = 1e-9
"""Of the signal, added to the noise: it keeps Cholesky's method safe however strong the signal."""

_DEPENDENT = 1e-9  # A centre this close to the span of the others would only add rounding error.


def partition(points: Floats, rows: Indices, size: int) -> list[Indices]:
    """Cut ``rows`` along their widest column, again and again, into parts of at most ``size``."""
    parts = -(-len(rows) // size)
    if parts == 1:
        return [rows]
    # The tilt settles a tie between equally wide columns, which rounding would otherwise do.
    widths = points[rows].std(axis=0) * np.linspace(1, 1.001, points.shape[1])
    rows = rows[np.argsort(points[rows, widths.argmax()], kind="stable")]
    cut = len(rows) * (parts // 2) // parts
    return partition(points, rows[:cut], size) + partition(points, rows[cut:], size)


def by_cells(
    kernel: Smooth, x: Floats, target: Floats, weights: Floats, size: int, jobs: int | None = None
) -> tuple[Cells, Floats]:
    """Fit rows in random order exactly, ``size`` at a time; return also the leave-one-out values.

    A cell also holds the rows just beyond its border, so neighbouring fits nearly agree. Unlike a
    low rank, this keeps the fine detail that dense data allow, in linear time.
    """
    require_memory(min(len(x), size), "an exact fit")
    mean, points = np.average(target, axis=0, weights=weights), kernel.embed(x)
    leaves = partition(points, np.arange(len(x)), size if len(x) <= size else size // 2)
    centres = np.unique([points[rows].mean(axis=0) for rows in leaves], axis=0)
    owner = nearest(points, centres)
    to_own = np.linalg.norm(points - centres[owner], axis=1)
    # The last output shows how much of each prediction is left to the mean.
    outputs = np.column_stack([target - mean, np.ones(len(x))])
    left_out = np.empty_like(outputs)

    def solve(cell: int) -> tuple[Indices, Floats]:
        beyond = np.where(
            owner == cell, -1, np.linalg.norm(points - centres[cell], axis=1) - to_own
        )
        rows = np.sort(np.argsort(beyond, kind="stable")[:size])
        alpha, misses = _exact(kernel, x[rows], outputs[rows], weights[rows])
        own = owner[rows] == cell
        left_out[rows[own]] = (outputs[rows] - misses)[own]
        if len(unused := np.setdiff1d(np.flatnonzero(owner == cell), rows)):
            for part in blocks(len(unused), size, BLOCK_BYTES):
                left_out[unused[part]] = kernel(x[unused[part]], x[rows]) @ alpha
        return rows, alpha[:, :-1]

    members, coefficients = map(
        np.array, zip(*each(solve, range(len(centres)), jobs, "cells"), strict=True)
    )
    others = np.maximum(weights.sum() - weights, 1e-9 * weights)
    pull_on_mean = outputs[:, :-1] * (weights / others)[:, None]
    values = mean + left_out[:, :-1] - (1 - left_out[:, -1:]) * pull_on_mean
    return Cells(kernel, x, centres, members, coefficients, mean), values


def _exact(kernel: Smooth, x: Floats, y: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the coefficients, and the error at each row of the fit without it."""
    matrix = np.empty((len(x), len(x)))
    for rows in blocks(len(x), 4 * len(x), BLOCK_BYTES):  # Only one triangle is read.
        matrix[rows, rows.start :] = kernel(x[rows], x[rows.start :])
    np.fill_diagonal(matrix, 1 / weights + (1 + JITTER) * kernel.bound)
    with serial_scipy(len(x)):
        factor = linalg.cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
        alpha = linalg.cho_solve((factor, True), y, check_finite=False)
        inverse = linalg.lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
    return alpha, alpha / np.einsum("ij,ij->j", inverse, inverse)[:, None]


def of_low_rank(
    kernel: Smooth, x: Floats, target: Floats, weights: Floats, rank: int, held: Sequence[Indices]
) -> tuple[Cells, list[Floats]]:
    """Fit rows in random order on ``rank`` centres; predict each ``held`` part without it."""
    centres = choose(Space(kernel), [(x, ())], rank, _DEPENDENT, 0)
    mean, whitener = np.average(target, axis=0, weights=weights), centres.whitener

    def moments(rows: Indices) -> Floats:
        total = np.zeros((len(whitener), len(whitener) + len(mean)))
        for part in blocks(len(rows), len(whitener), BLOCK_BYTES):
            own, roots = rows[part], np.sqrt(weights[rows[part], None])
            phi = centres.sections(x[own])
            phi *= roots
            total += np.hstack([phi.T @ phi, phi.T @ ((target[own] - mean) * roots)])
        return total

    def solve(sums: Floats) -> Floats:
        gram, right = np.hsplit(whitener.T @ sums, [len(whitener)])
        sigma, vectors = np.linalg.eigh(gram @ whitener)
        solved = vectors.T @ right / (np.maximum(sigma, 0) + 1 + JITTER * kernel.bound)[:, None]
        return np.asarray(whitener @ (vectors @ solved))

    def function(sums: Floats) -> Cells:
        points = centres.groups[0][0]
        members = np.arange(len(points))[None]
        return Cells(kernel, points, kernel.embed(x[:1]), members, solve(sums)[None], mean)

    total = moments(np.arange(len(x)))
    return function(total), [function(total - moments(rows))(x[rows]) for rows in held]
