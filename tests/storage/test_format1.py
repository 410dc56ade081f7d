"""Files of release 1.0.0 open whole, predict as they did, and can be saved again."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import grsframework as grs
from grsframework._base.shuffle import halton, search_order

from . import make_files, make_version1_models

FOLDER = Path(__file__).parent
MODELS = json.loads((FOLDER / "version1_models/predictions.json").read_text())
FITS = json.loads((FOLDER / "version1/predictions.json").read_text())
RELEASED_TAGS = 51


def says(model, name):
    return make_version1_models.predictions(model, MODELS[name]["x"], MODELS[name]["y"])


@pytest.mark.parametrize("name", MODELS)
def test_models_predict_as_they_did_with_no_random_stream(name, monkeypatch, tmp_path):
    """Also after they are saved in the current format."""
    monkeypatch.delattr(np.random, "default_rng")
    model = grs.load(FOLDER / f"version1_models/{name}.grs")
    found = says(model, name)
    for quantity, expected in MODELS[name]["says"].items():
        assert_allclose(found[quantity], expected, rtol=1e-6, atol=1e-9, err_msg=quantity)
    assert set(MODELS[name]["summary"].splitlines()[:4]) <= set(model.summary().splitlines())
    grs.save(model, tmp_path / "again.grs")
    assert says(grs.load(tmp_path / "again.grs"), name) == found


def test_the_order_of_the_search_matters_to_a_fixture(monkeypatch):
    """Otherwise nothing would check it."""
    where = "grsframework._storage.legacy.format1.migration.search_order"
    monkeypatch.setattr(where, lambda rows: list(range(rows)))
    found = says(grs.load(FOLDER / "version1_models/ties.grs"), "ties")
    assert not np.allclose(found["logpdf"], MODELS["ties"]["says"]["logpdf"], rtol=1e-3)


def test_the_order_of_the_search_is_the_released_one():
    """These are NumPy 2's ``default_rng(0).permutation``."""
    assert search_order(10) == [4, 6, 2, 7, 3, 5, 9, 0, 8, 1]
    assert search_order(70_000)[:4] == [38636, 44088, 42448, 60646]


@pytest.mark.parametrize("name", FITS)
def test_every_fit_can_be_saved_again(name, tmp_path):
    fitted = grs.load(FOLDER / f"version1/{name}.grs", plugins=make_files.PLUGINS)
    grs.save(fitted, tmp_path / "again.grs")
    again = grs.load(tmp_path / "again.grs", plugins=make_files.PLUGINS)
    assert_allclose(make_files.predictions(name, again), FITS[name], rtol=1e-6, atol=1e-9)


def test_the_fixtures_hold_every_released_tag():
    held = set()
    for path in FOLDER.glob("version1*/*.grs"):
        with zipfile.ZipFile(path) as archive:
            held |= {r.get("type") for r in json.loads(archive.read("manifest.json"))["objects"]}
    assert len(held - {None}) == RELEASED_TAGS


def test_the_nodes_that_normalise_a_density_are_the_released_ones():
    """The values are those of scipy 1.17's ``qmc.Halton(3, seed=0)`` under NumPy 2.4."""
    assert halton(100, 3)[-1].tolist() == [
        0.8725592798843752,
        0.09506602522812539,
        0.9647762290974384,
    ]
