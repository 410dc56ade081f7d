"""Whether the built-in parts of an estimate suit its columns and outputs. Plug-ins always do."""

import numpy as np

from grsframework._conditional.laws.cells import Local
from grsframework._conditional.laws.fitted import Average
from grsframework._kernels import (
    Categorical,
    CurlFree,
    Linear,
    Periodic,
    Separable,
    Standardised,
    Trees,
    Warped,
)
from grsframework._kernels.learned import Learned
from grsframework._kernels.radial import Radial
from grsframework._kernels.standardised import Tapered
from grsframework._problems import Density, DensityRatio, Regression, Score
from grsframework._protocols.kernel import On, Product, Scaled, Sum
from grsframework._storage.schema import within

LINKS = ("identity", "log")


def kernel_takes(kernel: object, width: int) -> bool:
    """Tell whether the kernel's settings, and what it has learned, are for that many columns."""
    match kernel:
        case Sum() | Product():
            return kernel_takes(kernel.left, width) and kernel_takes(kernel.right, width)
        case Scaled() | CurlFree():
            return kernel_takes(kernel.kernel, width)
        case Separable(y_columns=last):
            return kernel_takes(kernel.kx, width - last) and kernel_takes(kernel.ky, last)
        case On(places=tuple(places)):
            return within(places, width)
        case Learned():
            return len(kernel.bandwidth) == width
        case Tapered():
            return len(kernel.steps) == width
        case Standardised() if kernel._coordinates is not None:
            return len(kernel._coordinates.steps) == width
        case Warped() if kernel._warping is not None:
            return len(kernel._warping.coordinates.steps) == width
        case Categorical() if kernel._factors is not None:
            return all(within(factor.columns, width) for factor in kernel._factors)
        case Trees() if kernel._forest is not None:
            binning = kernel._forest.binning
            read = [binning.columns, *(lookup.columns for lookup in binning.lookups)]
            return all(within(columns, width) for columns in read)
        case Linear():
            settings = (kernel.bandwidth, kernel.centre, kernel._reach)
            return all(np.size(setting or 0) in (1, width) for setting in settings)
        case Radial() | Periodic():
            return np.size(kernel.bandwidth or 0) in (1, width)
    return True


def sizes_of(average: Average | Local) -> tuple[int, int]:
    """Return how many encoded columns an average reads, and how many outputs it has."""
    first = average.estimates[0]
    return first._width, first._space.outputs


def problem_takes(problem: object, encoded: int, width: int, outputs: int) -> bool:
    """Tell the same of a problem whose first sample has ``encoded`` columns."""
    if type(problem) not in (Density, DensityRatio, Regression, Score):
        return True
    moments = (getattr(problem, name, None) or 0 for name in ("mean", "precision"))
    return encoded == width and all(np.size(moment) in (1, outputs) for moment in moments)
