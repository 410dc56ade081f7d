r"""
Plug-in: the R-learner
======================

A treatment :math:`D` has the effect :math:`f_*(X)` on an outcome. Let :math:`\tilde D` and
:math:`\tilde Y` be the residuals of the treatment and the outcome from their regressions on
:math:`X`. If :math:`X` holds every confounder, then (Nie and Wager, 2021)

.. math:: E[\tilde D f(X) \cdot \tilde D f_*(X)] = E[\tilde D f(X) \cdot \tilde Y]
          \quad \text{for every } f.

The residuals come from ``cross_fit``, so that no row is fitted to its own noise. The peer is the
difference between a regression on each arm.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import special

import grsframework as grs


class RLearner(grs.Problem):
    def sampling(self, x, treatment, outcome):
        return grs.S1(x)

    def measurement(self, f, x, treatment, outcome):
        return f(x) * treatment

    def operator(self, f, x, treatment, outcome):
        return f(x) * treatment * outcome


def truth(x):
    return 1 + np.tanh(2 * x[:, 0])


rng = np.random.default_rng(0)
x = rng.normal(size=(600, 3))
treated = rng.random(600) < special.expit(x[:, 1])
y = 2 * np.sin(2 * x[:, 1]) + x[:, 2] ** 2 + treated * truth(x) + 0.5 * rng.normal(size=600)

regression = grs.GRSSolver(grs.Regression(), grs.Gaussian())
residuals = [v - regression.cross_fit(x, v).held_out for v in (1.0 * treated, y)]
effects = {"R-learner": grs.GRSSolver(RLearner()).fit(x, *residuals)(x)}
with_it, without = (regression.fit(x[arm], y[arm]) for arm in (treated, ~treated))
effects["a regression on each arm"] = with_it(x) - without(x)

_, axes = plt.subplots(layout="constrained", subplot_kw={"xlabel": "$x_0$", "ylabel": "effect"})
for name, effect in reversed(effects.items()):
    print(f"{name}: root mean square error {np.sqrt(np.mean((effect - truth(x)) ** 2)):.3f}")
    axes.scatter(x[:, 0], effect, s=6, label=name)
in_order = x[np.argsort(x[:, 0])]
axes.plot(in_order[:, 0], truth(in_order), "k--", label="truth")
axes.legend()
plt.show()
