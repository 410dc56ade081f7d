"""Reference densities, and the quadrature nodes and draws that stand for them."""

from typing import Any, Protocol, final, runtime_checkable

import attrs
import numpy as np
from numpy.typing import ArrayLike

from grsframework._base.arrays import Floats, columns
from grsframework._base.shuffle import halton
from grsframework._base.validation import as_floats, warn
from grsframework._protocols.mixture import MixtureDensity


@runtime_checkable
class Reference(Protocol):
    """A bounded density: `Uniform` or a frozen scipy distribution.

    One with ``ppf`` has independent columns, and its ``pdf`` is elementwise. Any other is joint,
    and has ``rvs``.
    """

    def pdf(self, x: Any, /) -> Any:
        """Return the density."""


def _ends(values: ArrayLike) -> float | tuple[float, ...]:
    ends = as_floats(np.atleast_1d(values), "each end of Uniform").ravel()
    return float(ends[0]) if len(ends) == 1 else tuple(ends.tolist())


@final
@attrs.frozen
class Uniform:
    """The uniform reference density on an interval or a box, ends included.

    Parameters
    ----------
    low, high : float, or one float per column

    Examples
    --------
    >>> grs.Uniform(0, 4).pdf([1.0, 5.0])
    array([0.25, 0.  ])
    """

    low: float | tuple[float, ...] = attrs.field(converter=_ends)
    high: float | tuple[float, ...] = attrs.field(converter=_ends)

    def __attrs_post_init__(self) -> None:
        sizes = {np.size(self.low), np.size(self.high)} - {1}
        if len(sizes) > 1 or not np.all(np.less(self.low, self.high)):
            raise ValueError(f"Uniform needs low < high in every column; got {self!r}")

    def pdf(self, x: ArrayLike, /) -> Floats:
        """Return the density of each column at ``x``, elementwise."""
        inside = np.less_equal(self.low, x) & np.less_equal(x, self.high)
        return np.asarray(inside / np.subtract(self.high, self.low))

    def ppf(self, q: ArrayLike, /) -> Floats:
        """Return the quantiles of each column at ``q``, elementwise."""
        return np.asarray(self.low + np.multiply(q, np.subtract(self.high, self.low)))


def is_joint(reference: Reference) -> bool:
    """Tell whether the columns are dependent, as those of a multivariate normal may be."""
    return isinstance(reference, MixtureDensity) or not hasattr(reference, "ppf")


def draws(reference: Any, count: int, dimension: int, rng: np.random.Generator) -> Floats:
    """Return ``count`` independent draws."""
    if is_joint(reference):
        return np.reshape(reference.rvs(size=count, random_state=rng), (count, -1))
    return quantiles(reference, rng.random((count, dimension)))


def box_of(reference: Any) -> Floats:
    """Return the lower and the upper corner of a box that holds a joint density's mass."""
    if hasattr(reference, "_grs_box"):
        return np.asarray(reference._grs_box)
    seen = draws(reference, 20_000, 0, np.random.default_rng(0))
    return np.array([seen.min(axis=0), seen.max(axis=0)])


def keep_box(reference: Any, box: Floats) -> None:
    """Fix the box of a reference from a file, since NumPy's random stream may have changed."""
    reference._grs_box = box


def quantiles(reference: Any, levels: ArrayLike) -> Floats:
    """Return each column's quantiles; for a joint density, those of a box that holds its mass."""
    if is_joint(reference):
        reference = Uniform(*box_of(reference))
    return np.asarray(reference.ppf(levels), dtype=np.float64)


def check_reference(_instance: object, _field: object, reference: Any) -> None:
    """Validate an optional ``reference`` field."""
    if reference is None or isinstance(reference, MixtureDensity):
        return
    if not isinstance(reference, Reference) or (
        is_joint(reference) and not hasattr(reference, "rvs")
    ):
        raise TypeError(
            "reference must be Uniform(low, high) or a frozen continuous scipy distribution such "
            f"as scipy.stats.norm(0, 2); got {reference!r}"
        )
    with np.errstate(all="ignore"):
        heights = reference.pdf(quantiles(reference, np.linspace(0, 1, 101)[:, None]))
    if np.isinf(heights).any() or np.isnan(heights[1:-1]).any():
        raise ValueError("reference must be a bounded density, and this one is infinite or NaN")


def show(reference: Reference | None) -> str:
    """Return a repr; a frozen scipy distribution's own gives only an address."""
    name = getattr(getattr(reference, "dist", None), "name", None)
    return repr(reference) if name is None else f"scipy.stats.{name}(...)"


def resolved(reference: Reference | None, values: Floats, name: str, margin: float) -> Reference:
    """Return ``reference``, or the uniform on the range of ``values`` widened by ``margin``."""
    values = columns(values)
    low, high = values.min(axis=0), values.max(axis=0)
    if (low == high).any():
        raise ValueError(
            f"{name} is constant (column {np.flatnonzero(low == high)[0]}, over {len(values)} "
            "rows), so it has no density; a density needs at least two distinct values"
        )
    if reference is None:
        return Uniform(low - margin * (high - low), high + margin * (high - low))
    if isinstance(reference, MixtureDensity):
        size = len(reference.warps)
    else:
        size = quantiles(reference, 0.5).size
    if size not in (1, values.shape[1]):
        raise ValueError(f"reference has {size} columns, but {name} has {values.shape[1]}")
    if outside := np.count_nonzero(~_inside(reference, values)):
        warn(
            f"{outside:,} of {len(values):,} rows of {name} lie outside the reference, where the "
            "estimate is zero. Widen the reference, or leave it out."
        )
    return reference


def _inside(reference: Reference, points: Floats) -> Any:
    """Tell which rows are in the support. A joint reference has every row."""
    if is_joint(reference):
        return np.ones(len(points), bool)
    low, high = quantiles(reference, [[0.0], [1.0]])
    return ((low <= points) & (points <= high)).all(axis=1)


def density(reference: Reference, values: ArrayLike) -> Floats:
    """Return the joint density at the rows of ``values``."""
    heights = np.asarray(reference.pdf(columns(values)), dtype=np.float64)
    return heights.reshape(-1) if is_joint(reference) else np.asarray(heights.prod(axis=1))


def peak(reference: Reference, dimension: int) -> float:
    """Return the largest value of the density, searched for over 100,000 points."""
    if is_joint(reference):
        return float(density(reference, quadrature(reference, 100_000, dimension)[0]).max())
    heights = reference.pdf(quantiles(reference, np.linspace(0, 1, 100_001)[:, None]))
    return float(np.prod(np.broadcast_to(np.nanmax(heights, axis=0), dimension)))


def _levels(count: int, dimension: int) -> Floats:
    """Spread about ``count`` points over the unit cube.

    Midpoints on a grid are the most accurate while a side has many; past two columns the
    Halton sequence takes over.
    """
    if dimension > 2:
        return halton(count, dimension)
    side = max(1, round(count ** (1 / dimension)))
    return np.asarray((np.indices((side,) * dimension).reshape(dimension, -1).T + 0.5) / side)


def nodes(reference: Reference, count: int, dimension: int) -> Floats:
    """Return about ``count`` quadrature nodes, at evenly spread quantiles."""
    return quantiles(reference, _levels(count, dimension))


def quadrature(reference: Reference, count: int, dimension: int) -> tuple[Floats, Floats | None]:
    """Return `nodes` and their weights, which are equal unless the reference is joint."""
    if isinstance(reference, MixtureDensity):
        return reference.rule(count)
    points = nodes(reference, count, dimension)
    return points, density(reference, points) if is_joint(reference) else None


def volume_rule(reference: Reference, dimension: int) -> tuple[Floats, Floats]:
    """Return nodes and weights for a plain integral over the reference's support."""
    if isinstance(reference, MixtureDensity):
        points, weights = reference.rule(4096)
        return points, weights / reference.pdf(points)
    levels = _levels(1024 if dimension == 1 else 4096, dimension)
    weights = np.full(len(levels), 1 / len(levels))
    if dimension <= 2:
        # Chebyshev spacing reaches into the tails, where the integrand need not decay as fast
        # as the reference does.
        weights *= np.prod(np.pi / 2 * np.sin(np.pi * levels), axis=1)
        levels = (1 - np.cos(np.pi * levels)) / 2
    points = quantiles(reference, levels)
    if is_joint(reference):
        return points, weights * np.ptp(quantiles(reference, [[0.0], [1.0]]), axis=0).prod()
    heights = density(reference, points)  # In a hundred columns it can underflow.
    return points, np.divide(weights, heights, out=np.zeros_like(weights), where=heights > 1e-300)


def refuse_levels(sample: Floats, name: str, advice: str) -> None:
    """Raise if a sample, or a table of points, knows one of its columns to be a category."""
    schema = getattr(sample, "schema", None)
    if schema and (levelled := [repr(c.name or name) for c in schema.columns if c.levels]):
        raise ValueError(
            f"a density is normalised over numbers, and {levelled[0]} holds categories. {advice}"
        )


def normalise(reference: Reference, values: Floats, mass: Floats, points: Floats) -> Floats:
    """Clip ``values`` at zero and divide by ``mass``; with next to no mass, give the reference.

    An unbounded support is cut about where `volume_rule` ends.
    """
    ends = quantiles(reference, [[0.0], [1.0]])
    low, high = np.where(np.isfinite(ends), ends, quantiles(reference, [[1e-7], [1 - 1e-7]]))
    inside = ((low <= points) & (points <= high)).all(axis=1)
    out = density(reference, points)
    np.divide(np.maximum(values, 0) * inside, mass, out=out, where=mass > 1e-30)
    return out
