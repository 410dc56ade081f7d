"""Who may read a file that replaces another: the same people where possible, and never more."""

import errno
import os
import stat
import sys
from contextlib import suppress
from pathlib import Path

from grsframework._base.validation import warn

OWNER_ONLY = 0o600
_POSIX_LIST, _NFS_LIST = "system.posix_acl_access", "system.nfs4_acl"


def copy_access(source: Path, draft: Path) -> None:
    """Give ``draft``, which only its owner can open, the access that ``source`` has."""
    before = source.stat()
    if sys.platform != "win32":
        for owner, group in ((-1, before.st_gid), (before.st_uid, -1)):
            with suppress(OSError):  # Only some users may give a file away.
                os.chown(draft, owner, group)
    try:
        _copy_permissions(source, draft)
    except OSError as error:
        warn(
            f"The permissions of {source} could not be kept ({error.strerror}), so only its owner "
            "can open it. Grant access again if others need it."
        )


def _copy_permissions(source: Path, draft: Path) -> None:
    before, lists = source.stat(), _access_lists(source)
    group, others = before.st_mode >> 3 & 0o7, before.st_mode & 0o7
    if draft.stat().st_gid != before.st_gid and (lists or group != others):
        raise PermissionError(errno.EPERM, "its group would change")
    if sys.platform == "linux":
        # The draft may have inherited a list from its folder, which the old file did not have.
        if _POSIX_LIST in _access_lists(draft):
            os.removexattr(draft, _POSIX_LIST)
        for name, entries in lists.items():
            os.setxattr(draft, name, entries)
    if not lists:  # A list sets the mode too.
        draft.chmod(stat.S_IMODE(before.st_mode))


def _access_lists(path: Path) -> dict[str, bytes]:
    """Return a file's access control lists, which Python can read only on Linux."""
    lists: dict[str, bytes] = {}
    if sys.platform == "linux":
        for name in (_POSIX_LIST, _NFS_LIST):
            try:
                lists[name] = os.getxattr(path, name)
            except OSError as error:
                if error.errno not in (errno.ENODATA, errno.ENOTSUP):
                    raise
    return lists
