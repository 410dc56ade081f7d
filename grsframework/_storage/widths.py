"""Whether the built-in parts of an estimate suit its columns and outputs. Plug-ins always do."""

import numpy as np

from grsframework._kernels import CurlFree, Separable
from grsframework._kernels.radial import Radial
from grsframework._problems import Density, DensityRatio, Regression, Score
from grsframework._protocols.kernel import Scaled, Sum


def kernel_takes(kernel: object, width: int) -> bool:
    """Tell whether the kernel's bandwidths are for that many columns."""
    if type(kernel) is Sum:
        return kernel_takes(kernel.left, width) and kernel_takes(kernel.right, width)
    if type(kernel) is Scaled or type(kernel) is CurlFree:
        return kernel_takes(kernel.kernel, width)
    if type(kernel) is Separable:
        last = kernel.y_columns
        return kernel_takes(kernel.kx, width - last) and kernel_takes(kernel.ky, last)
    if isinstance(kernel, Radial) and isinstance(kernel.bandwidth, tuple):
        return len(kernel.bandwidth) in (1, width)
    return True


def problem_takes(problem: object, encoded: int, width: int, outputs: int) -> bool:
    """Tell the same of a problem whose first sample has ``encoded`` columns."""
    if type(problem) not in (Density, DensityRatio, Regression, Score):
        return True
    moments = (getattr(problem, name, None) or 0 for name in ("mean", "precision"))
    return encoded == width and all(np.size(moment) in (1, outputs) for moment in moments)
