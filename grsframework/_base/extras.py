"""Imports of optional packages."""

import importlib
from types import ModuleType

# An extra's requirement, where that is more than the package that failed to import.
_REQUIREMENTS = {"dask": '"dask[array,distributed]"'}


def require(module: str, extra: str) -> ModuleType:
    """Import ``module``, or raise an ``ImportError`` that says what to install."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"This part of grsframework needs {module}, which could not be imported ({error}). "
            f"Install it with: pip install {_REQUIREMENTS.get(extra, package)}",
            name=module,
        ) from error
