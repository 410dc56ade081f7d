"""
Several responses: tomorrow's low and high
==========================================

Four years of Seattle's weather, from ``vega_datasets``. The lowest and the highest temperature of a
day move together, and by how much depends on the season.
"""

import matplotlib.pyplot as plt
import numpy as np
from vega_datasets import local_data

import grsframework as grs
from grsframework import plots, scores

days = local_data.seattle_weather()
today = days[["temp_min", "temp_max", "wind"]][:-1].add_suffix("_today")
tomorrow = days[["temp_min", "temp_max"]][1:].reset_index(drop=True)

model = grs.fit_conditional_density(today[:730], tomorrow[:730], ordered=True)
dist, seen = model.given(today[730::7]), tomorrow[730::7]
apart = sum(scores.nll(dist.marginal(name), seen[name]) for name in seen)
print(f"nats lost by treating the two as independent: {apart - scores.nll(dist, seen):.2f}")

# %%
# Draws answer any question about both at once. The contours hold 50% and 90%.

cases = today.iloc[[1110, 1210, 1290]]
low, high = np.moveaxis(model.given(cases).rvs((2000, 3), random_state=0), -1, 0)
print("chance of a range over 10 °C:", np.mean(high - low > 10, axis=0).round(2))

plots.joint_contours(model, cases)
plt.show()
