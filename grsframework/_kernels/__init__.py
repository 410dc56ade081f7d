"""The built-in kernels."""

from grsframework._kernels.categorical import Categorical
from grsframework._kernels.composite import CurlFree, Separable
from grsframework._kernels.heuristic import median_heuristic
from grsframework._kernels.linear import Linear
from grsframework._kernels.periodic import Periodic
from grsframework._kernels.standardised import Standardised
from grsframework._kernels.stationary import Gaussian, InverseMultiquadric, Matern
from grsframework._kernels.trees import Trees
from grsframework._kernels.warped import Warped

__all__ = [
    "Categorical",
    "CurlFree",
    "Gaussian",
    "InverseMultiquadric",
    "Linear",
    "Matern",
    "Periodic",
    "Separable",
    "Standardised",
    "Trees",
    "Warped",
    "median_heuristic",
]
