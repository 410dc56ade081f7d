"""
Weighting for covariate shift
=============================

A study that recruits mostly lean patients gives averages and models that suit the
lean. Weighting each patient by the ratio of the population's density to the study's corrects for
that, and needs no outcomes from the population.

The patients are those of scikit-learn's diabetes data. The biased recruitment is simulated, so the
right weights are known: heavy patients are rarely recruited.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.datasets import load_diabetes
from sklearn.linear_model import LinearRegression

from grsframework.estimators import GRSDensityRatio

patients, progression = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
patients = patients[["age", "bmi", "bp"]]
chance = 0.1 + 0.8 * expit((26 - patients["bmi"]) / 1.5)


def recruit(seed):
    """Return who joins the study, and the estimated weight of each of them."""
    joined = np.random.default_rng(seed).random(len(patients)) < chance
    study = patients[joined]
    both = pd.concat([patients, study])
    source = np.repeat(["population", "study"], [len(patients), len(study)])
    ratio = GRSDensityRatio(numerator="population").fit(both, source)
    return joined, ratio.predict(study)


# %%
# Weights for one study
# ---------------------
# The estimator sees three columns, and is not told which of them drove the recruitment.
# The largest weights are the least sure, since the study has few such patients to go by.

joined, weights = recruit(seed=0)
bmi = patients["bmi"]

fig, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
order = np.argsort(bmi.to_numpy())
left.plot(bmi.iloc[order], (chance.mean() / chance).iloc[order], color="black", label="true")
left.scatter(bmi[joined], weights, s=10, label="estimated")
left.set(xlabel="body mass index", ylabel="weight")
left.legend()
right.ecdf(bmi, color="black", label="population")
right.ecdf(bmi[joined], color="C1", label="study")
right.ecdf(bmi[joined], weights=weights, color="C0", label="study, weighted")
right.set(xlabel="body mass index", ylabel="share at or below")
right.legend()

# %%
# What the weights buy
# --------------------
# Over five studies, we estimate the population's mean disease progression, and fit a deliberately
# small model, a line in age, whose error we measure on the whole population. Weights passed as
# ``sample_weight`` work with any scikit-learn estimator.

rows = []
for seed in range(5):
    joined, weights = recruit(seed)
    for name, w in {"none": None, "estimated": weights, "true": 1 / chance[joined]}.items():
        line = LinearRegression().fit(patients[joined][["age"]], progression[joined], w)
        rows.append(
            {
                "weights": name,
                "error of the mean": np.average(progression[joined], weights=w)
                - progression.mean(),
                "R² on the population": line.score(patients[["age"]], progression),
            }
        )
print(pd.DataFrame(rows).groupby("weights", sort=False).agg(["mean", "std"]).round(3))

plt.show()
