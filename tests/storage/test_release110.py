"""Files of release 1.1.0 say what they said then, on awkward rows too, and can be saved again."""

import json
import pickle
from pathlib import Path

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import grsframework as grs
from grsframework._storage import records
from grsframework._storage.schema import Record

from .make_files import PLUGINS
from .make_release110 import NEAR, readings
from .make_version2 import predictions, records_in

FOLDER = Path(__file__).parent
EXPECTED = json.loads((FOLDER / "release110/predictions.json").read_text())
FILES = sorted([*FOLDER.glob("version2/*.grs"), *FOLDER.glob("release110/*.grs")])
RELEASED_RECORDS = (FOLDER / "release110_records.txt").read_text().split()
# Release 1.1.0 itself moves by about half of this between versions of NumPy and SciPy.
SLACK = {
    ("release110/law_vague", "importance"): 2e-8,
    ("release110/law_joint", "far: marginals"): 1e-3,
    ("release110/law_joint", "new gaps: marginals"): 2e-4,
}


def load(name):
    return grs.load(FOLDER / f"{name}.grs", plugins=PLUGINS)


def printed(fitted):
    return fitted.summary() if isinstance(fitted, grs.ConditionalModel) else repr(fitted)


def test_the_files_hold_every_released_record():
    assert len(RELEASED_RECORDS) == 79
    assert records_in(FILES) == set(RELEASED_RECORDS)
    assert set(RELEASED_RECORDS) <= records.by_name().keys()


@pytest.mark.parametrize("name", EXPECTED)
def test_a_file_predicts_and_prints_as_it_did(name, monkeypatch):
    """Under another random stream too, since NumPy does not promise to keep its own."""
    other = np.random.Generator(np.random.MT19937(1))
    monkeypatch.setattr(np.random, "default_rng", lambda seed=None: other)
    fitted = load(name)
    found = readings(name, fitted)
    assert found.keys() == EXPECTED[name]["says"].keys()
    for quantity, expected in EXPECTED[name]["says"].items():
        slack = SLACK.get((name, quantity), 1e-9)
        assert_allclose(found[quantity], expected, rtol=1e-6, atol=slack, err_msg=quantity)
    for text in EXPECTED[name]["prints"]:
        assert text in printed(fitted)


@pytest.mark.filterwarnings("ignore:.*not seen in fitting")
@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_file_can_be_saved_again_and_pickled(path, tmp_path):
    def says(fitted):
        if path.parent.name == "version2":
            return predictions(path.stem, fitted)
        found = readings(f"release110/{path.stem}", fitted)
        return np.concatenate([np.ravel(values) for values in found.values()])

    fitted = grs.load(path, plugins=PLUGINS)
    grs.save(pickle.loads(pickle.dumps(fitted)), tmp_path / "again.grs")
    again = grs.load(tmp_path / "again.grs", plugins=PLUGINS)
    assert records_in([tmp_path / "again.grs"]) == records_in([path])
    assert_array_equal(says(again), says(fitted))


@pytest.mark.parametrize(
    ("name", "superseded"),
    [
        ("version2/regression", True),
        ("version2/new_ratio", True),
        ("version2/new_score", True),
        ("release110/regression_days", False),
        ("release110/density_one_column", False),
    ],
)
def test_a_learned_kernel_says_whether_it_came_with_a_start(name, superseded):
    kernel = load(name).kernel
    assert kernel.superseded is superseded
    assert kernel.encoded_width >= len(kernel.bandwidth) > 0
    assert kernel.with_bandwidth(kernel.bandwidth) == grs.Gaussian(kernel.bandwidth)


def test_a_learned_kernel_with_no_start_serves_in_a_new_fit():
    kernel, y = load("release110/regression_days").kernel, np.arange(4.0)
    estimate = grs.GRSSolver(grs.Regression(), kernel, start="zero").fit(NEAR, y, lam=0.1)
    gram = kernel(NEAR, NEAR)
    assert_allclose(estimate(NEAR), gram @ np.linalg.solve(gram + 0.4 * np.eye(4), y), atol=1e-7)


ROWS = np.random.default_rng(0).uniform(-1, 1, size=(40, 2))


def test_a_superseded_kernel_alone_is_learned_anew():
    samples, kernel = (ROWS, np.sin(2 * ROWS[:, 0])), load("version2/regression").kernel
    estimate = grs.GRSSolver(grs.Regression(), kernel).fit(*samples, lam=1e3)
    assert_allclose(estimate(ROWS), samples[1], atol=0.05)


def test_a_superseded_kernel_in_a_sum_is_used_as_it_is():
    kernel, y = 2 * load("version2/regression").kernel + grs.Gaussian(1.0), ROWS[:, 0]
    estimate, gram = (
        grs.GRSSolver(grs.Regression(), kernel).fit(ROWS, y, lam=0.1),
        kernel(ROWS, ROWS),
    )
    assert_allclose(estimate(ROWS), gram @ np.linalg.solve(gram + 4 * np.eye(40), y), atol=1e-7)


@pytest.mark.parametrize("name", ["new_score", "new_ratio", "regression", "new_density"])
@pytest.mark.parametrize("build", [lambda k: k, lambda k: 2 * k + grs.Gaussian(1.0)])
def test_a_learned_kernel_serves_inside_a_curl_free_one(name, build):
    """The first two have the derivatives; each of the others stands for a Gaussian."""
    learned = load(f"version2/{name}").kernel
    plain = (
        learned.kernel if name in ("new_score", "new_ratio") else grs.Gaussian(learned.bandwidth)
    )
    found, expected = (
        grs.GRSSolver(grs.Score(), grs.CurlFree(build(kernel))).fit(ROWS, lam=0.1)(NEAR)
        for kernel in (learned, plain)
    )
    assert_allclose(found, expected)


def test_a_densitys_kernel_brings_a_fitted_reference_as_it_did():
    kernel = load("version2/new_density").kernel
    estimate = grs.GRSSolver(grs.Density(), kernel).fit(ROWS, lam=0.01)
    assert type(estimate.problem.reference) is type(kernel.reference)


@attrs.frozen
class Later:
    """Stands for a class that a later release adds."""


@pytest.mark.parametrize("family", ["kernel", "law", "fitted", "shares"])
def test_a_family_takes_released_records_and_later_ones(family):
    """A record's name stands in for its object here."""
    holder = Record("holder", Later, "Holds one part", {"part": family})
    released = [name for name in RELEASED_RECORDS if name.startswith(f"{family}.")]
    for name in [*released, f"{family}.later"]:
        holder.check_types({"part": name}, name_of=str)
    with pytest.raises(ValueError, match=f"must be {family}"):
        holder.check_types({"part": f"{family}_other.later"}, name_of=str)
