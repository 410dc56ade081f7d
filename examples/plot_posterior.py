"""
A posterior from a simulator
============================

A model that can be simulated needs no likelihood. Draw parameters from the prior, simulate data
from each, and estimate the law of the parameters given the data. That law is the posterior, for
every data set at once.

The model here is an epidemic in a town of 1,000 people (a chain-binomial SIR model). Its parameters
are the reproduction number and the mean number of days for which a case is infectious. We see
three summaries of the outbreak.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import grsframework as grs
from grsframework import plots, scores

PEOPLE, FIRST_CASES, DAYS = 1000, 10, 150
PRIOR = {"R0": (1.5, 4.0), "days": (2.0, 8.0)}
rng = np.random.default_rng(0)


def prior(n):
    return pd.DataFrame({name: rng.uniform(*bounds, n) for name, bounds in PRIOR.items()})


def simulate(parameters):
    r0, days = parameters.to_numpy().T
    susceptible, ill = np.full(len(r0), PEOPLE - FIRST_CASES), [np.full(len(r0), FIRST_CASES)]
    for _ in range(DAYS):
        infected = rng.binomial(susceptible, 1 - np.exp(-r0 / days * ill[-1] / PEOPLE))
        susceptible = susceptible - infected
        ill.append(ill[-1] + infected - rng.binomial(ill[-1], 1 / days))
    return pd.DataFrame(
        {"cases": PEOPLE - susceptible, "peak": np.max(ill, 0), "peak day": np.argmax(ill, 0)}
    )


parameters = prior(400)
model = grs.fit_conditional_density(simulate(parameters), parameters, support=list(PRIOR.values()))

# %%
# The posterior of one outbreak, whose true parameters are 2.5 and 4:

truth = pd.DataFrame({"R0": [2.5], "days": [4.0]})
observed = simulate(truth)
draws = model.given(observed).rvs((1000, 1), random_state=0)[:, 0]
print(observed.to_string(index=False), end="\n\n")
print(pd.DataFrame(draws, columns=list(PRIOR)).quantile([0.05, 0.5, 0.95]).round(2))

# %%
# The simulator also checks the result. Over new draws from the prior, the true parameter's rank in
# its posterior should be uniform (simulation-based calibration). The contours hold 50% and 90%.

new = prior(200)
posteriors = model.given(simulate(new))

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
plots.joint_contours(model, observed, ax=left)
cross = left.plot(*truth.iloc[0], "k+", markersize=12)
left.legend(cross, ["true parameters"])
left.set_title("Posterior of the one outbreak")
plots.pit_histogram(posteriors.marginal("R0"), new["R0"], ax=right)
right.set_title("Rank of the true R0")
print(f"90% intervals cover R0 in {scores.coverage(posteriors.marginal('R0'), new['R0']):.0%}")
plt.show()
