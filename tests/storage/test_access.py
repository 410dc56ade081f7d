"""A file that is saved again is open to the people that it was open to, and never to more."""

import errno
import os
import stat
import struct
import sys

import pytest

import grsframework as grs

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs access control lists")

ESTIMATE = grs.GRSSolver(grs.Regression(), grs.Gaussian(1.0)).fit([0, 1], [2, 3], lam=0.1)
ACCESS, DEFAULT = "system.posix_acl_access", "system.posix_acl_default"
OWNER, USER, GROUP, MASK, OTHERS = 1, 2, 4, 16, 32


def let_one_user_read(path, name):
    """Set a list that shuts out the file's group, though the mode seems to let it in."""
    entries = [(OWNER, 7, -1), (USER, 4, 4242), (GROUP, 0, -1), (MASK, 4, -1), (OTHERS, 0, -1)]
    packed = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    try:
        os.setxattr(path, name, packed)
    except OSError:
        pytest.skip("this file system has no access control lists")


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def refuse(*args):
    raise PermissionError(errno.EPERM, "not permitted")


@pytest.fixture
def path(tmp_path):
    (tmp_path / "fit.grs").touch()
    return tmp_path / "fit.grs"


def test_the_list_is_kept(path):
    let_one_user_read(path, ACCESS)
    before = os.getxattr(path, ACCESS), mode(path)
    grs.save(ESTIMATE, path)
    assert (os.getxattr(path, ACCESS), mode(path)) == before


def test_the_folders_list_reaches_only_new_files(path):
    path.chmod(0o640)
    let_one_user_read(path.parent, DEFAULT)
    grs.save(ESTIMATE, path)
    grs.save(ESTIMATE, new := path.with_name("new.grs"))
    assert ACCESS not in os.listxattr(path)
    assert mode(path) == 0o640
    assert ACCESS in os.listxattr(new)


def test_a_new_file_has_the_usual_permissions(path):
    grs.save(ESTIMATE, new := path.with_name("new.grs"))
    assert mode(new) == mode(path)


def test_a_list_that_cannot_be_set_leaves_the_file_to_its_owner(path, monkeypatch):
    let_one_user_read(path, ACCESS)
    monkeypatch.setattr(os, "setxattr", refuse)
    with pytest.warns(UserWarning, match="only its owner"):
        grs.save(ESTIMATE, path)
    assert mode(path) & 0o077 == 0
    assert grs.load(path).lam == 0.1


@pytest.mark.parametrize("before", [0o640, 0o604, 0o644])
def test_another_group_gains_nothing(before, path, monkeypatch):
    """Only where the group is treated like everyone else does it not matter which it is."""
    if os.geteuid() != 0:
        pytest.skip("needs to give a file away")
    os.chown(path, -1, 4321)
    path.chmod(before)
    monkeypatch.setattr(os, "chown", refuse)
    if before == 0o644:
        grs.save(ESTIMATE, path)
        assert mode(path) == before
    else:
        with pytest.warns(UserWarning, match="its group would change"):
            grs.save(ESTIMATE, path)
        assert mode(path) == 0o600


def test_the_draft_is_private_from_the_start(path, monkeypatch):
    seen = []
    monkeypatch.setattr(os, "chown", lambda draft, *ids: seen.append(mode(draft)))
    path.chmod(0o600)
    grs.save(ESTIMATE, path)
    assert set(seen) == {0o600}
