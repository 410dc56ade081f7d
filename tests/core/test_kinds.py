"""Several kinds of reading are one stacked list of observations, on every route."""

import attrs
import numpy as np
import pytest

import grsframework as grs
from grsframework._routes.exact import Exact
from grsframework._routes.layout import discover
from grsframework._routes.space import Space
from grsframework._tables.batch import Batch
from grsframework.checks import check_problem

BANDWIDTH, LAM = 0.7, 1e-3
KERNEL = grs.Gaussian(BANDWIDTH)
AT = np.linspace(0, 3, 9)
SIZES = [(30, 12), (20, 20), (24, 12), (15, 1)]


class Separate(grs.Problem):
    """Slopes at some points, and values at others."""

    def sampling(self, s, slopes, t, values):
        return grs.S1(s)

    def measurement(self, f, s, slopes, t, values):
        return f.derivative(s, 0), f(t)

    def operator(self, f, s, slopes, t, values):
        return f.derivative(s, 0) * slopes, f(t) * values


class ByHand(grs.Problem):
    def sampling(self, z, is_value, y):
        return grs.S1(z)

    def measurement(self, f, z, is_value, y):
        return is_value * f(z) + (1 - is_value) * f.derivative(z, 0)

    def operator(self, f, z, is_value, y):
        return self.measurement(f, z, is_value, y) * y


def draw(n, m, rng=None):
    rng = rng or np.random.default_rng(0)
    s, t = rng.uniform(0, 3, n), rng.uniform(0, 3, m)
    return s, np.cos(s) + 0.3 * rng.normal(size=n), t, np.sin(t) + 0.1 * rng.normal(size=m)


def stacked(s, slopes, t, values):
    return np.r_[s, t], np.r_[0 * s, 1 + 0 * t], np.r_[slopes, values]


def row_weights(n, m):
    rng = np.random.default_rng(1)
    return rng.uniform(0.5, 2, n), rng.uniform(3, 9, m)


def explicit(s, slopes, t, values, weights):
    """Weighted ridge regression on derivatives of the Gaussian kernel, written out."""

    def kernel(a, b, order):
        r = (a[:, None] - b) / BANDWIDTH
        return [1, r / BANDWIDTH, (1 - r**2) / BANDWIDTH**2][order] * np.exp(-(r**2) / 2)

    gram = np.block([[kernel(s, s, 2), kernel(t, s, 1).T], [kernel(t, s, 1), kernel(t, t, 0)]])
    c = np.linalg.solve(gram + np.diag(LAM * weights.sum() / weights), np.r_[slopes, values])
    return np.hstack([kernel(AT, s, 1), kernel(AT, t, 0)]) @ c


def layout_of(problem, *samples):
    samples = (samples[0].reshape(len(samples[0]), -1), *samples[1:])
    batch = Batch(samples, (None,) * len(samples))
    return discover(problem, batch, "zero", tuple(map(len, samples))), batch


@pytest.mark.parametrize("rank", [None, 60])
@pytest.mark.parametrize("sizes", SIZES)
def test_each_kind_takes_the_weights_of_its_own_sample(sizes, rank):
    samples, (v, w) = draw(*sizes), row_weights(*sizes)
    solver = grs.GRSSolver(Separate(), KERNEL, rank=rank)
    for given, weights in [
        (None, np.ones(sum(sizes))),
        ((v, v, w, w), np.r_[v, w]),
        ((None, None, w, w), np.r_[np.ones(len(v)), w]),
    ]:
        fitted = solver.fit(*samples, lam=LAM, sample_weight=given)(AT)
        np.testing.assert_allclose(fitted, explicit(*samples, weights), atol=1e-5)


def test_precisions_multiply_the_weights_of_a_kind():
    samples = draw(30, 12)
    layout, batch = layout_of(Separate(), *samples)
    design, space = attrs.evolve(layout, precisions=(0.5, 7.0)).design(batch), Space(KERNEL, 1)
    np.testing.assert_array_equal(design.kinds, np.repeat([0, 1], [30, 12]))
    np.testing.assert_allclose(design.measurement.values[:, 0], stacked(*samples)[2])
    terms = Exact(space, design).path(grs.Tikhonov(), np.array([LAM])).terms
    expected = explicit(*samples, np.repeat([0.5, 7.0], [30, 12]))
    np.testing.assert_allclose(space.values(terms, AT[:, None], ()).ravel(), expected, atol=1e-9)


def test_chunks_may_lack_a_kind():
    s, slopes, t, values = samples = draw(30, 12)
    cuts = [(slice(10), slice(0)), (slice(10, 30), slice(5)), (slice(0), slice(5, 12))]
    chunks = [(s[a], slopes[a], t[b], values[b]) for a, b in cuts]
    fitted = grs.GRSSolver(Separate(), KERNEL, rank=60).fit_chunks(chunks, lam=LAM)
    np.testing.assert_allclose(fitted(AT), explicit(*samples, np.ones(42)), atol=1e-5)


@pytest.mark.parametrize("rank", [None, 60])
@pytest.mark.parametrize("sizes", SIZES[:2])
def test_losses_and_leave_one_out_match_stacking_by_hand(sizes, rank):
    samples, new, (v, w) = draw(*sizes), draw(7, 9), row_weights(*sizes)
    ours, theirs = (grs.GRSSolver(p, KERNEL, rank=rank, start=0.3) for p in (Separate(), ByHand()))
    ours = ours.leave_one_out(*samples, lam=LAM, sample_weight=(v, v, w, w))
    theirs = theirs.leave_one_out(*stacked(*samples), lam=LAM, sample_weight=np.r_[v, w])
    np.testing.assert_allclose(ours.values, theirs.values, atol=1e-5)
    assert ours.loss == pytest.approx(theirs.loss, abs=1e-5)
    assert ours.estimate.loss(*new) == pytest.approx(theirs.estimate.loss(*stacked(*new)), abs=1e-5)


def test_a_resolved_start_is_found_again_without_each_reading():
    @attrs.frozen
    class Centred(Separate):
        level: float = 0.0

        def resolve(self, s, slopes, t, values):
            return Centred(float(values.mean()))

        def start(self, points):
            return self.level

    s, slopes, t, values = samples = draw(10, 6)
    solver = grs.GRSSolver(Centred(), KERNEL, start="natural")
    refit = solver.fit(s, slopes, t[:-1], values[:-1], lam=0.1 * 16 / 15)
    assert solver.leave_one_out(*samples, lam=0.1).values[-1] == pytest.approx(refit(t[-1:])[0])


@pytest.mark.parametrize("rank", [None, 60])
def test_folds_of_groups_match_refits(rank):
    """With three groups in all, each of three folds is one group, in both samples."""
    samples, g, h = draw(30, 12), np.arange(30) % 3, np.arange(12) % 3
    solver, groups = grs.GRSSolver(Separate(), KERNEL, rank=rank), (g, g, h, h)
    chosen = solver.select(*samples, lams=[LAM], validation=3, groups=groups, caution=0)
    losses = []
    for fold in range(3):
        train = [sample[own != fold] for sample, own in zip(samples, groups, strict=True)]
        test = [sample[own == fold] for sample, own in zip(samples, groups, strict=True)]
        losses.append(solver.fit(*train, lam=LAM).loss(*test))
    assert chosen.selection.best.losses[0] == pytest.approx(np.mean(losses), abs=1e-5)


@pytest.mark.parametrize("grouped", [False, True])
def test_a_band_matches_stacking_by_hand(grouped):
    samples, g, h = draw(40, 24), np.arange(40) % 15, 8 + np.arange(24) % 12
    groups, joined = ((g, g, h, h), np.r_[g, h]) if grouped else (None, None)
    ours, theirs = (grs.GRSSolver(problem, KERNEL) for problem in (Separate(), ByHand()))
    ours = grs.inference.band(ours, *samples, at=AT, lam=LAM, groups=groups)
    theirs = grs.inference.band(theirs, *stacked(*samples), at=AT, lam=LAM, groups=joined)
    np.testing.assert_allclose([ours.low, ours.high], [theirs.low, theirs.high], atol=1e-4)


class WithGradients(grs.Problem):
    """Both kinds follow one sample, and the second has two components."""

    def sampling(self, x, y, g):
        return grs.S1(x)

    def measurement(self, f, x, y, g):
        return f(x), np.stack([f.derivative(x, 0), f.derivative(x, 1)], axis=-2)

    def operator(self, f, x, y, g):
        values, gradients = self.measurement(f, x, y, g)
        return values * y, (gradients * g.T).sum(axis=-2)


def test_kinds_may_share_a_sample_and_differ_in_components():
    class Joined(WithGradients):
        def measurement(self, f, x, y, g):
            return np.stack([f(x), f.derivative(x, 0), f.derivative(x, 1)], axis=-2)

        def operator(self, f, x, y, g):
            return (self.measurement(f, x, y, g) * np.c_[y, g].T).sum(axis=-2)

    x, g = np.random.default_rng(0).normal(size=(2, 15, 2))
    samples = x, x[:, 0] ** 2, g
    ours = grs.GRSSolver(WithGradients(), KERNEL).fit(*samples, lam=LAM)
    theirs = grs.GRSSolver(Joined(), KERNEL).fit(*samples, lam=2 * LAM)  # Half as many rows.
    np.testing.assert_allclose(ours(g), theirs(g), atol=1e-8)
    layout, batch = layout_of(WithGradients(), *samples)
    for units in layout.design(batch).units():
        assert len(set(units)) == 15
        np.testing.assert_array_equal(units[:15], units[15:])
    check_problem(WithGradients(), *samples)


def test_an_operator_alone_may_have_kinds():
    class Pooled(grs.Problem):
        def sampling(self, a, b, base):
            return grs.S1(base)

        def operator(self, f, a, b, base):
            return f(a), f(b)

    a, _, b, base = draw(30, 12)
    ours = grs.GRSSolver(Pooled(), KERNEL).fit(a, b, base, lam=0.1)
    theirs = grs.GRSSolver(grs.DensityRatio(), KERNEL).fit(np.r_[a, b], base, lam=0.1)
    np.testing.assert_allclose(ours(AT), theirs(AT), atol=1e-9)
    check_problem(Pooled(), a, b, base)


def test_a_saved_fit_keeps_its_kinds(tmp_path):
    samples = draw(30, 12)
    fitted = grs.GRSSolver(Separate(), KERNEL).fit(*samples, lam=LAM)
    grs.save(fitted, tmp_path / "fit.grs")
    loaded = grs.load(tmp_path / "fit.grs", plugins=[Separate])
    np.testing.assert_array_equal(loaded(AT), fitted(AT))
    assert loaded.loss(*samples) == fitted.loss(*samples)


def test_the_check_finds_a_fault_in_a_kind_of_small_units():
    class Scaled(Separate):
        def __init__(self, factor):
            self.factor = factor

        def measurement(self, f, s, slopes, t, values):
            return f.derivative(s, 0), 1e-3 * f(t)

        def operator(self, f, s, slopes, t, values):
            return f.derivative(s, 0) * slopes, self.factor * 1e-6 * f(t) * values

    known = {"simulator": lambda n, rng: draw(n, n // 3, rng), "truth": np.sin}
    check_problem(Scaled(1), **known)
    with pytest.raises(AssertionError, match=r"for kind 1.*missing factor"):
        check_problem(Scaled(1.5), **known)


@pytest.mark.parametrize("change", [lambda kinds: kinds[::-1], lambda kinds: kinds[0]])
def test_kinds_that_do_not_match_are_refused(change):
    class Mine(Separate):
        def operator(self, f, *samples):
            return change(super().operator(f, *samples))

    with pytest.raises(ValueError, match=r"Mine\.measurement and Mine\.operator must.*same kinds"):
        grs.GRSSolver(Mine(), KERNEL).fit(*draw(30, 12), lam=LAM)
    with pytest.raises(AssertionError, match="same kinds"):
        check_problem(Mine(), *draw(30, 12))
