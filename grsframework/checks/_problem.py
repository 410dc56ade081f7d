"""The laws of a problem: a linear operator, a faithful b̂ builder, a sound measurement, and (A3)."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from grsframework._base.arrays import Floats, Samples
from grsframework._protocols.problem import (
    ProblemLike,
    by_kind,
    call,
    has_measurement,
    optional,
    overrides,
)
from grsframework._protocols.sampling import S1, S2
from grsframework._routes.layout import discover
from grsframework._routes.points import Points
from grsframework._tables.batch import Batch
from grsframework._tables.reader import Reader
from grsframework.checks._identity import ROWS, check_identity, check_measured_identity
from grsframework.checks._law import broken, returned, worst
from grsframework.checks._waves import Waves

Simulator = Callable[[int, np.random.Generator], Sequence[ArrayLike] | Floats]

_FUNCTIONS = 23
_TOLERANCE = 1e-7
_SYMBOLS = {"operator": "T", "measurement": "A"}


def check_problem(
    problem: ProblemLike,
    *samples: ArrayLike,
    simulator: Simulator | None = None,
    truth: Callable[[Floats], ArrayLike] | None = None,
    seed: int = 0,
) -> None:
    r"""Check that a problem's operator is linear and, given a simulator, that it is the right one.

    On a batch of smooth test functions, ``operator`` must be finite, repeatable and linear, and
    ``b_hat`` must be its mean. With ``simulator`` and ``truth`` the check also tests (A3),

    .. math:: E[f(Z) f_*(Z)] = E[T f(V)],

    on 24 simulated batches of 1,500 rows. Only this law can reveal a wrong sign or factor, since
    a multiple of a linear operator is linear too. An error of 25% is usually found, and often
    one of 10%; heavy tails, or few random points in ``sampling``, make it less sensitive.

    A ``measurement`` must also be finite, repeatable and linear, and must treat each row on its
    own. The left side of (A3) is then :math:`E[A f \cdot A f_*]`, so the check finds an :math:`A`
    other than the one that made the data. With several kinds of reading, each must obey these laws.

    A problem with ``resolve`` passes if (A3) holds either with the settings that it finds in the
    first samples, or with those that it finds in each batch.

    Parameters
    ----------
    problem : Problem
    *samples : arrays
        Data as for :meth:`~grsframework.GRSSolver.fit`. If left out, they are simulated.
    simulator : callable, optional
        ``simulator(n, rng)`` returns a tuple of fresh samples of ``n`` rows, drawn with the NumPy
        generator ``rng``. A single array stands for a tuple of one.
    truth : callable, optional
        ``truth(points)`` returns :math:`f_*` at ``q`` rows, as ``(q,)`` or ``(q, k)``.
    seed : int
        Fixes the test functions and ``rng``.

    Raises
    ------
    AssertionError
        Naming the law, the observation or test function that breaks it, and by how much.

    Examples
    --------
    >>> def simulator(n, rng):
    ...     x = rng.normal(size=n)
    ...     return x, np.sin(x) + rng.normal(size=n)
    >>> grs.checks.check_problem(grs.Regression(), simulator=simulator, truth=np.sin)
    """
    if isinstance(problem, type) or not isinstance(problem, ProblemLike):
        raise TypeError(
            "problem must be an instance with the methods sampling and operator, "
            f"such as Regression(); got {problem!r}."
        )
    if (simulator is None) != (truth is None):
        raise TypeError("simulator and truth are needed together; give both, or neither.")
    rng = np.random.default_rng(seed)

    def simulate() -> Sequence[ArrayLike]:
        if simulator is None:
            raise TypeError("check_problem needs samples, or a simulator and its truth.")
        drawn: Any = simulator(ROWS, rng)
        return drawn if isinstance(drawn, tuple | list) else [drawn]

    stated = copy.copy(problem)  # Its resolve may change it.
    given = samples or simulate()
    reader = _reader(problem, given)
    batch = reader.read(given)
    problem, f, values = _prepare(problem, batch, rng)
    for operator, own in zip(_maps(problem, "operator", len(values)), values, strict=True):
        _check_linearity(operator, f, batch.views(), own, rng)
    _check_builder(problem, f, batch.views(), np.hstack(values))
    if measured := has_measurement(problem):
        _check_measurement(problem, f, batch, values, rng)
    if truth is None:
        return

    def held() -> tuple[ProblemLike, Samples]:
        return problem, reader.read(simulate()).views()

    def resolved_again() -> tuple[ProblemLike, Samples]:
        drawn = reader.read(simulate()).views()
        return optional(copy.copy(stated), "resolve", *drawn), drawn

    check = check_measured_identity if measured else check_identity
    try:
        check(f, held, truth)
    except AssertionError:
        if not _resolves(stated):
            raise
        # A setting estimated once, such as a share, errs alike in every batch, so the scatter
        # between batches does not allow for it.
        check(f, resolved_again, truth)


def _resolves(problem: ProblemLike) -> bool:
    return overrides(problem, "resolve") or "resolve" in getattr(problem, "__dict__", ())


@attrs.frozen
class _Map:
    """One kind of reading of an operator or a measurement, and what messages call it."""

    problem: ProblemLike
    method: str
    kind: int
    name: str

    def __call__(self, f: Waves, samples: Samples) -> Floats:
        return np.asarray(by_kind(call(self.problem, self.method, f, *samples))[self.kind])


def _maps(problem: ProblemLike, method: str, kinds: int) -> list[_Map]:
    if not kinds:
        broken(problem, "shape", f"{method} returned an empty tuple.")
    if kinds == 1:
        return [_Map(problem, method, 0, method)]
    return [_Map(problem, method, kind, f"kind {kind} of {method}") for kind in range(kinds)]


def _reader(problem: ProblemLike, samples: Sequence[ArrayLike]) -> Reader:
    """Read as the solver does: a column ``(n, 1)`` is a vector if the problem fails otherwise."""
    reader = Reader.learn(problem, samples)
    if reader.flattened().vectors != reader.vectors:
        try:
            _prepare(problem, reader.read(samples), np.random.default_rng(0))
        except (AssertionError, IndexError, ValueError):
            return reader.flattened()
    return reader


def _prepare(
    problem: ProblemLike, batch: Batch, rng: np.random.Generator
) -> tuple[ProblemLike, Waves, list[Floats]]:
    """Return the resolved problem, test functions that suit it, and ``T`` of them for each kind."""
    samples = batch.views()
    fixed = optional(problem, "resolve", *samples)
    if not isinstance(fixed, ProblemLike):
        broken(problem, "shape", f"resolve returned {type(fixed).__name__}, not a problem.")
    sampling = call(fixed, "sampling", *samples)
    if not isinstance(sampling, S1 | S2):
        broken(problem, "shape", f"sampling returned {type(sampling).__name__}, not S1 or S2.")
    parts = [sampling.z] if isinstance(sampling, S1) else [sampling.x, sampling.u]
    points = _points(fixed, batch, sum(part.shape[1] for part in parts))
    shape = tuple(optional(fixed, "output_shape", *samples))
    f = Waves.over(parts, points, shape, _FUNCTIONS, rng)
    shapes = dict.fromkeys((_FUNCTIONS, len(sample)) for sample in samples)
    maps = _maps(fixed, "operator", len(by_kind(call(fixed, "operator", f, *samples))))
    return fixed, f, [_check_values(operator, f, samples, list(shapes)) for operator in maps]


def _points(problem: ProblemLike, batch: Batch, width: int) -> Points:
    try:
        return discover(problem, batch, "zero", tuple(map(len, batch.samples))).points
    except ValueError:  # The solver would refuse it, and the checks go on to name the law.
        first = batch.schemas[0]
        return Points.of(first) if first.width == width else Points.plain(width)


def _check_values(apply: _Map, f: Waves, samples: Samples, shapes: list[tuple[int, ...]]) -> Floats:
    called = f"{apply.name}, on a batch of {_FUNCTIONS} functions,"
    values = returned(apply.problem, called, apply(f, samples), *shapes)
    law = f"{_SYMBOLS[apply.method]} is the same at each call"
    _agree(apply.problem, law, "two calls", apply(f, samples), values, np.abs(values).max())
    return values


def _check_linearity(
    apply: _Map, f: Waves, samples: Samples, values: Floats, rng: np.random.Generator
) -> None:
    problem, symbol = apply.problem, _SYMBOLS[apply.method]
    # Large and small multiples expose a clip or a threshold that values near one would miss.
    for size in (1.0, 1e4, 1e-4):
        c = size * rng.normal(size=(_FUNCTIONS, _FUNCTIONS))
        with np.errstate(all="ignore"):
            mixed = apply(f.mixed(c), samples)
        sides = f"{symbol}(sum c_j f_j) and sum c_j {symbol}(f_j), for c of size {size:g},"
        scale = np.tensordot(np.abs(c), np.abs(values), 1).max()
        _agree(problem, f"{symbol} is linear", sides, mixed, np.tensordot(c, values, 1), scale)


def _check_measurement(
    problem: ProblemLike, f: Waves, batch: Batch, applied: list[Floats], rng: np.random.Generator
) -> None:
    seen = by_kind(call(problem, "measurement", f, *batch.views()))
    for measurement in _maps(problem, "measurement", len(seen)):
        _check_kind(measurement, f, batch, rng)
    of_a, of_t = ([np.shape(values)[-1] for values in kinds] for kinds in (seen, applied))
    if max(len(of_a), len(of_t)) > 1 and of_a != of_t:
        evidence = f"measurement returned arrays of the lengths {of_a}, and operator of {of_t}."
        broken(problem, "A and T have the same kinds", evidence)


def _check_kind(measurement: _Map, f: Waves, batch: Batch, rng: np.random.Generator) -> None:
    problem, samples = measurement.problem, batch.views()
    # The later half, since a running total gives the earlier one its usual values.
    halves = batch.take([slice(len(sample) // 2, None) for sample in samples]).views()
    shape, part = measurement(f, samples).shape, measurement(f, halves)
    on_nodes = len(shape) > 1 and np.shape(part) == shape and shape[0] == _FUNCTIONS
    lengths = dict.fromkeys([*map(len, samples), *(shape[-1:] if on_nodes else ())])
    shapes = [(_FUNCTIONS, *shape[1:-1][:1], length) for length in lengths]
    values = _check_values(measurement, f, samples, shapes)
    _check_linearity(measurement, f, samples, values, rng)
    if not values.any():
        broken(problem, "A sees f", f"{measurement.name} gives zero for every test function.")
    sides, scale = "half of the rows and all of them", np.abs(values).max()
    _agree(
        problem, "A treats each row on its own", sides, part, values[..., -part.shape[-1] :], scale
    )


def _check_builder(problem: ProblemLike, f: Waves, samples: Samples, values: Floats) -> None:
    built = returned(problem, "b_hat", optional(problem, "b_hat", f, *samples), (_FUNCTIONS,))
    sides, scale = "b_hat and the mean of operator", np.abs(values).mean(axis=-1).max()
    _agree(problem, "b_hat is the mean of T", sides, built, values.mean(axis=-1), scale)


def _agree(
    problem: ProblemLike, law: str, sides: str, got: Floats, wanted: Floats, scale: float
) -> None:
    gaps = np.abs(got - wanted)
    if not gaps.max() <= _TOLERANCE * scale:
        at = worst(gaps)
        place = f"test function {at[0]}" + (f" at observation {at[-1]}" if len(at) > 1 else "")
        broken(
            problem,
            law,
            f"for {place}, {sides} give {got[at]:.6g} and {wanted[at]:.6g}, "
            f"a gap of {gaps[at]:.3g}.",
        )
