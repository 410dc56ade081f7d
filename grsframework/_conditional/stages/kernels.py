"""The kernels of the main job's regressions."""

from grsframework._kernels import (
    Categorical,
    Gaussian,
    Linear,
    Matern,
    Standardised,
    Trees,
    Warped,
)
from grsframework._protocols.kernel import Kernel

CENTRES: dict[str, Kernel] = {
    "smooth": Standardised(Linear() + Gaussian() + Matern(nu=0.5)) + Categorical(),
    "warped": Warped(Gaussian() + Matern(nu=1.5)) + Categorical(),
    "trees": Trees() + Categorical(),
}
"""The terms of the automatic kernel. A stack of their fits beats one fit in their sum."""

OF_LOW_RANK = ("smooth", "warped")
"""Those of them whose space does not grow with the rows."""

SMOOTH: Kernel = Standardised(Linear() + Matern(nu=1.5))

QUICK: Kernel = SMOOTH + Categorical()
"""For what is smooth, or need only be sketched."""

BRANCHES: dict[str, Kernel] = {"smooth": QUICK, "warped": CENTRES["warped"]}
"""For each of two branches of a response. Trees would hardly help: a branch is a narrow ridge."""

DETAIL: Kernel = Standardised(Matern(nu=0.5))
"""For the residuals within a local cell."""

COARSE_RANK = 200
"""The centres for a spread or a mixture's weights, which have far less detail than a centre."""

ROUGH: Kernel = Standardised(Matern(nu=0.5))
"""For the probabilities of bins, which change abruptly."""
