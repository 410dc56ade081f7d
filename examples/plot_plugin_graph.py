r"""
Plug-in: a kernel on a graph
============================

A kernel needs no coordinates. On a graph with the Laplacian :math:`L`, the diffusion kernel is

.. math:: k(a, b) = \exp(-h^2 L / 2)_{ab},

which says how much heat flows from one vertex to another. The points are the vertices' numbers,
and the solver learns :math:`h` as it does any bandwidth. Here the graph links nearby points of a
spiral, whose arms are close in the plane but far apart along the links.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.sparse import csgraph
from scipy.spatial import distance

import grsframework as grs

rng = np.random.default_rng(0)
turn = np.sqrt(np.linspace(9, 400, 300))
places = turn[:, None] * np.c_[np.cos(turn), np.sin(turn)] + 0.2 * rng.normal(size=(300, 2))
links = distance.squareform(distance.pdist(places) < 2.5)
RATES, MODES = np.linalg.eigh(csgraph.laplacian(1.0 * links))


class Diffusion(grs.Kernel):
    bound = 1.0

    def __init__(self, h=None):
        self.h, self.needs_bandwidth = h, h is None

    def with_bandwidth(self, bandwidth):
        return Diffusion(float(np.ravel(bandwidth)[0]))

    def __call__(self, a, b):
        left, right = (MODES[points[:, 0].astype(int)] for points in (a, b))
        return left * np.exp(-(self.h**2) * np.abs(RATES) / 2) @ right.T


truth, vertices = np.sin(turn**2 / 25), np.arange(300)
seen = rng.choice(300, 80, replace=False)
y = truth[seen] + 0.2 * rng.normal(size=80)

on_graph = grs.GRSSolver(grs.Regression(), Diffusion()).fit(vertices[seen], y)(vertices)
in_plane = grs.GRSSolver(grs.Regression(), grs.Gaussian()).fit(places[seen], y)(places)

figure, panels = plt.subplots(1, 2, figsize=(8, 4), layout="constrained")
fits = {"diffusion on the graph": on_graph, "Gaussian in the plane": in_plane}
for axes, (name, fit) in zip(panels, fits.items(), strict=True):
    print(f"{name}: root mean square error {np.sqrt(np.mean((fit - truth) ** 2)):.3f}")
    drawn = axes.scatter(*places.T, c=fit, s=18, vmin=-1, vmax=1, cmap="coolwarm")
    axes.plot(*places[seen].T, "k.", markersize=2)
    axes.set(title=name, aspect="equal")
figure.colorbar(drawn, label="estimate")
plt.show()
