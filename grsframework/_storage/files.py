"""Saving and loading."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from grsframework._base.validation import positive
from grsframework._storage import archive
from grsframework._storage.decoder import Decoder
from grsframework._storage.encoder import Encoder
from grsframework._storage.records import record_of


def save(fitted: object, path: str | os.PathLike[str]) -> None:
    """Write a fitted object to a file of arrays and JSON, which later releases can open.

    The file appears whole or not at all: if saving fails, what was at ``path`` is untouched.

    Parameters
    ----------
    fitted : object
        An estimate, a path of estimates, a cross-fit, a conditional model, an effect, a band, a
        baseline, a conformal wrapper or a scikit-learn estimator; or a list or tuple of them.
    path : str or path-like
        The file to write. No suffix is added; ``.grs`` is customary.

    Raises
    ------
    TypeError
        If a part cannot be stored, such as a lambda inside a plug-in. The message says where.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> solver = grs.GRSSolver(grs.Regression(), grs.Gaussian(1.0))
    >>> estimate = solver.fit([0, 1, 2], [0, 1, 4], lam=0.01)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     grs.save(estimate, pathlib.Path(folder, "square.grs"))
    ...     again = grs.load(pathlib.Path(folder, "square.grs"))
    >>> np.array_equal(again([0.5, 1.5]), estimate([0.5, 1.5]))
    True
    """
    for part in fitted if isinstance(fitted, list | tuple) else [fitted]:
        if record_of(part) is None:
            raise TypeError(
                f"fitted must be a fit made by grsframework, got a {type(part).__name__}. Call "
                "save(fitted, path); for a pipeline or anything else, use pickle or joblib."
            )
    encoder = Encoder()
    root = encoder.encode(fitted, "fitted")
    archive.write(_as_path(path), {"root": root, "objects": encoder.objects}, encoder.arrays)


def load(
    path: str | os.PathLike[str],
    *,
    plugins: Iterable[Callable[..., object]] = (),
    max_bytes: float = 2**31,
) -> Any:
    """Read what :func:`save` wrote. Nothing is unpickled, and the file names nothing to import.

    Parameters
    ----------
    path : str or path-like
        The file to read.
    plugins : iterable of classes and functions, optional
        Your own problems, kernels, regularisers and functions that the fit used. They are matched
        by name.
    max_bytes : float, default 2 GiB
        A file whose contents are larger is refused before they are allocated. So is one that
        inflates far past its size on disk; a value above the default loosens that limit too.

    Returns
    -------
    object
        An object of the type that was saved, with the same predictions.

    Raises
    ------
    ValueError
        If the file is damaged, foreign, too large or from a newer release, or needs a plug-in
        that was not supplied.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> class Mean(grs.Problem):
    ...     def sampling(self, x, y):
    ...         return grs.S1(x)
    ...     def operator(self, f, x, y):
    ...         return f(x) * y.ravel()
    >>> estimate = grs.GRSSolver(Mean(), grs.Gaussian(1.0)).fit([0, 1], [2, 3], lam=0.1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     grs.save(estimate, pathlib.Path(folder, "mean.grs"))
    ...     grs.load(pathlib.Path(folder, "mean.grs"), plugins=[Mean]).lam
    0.1
    """
    supplied = _by_name(plugins)
    with archive.read(_as_path(path), positive(max_bytes, "max_bytes")) as reader:
        return Decoder(reader, supplied).build()


def _as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of a file, got a {type(path).__name__}.")
    return Path(path)


def _by_name(plugins: Iterable[Callable[..., object]]) -> dict[str, Any]:
    if isinstance(plugins, str) or not isinstance(plugins, Iterable):
        raise TypeError(f"plugins must be a list of classes and functions, got {plugins!r:.60}.")
    named: dict[str, Any] = {}
    for plugin in plugins:
        if not (callable(plugin) and hasattr(plugin, "__name__")):
            raise TypeError(
                f"plugins must hold classes and functions, got {plugin!r:.60}; "
                "pass the class, not an instance or a name."
            )
        if named.setdefault(plugin.__name__, plugin) is not plugin:
            raise ValueError(f"plugins has two entries named {plugin.__name__}; pass only one.")
    return named
