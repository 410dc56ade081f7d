"""What must not matter to a plug-in: the order of columns and levels, repeats against weights."""

import attrs
import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import grsframework as grs
from grsframework import strategies

KERNEL = grs.Gaussian(1.5)
TABLES = strategies.points(2, min_rows=12, max_rows=24)


@attrs.frozen
class Effect(grs.Problem):
    """A contrast plus a slope, on points that put either sample first."""

    time_first: bool

    def sampling(self, x, t):
        return grs.S1(self.join(x, t))

    def operator(self, f, x, t):
        contrast = f(self.join(x.assign(arm="on"), t)) - f(self.join(x.assign(arm="off"), t))
        return contrast + f.derivative(self.join(x, t), "age")

    def join(self, x, t):
        return np.column_stack([t, x] if self.time_first else [x, t])


@given(
    TABLES, st.integers(2, 10), st.booleans(), st.permutations(["arm", "age", "t"]), st.booleans()
)
def test_names_give_the_same_fit_in_any_order(z, treated, time_first, order, reverse):
    on = np.arange(len(z)) < treated
    table = pd.DataFrame({"arm": np.where(on, "on", "off"), "age": z[:, 0], "t": z[:, 1]})
    x = table[["age", "arm"] if reverse else ["arm", "age"]]
    estimate = grs.GRSSolver(Effect(time_first), KERNEL).fit(x, table["t"], lam=0.1)

    def points(on):
        return np.column_stack([z, np.broadcast_to(on, len(z)), np.broadcast_to(1 - on, len(z))])

    p = points(1.0 * on)
    b = KERNEL(p, points(1)) - KERNEL(p, points(0)) + KERNEL.derivative(p, p, (), (0,))
    expected = np.linalg.solve(KERNEL(p, p) + 0.1 * len(z) * np.eye(len(z)), b.sum(axis=1))
    assert_allclose(estimate(table[order]), expected, atol=1e-9)


@attrs.frozen
class Spread(grs.Problem):
    """Each row has points at some shifts; a ``ragged`` sampling keeps only some of them."""

    shifts: tuple
    by_row: bool
    ragged: bool

    def sampling(self, x):
        points = x[:, None] + np.array(self.shifts)[:, None]
        points = (points if self.by_row else points.swapaxes(0, 1)).reshape(-1, 2)
        points = points[points[:, 0] > -1] if self.ragged else points
        return grs.S1(points, 1 + points[:, 1] ** 2)

    def operator(self, f, x):
        return f(x)


SHIFTS = st.lists(st.floats(0, 1), min_size=2, max_size=4).map(tuple)


@given(st.builds(Spread, SHIFTS, st.booleans(), st.booleans()), TABLES, st.integers(0, 99))
def test_integer_weights_are_repeats_for_any_sampling(problem, x, seed):
    counts, solver = (
        np.random.default_rng(seed).integers(1, 5, len(x)),
        grs.GRSSolver(problem, KERNEL),
    )
    repeated = solver.fit(np.repeat(x, counts, axis=0), lam=0.1)
    assert_allclose(solver.fit(x, lam=0.1, sample_weight=counts)(x), repeated(x), atol=1e-9)


@given(strategies.kernels(2), TABLES, st.floats(1e-3, 1))
def test_a_text_response_is_its_indicators(kernel, x, lam):
    labels = np.array(["b", "c", "a"])[np.argsort(x[:, 0]) % 3]
    solver = grs.GRSSolver(grs.Regression(), kernel, start="natural")
    values = solver.fit(x, labels, lam=lam)(x + 0.2)
    assert_allclose(values, solver.fit(x, labels[:, None] == ["a", "b", "c"], lam=lam)(x + 0.2))
    assert_allclose(values.sum(axis=1), 1)


class Mean(grs.Problem):
    def sampling(self, x):
        return grs.S1(x)

    def operator(self, f, x):
        return f(x)

    def start(self, points):
        return 1.0


@settings(max_examples=max(1, settings().max_examples // 8))
@given(strategies.points(2, min_rows=40, max_rows=80), st.floats(-1e3, 1e3), st.floats(1e-3, 1e3))
def test_the_debiased_mean_of_a_regression_is_the_mean_of_y(z, shift, unit):
    y = shift + unit * (z[:, 0] + z[:, 1])
    effect = grs.inference.debiased(Mean(), z[:, 0], y)
    error = y.std(ddof=1) / np.sqrt(len(y))
    assert_allclose(effect.value, y.mean(), atol=0.1 * error, rtol=0)
    assert_allclose(effect.standard_error, error, rtol=0.05)
