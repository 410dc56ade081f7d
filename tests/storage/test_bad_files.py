"""A failed save loses nothing, and a bad file gets a clear error."""

import io
import json
import os
import pickle
import tracemalloc
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import grsframework as grs

X = np.linspace(0, 1, 5)
ESTIMATE = grs.GRSSolver(grs.Regression(), grs.Gaussian(1.0)).fit(X, X**2, lam=0.01)


@pytest.fixture
def path(tmp_path):
    grs.save(ESTIMATE, tmp_path / "fit.grs")
    return tmp_path / "fit.grs"


def members(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def rewrite(path, changes):
    contents = members(path) | changes
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in contents.items():
            archive.writestr(name, data)


def edit_manifest(path, old, new):
    text = members(path)["manifest.json"].decode()
    assert old in text
    rewrite(path, {"manifest.json": text.replace(old, new, 1)})


@pytest.mark.parametrize("step", ["numpy.lib.format.write_array", "os.fsync"])
@pytest.mark.parametrize("error", [OSError("No space left on device"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_old_file(path, monkeypatch, step, error):
    """Whole, and with no draft beside it."""

    def fail(*args, **kwargs):
        raise error

    before = path.read_bytes()
    monkeypatch.setattr(step, fail)
    with pytest.raises(type(error)):
        grs.save([ESTIMATE, ESTIMATE], path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.skipif(os.name != "posix", reason="needs links and permission bits")
def test_saving_again_keeps_the_link_and_the_permissions(path):
    """A private file, which holds training rows, stays private."""
    path.chmod(0o600)
    link = path.with_name("latest")
    link.symlink_to(path)
    grs.save([ESTIMATE], link)
    assert isinstance(grs.load(path), list)
    assert path.stat().st_mode & 0o777 == 0o600


def test_slips_in_the_arguments(path):
    """They are reported as such, and not as damage."""
    with pytest.raises(TypeError, match=r"save\(fitted, path\)"):
        grs.save(path, ESTIMATE)
    with pytest.raises(TypeError, match="path must be"):
        grs.save(ESTIMATE, io.BytesIO())
    with pytest.raises(ValueError, match="is a folder"):
        grs.save(ESTIMATE, path.parent)
    with pytest.raises(FileNotFoundError, match="absent"):
        grs.save(ESTIMATE, path.parent / "absent" / "fit.grs")
    with pytest.raises(FileNotFoundError):
        grs.load(path.with_name("absent"))


def test_truncation_anywhere(path):
    """No prefix of a file passes for a file."""
    data = path.read_bytes()
    for size in range(0, len(data), 7):
        path.write_bytes(data[:size])
        with pytest.raises(ValueError, match=r"fit\.grs is truncated"):
            grs.load(path)


def test_a_changed_byte_is_noticed_or_harmless(path):
    """It gives a ValueError or the same predictions: never other numbers, nor another error."""
    data = path.read_bytes()
    for place in range(0, len(data), 3):
        path.write_bytes(data[:place] + bytes([data[place] ^ 0x41]) + data[place + 1 :])
        try:
            loaded = grs.load(path)
        except ValueError:
            continue
        assert_array_equal(loaded(X), ESTIMATE(X))


def test_foreign_files(path):
    """Another program's zip, NumPy's own and a pickle are each told from a damaged file."""
    rewrite(path, {"manifest.json": json.dumps({"name": "something else"})})
    np.savez(path.with_name("arrays.npz"), X)
    path.with_name("fit.pickle").write_bytes(pickle.dumps(ESTIMATE))
    for foreign in path.parent.iterdir():
        with pytest.raises(ValueError, match=r"not a file written by grsframework\.save"):
            grs.load(foreign)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 2', '"version": 3', "version 3.*Upgrade"),
        ('"kernel.gaussian"', '"kernel.future"', "kernel.future.*Upgrade"),
        ('"kernel.gaussian"', '"decimal.Decimal"', "does not know"),
        ('"lam":', '"future": 1, "lam":', "unknown field 'future'.*Upgrade"),
        ('"type": "kernel.gaussian"', '"scipy": "describe"', "distribution 'describe'"),
        ('"version": 2', '"version": "2"', "damaged"),
        ('"lam": 0.01, ', "", "damaged.*lam"),
        ('{"object": 0}', '{"object": 999}', "damaged"),
        ("arrays/0.npy", "arrays/absent.npy", "damaged"),
        ('"root": ', '"root": ' + "[" * 10**5, "damaged"),
    ],
    ids=lambda text: text[:24],
)
def test_manifests_that_this_release_cannot_follow(path, old, new, message):
    """A newer file says so, and a name in a file is never imported or called."""
    edit_manifest(path, old, new)
    with pytest.raises(ValueError, match=message):
        grs.load(path)


def test_a_pickled_array_is_not_read(path):
    """NumPy would unpickle an array of objects."""
    buffer = io.BytesIO()
    np.save(buffer, np.array([None]), allow_pickle=True)
    rewrite(path, {"arrays/0.npy": buffer.getvalue()})
    with pytest.raises(ValueError, match="dtype object"):
        grs.load(path)


@pytest.mark.parametrize(("stored", "message"), [(0, "claims shape"), (2**23, "max_bytes")])
def test_sizes_are_checked_before_allocating(path, stored, message):
    """Whether a header claims 8 MiB that are not there, or they are, tightly compressed."""
    buffer = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": (2**20,)}
    np.lib.format.write_array_header_1_0(buffer, header)
    rewrite(path, {"arrays/0.npy": buffer.getvalue() + bytes(stored)})
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            grs.load(path, max_bytes=10**6)
        assert tracemalloc.get_traced_memory()[1] < 10**6
    finally:
        tracemalloc.stop()


def test_a_file_may_be_compressed_afterwards(path):
    """Any zip tool can repack it."""
    rewrite(path, {})
    assert_array_equal(grs.load(path)(X), ESTIMATE(X))
