"""Committed format 2 files open, predict as they did, and with the later ones hold every record."""

import json
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import grsframework as grs
from grsframework._storage import records

from .make_expressions import FOLDER as EXPRESSIONS
from .make_files import PLUGINS
from .make_version2 import predictions, records_in

FILES = sorted(Path(__file__).parent.glob("version2*/*.grs"))


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
@pytest.mark.filterwarnings("ignore:.*not seen in fitting")
def test_a_file_predicts_as_it_did(path):
    expected = json.loads(path.with_name("predictions.json").read_text())[path.stem]
    found = predictions(path.stem, grs.load(path, plugins=PLUGINS))
    assert_allclose(found, expected, rtol=1e-6, atol=1e-9)


def test_every_record_is_in_a_committed_file():
    """So none can change its meaning without a test failing."""
    assert records_in([*FILES, *EXPRESSIONS.glob("*.grs")]) == set(records.by_name())
