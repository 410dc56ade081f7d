"""The container: a zip of one JSON manifest and ``.npy`` arrays."""

import json
import math
import os
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from tokenize import TokenError
from typing import Any

from numpy.lib import format as npy
from numpy.typing import NDArray

from grsframework._storage.access import OWNER_ONLY, copy_access
from grsframework._storage.limits import Excess, Limits

FORMAT = "grsframework"
VERSION = 2
ARRAY_KINDS = "biufcU"
LABELS = "labels/"
"""The folder of arrays that hold text: each label in UTF-8, and after it ``LABEL_END``."""
LABEL_END = b"\xff"  # No UTF-8 has this byte.
_MANIFEST = "manifest.json"
_MANIFEST_BYTES = 2**25  # Parsed JSON takes many times its size on disk.

# What zipfile, json, NumPy and our own constructors raise on contents that make no sense.
_DAMAGE = (
    ArithmeticError,
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    SyntaxError,
    TokenError,
    TypeError,
    ValueError,
    zipfile.BadZipFile,
    zlib.error,
)


class Refusal(Exception):
    """A reason, other than damage, not to load a file; it completes "<path> ..."."""


def write(path: Path, contents: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> None:
    """Write the archive beside ``path``, then move it into place in one step."""
    manifest = json.dumps({"format": FORMAT, "version": VERSION, **contents}, allow_nan=False)
    if len(manifest) > _MANIFEST_BYTES:
        raise ValueError(
            f"fitted has {len(manifest):,} bytes outside arrays, and the limit is "
            f"{_MANIFEST_BYTES:,}. Keep a plug-in's long lists of numbers as NumPy arrays."
        )
    try:
        size = len(manifest) + sum(array.nbytes for array in arrays.values())
        Limits(size).check_graph(contents["root"], contents["objects"])
    except Excess as excess:
        raise ValueError(
            f"fitted has at least {excess}, too many for load to accept in a file of its size. "
            "Write a kernel that is added to itself as a multiple, or save fewer fits together."
        ) from None
    target = path.resolve()  # Write through a link, as open() would.
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {path}: the folder {target.parent} is missing.")
    if target.exists() and not target.is_file():
        raise ValueError(f"path must name a regular file, but {path} is a folder or a device.")
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    replacing = target.exists()
    # Whoever opened the draft while it was open to them could read it later.
    opener = partial(os.open, mode=OWNER_ONLY if replacing else 0o666)
    try:
        with open(draft, "xb", opener=opener) as file:
            if replacing:
                copy_access(target, draft)
            # A bare ZipInfo has a fixed date, so that equal objects give equal files.
            with zipfile.ZipFile(file, "w") as zipped:
                zipped.writestr(zipfile.ZipInfo(_MANIFEST), manifest)
                for name, array in arrays.items():
                    with zipped.open(zipfile.ZipInfo(name), "w", force_zip64=True) as member:
                        npy.write_array(member, array, version=(1, 0), allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
    _sync(target.parent)


def _sync(folder: Path) -> None:
    """Make the new name survive a power cut. Windows and some file systems cannot."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def read(path: Path, max_bytes: float) -> Iterator["Reader"]:
    """Open an archive. Whatever goes wrong while it is read becomes one ``ValueError``."""
    with path.open("rb") as file:
        try:
            if file.read(2) not in (b"PK", b"P", b""):
                raise Refusal("is not a file written by grsframework.save: it is not a zip.")
            with zipfile.ZipFile(file) as zipped:
                yield Reader(zipped, Limits(os.fstat(file.fileno()).st_size, max_bytes))
        except Refusal as refusal:
            raise ValueError(f"{path} {refusal}") from None
        except Excess as excess:
            raise ValueError(
                f"{path} is too large for its size on disk: it inflates to {excess}. If you trust "
                "it, pass a larger max_bytes, or zip it again without compression."
            ) from None
        except _DAMAGE as error:
            raise ValueError(
                f"{path} is truncated or damaged ({type(error).__name__}: {error}). "
                "Copy it or save it again."
            ) from error


class Reader:
    """An open archive, which checks each size before allocating it."""

    def __init__(self, zipped: zipfile.ZipFile, limits: Limits) -> None:
        self._zipped = zipped
        self.limits = limits
        self._arrays: dict[str, NDArray[Any]] = {}
        if _MANIFEST not in zipped.namelist():
            raise Refusal(f"is not a file written by grsframework.save: it has no {_MANIFEST}.")
        total = sum(info.file_size for info in zipped.infolist())
        if total > limits.max_bytes:
            raise Refusal(
                f"is too large: it needs at least {total:,} bytes, and max_bytes is "
                f"{limits.max_bytes:,.0f}. If you expect that size, pass a larger max_bytes."
            )
        info = self._member(_MANIFEST)
        if info.file_size > _MANIFEST_BYTES:
            raise Refusal(f"is too large: its manifest exceeds {_MANIFEST_BYTES:,} bytes.")
        self._unread_labels = {name for name in zipped.namelist() if name.startswith(LABELS)}
        labels = sum(zipped.getinfo(name).file_size for name in self._unread_labels)
        limits.check_inflated(total, info.file_size + labels)
        with zipped.open(info) as member:
            self.manifest = json.loads(member.read(info.file_size))
        if not isinstance(self.manifest, dict) or self.manifest.get("format") != FORMAT:
            raise Refusal("is not a file written by grsframework.save: its manifest is foreign.")
        version = self.manifest["version"]
        if type(version) is not int or version < 1:
            raise ValueError(f"the version is {version!r:.40}")
        if version > VERSION:
            raise Refusal(
                f"has format version {version}, and this release reads up to version {VERSION}. "
                "Upgrade grsframework."
            )

    def array(self, name: str, stated: tuple[int, ...] | None) -> NDArray[Any]:
        """Return one array, read-only. It is read once, however often it is named."""
        if name not in self._arrays:
            self._arrays[name] = self._read(name, stated)
        return self._arrays[name]

    def labels(self, name: str) -> tuple[str, ...]:
        """Return a run of labels. Each may be named once, so a file pays for all that it asks."""
        self._unread_labels.remove(name)
        *labels, rest = self._read(name, None).tobytes().split(LABEL_END)
        if rest:
            raise ValueError(f"{name} ends within a label")
        return tuple(label.decode("utf-8", "surrogatepass") for label in labels)

    def _read(self, name: str, stated: tuple[int, ...] | None) -> NDArray[Any]:
        info = self._member(name)
        with self._zipped.open(info) as member:
            if npy.read_magic(member) != (1, 0):
                raise ValueError(f"{name} is not in version 1.0 of the .npy format")
            shape, _, dtype = npy.read_array_header_1_0(member)
            if dtype.kind not in ARRAY_KINDS:
                raise ValueError(f"{name} has dtype {dtype}, which the format does not allow")
            if math.prod(shape) * dtype.itemsize != info.file_size - member.tell():
                raise ValueError(f"{name} claims shape {shape}, but has {info.file_size} bytes")
            if stated not in (None, shape):
                raise ValueError(f"{name} has shape {shape}, but the manifest says {stated!r:.40}")
            member.seek(0)
            array: NDArray[Any] = npy.read_array(member, allow_pickle=False)
        array.setflags(write=False)
        return array

    def _member(self, name: str) -> zipfile.ZipInfo:
        info = self._zipped.getinfo(name)
        # zipfile bounds the output of these two methods only.
        if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError(f"{name} is compressed by a method other than deflate")
        return info
