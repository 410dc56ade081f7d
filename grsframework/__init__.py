"""The general regularisation scheme: estimate a function as ``g_λ(L̂) b̂`` in a kernel space."""

from grsframework import (
    _dask,  # noqa: F401  Lets the solver recognise Dask arrays.
    baselines,
    bounds,
    checks,
    inference,
    scores,
    simulators,
    timeseries,
)
from grsframework._conditional import (
    ConditionalModel,
    Distributions,
    JointDistributions,
    fit_conditional_density,
)
from grsframework._kernels import (
    Categorical,
    CurlFree,
    Gaussian,
    InverseMultiquadric,
    Linear,
    Matern,
    Periodic,
    Separable,
    Standardised,
    Trees,
    Warped,
    median_heuristic,
)
from grsframework._problems import ConditionalDensity, Density, DensityRatio, Regression, Score
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.kernel import Kernel
from grsframework._protocols.problem import Fitted, Function, Problem, ProblemLike
from grsframework._protocols.reference import Uniform
from grsframework._protocols.regulariser import Constants, Recurrence, Regulariser
from grsframework._protocols.sampling import S1, S2
from grsframework._regularisers import (
    IteratedTikhonov,
    Landweber,
    LineSearch,
    NuMethod,
    SpectralCutoff,
    Tikhonov,
)
from grsframework._solver.cross_fit import CrossFit
from grsframework._solver.estimate import Estimate, LeaveOneOut
from grsframework._solver.solver import GRSSolver
from grsframework._storage.files import load, save
from grsframework._tuning.selection import Selection, Trial

__version__ = "1.2.0"

__all__ = [
    "S1",
    "S2",
    "Categorical",
    "ConditionalDensity",
    "ConditionalModel",
    "Constants",
    "CrossFit",
    "CurlFree",
    "Density",
    "DensityRatio",
    "Distributions",
    "Estimate",
    "Fitted",
    "Function",
    "GRSSolver",
    "Gaussian",
    "InverseMultiquadric",
    "IteratedTikhonov",
    "JointDistributions",
    "Kernel",
    "KernelLike",
    "Landweber",
    "LeaveOneOut",
    "LineSearch",
    "Linear",
    "Matern",
    "NuMethod",
    "Periodic",
    "Problem",
    "ProblemLike",
    "Recurrence",
    "Regression",
    "Regulariser",
    "Score",
    "Selection",
    "Separable",
    "SpectralCutoff",
    "Standardised",
    "Tikhonov",
    "Trees",
    "Trial",
    "Uniform",
    "Warped",
    "baselines",
    "bounds",
    "checks",
    "fit_conditional_density",
    "inference",
    "load",
    "median_heuristic",
    "save",
    "scores",
    "simulators",
    "timeseries",
]
