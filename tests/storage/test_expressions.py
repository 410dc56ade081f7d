"""Learned kernels, cross-fits and today's laws come back whole, and are checked at load."""

import functools
import io
import json
import shutil

import attrs
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import grsframework as grs

from .make_expressions import CASES, FOLDER, POINTS, draw, printed, readings, table
from .make_version2 import records_in
from .test_bad_files import members, rewrite
from .test_checks import again, as_npy, fields_of

EXPECTED = json.loads((FOLDER / "predictions.json").read_text())


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.grs"


@functools.cache
def load(name):
    return grs.load(FOLDER / f"{name}.grs")


@pytest.mark.parametrize("name", CASES)
def test_a_committed_file_predicts_as_it_did(name):
    found = readings(name, load(name))
    assert found.keys() == EXPECTED[name].keys()
    for quantity, expected in EXPECTED[name].items():
        assert_allclose(found[quantity], expected, rtol=1e-6, atol=1e-8, err_msg=quantity)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_a_new_fit_comes_back_to_the_last_bit(name, path):
    fitted = CASES[name][0]()
    loaded = again(fitted, path)
    assert type(loaded) is type(fitted)
    assert printed(loaded) == printed(fitted)
    found = readings(name, loaded)
    for quantity, expected in readings(name, fitted).items():
        assert_array_equal(found[quantity], expected, err_msg=quantity)


def awkward_tables():
    x, y = draw(40)
    noise = np.random.default_rng(1).normal(size=40)
    shops = pd.DataFrame({"shop": np.where(x[:, 0] > 0, "Ely", "Åre")})
    return {
        "no signal": (x, noise),
        "constant response": (x, np.ones(40)),
        "constant column": (np.ones((40, 1)), y),
        "only a category": (shops, y),
        "three rows": (x[:3], y[:3]),
        "gaps": (pd.DataFrame(x).where(x < 0.7), y),
        "classes": (x, shops["shop"]),
    }


@pytest.mark.parametrize("name", awkward_tables())
def test_the_checks_accept_a_fit_that_found_little_to_learn(name, path):
    x, y = awkward_tables()[name]
    estimate = grs.GRSSolver(grs.Regression()).fit(x, y)
    assert_array_equal(again(estimate, path)(x), estimate(x))


class VaryingLine(grs.Problem):
    """An intercept and a slope in ``t`` that both vary with ``x``, seen only through their line."""

    def sampling(self, x, t, y):
        return grs.S1(x)

    def output_shape(self, x, t, y):
        return (2,)

    def measurement(self, f, x, t, y):
        return f(x)[:, 0] + t.ravel() * f(x)[:, 1]

    def operator(self, f, x, t, y):
        return self.measurement(f, x, t, y) * y.ravel()


def test_outputs_keep_their_own_variances(path):
    x, t = draw(60)[0].T
    y = np.sin(3 * x) + 20 * t * x + 0.1 * np.random.default_rng(1).normal(size=60)
    estimate = grs.GRSSolver(VaryingLine()).fit(x, t, y)
    grs.save(estimate, path)
    loaded = grs.load(path, plugins=[VaryingLine])
    assert len(set(loaded.kernel.output_variances)) == 2
    assert_array_equal(loaded(x), estimate(x))
    assert loaded.summary() == estimate.summary()


def test_a_loaded_kernel_repeats_its_fit():
    x, y = draw(80)
    estimate = load("automatic")
    solver = grs.GRSSolver(grs.Regression(), estimate.kernel, start="natural")
    assert_allclose(
        solver.fit(table(x), y, lam=estimate.lam)(table(x)), estimate(table(x)), atol=0.01
    )


def test_a_models_inner_estimates_keep_nothing_that_only_their_summaries_read():
    held = records_in(FOLDER.glob("law_*.grs"))
    assert {"average", "stacked.shape"} <= held
    assert not held & {"spectrum", "selection", "trial"}


@pytest.mark.parametrize(
    ("record", "field", "value"),
    [
        ("stacked.weights", "widest", 0.01),
        ("stacked.weights", "fallback_widths", [2.0, 4.0, 20.0]),
        ("stacked.weights", "fallback_shares", [0.5, 0.3, 0.2]),
        ("standardisation", "farthest", 0.1),
    ],
)
def test_a_prediction_takes_its_constants_from_the_file(record, field, value, path):
    name = "law_refined" if record.startswith("stacked") else "cross_fit"
    changed(name, path, lambda manifest: fields_of(manifest, record).update({field: value}))
    before, after = readings(name, load(name)), readings(name, grs.load(path))
    assert not all(np.array_equal(before[quantity], after[quantity]) for quantity in before)


def test_an_estimate_without_the_later_fields_has_the_identity_link(path):
    def forget(manifest):
        del fields_of(manifest, "estimate")["link"], fields_of(manifest, "expansion")["part"]

    changed("stated", path, forget)
    assert_array_equal(grs.load(path)(POINTS), load("stated")(POINTS))


def changed(name, path, change):
    shutil.copy(FOLDER / f"{name}.grs", path)
    manifest = json.loads(members(path)["manifest.json"])
    arrays = change(manifest) or {}
    rewrite(path, arrays | {"manifest.json": json.dumps(manifest)})


def shorter(array):
    return array[:-1]


def narrower(array):
    return array[..., :-1]


def beyond(array):
    return array + 1000


@pytest.mark.parametrize(
    ("name", "record", "field", "change"),
    [
        ("ratio", "estimate", "link", "logit"),
        ("ratio", "spectrum", "weights", shorter),
        ("ratio", "spectrum", "points", narrower),
        ("ratio", "spectrum", "curvature", 0.0),
        ("automatic", "kernel.automatic", "windows", shorter),
        ("automatic", "kernel.automatic", "output_variances", [1.0, 1.0]),
        ("stated", "expansion", "coefficients", shorter),
        ("stated", "kernel.on", "places", [2]),
        ("stated", "kernel.linear", "reach", [1.0, 1.0]),
        ("stated", "kernel.periodic", "bandwidth", [1.0, 1.0]),
        ("labels", "factor", "labels", np.flip),
        ("labels", "factor", "columns", beyond),
        ("labels", "expansion", "coefficients", shorter),
        ("cross_fit", "cross_fit", "folds", beyond),
        ("cross_fit", "cross_fit", "held_out", shorter),
        ("cross_fit", "standardisation", "columns", beyond),
        ("cross_fit", "standardisation", "units", np.zeros_like),
        ("density", "kernel.tapered", "steps", shorter),
        ("parts", "expansion", "coefficients", shorter),
        ("parts", "warping", "kept", beyond),
        ("parts", "warping", "heights", narrower),
        ("parts", "warping", "projection", narrower),
        ("parts", "forest", "columns", beyond),
        ("parts", "forest", "heights", narrower),
        ("parts", "forest", "right", narrower),
        ("parts", "binning", "columns", beyond),
        ("parts", "level_values", "values", shorter),
        ("law_refined", "law.stacked", "donors", narrower),
        ("law_refined", "stacked.weights", "weights", shorter),
        ("law_refined", "stacked.gate", "members", beyond),
        ("law_refined", "stacked.gate", "members", shorter),
        ("law_refined", "stacked.shape", "levels", np.flip),
        ("law_refined", "stacked.neighbours", "columns", beyond),
        ("law_local", "stacked.cells", "columns", beyond),
        ("law_local", "stacked.cells", "middles", shorter),
        ("law_refined", "stacked.bins", "views", beyond),
        ("law_refined", "stacked.bins", "bumps", shorter),
        ("law_refined", "stacked.bins", "factors", shorter),
    ],
)
def test_a_part_that_disagrees_is_refused(name, record, field, change, path):
    """An array is replaced with its stated shape, so only the other parts can give it away."""

    def spoil(manifest):
        fields = fields_of(manifest, record)
        if not callable(change):
            return fields.update({field: change})
        array = change(np.load(io.BytesIO(members(path)[fields[field]["array"]])))
        fields[field] = {"array": "arrays/9999.npy", "shape": list(array.shape)}
        return {"arrays/9999.npy": as_npy(array)}

    changed(name, path, spoil)
    with pytest.raises(ValueError, match=r"damaged.*(agree|must be)"):
        grs.load(path)


def test_a_cross_fit_of_unlike_estimates_is_not_saved(path):
    found = load("cross_fit")
    with pytest.raises(TypeError, match="cross_fit do not agree"):
        grs.save(attrs.evolve(found, estimates=(found.estimates[0], load("stated"))), path)
