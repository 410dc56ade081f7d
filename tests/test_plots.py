"""What the plots draw, read back from their axes."""

import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import grsframework as grs
from grsframework import plots
from grsframework.simulators import AR

Figure = pytest.importorskip("matplotlib.figure").Figure

PRICE, TAKINGS = r"_price $ in US$ \frac", r"$\takings^$"
SHOP = {
    "day": ["Mon", "Sat", "Sat", "Sun", "Sat"],
    PRICE: [1, 5, 2, 4, 3],
    "rain": [0.0, 9.0, 0.5, 7.0, 0.1],
}


class Shop:
    """A model on frames, with names that are not valid mathematics."""

    response = TAKINGS

    def given(self, x):
        saturday = np.array([day == "Sat" for day in x["day"]])
        return stats.norm(2 * np.asarray(x[PRICE]) + np.asarray(x["rain"]) + 100 * saturday)


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(params=["pandas", "polars"])
def shop(request):
    return pytest.importorskip(request.param).DataFrame(SHOP)


def test_density_map_shows_the_density(ax):
    """Each cell holds the true density, with x across and y up."""
    assert plots.density_map(AR(1), [-4.0, 4.0], grid=[1.0, -1.0, 0.0], ax=ax) is ax
    expected = stats.norm.pdf([[-1], [0], [1]], np.linspace(-4, 4, 200) / 2)
    np.testing.assert_allclose(ax.collections[0].get_array(), expected)


def test_modes_narrower_than_the_grid_are_drawn(ax):
    """Every column of the map holds the same mass, and every slice reaches its peak."""
    sharp = SimpleNamespace(given=lambda x: stats.norm(np.ravel(x), 1e-6))
    columns = plots.density_map(sharp, [0.0, 1.0], ax=ax).collections[0].get_array().sum(axis=0)
    np.testing.assert_allclose(columns * 1.2 / 399, 1, rtol=1e-4)
    for line in plots.density_slices(sharp, [0.0, 1.0], ax=ax).lines:
        assert line.get_ydata().max() == pytest.approx(stats.norm(0, 1e-6).pdf(0))


def test_an_estimate_is_drawn_on_a_grid(ax):
    """The paper's plain estimator has no quantiles, so it needs the values of y."""
    solver = grs.GRSSolver(grs.ConditionalDensity(), grs.Gaussian(1.0))
    estimate = solver.fit(*AR(1).sample(30), lam=0.01)
    plots.density_slices(estimate, [0.5], grid=[0.0, 1.0], ax=ax)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), estimate([[0.5, 0.0], [0.5, 1.0]]))
    with pytest.raises(TypeError, match="as grid"):
        plots.density_map(estimate, [0.0, 1.0], ax=ax)


def test_a_sweep_holds_the_other_columns_at_typical_values(ax, shop):
    """Numbers are held at their median, and categories at the commonest."""
    plots.quantile_fan(Shop(), shop, along=PRICE, ax=ax)
    price, median = ax.lines[0].get_data()
    assert (price[0], price[-1]) == (1, 5)
    np.testing.assert_allclose(median, 2 * price + 0.5 + 100)


def test_fan_bands_are_central_intervals_at_given_positions(ax):
    """Rows are drawn as they are at the positions in along, the widest band first."""
    plots.quantile_fan(AR(2), [[0, 0], [4, 4]], along=[10, 20], confidences=[0.5, 0.9], ax=ax)
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[10, 0], [20, 2]])
    for band, level in zip(ax.collections, [0.95, 0.75], strict=True):
        heights, z = band.get_paths()[0].vertices[:, 1], stats.norm.ppf(level)
        np.testing.assert_allclose([heights.min(), heights.max()], [-z, 2 + z])


@pytest.mark.parametrize("plot", [plots.density_map, plots.quantile_fan])
def test_names_are_plain_text(plot, ax, shop):
    """Dollar signs and backslashes label the axes as typed, and the figure renders."""
    plot(Shop(), shop, along=1, ax=ax).figure.draw_without_rendering()
    assert (ax.get_xlabel(), ax.get_ylabel()) == (PRICE, TAKINGS)


def test_slices_name_their_rows_in_plain_text(ax, shop):
    """The legend shows only the columns that differ, and each curve peaks at its mean."""
    plots.density_slices(Shop(), shop[1:3], ax=ax).figure.draw_without_rendering()
    assert ax.get_legend().get_texts()[0].get_text() == f"row 0, {PRICE} = 5, rain = 9"
    peaks = [line.get_xdata()[line.get_ydata().argmax()] for line in ax.lines]
    np.testing.assert_allclose(peaks, [119, 104.5], atol=0.05)


def test_pit_histogram_counts_and_shades_once(ax):
    """Heights are densities, and a second model adds a line but no second band."""
    for label in ("one", "two"):
        plots.pit_histogram(stats.uniform(), [0.1, 0.2, 0.3, 0.9], bins=2, label=label, ax=ax)
    assert list(ax.lines[0].get_ydata()[:2]) == [1.5, 0.5]
    assert (len(ax.lines), len(ax.collections)) == (2, 1)


def test_coverage_curve_of_an_overconfident_model(ax):
    """With twice the stated noise, the curve is the known one below the diagonal."""
    y = stats.norm(0, 2).ppf((np.arange(2000) + 0.5) / 2000)
    stated, observed = plots.coverage_curve(stats.norm(), y, ax=ax).lines[0].get_data()
    expected = 2 * stats.norm.cdf(stats.norm.ppf((1 + stated) / 2) / 2) - 1
    np.testing.assert_allclose(observed, expected, atol=2e-3)


def test_selection_path_marks_the_choice(ax):
    """Every kernel has a line, and the mark is at the fit's λ and validation loss, in view."""
    (x, y), held = AR(1).sample(50), AR(1).sample(50, seed=1)
    kernels = [grs.Gaussian(0.1), grs.Gaussian(2.0)]
    estimate = grs.GRSSolver(grs.Regression()).select(x, y, kernels=kernels, validation=held)
    *curves, mark = plots.selection_path(estimate, ax=ax).lines
    assert len(curves) == 2
    np.testing.assert_allclose(mark.get_xydata(), [[estimate.lam, estimate.loss(*held)]])
    assert ax.get_ylim()[0] < estimate.loss(*held) < ax.get_ylim()[1]


def test_filters_are_the_textbook_curves(ax):
    """Tikhonov fits σ/(σ + λ), and Landweber 1 - (1 - σ/κ²)^t."""
    ridge, descent = plots.filters([grs.Tikhonov(), grs.Landweber()], 0.1, bound=4, ax=ax).lines
    sigma = ridge.get_xdata()
    np.testing.assert_allclose(ridge.get_ydata(), sigma / (sigma + 0.1))
    np.testing.assert_allclose(descent.get_ydata(), 1 - (1 - sigma / 4) ** 10)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plots.density_map(AR(2), np.eye(2), along="age"), "got 'age'"),
        (lambda: plots.density_map(AR(1), [1.0, 1.0]), "constant"),
        (lambda: plots.quantile_fan(AR(2), np.eye(2), along=[2, 1]), "increasing"),
        (lambda: plots.quantile_fan(AR(1), [0, 1], confidences=[90]), "between 0 and 1"),
        (lambda: plots.density_slices(AR(1), np.arange(11)), "density_map"),
        (lambda: plots.selection_path(AR(1)), "no selection"),
    ],
)
def test_bad_input_is_named(call, message):
    """Each refusal names its cause."""
    with pytest.raises(ValueError, match=message):
        call()


def test_without_matplotlib_the_error_names_the_extra():
    """The module imports without matplotlib, and drawing says what to install."""
    code = (
        "import sys; sys.modules['matplotlib'] = None\n"
        "from grsframework import Tikhonov, plots; plots.filters(Tikhonov(), 0.1)"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "pip install matplotlib" in result.stderr


def test_text_positions_and_underscored_labels_stay_text():
    bands, ax = ["$0_$9", "$10-$19", "$20_$29"], Figure().subplots()
    plots.quantile_fan(AR(d=1), [0, 1, 2], along=bands, ax=ax).figure.draw_without_rendering()
    assert [(t.get_text(), t.get_parse_math()) for t in ax.get_xticklabels()] == [
        (band, False) for band in bands
    ]
    ax = Figure().subplots()
    for label in ("_old", "", "new"):
        plots.pit_histogram(stats.norm(), [0.0, 1.0], label=label, ax=ax)
    assert sorted(text.get_text() for text in ax.get_legend().get_texts()[1:]) == ["_old", "new"]
