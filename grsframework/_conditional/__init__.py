"""The automatic conditional density model, composed of GRS fits."""

from grsframework._conditional.fit import fit_conditional_density
from grsframework._conditional.laws.distributions import Distributions
from grsframework._conditional.laws.joint import JointDistributions
from grsframework._conditional.model import ConditionalModel

__all__ = ["ConditionalModel", "Distributions", "JointDistributions", "fit_conditional_density"]
