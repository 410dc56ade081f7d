r"""
Plug-in: emission tomography
============================

A detector counts the photons that a tracer of density :math:`f_*` emits along a beam. The count
:math:`Y` has the mean :math:`A f_*`, which is the integral of :math:`f_*` over that beam. So

.. math:: E[A f \cdot A f_*] = E[Y \cdot A f] \quad \text{for every } f.

A density is positive, which ``link="log"`` imposes. That removes the ripples in the background.
"""

import matplotlib.pyplot as plt
import numpy as np

import grsframework as grs

SIDE = np.linspace(-1, 1, 18)
PIXELS = np.stack(np.meshgrid(SIDE, SIDE), axis=-1).reshape(-1, 2)


def profiles(beams):
    """Return each pixel's weight in each beam, which has an angle and an offset."""
    angle, offset = beams[:, :1], beams[:, 1:]
    across = PIXELS[:, 0] * np.cos(angle) + PIXELS[:, 1] * np.sin(angle) - offset
    return np.exp(-((across / 0.1) ** 2))


class Tomography(grs.Problem):
    def sampling(self, beams, counts):
        return grs.S1(PIXELS)

    def measurement(self, f, beams, counts):
        return f(PIXELS) @ profiles(beams).T

    def operator(self, f, beams, counts):
        return self.measurement(f, beams, counts) * counts


def spot(centre, width):
    return np.exp(-np.sum((PIXELS - centre) ** 2, axis=1) / width**2)


truth = 0.5 + 60 * spot([-0.35, 0.3], 0.2) + 30 * spot([0.3, -0.2], 0.35)
angles, offsets = np.meshgrid(np.arange(12) * np.pi / 12, np.linspace(-1.1, 1.1, 18))
beams = np.column_stack([angles.ravel(), offsets.ravel()])
counts = np.random.default_rng(0).poisson(profiles(beams) @ truth)

images = {"truth": truth}
for link in ("identity", "log"):
    image = grs.GRSSolver(Tomography(), link=link).fit(beams, counts)(PIXELS)
    error = np.linalg.norm(image - truth) / np.linalg.norm(truth)
    print(f"{link} link: relative error {error:.3f}, least value {image.min():.2f}")
    images[f"{link} link"] = image

figure, panels = plt.subplots(1, 3, figsize=(9, 3), layout="constrained")
for axes, (title, image) in zip(panels, images.items(), strict=True):
    drawn = axes.pcolormesh(SIDE, SIDE, image.reshape(18, 18), vmin=-5, vmax=60)
    axes.set(title=title, aspect="equal")
figure.colorbar(drawn, label="density of the tracer")
plt.show()
