"""The memory that is left, on made-up systems and under a real ulimit."""

import ctypes
import math
import struct
import subprocess
import sys
from types import SimpleNamespace

import pytest

from grsframework._base import memory
from grsframework._base.blocks import require_memory

MIB = 2**20
linux = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
V1, V2 = "memory.limit_in_bytes", "memory.max"


@linux
@pytest.mark.parametrize(
    ("group", "root", "kind", "files"),
    [
        ("0::/jobs/7", "/", "cgroup2", {f"jobs/7/{V2}": "max", f"jobs/{V2}": 300 * MIB}),
        ("0::/jobs/7", "/", "cgroup2", {f"jobs/7/{V2}": 300 * MIB, f"other/{V2}": MIB}),
        ("0::/", "/", "cgroup2", {V2: 300 * MIB}),
        ("4:cpu,memory:/a/b\n3:pids:/c", "/", "cgroup", {f"a/{V1}": 300 * MIB, V1: 2**63 - 4096}),
        ("4:memory:/box/1/job", "/box/1", "cgroup", {f"job/{V1}": 300 * MIB, V1: 400 * MIB}),
        ("4:memory:/", "/box/1", "cgroup", {V1: 300 * MIB}),
    ],
)
def test_the_tightest_control_group_counts(group, root, kind, files, tmp_path, monkeypatch):
    """At any level of either version, less what the process already holds."""
    files = {f"mount/{name}": limit for name, limit in files.items()} | {
        "cgroup": group,
        "mountinfo": f"35 24 0:30 {root} {tmp_path}/mount rw shared:9 - {kind} cgroup rw",
        "status": "VmRSS:\t  102400 kB",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(memory, "_PROCESS", tmp_path)
    assert memory.memory_limit() == 200 * MIB
    require_memory(2500, "this")
    with pytest.raises(ValueError, match=r"0\.3 GiB.*0\.2 GiB.*rank"):
        require_memory(3000, "this")


@linux
def test_address_space_in_use_is_not_available():
    code = f"""
import mmap, resource, runpy
limit = runpy.run_path({memory.__file__!r})["memory_limit"]
resource.setrlimit(resource.RLIMIT_AS, (2**29, 2**29))
before, held = limit(), mmap.mmap(-1, 2**28)
print(before, limit())
"""
    before, after = map(float, subprocess.check_output([sys.executable, "-c", code]).split())
    assert before < 512 * MIB
    assert before - after == pytest.approx(256 * MIB, rel=0.02)


def test_windows_is_asked_and_never_guessed():
    """The mock fills the documented 64 bytes of MEMORYSTATUSEX."""

    def answer(pointer):
        assert ctypes.string_at(pointer, 4) == struct.pack("I", 64)
        ctypes.memmove(pointer, struct.pack("2I7Q", 64, 50, 900, 1, 2000, 700, 5000, 4000, 0), 64)
        return 1

    assert memory._windows_limit(SimpleNamespace(GlobalMemoryStatusEx=answer)) == 700
    assert memory._windows_limit(SimpleNamespace(GlobalMemoryStatusEx=lambda _: 0)) == math.inf
