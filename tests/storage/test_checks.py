"""Parts that disagree and files that inflate are refused; ordinary ones are not."""

import io
import json
import os
import shutil
import stat
import tracemalloc
from pathlib import Path

import attrs
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import grsframework as grs
from grsframework._storage import records
from grsframework.estimators import GRSDensity, GRSRegressor

from .make_files import PLUGINS
from .test_bad_files import members, rewrite

FOLDER = Path(__file__).parent
X = np.random.default_rng(0).normal(size=(30, 2))
SOLVER = grs.GRSSolver(grs.Regression(), grs.Gaussian(1.0))
ESTIMATE = SOLVER.fit(X, X[:, 0], lam=0.01)


@pytest.fixture
def path(tmp_path):
    grs.save(ESTIMATE, tmp_path / "fit.grs")
    return tmp_path / "fit.grs"


def edit(path, change):
    manifest = json.loads(members(path)["manifest.json"])
    change(manifest)
    rewrite(path, {"manifest.json": json.dumps(manifest)})


def fields_of(manifest, name):
    return next(r["fields"] for r in reversed(manifest["objects"]) if r.get("type") == name)


def as_npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


def again(fitted, path):
    grs.save(fitted, path)
    return grs.load(path)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("name", ["frame", "score", "conditional", "leave_one_out", "kmd"])
def test_any_array_cut_short_is_refused(name, version, path):
    """Format 1 states no shapes, so there the parts must give each other away."""
    shutil.copy(FOLDER / f"version1/{name}.grs", path)
    if version == 2:
        grs.save(grs.load(path, plugins=PLUGINS), path)
    steps = [
        r.get("fields", {}).get("steps")
        for r in json.loads(members(path)["manifest.json"])["objects"]
    ]
    whole = members(path)
    for member in whole.keys() - {"manifest.json"}:
        if version == 1 and {"array": member} in steps:
            continue  # Nothing else has their length, and no prediction reads them.
        rewrite(path, whole | {member: as_npy(np.load(io.BytesIO(whole[member]))[:-1])})
        with pytest.raises(ValueError, match="damaged"):
            grs.load(path)


@pytest.mark.parametrize(
    ("record", "field", "value"),
    [
        ("estimate", "width", 3),
        ("estimate", "shape", [2]),
        ("estimate", "lam", "0.01"),
        ("estimate", "terms", []),
        ("estimate", "kernel", 3),
        ("estimate", "kernel", {"object": 0}),
        ("expansion", "axes", [2]),
        ("samples", "vectors", [False]),
        ("encoding", "columns", []),
        ("column", "kind", "colour"),
        ("kernel.gaussian", "bandwidth", [1.0, 1.0, 1.0]),
        ("problem.regression", "mean", [1.0, 1.0]),
    ],
)
def test_a_field_that_disagrees_is_refused(record, field, value, path):
    edit(path, lambda manifest: fields_of(manifest, record).update({field: value}))
    with pytest.raises(ValueError, match="damaged"):
        grs.load(path)


@pytest.mark.parametrize(
    ("record", "field", "value"),
    [
        ("model.covariates", "skewed", [7]),
        ("model.stack", "support", [0.0]),
        ("model.gate", "gain", None),
        ("model.expert", "loneliest", []),
        ("model.warp", "sd", 0.0),
    ],
)
def test_a_released_model_is_checked_too(record, field, value, path):
    shutil.copy(FOLDER / "version1_models/gate.grs", path)
    edit(path, lambda manifest: fields_of(manifest, record).update({field: value}))
    with pytest.raises(ValueError, match="damaged"):
        grs.load(path)


@pytest.mark.parametrize("root", [3, None, [], {"object": 0}, {"list": [{"object": 1}]}])
def test_the_root_must_be_the_whole_fit(root, path):
    edit(path, lambda manifest: manifest.update(root=root))
    with pytest.raises(ValueError, match="damaged"):
        grs.load(path)


def test_the_root_must_be_a_fit(path):
    edit(path, lambda manifest: manifest.update(root=3, objects=[]))
    with pytest.raises(ValueError, match="int in place of a fit"):
        grs.load(path)


def test_a_joint_distribution_must_bring_its_matrix(path):
    """Else 3,000 zeros would have scipy factorise a matrix of that side."""
    normal = {"scipy": "multivariate_normal", "fields": {"mean": [0] * 3000}}
    edit(path, lambda manifest: manifest.update(root={"object": 0}, objects=[normal]))
    with pytest.raises(ValueError, match="centre and matrix"):
        grs.load(path)


def test_a_field_added_later_takes_its_default(path, monkeypatch):
    edit(path, lambda manifest: fields_of(manifest, "estimate").pop("route"))
    record = records.by_name()["estimate"]
    later = attrs.evolve(record, added={**record.added, "route": "old"})
    monkeypatch.setitem(records.by_name(), "estimate", later)
    assert grs.load(path).route == "old"


def long_manifest(manifest):
    manifest["root"] = [[]] * 10**6


def nested_sums(manifest):
    halves = [{"left": {"object": i}, "right": {"object": i}} for i in range(60)]
    manifest["objects"] = [{"type": "kernel.gaussian", "fields": {"bandwidth": 1.0}}]
    manifest["objects"] += [{"type": "kernel.sum", "fields": fields} for fields in halves]
    manifest["root"] = {"object": 60}


def many_distributions(manifest):
    manifest["objects"] = [{"scipy": "norm", "fields": {}}] * 5000
    manifest["root"] = [{"object": i} for i in range(5000)]


@pytest.mark.parametrize("change", [long_manifest, nested_sums, many_distributions, None])
def test_a_file_that_inflates_is_refused_before_it_does(change, path):
    if change is None:
        rewrite(path, {"arrays/0.npy": as_npy(np.zeros(2**24))})
    else:
        edit(path, change)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="too large for its size on disk"):
            grs.load(path)
        assert tracemalloc.get_traced_memory()[1] < 2**23
    finally:
        tracemalloc.stop()


class Table:
    bound = 1.0

    def __init__(self, values):
        self.values = values


def test_an_array_named_many_times_is_stored_and_read_once(path):
    kernel = Table([np.ones(1000) for _ in range(100)])
    grs.save(attrs.evolve(ESTIMATE, kernel=kernel), path)
    assert path.stat().st_size < 30_000
    assert len(set(map(id, grs.load(path, plugins=[Table]).kernel.values))) == 1


def test_a_larger_max_bytes_opens_a_file_that_is_trusted(path):
    grs.save(attrs.evolve(ESTIMATE, kernel=Table("a" * 2**20)), path)
    rewrite(path, {})
    with pytest.raises(ValueError, match="larger max_bytes"):
        grs.load(path, plugins=[Table])
    assert len(grs.load(path, plugins=[Table], max_bytes=2**34).kernel.values) == 2**20


def test_save_writes_nothing_that_load_would_refuse(path):
    kernel = grs.Gaussian(1.0)
    for _ in range(17):
        kernel = kernel + kernel
    for fitted, message in [
        (kernel, "added to itself"),
        (attrs.evolve(ESTIMATE, width=5), "agree"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            grs.save(fitted, path)


def test_ordinary_fits_that_deflate_well_still_open(path):
    """Many indicator columns; and a long path whose estimates share a wide table."""
    towns = pd.DataFrame({"town": pd.Categorical(np.arange(600) % 200)})
    wide = pd.DataFrame(np.eye(5, 300)).add_prefix("column ")
    for fitted, x in [
        ([SOLVER.fit(towns, np.ones(600), lam=0.1)], towns),
        (SOLVER.path(wide, np.ones(5), lams=np.geomspace(1, 1e-3, 100)), wide),
    ]:
        grs.save(fitted, path)
        rewrite(path, {})
        assert_array_equal(grs.load(path)[-1](x), fitted[-1](x))


SCALES = np.array([1e-3, 1e4])
COVARIANCE = np.array([[2.0, 0.5], [0.5, 2.0]]) * np.outer(SCALES, SCALES)


@pytest.mark.parametrize(
    "covariance",
    [
        stats.Covariance.from_diagonal(2 * SCALES**2),
        stats.Covariance.from_cholesky(np.linalg.cholesky(COVARIANCE)),
        stats.Covariance.from_precision(np.linalg.inv(COVARIANCE)),
        stats.Covariance.from_eigendecomposition((2 * SCALES[::-1] ** 2, np.eye(2)[::-1])),
    ],
)
def test_a_covariance_of_unlike_scales_comes_back(covariance, path):
    """As a plain matrix, scipy would call it singular."""
    problem = grs.Density(stats.multivariate_normal([0, 0], covariance), nodes=36)
    estimate = grs.GRSSolver(problem, grs.Gaussian(SCALES)).fit(X * SCALES, lam=0.01)
    assert_array_equal(again(estimate, path).predict(X * SCALES), estimate.predict(X * SCALES))


def test_a_frames_means_serve_as_parameters(path):
    frame = pd.DataFrame(X, columns=["a", "b"])
    for reference in (
        stats.norm(frame.mean(), scale=2 * frame.std()),
        stats.multivariate_normal(frame.mean(), frame.cov()),
        stats.multivariate_normal([0, 0], 4.0),
        stats.multivariate_t([0, 0], [2.0, 3.0], df=9),
        stats.multivariate_t(frame.mean(), frame.cov(), df=9),
    ):
        fitted = GRSDensity(grs.Gaussian(1.0), reference=reference, nodes=36, lam=0.01).fit(frame)
        assert_array_equal(again(fitted, path).predict(frame), fitted.predict(frame))


def test_a_random_state_carries_on_where_it_was(path):
    fitted = GRSRegressor(grs.Gaussian(1.0), lam=0.1, random_state=np.random.RandomState(0))
    fitted.fit(X, X[:, 0]).random_state.normal()
    assert_array_equal(again(fitted, path).random_state.randn(3), fitted.random_state.randn(3))


@pytest.mark.skipif(os.name != "posix" or os.geteuid() != 0, reason="needs to give a file away")
def test_saving_again_keeps_the_owner(path):
    os.chown(path, 1234, 4321)
    grs.save(ESTIMATE, path)
    assert (path.stat().st_uid, path.stat().st_gid) == (1234, 4321)


@pytest.mark.skipif(os.name != "posix", reason="only there can a folder be synced")
def test_the_folder_is_synced_after_the_file_even_if_the_owner_cannot_be_kept(path, monkeypatch):
    def refuse(*args):
        raise PermissionError

    synced = []
    monkeypatch.setattr(os, "chown", refuse)
    monkeypatch.setattr(
        os, "fsync", lambda file: synced.append(stat.S_ISDIR(os.fstat(file).st_mode))
    )
    grs.save(ESTIMATE, path)
    assert synced == [False, True]
