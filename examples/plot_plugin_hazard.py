r"""
Plug-in: hazards with late entry and competing risks
====================================================

A subject is followed from the age :math:`S` to the age :math:`T`, and :math:`D_j` is one if the
cause :math:`j` ends that spell. The hazards :math:`f_*` of the two causes satisfy

.. math:: E \int_S^T f(t) \cdot f_*(t)\, dt = E[D \cdot f(T)] \quad \text{for every } f.

Each row is sampled along its time at risk. The solver normalises those weights, so the operator is
divided by the mean time at risk, which ``resolve`` finds. The log link keeps a hazard positive.
"""

import attrs
import matplotlib.pyplot as plt
import numpy as np

import grsframework as grs

NODES, WEIGHTS = np.polynomial.legendre.leggauss(3)


@attrs.frozen
class Hazards(grs.Problem):
    exposure: float = 1.0

    def resolve(self, spells, causes):
        return Hazards(float(np.diff(spells).mean()))

    def output_shape(self, spells, causes):
        return (causes.shape[1],)

    def sampling(self, spells, causes):
        entry, length = spells[:, :1], np.diff(spells)
        return grs.S1((entry + length * (NODES + 1) / 2).ravel(), (length * WEIGHTS).ravel())

    def operator(self, f, spells, causes):
        return (f(spells[:, 1]) * causes.T).sum(axis=-2) / self.exposure


def truth(age):
    return np.column_stack([2 * age, np.full(len(age), 0.5)])


def simulate(n, rng):
    """Draw the ages at each cause and at dropping out, for subjects who are alive at entry."""
    entry = rng.uniform(0, 0.6, n)
    wear = np.sqrt(entry**2 + rng.exponential(size=n))
    ends = np.column_stack([wear, entry + rng.exponential(2, n), entry + rng.uniform(0, 2, n)])
    return np.column_stack([entry, ends.min(axis=1)]), np.eye(3)[ends.argmin(axis=1), :2]


grs.checks.check_problem(Hazards(), simulator=simulate, truth=truth)
ages = np.linspace(0.2, 1.4, 60)
solver = grs.GRSSolver(Hazards(), grs.Gaussian(), link="log")
band = grs.inference.band(solver, *simulate(600, np.random.default_rng(0)), at=ages)

_, axes = plt.subplots(layout="constrained", subplot_kw={"xlabel": "age", "ylabel": "hazard"})
for j, cause in enumerate(["wear", "accident"]):
    estimate, low, high, known = (
        v[:, j] for v in (band.estimate, band.low, band.high, truth(ages))
    )
    error, covered = np.mean(np.abs(estimate / known - 1)), np.mean((low < known) & (known < high))
    print(f"{cause}: mean error {error:.0%}; the band holds the truth at {covered:.0%} of the ages")
    axes.plot(ages, estimate, label=cause)
    axes.fill_between(ages, low, high, alpha=0.2)
axes.plot(ages, truth(ages), "k--")
axes.legend()
plt.show()
