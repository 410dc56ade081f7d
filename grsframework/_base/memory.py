"""How much more memory this process may take."""

import ctypes
import math
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")
_LIMIT_FILES = {"cgroup2": "memory.max", "cgroup": "memory.limit_in_bytes"}


def memory_limit() -> float:
    """Return the bytes left under the tightest of machine, container and ulimit; inf if unknown."""
    if sys.platform == "win32":
        return _windows_limit(ctypes.windll.kernel32)
    import resource

    status = dict(re.findall(r"(Vm\w+):\s*(\d+) kB", _text(_PROCESS / "status")))
    limits = [("VmRSS", os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))]
    limits += [("VmRSS", limit) for limit in _container_limits()]
    limits.append(("VmSize", resource.getrlimit(resource.RLIMIT_AS)[0]))
    if sys.platform == "linux":  # Elsewhere large arrays do not count as data.
        limits.append(("VmData", resource.getrlimit(resource.RLIMIT_DATA)[0]))
    left = (limit - 1024 * int(status.get(used, 0)) for used, limit in limits if limit > 0)
    return max(0, min(left, default=math.inf))


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:  # Not Linux, or this level sets no limit.
        return ""


def _container_limits() -> Iterator[int]:
    """Yield the limit of this process's control group and of each visible one above it."""
    groups = {}
    for controllers, group in re.findall(r"^\d+:(.*?):(.*)$", _text(_PROCESS / "cgroup"), re.M):
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    mounts = re.findall(r"^\S+ \S+ \S+ (\S+) (\S+) .*- (\S+) ", _text(_PROCESS / "mountinfo"), re.M)
    for root, mount, kind in mounts:
        if kind in groups:
            # A container sees its own group as the top of the mount.
            inside = groups[kind].is_relative_to(root)
            own = groups[kind].relative_to(root) if inside else PurePosixPath()
            for level in (own, *own.parents):
                limit = _text(Path(mount, level, _LIMIT_FILES[kind])).strip()
                if limit.isdigit():
                    yield int(limit)


class _MemoryStatus(ctypes.Structure):
    """Windows' ``MEMORYSTATUSEX``."""

    _fields_ = (
        ("length", ctypes.c_uint32),
        ("load", ctypes.c_uint32),
        ("physical", ctypes.c_uint64),
        ("free_physical", ctypes.c_uint64),
        ("commit", ctypes.c_uint64),
        ("free_commit", ctypes.c_uint64),
        ("virtual", ctypes.c_uint64),
        ("free_virtual", ctypes.c_uint64),
        ("free_extended", ctypes.c_uint64),
    )


def _windows_limit(kernel32: ctypes.CDLL) -> float:
    status = _MemoryStatus(length=ctypes.sizeof(_MemoryStatus))
    if not kernel32.GlobalMemoryStatusEx(ctypes.pointer(status)):
        return math.inf
    return float(min(status.physical, status.free_commit, status.free_virtual))
