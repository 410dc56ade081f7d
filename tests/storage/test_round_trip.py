"""What is saved comes back the same, now and in later releases."""

import dataclasses
import functools
import json
import pickle
from pathlib import Path

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import grsframework as grs

from .make_files import PLUGINS, fits, predictions

VERSION_1 = Path(__file__).parent / "version1"
EXPECTED = json.loads((VERSION_1 / "predictions.json").read_text())
X = np.random.default_rng(0).uniform(0.1, 0.9, size=(20, 1))


@pytest.fixture(scope="module")
def fitted():
    return fits()


@pytest.fixture
def round_trip(tmp_path):
    def run(value, plugins=()):
        grs.save(value, tmp_path / "fit.grs")
        return grs.load(tmp_path / "fit.grs", plugins=plugins)

    return run


@pytest.mark.slow
@pytest.mark.parametrize("name", EXPECTED)
def test_predictions_are_identical(name, fitted, round_trip):
    """To the last bit, after save and load and after pickling."""
    original = fitted[name]
    for copy in (round_trip(original, PLUGINS), pickle.loads(pickle.dumps(original))):
        assert type(copy) is type(original)
        assert_array_equal(predictions(name, copy), predictions(name, original))


@pytest.mark.parametrize("name", EXPECTED)
def test_version_1_files_still_open(name):
    """A file written by the first release predicts what it did then."""
    loaded = grs.load(VERSION_1 / f"{name}.grs", plugins=PLUGINS)
    assert_allclose(predictions(name, loaded), EXPECTED[name], rtol=1e-6, atol=1e-9)


def test_more_than_predictions_comes_back(fitted, round_trip):
    """The record of the search, the summary and the column names are kept too."""
    estimate, model, regressor = round_trip(
        [fitted[k] for k in ("frame", "model", "sklearn_regressor")]
    )
    assert str(estimate.selection) == str(fitted["frame"].selection)
    assert model.summary() == fitted["model"].summary()
    assert regressor.feature_names_in_.tolist() == ["size", "town", "day"]
    assert regressor.get_params() == fitted["sklearn_regressor"].get_params()


def test_one_fit_gives_one_file(fitted, tmp_path):
    """Files can be compared by their hashes, and name none of our modules."""
    grs.save(fitted["frame"], tmp_path / "a")
    grs.save(fitted["frame"], str(tmp_path / "b"))
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
    assert b"grsframework." not in (tmp_path / "a").read_bytes()


@pytest.mark.parametrize(
    "reference",
    [
        stats.norm(),
        stats.beta(2, b=3),
        stats.t(4, 0.5, scale=np.float32(0.3)),
        stats.truncnorm(-1, np.inf, loc=np.array([0.5])),
        stats.multivariate_normal([0.5, 0.4], [[1, 0.5], [0.5, 1]]),
        stats.multivariate_t([0.5, 0.4], [[1, 0.5], [0.5, 1]], df=9),
    ],
)
def test_scipy_references(reference, round_trip):
    """Parameters by position or by keyword, scalars or arrays; independent columns or joint."""
    x = X.reshape(-1, getattr(reference, "dim", 1))
    estimate = grs.GRSSolver(grs.Density(reference, nodes=20), grs.Gaussian(0.3)).fit(x, lam=0.01)
    assert_array_equal(round_trip(estimate).predict(x), estimate.predict(x))


class Wave:
    """The part of a kernel that the plug-ins below share."""

    __slots__ = ()
    bound = 1.0

    def __call__(self, a, b):
        return np.cos(self.rate * (a - b.T))


@attrs.frozen
class WithConverter(Wave):
    rate: float = attrs.field(converter=np.exp)


@dataclasses.dataclass(frozen=True, slots=True)
class WithDataclass(Wave):
    rate: float


class WithSlots(Wave):
    __slots__ = ("rate",)

    def __init__(self, period):
        self.rate = 1 / period


class Holding(Wave):
    def __init__(self, extra):
        self._extra = extra

    @functools.cached_property
    def wave(self):
        return lambda: 2.0

    @property
    def rate(self):
        return self.wave()


def fit_with(kernel):
    return grs.GRSSolver(grs.Regression(), kernel).fit(X, X[:, 0], lam=0.01)


@pytest.mark.parametrize("kind", [WithConverter, WithDataclass, WithSlots, Holding])
def test_plugins_load_when_their_classes_are_supplied(kind, round_trip):
    """Their constructors do not run again, and what they have cached is left out."""
    estimate = fit_with(kind(2.0))
    assert_array_equal(round_trip(estimate, [kind])(X), estimate(X))
    with pytest.raises(ValueError, match=rf"plugins=\[{kind.__name__}\]"):
        round_trip(estimate)


def test_a_plugins_attributes_keep_their_types(round_trip):
    """Text that looks like the format's own markers stays text."""
    extra = {
        "array": "arrays/0.npy",
        (1, None): [True, 2**70, -np.inf, "é\ud800", np.float32(0.1), np.bool_(True), ()],
        "arrays": [np.arange(3, dtype=np.int8), np.array(["a"]), np.empty((0, 2)), np.array(1j)],
        "objects": (np.sin, grs.Gaussian(2.0), WithDataclass(1.0)),
    }
    loaded = round_trip(fit_with(Holding(extra)), [Holding, WithDataclass, np.sin])
    assert repr(loaded.kernel._extra) == repr(extra)


def closure(offset):
    def shifted(x):
        return x + offset

    return shifted


def cyclic():
    items = []
    items.append(items)
    return items


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (lambda x: x, "a lambda"),
        (closure(1), "hidden state"),
        (functools.partial(max, 1), "functools.partial"),
        (np.random.default_rng(0), "Generator"),
        (np.array([None]), "dtype object"),
        (stats.rv_histogram(([1], [0, 1])), "rv_histogram"),
        ({1, 2}, "set"),
        (cyclic(), "contains itself"),
        (type("Holding", (), {})(), "two plug-ins are named Holding"),
    ],
)
def test_what_cannot_be_stored_is_refused_at_save(extra, message, tmp_path):
    """The error shows the way to the culprit, and no file is left."""
    with pytest.raises(TypeError, match=rf"fitted\.kernel.*{message}"):
        grs.save(fit_with(Holding(extra)), tmp_path / "fit.grs")
    assert not list(tmp_path.iterdir())


def test_a_plugin_that_has_gained_a_field_is_refused(round_trip):
    """At load, not as an AttributeError in some later prediction."""
    changed = attrs.make_class("WithConverter", ["rate", "phase"], bases=(Wave,))
    with pytest.raises(ValueError, match="WithConverter without phase"):
        round_trip(fit_with(WithConverter(1.0)), [changed])


@pytest.mark.parametrize("plugins", [WithSlots, [WithSlots(1.0)], ["WithSlots"]])
def test_plugins_must_be_a_list_of_classes(plugins, round_trip):
    """The likely slips are told apart from a bad file."""
    with pytest.raises(TypeError, match="plugins must"):
        round_trip(fit_with(WithSlots(1.0)), plugins)
