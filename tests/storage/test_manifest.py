"""What is written reads back, and any other manifest gets a ValueError, for linear work."""

import copy
import cProfile
import json
import pstats
import sys
import zipfile
from contextlib import suppress
from pathlib import Path

import attrs
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from numpy.testing import assert_array_equal
from scipy import stats

import grsframework as grs

from .make_files import PLUGINS
from .test_bad_files import members, rewrite
from .test_checks import ESTIMATE, SOLVER, Table, X, as_npy, edit, fields_of

FOLDER = Path(__file__).parent
SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=100)

# JSON reads a high surrogate and then a low one as a single character, so only one kind is drawn.
TEXT = st.text(st.characters() | st.just("\ud800"), max_size=8)
KEYS = st.none() | st.booleans() | st.integers() | TEXT
DTYPES = st.sampled_from(["bool", "int8", "uint64", "float32", "float64"]).map(np.dtype)
ARRAYS = arrays.arrays(DTYPES, arrays.array_shapes(min_dims=0, min_side=0, max_side=3))
VALUES = st.recursive(
    KEYS | st.floats() | DTYPES.flatmap(arrays.from_dtype) | ARRAYS,
    lambda inner: (
        st.lists(inner)
        | st.lists(inner).map(tuple)
        | st.dictionaries(KEYS | st.tuples(KEYS), inner)
    ),
    max_leaves=8,
)
MARKERS = st.sampled_from(
    [
        *("float", "scalar", "list", "dict", "strings", "labels", "array", "shape", "object"),
        *("type", "fields", "scipy", "box", "random_state", "function", "plugin", "state"),
        *("nan", "float64", "arrays/0.npy", "manifest.json", "norm", "estimate", "kernel.sum"),
    ]
)
JSON = st.recursive(
    KEYS | MARKERS | st.integers(-2, 12) | st.floats(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(MARKERS, inner, max_size=2),
    max_leaves=5,
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("manifest") / "fit.grs"


def assert_same(found, expected):
    assert type(found) is type(expected)
    if isinstance(expected, dict):
        assert_same(list(found.items()), list(expected.items()))
    elif isinstance(expected, list | tuple):
        for pair in zip(found, expected, strict=True):
            assert_same(*pair)
    elif isinstance(expected, np.ndarray):
        assert_array_equal(found, expected, strict=True)
    else:
        assert repr(found) == repr(expected)  # This tells -0.0 from 0.0, and matches NaN.


def write(path, contents):
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in contents.items():
            archive.writestr(name, data)


def places(node):
    """Yield each container in some JSON, with each of its keys."""
    if isinstance(node, list | dict):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield node, key
            yield from places(node[key])


@SEEDED
@given(value=VALUES)
def test_any_value_reads_back(value, path):
    grs.save(attrs.evolve(ESTIMATE, kernel=Table(value)), path)
    assert_same(grs.load(path, plugins=[Table]).kernel.values, value)


@settings(SEEDED, max_examples=40)
@given(labels=st.lists(TEXT, min_size=1, max_size=4), repeats=st.sampled_from([1, 5000]))
def test_any_labels_read_back(labels, repeats, path):
    columns = tuple(label * repeats for label in labels)
    band = grs.load(FOLDER / "version2/band.grs")
    points = np.zeros((len(band.estimate), len(columns)))
    grs.save(attrs.evolve(band, points=points, columns=columns), path)
    assert grs.load(path)._columns == columns


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "name",
    [
        "version1/frame",
        "version1_models/constant",
        "version2/new_ratio",
        "version2/new_settings",
        "version2/plugins",
        "release110/law_vague",
    ],
)
@settings(SEEDED, max_examples=60)
@given(place=st.randoms(use_true_random=True), value=JSON, delete=st.booleans())
def test_a_changed_manifest_opens_or_is_refused(name, path, place, value, delete):
    contents = members(FOLDER / f"{name}.grs")
    manifest = json.loads(contents["manifest.json"])
    container, key = place.choice(list(places(manifest)))
    if delete:
        del container[key]
    else:
        container[key] = value
    write(path, contents | {"manifest.json": json.dumps(manifest)})
    try:
        loaded = grs.load(path, plugins=PLUGINS)
    except ValueError as error:
        refusal = str(error)
    else:
        assert type(loaded).__module__.startswith("grsframework.")
        return
    assert refusal.startswith(str(path))


@SEEDED
@given(root=JSON.filter(bool), objects=JSON, noise=st.none() | st.binary(max_size=30))
def test_a_manifest_of_anything_else_is_refused(root, objects, noise, path):
    manifest = {"format": "grsframework", "version": 2, "root": [root], "objects": objects}
    write(path, {"manifest.json": json.dumps(manifest) if noise is None else noise})
    with pytest.raises(ValueError, match=r"fit\.grs"):
        grs.load(path)


def test_a_start_cannot_claim_more_outputs_than_it_has(path):
    """Checking the kernel that holds it would allocate them all."""

    def widen(manifest):
        base = fields_of(manifest, "fitted.average")["base"]["object"]
        manifest["objects"][base]["fields"]["shape"] = [10**12]

    write(path, members(FOLDER / "version2/regression.grs"))
    edit(path, widen)
    with pytest.raises(ValueError, match=r"fitted\.average do not agree"):
        grs.load(path)


def calls_to_load(path):
    with cProfile.Profile() as profile, suppress(ValueError):
        grs.load(path, plugins=[Table])
    return pstats.Stats(profile).total_calls


@settings(SEEDED, max_examples=25)
@given(value=JSON, chained=st.booleans())
def test_work_grows_no_faster_than_the_manifest(value, chained, path):
    """It is counted in calls, for objects side by side and for each inside the next."""

    def calls(count):
        inner = [[{"object": i - 1}] if chained and i else [] for i in range(count)]
        objects = [
            {"plugin": "Table", "state": {"dict": [["values", [value, *part]]]}} for part in inner
        ]
        root = [{"object": i} for i in range(count)]
        manifest = {"format": "grsframework", "version": 2, "root": root, "objects": objects}
        write(path, {"manifest.json": json.dumps(manifest)})
        return calls_to_load(path)

    assert calls(320) <= 9 * calls(40)


def test_keys_that_share_a_hash_are_refused(path):
    """Python would compare each with all those before it."""
    keys = [k * sys.hash_info.modulus for k in range(2000)]
    with pytest.raises(ValueError, match="one hash"):
        grs.save(attrs.evolve(ESTIMATE, kernel=Table(dict.fromkeys(keys))), path)
    grs.save(ESTIMATE, path)
    clashing = {"dict": [[key, None] for key in keys]}
    edit(path, lambda manifest: fields_of(manifest, "estimate").update(route=clashing))
    with pytest.raises(ValueError, match="one hash"):
        grs.load(path)


def fit_with_long_labels():
    x = pd.DataFrame({"title": pd.Categorical([f"{i % 3}" + "語" * 3000 for i in range(30)])})
    return SOLVER.fit(x, np.arange(30) % 3, lam=0.01), x


def test_long_labels_do_not_count_towards_the_manifests_limit(path, monkeypatch):
    monkeypatch.setattr("grsframework._storage.archive._MANIFEST_BYTES", 5000)
    estimate, x = fit_with_long_labels()
    grs.save(estimate, path)
    assert_array_equal(grs.load(path)(x), estimate(x))


@pytest.mark.parametrize(
    ("data", "message"),
    [(b"a\xffb", "within a label"), (b"\xfe\xff", "utf-8"), (b"\xff" * 2**20, "size on disk")],
    ids=["cut short", "not text", "inflating"],
)
def test_bad_labels_are_refused(data, message, path):
    grs.save(fit_with_long_labels()[0], path)
    name = next(name for name in members(path) if name.startswith("labels/"))
    rewrite(path, {name: as_npy(np.frombuffer(data, np.uint8))})
    with pytest.raises(ValueError, match=message):
        grs.load(path)


def test_labels_are_unpacked_only_once(path):
    def name_twice(manifest):
        columns = [r["fields"] for r in manifest["objects"] if r.get("type") == "column"]
        columns[0]["released"] = copy.copy(columns[0]["levels"])

    grs.save(fit_with_long_labels()[0], path)
    edit(path, name_twice)
    with pytest.raises(ValueError, match=r"damaged.*labels/"):
        grs.load(path)


@pytest.mark.parametrize("family", [stats.multivariate_normal, stats.multivariate_t])
def test_a_joint_reference_needs_no_random_stream_once_saved(family, path, monkeypatch):
    problem = grs.Density(family([0, 0], [[2, 1], [1, 2]]), nodes=25)
    estimate = grs.GRSSolver(problem, grs.Gaussian(1.0)).fit(X, lam=0.01)
    expected = estimate.predict(X)
    grs.save(estimate, path)
    monkeypatch.delattr(np.random, "default_rng")
    grs.save(grs.load(path), path)
    assert_array_equal(grs.load(path).predict(X), expected)


@pytest.mark.parametrize("box", [3.0, [[0, 0], [1, 1]], {"array": "arrays/0.npy", "shape": [2]}])
def test_a_box_that_does_not_fit_is_refused(box, path):
    problem = grs.Density(stats.multivariate_normal([0, 0]), nodes=25)
    grs.save(grs.GRSSolver(problem, grs.Gaussian(1.0)).fit(X, lam=0.01), path)
    edit(path, lambda manifest: manifest["objects"][0].update(box=box))
    with pytest.raises(ValueError, match="damaged"):
        grs.load(path)
