"""The tuner's own routes and kernels, each against the solver or a slow and plain version."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import grsframework as grs
from grsframework._kernels.smooth import Smooth
from grsframework._protocols.columns import Field
from grsframework._routes import ridge
from grsframework._routes.sparse import Krylov
from grsframework._tuning import committee, effects, trees
from grsframework._tuning.coordinates import learn_coordinates
from grsframework._tuning.plan import Plan, Sample

KERNEL = Smooth((grs.Matern(nu=1.5),), np.array([4.0]), np.array([[0.5, 1.0]]), np.zeros((1, 2, 0)))


def sample(n, plan=None):
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, size=(n, 2))
    y = 3 + np.sin(2 * x[:, :1]) + 0.2 * rng.normal(size=(n, 1))
    weights = np.linspace(0.5, 1.5, n)
    return Sample.of(x, y, weights, plan or Plan.of(n), 0, np.arange(2))


def by_the_solver(kernel, data, rows, penalty=1.0):
    x, y, weights = data.x[rows], data.target[rows, 0], data.weights[rows]
    solver = grs.GRSSolver(grs.Regression(), kernel, start=np.average(y, weights=weights))
    return solver.fit(x, y, lam=penalty / weights.sum(), sample_weight=weights)


def test_left_out_values_are_refits():
    """Neither the kernel part nor the mean of a left-out value has seen its row."""
    data = sample(25)
    left_out = ridge.by_cells(KERNEL, data.x, data.target, data.weights, 100)[1]
    refits = [by_the_solver(KERNEL, data, np.arange(25) != i)(data.x[[i]]) for i in range(25)]
    assert_allclose(left_out, refits, rtol=1e-6)


def test_cells_and_a_low_rank_nearly_give_the_exact_fit():
    data, new = sample(800), np.random.default_rng(1).uniform(-2, 2, size=(200, 2))
    exact, rest = (by_the_solver(KERNEL, data, slice(first, None)) for first in (0, 100))
    cells = ridge.by_cells(KERNEL, *data[:3], 250)[0]
    pooled, (held,) = ridge.of_low_rank(KERNEL, *data[:3], 300, [np.arange(100)])
    assert len(cells.centres) > 4
    assert np.std(cells(new)[:, 0] - exact(new)) < 0.02
    assert np.std(pooled(new)[:, 0] - exact(new)) < 0.02
    assert np.std(held[:, 0] - rest(data.x[:100])) < 0.02


def test_a_cell_of_identical_rows_stays_within_its_size():
    """Rows that no cut can separate are subsampled, and all still get a value."""
    y = np.random.default_rng(0).normal(size=(300, 1))
    cells, left_out = ridge.by_cells(KERNEL, np.zeros((300, 2)), y, np.ones(300), 100)
    assert cells.members.shape == (1, 100)
    assert np.abs(left_out).max() < 0.4


@pytest.mark.parametrize(
    "regulariser", [grs.Tikhonov(), grs.Landweber(), grs.SpectralCutoff()], ids=repr
)
def test_the_sparse_route_gives_any_filter(regulariser):
    rng = np.random.default_rng(0)
    features, b = rng.normal(size=(50, 12)) / 20, rng.normal(size=(12, 3)) * [1, 0, 5]
    sigma, vectors = np.linalg.eigh(features.T @ features)
    found = Krylov.of(lambda f: features.T @ (features @ f), b, 20).path(
        regulariser, np.array([0.1]), 1.0
    )
    expected = vectors * regulariser.filter(sigma, 0.1, 1.0) @ vectors.T @ b
    assert_allclose(found[..., 0], expected, atol=1e-7)


def test_the_fit_by_trees_is_a_grs_fit_with_a_partition_kernel():
    """The kernel counts shared nodes, obeys the laws, and gives the solver the same function."""
    data = sample(120)
    fitted = trees.cross_fit(data)[0]
    kernel = fitted.kernel

    def nodes(row):
        found = set()
        for node in kernel.roots:
            while node not in found:
                found.add(node)
                node = kernel.children[node, int(row[kernel.columns[node]] > kernel.cuts[node])]
        return found

    shared = [[len(nodes(a) & nodes(b)) for b in data.x[:6]] for a in data.x[:4]]
    assert_allclose(
        kernel(data.x[:4], data.x[:6]), np.multiply(shared, kernel.scale / len(kernel.roots))
    )
    grs.checks.check_kernel(kernel, data.x)
    assert_allclose(
        fitted(data.x)[:, 0], by_the_solver(kernel, data, slice(None))(data.x), atol=0.01
    )


@pytest.mark.parametrize("kind", ["time", "groups"])
def test_validation_never_sees_what_is_held_out(kind):
    """Changing the responses of a fold, and of all later rows, leaves its held-out values alone."""
    times = np.random.default_rng(1).permutation(60)
    data = sample(60, Plan.forward(times) if kind == "time" else Plan.of(60, times // 3))
    train, held = data.plan.splits[0]
    changed = data._replace(target=data.target + 5 * ~np.isin(np.arange(60), train)[:, None])
    before, after = (committee.smooth("", d, lambda *_: KERNEL).held_out for d in (data, changed))
    own = np.isin(data.plan.checked, held)
    assert_allclose(before[own], after[own])
    assert not np.allclose(before[~own], after[~own])
    assert (
        times[train].max() < times[held].min()
        if kind == "time"
        else not {*times[train] // 3} & {*times[held] // 3}
    )


def test_effects_are_shrunk_as_a_random_effects_model_would():
    """A row's own coordinate does not hold its response, and a new row's is the posterior mean."""
    rng = np.random.default_rng(0)
    level, effect = rng.integers(400, size=2000), rng.normal(size=400)
    x, noise = np.column_stack([level, rng.normal(size=2000)]), rng.normal(size=2000)
    y, fields = (
        effect[level] + 2 * x[:, 1] + noise,
        (Field("codes", (0,), levels=400), Field("number", (1,))),
    )
    plain = learn_coordinates(fields, x)
    found, own = effects.with_effects(plain, fields, x, y[:, None], np.ones(2000), np.arange(2000))
    best = np.bincount(level, y - 2 * x[:, 1]) / (np.bincount(level) + 1)
    assert np.corrcoef(found(x)[:, -1], best[level])[0, 1] > 0.998
    assert abs(np.corrcoef(own[:, -1], noise)[0, 1]) < 0.06
