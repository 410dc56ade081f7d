"""Assumption (A3), E[f(Z) f*(Z)] = E[T f(V)], tested on simulated batches."""

from collections.abc import Callable

import attrs
import numpy as np
from numpy.typing import ArrayLike

from grsframework._base.arrays import Floats, Samples, pairs
from grsframework._protocols.problem import Axis, ProblemLike, by_kind, call, has_measurement
from grsframework._protocols.sampling import S1, S2
from grsframework._routes.points import Points
from grsframework._routes.start import Start
from grsframework._tables.named import named
from grsframework.checks._law import broken
from grsframework.checks._waves import Waves

ROWS = 1500
_BATCHES = 24
_STANDARD_ERRORS = 7  # Student's t with 23 degrees of freedom passes this 4 times in 10⁷.
_NODE_ERRORS = 5
_SLACK = 0.01  # Of the larger side, for what quadrature misses at a jump or in a tail.
_MOST_PAIRS = 20_000
_FINER = 3  # A wrong blur hardly shows on slow waves.

Draw = Callable[[], tuple[ProblemLike, Samples]]
"""Simulates fresh samples, and returns them after the resolved problem to apply to them."""


def check_identity(f: Waves, draw: Draw, truth: Callable[[Floats], ArrayLike]) -> None:
    """Compare the two sides for each test function, against the scatter between batches."""
    left, right, repeated, last = [], [], [], None
    for _ in range(_BATCHES):
        problem, samples = draw()
        parts = _parts(call(problem, "sampling", *samples))
        terms = _terms(f, truth, parts)
        left.append(terms.sum(axis=tuple(range(1, terms.ndim))))
        right.append(np.hstack(by_kind(call(problem, "operator", f, *samples))).mean(axis=-1))
        if last is not None:
            repeated.append(_node_error(terms, parts, last))
        last = parts
    nodes = _NODE_ERRORS * np.mean(repeated, axis=0)
    _compare(problem, "E[f(Z) truth(Z)] = E[T f(V)]", left, right, nodes, f.describe)


def check_measured_identity(f: Waves, draw: Draw, truth: Callable[[Floats], ArrayLike]) -> None:
    """Do the same under a measurement, with finer waves and the truth among the test functions.

    Each kind of reading is tested alone, since one in large units would hide the others.
    """
    shape, fine = f.mixture.shape[1:-1], f.faster(_FINER)
    problem, samples = draw()
    parts = _parts(call(problem, "sampling", *samples))
    spread = np.hstack([np.std(points, axis=0) for points, _ in parts])
    known = _Known(Start(lambda z: _truth(truth, z, f), shape, f.centre, spread), f.points)

    def values(problem: ProblemLike, method: str, samples: Samples) -> list[Floats]:
        results = [by_kind(call(problem, method, g, *samples)) for g in (f, fine, known)]
        return [np.concatenate(kind) for kind in zip(*results, strict=True)]

    left, right = [], []
    summands: list[Floats] = []
    for _ in range(_BATCHES):
        problem, samples = draw()
        seen, applied = (values(problem, method, samples) for method in ("measurement", "operator"))
        before = summands
        summands = [(a * a[-1]).reshape(len(a), -1, a.shape[-1]).sum(axis=1) for a in seen]
        left.append([terms.mean(axis=-1) for terms in summands])
        right.append([terms.mean(axis=-1) for terms in applied])
    names = [*(g.describe(i) for g in (f, fine) for i in range(len(f.mixture))), "the truth"]
    for kind, terms in enumerate(summands):
        law = "E[A f · A truth] = E[T f(V)]" + (f", for kind {kind}" if len(seen) > 1 else "")
        lhs, rhs = ([batch[kind] for batch in side] for side in (left, right))
        nodes, error = terms.shape[-1], np.zeros(len(terms))
        if nodes != applied[kind].shape[-1] and np.array_equal(terms, before[kind]):
            # A grid that includes both of its ends also errs by the share of one node.
            error = (_NODE_ERRORS * _sum_error(terms) + np.abs(terms.mean(axis=-1))) / nodes
        _compare(problem, law, lhs, rhs, error, names.__getitem__)


@attrs.frozen(eq=False)
class _Known:
    """The truth as a batch of one function, with numerical derivatives."""

    function: Start
    points: Points

    def __call__(self, points: ArrayLike, /) -> Floats:
        return self.derivative(points, ())

    def derivative(self, points: ArrayLike, axis: Axis) -> Floats:
        values = self.function.values(self.points.table(points), self.points.axes(axis))
        return values.T.reshape(1, *self.function.shape, -1)


def _compare(
    problem: ProblemLike,
    law: str,
    left: list[Floats],
    right: list[Floats],
    node_error: Floats,
    describe: Callable[[int], str],
) -> None:
    gaps = np.subtract(left, right)
    scatter = gaps.std(axis=0, ddof=1) / np.sqrt(_BATCHES)
    lhs, rhs = np.mean(left, axis=0), np.mean(right, axis=0)
    allowed = _STANDARD_ERRORS * scatter + node_error
    allowed += _SLACK * np.abs([lhs, rhs]).max()
    if not np.all(np.abs(lhs - rhs) <= allowed):
        i = int(np.argmax(np.abs(lhs - rhs) / allowed))
        broken(
            problem,
            f"(A3), {law}",
            f"for test function {i}, {describe(i)}, the left side is {lhs[i]:.4g} and the right "
            f"{rhs[i]:.4g}: a gap of {abs(lhs[i] - rhs[i]):.3g}, where sampling error explains at "
            f"most {allowed[i]:.3g}."
            + _hint(lhs, rhs, "A and T" if has_measurement(problem) else "T"),
        )


def _hint(lhs: Floats, rhs: Floats, suspect: str) -> str:
    factor = lhs @ rhs / (lhs @ lhs) if lhs.any() else 0.0
    if np.linalg.norm(rhs - factor * lhs) >= 0.2 * np.linalg.norm(rhs):
        return ""
    advice = (
        f"check the sign of {suspect}" if factor < 0 else f"look for a missing factor in {suspect}"
    )
    return f" Over all test functions the right side is {factor:.2g} times the left: {advice}."


def _parts(sampling: S1 | S2) -> list[tuple[Floats, Floats]]:
    """The points and weights of each factor; ``x`` is cut short if there are too many pairs."""
    if isinstance(sampling, S1):
        return [(sampling.z, sampling.weights)]
    size = len(sampling.x) * len(sampling.u)
    # Only a sample of rows may be thinned, and evenly, in case the simulator sorts them.
    kept = slice(None, None, -(-size // _MOST_PAIRS) if len(sampling.x) == ROWS else 1)
    return [(sampling.x[kept], sampling.x_weights[kept]), (sampling.u, sampling.u_weights)]


def _terms(
    f: Waves, truth: Callable[[Floats], ArrayLike], parts: list[tuple[Floats, Floats]]
) -> Floats:
    """The summands of the left side: ``(functions, n)``, or ``(functions, n, n_u)``."""
    z, weights = parts[0]
    if len(parts) == 2:
        z, weights = pairs(z, parts[1][0]), np.outer(weights, parts[1][1])
    products = (f(z) * _truth(truth, z, f).T).reshape(len(f.mixture), -1, *weights.shape)
    return np.asarray(products.sum(axis=1) * (weights / weights.sum()))


def _truth(truth: Callable[[Floats], ArrayLike], z: Floats, f: Waves) -> Floats:
    """Return the truth's values, checked: ``(len(z), *output_shape)``."""
    values = np.asarray(truth(named(z, f.points.schema)), dtype=np.float64)
    shape = (len(z), *f.mixture.shape[1:-1])
    if values.shape not in (shape, (*shape, 1)) and (*values.shape, 1) != shape:
        raise ValueError(f"truth must return shape {shape} at {len(z)} points; got {values.shape}.")
    if not np.isfinite(values).all():
        raise ValueError("truth returned NaN or infinite values; it must be finite at every point.")
    return values.reshape(shape)


def _node_error(
    terms: Floats, parts: list[tuple[Floats, Floats]], last: list[tuple[Floats, Floats]]
) -> Floats:
    """The error from points that are the same in every batch, which the scatter cannot show."""
    error = np.zeros(len(terms))
    for axis, ((now, _), (before, _)) in enumerate(zip(parts, last, strict=True), start=1):
        if now.shape == before.shape and ((now == before).all(0) & (np.ptp(now, 0) > 0)).any():
            margin = np.moveaxis(terms, axis, 1).reshape(len(terms), len(now), -1).sum(axis=2)
            error += _sum_error(margin)
    return error


def _sum_error(terms: Floats) -> Floats:
    """Return the error of each row's sum, as a quadrature rule.

    Second differences of the summands give the usual standard error when the points are in
    random order, and a much smaller one, as is right, when they are the nodes of a fine grid.
    """
    return np.asarray(np.sqrt((np.diff(terms, 2) ** 2).sum(axis=1) / 6))
