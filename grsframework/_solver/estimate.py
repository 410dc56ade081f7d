"""The results of a fit."""

from collections.abc import Callable
from functools import partial
from typing import Any, final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from grsframework._base.arrays import Axes, Floats, columns, frozen
from grsframework._base.validation import as_floats
from grsframework._protocols.capabilities import KernelLike, returned, same
from grsframework._protocols.problem import Axis, ProblemLike, optional
from grsframework._protocols.regulariser import Regulariser
from grsframework._routes.design import Design, Layout
from grsframework._routes.layout import discover
from grsframework._routes.loss import losses, start_loss
from grsframework._routes.points import Points
from grsframework._routes.space import Space, Term
from grsframework._routes.spectrum import Spectrum
from grsframework._routes.start import Start
from grsframework._solver.log_link import exponential, multiplied
from grsframework._solver.summary import summarise
from grsframework._tables.batch import Batch
from grsframework._tables.frames import Schema
from grsframework._tables.named import named
from grsframework._tables.reader import Reader
from grsframework._tables.sources import backend_of
from grsframework._tuning.selection import Selection


@final
@attrs.frozen(eq=False, repr=False)
class Estimate:
    r"""The function :math:`f_0 + g_\lambda(\hat L)(\hat b - \hat L f_0)`, from :class:`GRSSolver`.

    Under the log link it is :math:`f_0 e^h`, where :math:`h` lies in the kernel's space.

    Points are arrays or data frames with one row each: an array has the columns of the problem's
    sampling points, in their order, and a frame is matched to them by name. Given a Dask array, the
    estimate, :meth:`predict`, :meth:`derivative` and :meth:`potential` return a lazy one.

    Attributes
    ----------
    problem : Problem
        With its settings resolved on the training data.
    kernel : Kernel
        ``GRSSolver(problem, estimate.kernel, start="natural")`` repeats the fit at ``lam``, on
        these samples or others. A learned one's ``bandwidth`` is about how far each encoded column
        must move to matter.
    regulariser : Regulariser
    lam : float
    link : {"identity", "log"}
    route : {"exact", "kronecker", "iterative", "low_rank", "krylov"}
        How it was computed. The first three are exact.
    rank : int or None
        The number of centres, or None if the estimate is exact.
    selection : Selection or None
        What was tried, if the kernel or :math:`\lambda` was chosen from the data.
    steps : ndarray or None
        The steps :math:`\omega_t`, if a recurrence was run.

    Examples
    --------
    >>> x = np.linspace(0, 3, 50)
    >>> estimate = grs.GRSSolver(grs.Regression(), grs.Gaussian(1.0)).fit(x, np.sin(x), lam=1e-8)
    >>> estimate
    Estimate(Regression(), Gaussian(bandwidth=1), Tikhonov(), lam=1e-08, route='exact')
    >>> estimate([1.0]).round(2), estimate.derivative([1.0], 0).round(2)
    (array([0.84]), array([0.54]))
    """

    problem: ProblemLike
    kernel: KernelLike
    regulariser: Regulariser
    lam: float
    route: str
    rank: int | None
    selection: Selection | None
    steps: Floats | None
    _terms: tuple[Term, ...]
    _start: Start | None
    _shape: tuple[int, ...]
    _width: int
    _reader: Reader
    _block_bytes: int
    _points: Schema | None = None
    link: str = "identity"
    _spectrum: Spectrum | None = None
    _start_share: float | None = None  # Of the estimate's square, in an automatic fit.

    def __repr__(self) -> str:
        rank = "" if self.rank is None else f", rank={self.rank}"
        parts = f"{self.problem!r}, {self.kernel!r}, {self.regulariser!r}"
        if self.link != "identity":
            parts += f", link={self.link!r}"
        return f"Estimate({parts}, lam={self.lam:.3g}, route={self.route!r}{rank})"

    def summary(self) -> str:
        r"""Describe the kernel, the filter, :math:`\lambda`, the held-out loss and the start.

        The effective degrees of freedom are :math:`\sum_i \sigma_i g_\lambda(\sigma_i)`, over the
        eigenvalues of :math:`\hat L`. The start's share of the estimate is
        :math:`\|f_0\|^2 / (\|f_0\|^2 + \|f - f_0\|^2)` at the sampling points.

        Examples
        --------
        >>> x = np.linspace(0, 3, 50)
        >>> print(grs.GRSSolver(grs.Regression(), grs.Gaussian(1.0)).fit(x, x, lam=0.01).summary())
        Problem   Regression(), with the identity link
        Kernel    Gaussian(bandwidth=1)
        Filter    Tikhonov() at λ = 0.01, by the exact route
        Freedom   3.7 effective degrees
        Loss      not measured, since the kernel and λ were given
        Start     zero
        """
        return summarise(self)

    @property
    def output_names(self) -> tuple[str, ...] | None:
        """What each of several outputs stands for, such as the classes of a text response.

        They are the levels, or the named columns, of the last sample after the first that has one
        for each output.
        """
        fitting = (s for s in reversed(self._reader.schemas[1:]) if (s.width,) == self._shape)
        schema = next(fitting, None)
        if schema is None or not (schema.names or schema.indicators.any()):
            return None
        first, *others = schema.columns
        return schema.encoded_names if others else first.levels or schema.encoded_names

    def __call__(self, z: ArrayLike, /) -> Floats:
        """Return the raw values at ``q`` points: ``(q,)``, or ``(q, k)`` if vector-valued."""
        return self._map(partial(self._values, axes=()), z, self._shape)

    def predict(self, z: ArrayLike) -> Floats:
        """Return the values made valid for the problem, such as non-negative and normalised."""
        return self._map(self._projected, z, self._shape)

    def derivative(self, z: ArrayLike, axis: Axis) -> Floats:
        """Return the partial derivative of the raw values in a column, or in each of a tuple.

        A column is given by its name in the data frame, or by its place among the encoded ones.
        A place that is not the frame's own gets a warning. Where a value is missing, it is zero.
        A date's is per day; if a learned kernel sees whole days, it leaves out the weekly cycle.
        """
        points = Points.of(self._schema)
        points.warn_of_numbers([axis], "Estimate.derivative")
        return self._map(partial(self._values, axes=points.axes(axis)), z, self._shape)

    def potential(self, z: ArrayLike) -> Floats:
        """Return the function, shape ``(q,)``, whose gradient a curl-free estimate is.

        For :class:`Score` it is the log-density, up to a constant.
        """
        if not self._space.coupled:
            raise TypeError(f"only a CurlFree kernel gives a potential, not {self.kernel!r}")
        return self._map(self._potential, z, ())

    def grid(self, x: ArrayLike, u: ArrayLike) -> Floats:
        """Return the raw values at every row ``[x_i, u_j]``: shape ``(len(x), len(u))``.

        Under a separable kernel this costs about as much as ``len(x)`` single points.
        """
        right = columns(as_floats(u, "u"))
        if right.shape[1] >= self._width:
            raise ValueError(f"u must have fewer than {self._width} columns; got {right.shape[1]}")
        left = self._leading(self._width - right.shape[1]).encode(x, "x")
        values = self._space.grid(self._terms, left, right)[..., 0]
        if self.link == "log":
            values = exponential(values) * (
                1 if self._start is None else self._start.grid(left, right)
            )
        elif self._start is not None:
            values += self._start.grid(left, right)
        return values.reshape(len(left), len(right), *self._shape)

    def loss(self, *samples: ArrayLike, sample_weight: Any = None) -> float:
        r"""Return :math:`\hat D(f)`, the mean of :math:`f(z)^2` less twice that of :math:`T f(v)`.

        Under a :meth:`~Problem.measurement` the square is that of :math:`A f`, as is the norm.
        On new samples it estimates :math:`\|f - f_*\|_Z^2` up to a constant; lower is better.
        """
        design = self._design(samples, sample_weight)
        if self.link == "log":
            return start_loss(design)
        change = losses(self._space, self._terms, design, np.ones(self._space.outputs)).mean()
        return start_loss(design) + float(change[0])

    def inner(self, other: "Estimate") -> float:
        r"""Return :math:`\langle f - f_0, g - g_0 \rangle_H` for an estimate in the same space."""
        if not same(self.kernel, other.kernel) or self._shape != other._shape:
            raise ValueError(f"the estimates lie in different spaces: {self!r} and {other!r}")
        return self._space.inner(self._terms, other._terms)

    def norm(self) -> float:
        r"""Return the RKHS norm :math:`\|f - f_0\|_H` or, under the log link, :math:`\|h\|_H`."""
        return float(np.sqrt(max(self.inner(self), 0.0)))

    def discrepancy(self, *samples: ArrayLike, sample_weight: Any = None) -> float:
        r"""Return :math:`\hat D_k = \|\hat L f - \hat b\|_H` on the samples, in quadratic time."""
        space, design = self._space, self._design(samples, sample_weight)
        residual = design.residual(space, () if self.link == "log" else self._terms)
        return float(np.sqrt(max(space.inner(residual, residual), 0.0)))

    def _first_output(self) -> "Estimate":
        """Return the first output of a regression on ``(x, y)`` whose start is one number."""
        terms = (attrs.evolve(t, coefficients=t.coefficients[:, :, :1].copy()) for t in self._terms)
        start = self._start and attrs.evolve(self._start, shape=())
        x, y = self._reader.schemas
        reader = Reader(self._reader.names, (x, Schema(y.columns[:1])), (False, True))
        return attrs.evolve(self, terms=tuple(terms), start=start, shape=(), reader=reader)

    @property
    def _schema(self) -> Schema:
        """How points are read. Without a record of it, they are the first samples side by side."""
        return self._points or self._reader.points(self._width)

    def _leading(self, width: int) -> Schema:
        """Return the schema of the points' first ``width`` encoded columns."""
        schema, usual = self._schema, self._reader.points(width)
        count = len(set(schema.sources[:width].tolist()))
        own = Schema(schema.columns[:count], tuple(j for j in schema.joints if j < count))
        return own if own.width == width and own.columns != usual.columns else usual

    @property
    def _space(self) -> Space:
        return Space(self.kernel, self._shape[0] if self._shape else 1, self._block_bytes)

    def _design(self, samples: tuple[Any, ...], sample_weight: Any) -> Design:
        batch = self._reader.read(samples, sample_weight)
        return self._layout(batch).design(batch)

    def _layout(self, batch: Batch) -> Layout:
        layout = discover(self.problem, batch, "zero", tuple(map(len, batch.samples)))
        start = self._start
        if self.link == "log":  # It is no sum of kernel sections, so all of it stands as the start.
            origin = np.zeros(self._width)
            start = Start(partial(self._values, axes=()), self._shape, origin, origin + 1)
        precisions = getattr(self.kernel, "precisions", None)
        return attrs.evolve(
            layout, start=start, points=Points.of(self._schema), precisions=precisions
        )

    def _map(self, f: Callable[[Floats], Floats], z: Any, shape: tuple[int, ...]) -> Floats:
        encoded = partial(_encoded, f, self._schema)
        backend = backend_of(z)
        out: Floats = encoded(z) if backend is None else backend.map_rows(encoded, z, shape)
        return out

    def _values(self, points: Floats, axes: Axes) -> Floats:
        def of_kernel(own: Axes) -> Floats:
            return self._space.values(self._terms, points, own)[..., 0]

        of_start = None if self._start is None else partial(self._start.values, points)
        if self.link == "log":
            values = multiplied(of_start, of_kernel, axes)
        else:
            values = of_kernel(axes) if of_start is None else of_kernel(axes) + of_start(axes)
        if axes:
            values[Points.of(self._schema).missing(points, axes)] = 0
        return values.reshape(len(points), *self._shape)

    def _projected(self, points: Floats) -> Floats:
        values = optional(self.problem, "project", self, named(points, self._schema))
        return returned(values, (len(points), *self._shape), self.problem, "project")

    def _potential(self, points: Floats) -> Floats:
        values = self._space.potential(self._terms, points)
        return values if self._start is None else values + self._start.potential(points)


def _encoded(f: Callable[[Floats], Floats], schema: Schema, z: Any) -> Floats:
    return f(schema.encode(z, "z"))


@final
@attrs.frozen(eq=False)
class LeaveOneOut:
    r"""What :meth:`GRSSolver.leave_one_out` returns.

    Attributes
    ----------
    estimate : Estimate
        The fit on every row.
    values : ndarray
        At each sampling point, the fit without that point's row: shape ``(n,)``, with a further
        axis for ``u`` under :class:`S2` and one for several outputs. Quadrature nodes belong to
        no row, so at them it is the full fit. Rows of zero weight are left out of it. Under a
        :meth:`~Problem.measurement` it is :math:`A f` at each observation: ``(n,)`` or ``(n, m)``.
    leverage : ndarray, shape (n,)
        How much each row pulls the fit to itself; the sum is the degrees of freedom.
    loss : float
        The leave-one-out :math:`\hat D`.

    Examples
    --------
    >>> x = np.linspace(0, 3, 50)
    >>> solver = grs.GRSSolver(grs.Regression(), grs.Gaussian(1.0))
    >>> bool(np.abs(solver.leave_one_out(x, np.sin(x), lam=1e-8).values - np.sin(x)).max() < 0.01)
    True
    """

    estimate: Estimate
    values: Floats = attrs.field(converter=frozen, repr=False)
    leverage: Floats = attrs.field(converter=frozen, repr=False)
    loss: float
