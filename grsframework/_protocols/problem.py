"""The problem protocol."""

import inspect
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Protocol, Self, TypeAlias, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from grsframework._base.arrays import Floats, pairs
from grsframework._base.fields import settings
from grsframework._protocols.sampling import S1, S2

Axis: TypeAlias = int | str | tuple[int | str, ...]
Values: TypeAlias = Floats | tuple[Floats, ...]
"""What an operator or a measurement returns: an array, or one for each kind of reading."""

_RELEASED = ("sampling", "operator", "b_hat", "resolve", "output_shape", "start", "project")


class Function(Protocol):
    """The ``f`` that :meth:`Problem.operator` receives: a batch of functions.

    Results have the batch on the leading axes and the rows of ``points`` on the last, so
    ``f(x) * y`` works. A vector-valued function has its components on the axis before that.
    ``points`` is an array of encoded columns, or a data frame, which is matched by name.

    Examples
    --------
    >>> def shift_effect(f: grs.Function, x):
    ...     return f(x + 0.1) - f(x)
    """

    def __call__(self, points: ArrayLike, /) -> Floats:
        """Return the values at ``n`` points: ``(..., n)``, or ``(..., k, n)``."""

    def derivative(self, points: ArrayLike, axis: Axis) -> Floats:
        """Return the partial derivative in one column, or in each of a tuple, shaped alike.

        A column is given by its name in the data frame, or by its place among the encoded ones.
        The derivative is zero in rows where that column is missing.
        """


class Fitted(Protocol):
    """The raw estimate that :meth:`Problem.project` receives."""

    def __call__(self, points: ArrayLike, /) -> Floats:
        """Return the values at ``q`` points: ``(q,)`` or ``(q, k)``."""

    def grid(self, x: ArrayLike, u: ArrayLike) -> Floats:
        """Return the values at every row ``[x_i, u_j]``: ``(len(x), len(u))``."""


@runtime_checkable
class ProblemLike(Protocol):
    """The two methods that make any object a problem, with no base class."""

    @abstractmethod
    def sampling(self, *samples: Any, **_: Any) -> S1 | S2:
        r"""Return the points of :math:`\hat L`."""

    @abstractmethod
    def operator(self, f: Function, /, *samples: Any, **_: Any) -> Values:
        r"""Return :math:`T f` at each observation, with the observations on the last axis.

        It must be linear in ``f`` and give the same result each time that it is called.
        A tuple of arrays stands for several kinds of reading; see :meth:`Problem.measurement`.
        """


@runtime_checkable
class Problem(ProblemLike, Protocol):
    r"""What to estimate: the :math:`f_*` with :math:`E[f(Z) f_*(Z)] = E[T f(V)]` for all ``f``.

    :meth:`sampling` and :meth:`operator` are required, by subclassing or on any object. The
    other methods are optional either way. A problem holds settings, never data: the data are the
    ``*samples`` of :meth:`GRSSolver.fit`, as read-only arrays in their own units, the first of
    them always a table. The solver may pass any subset of the rows, so whatever depends on the
    sample as a whole belongs in :meth:`resolve`.

    A sample that came as a data frame is its encoded array, and also answers to names:
    ``x["age"]`` reads a column, and ``x.assign(arm="treated")`` is a copy with one replaced. So do
    the ``points`` of :meth:`start` and :meth:`project`. Text responses arrive as indicator columns.

    Attributes
    ----------
    same_columns : bool or None
        Whether the samples get one column order and one set of categories. By default, data
        frames with the same column names do.
    allow_gaps : bool
        Set it to False to refuse missing covariates.
    any_encoding : bool
        Set it to True if no method counts encoded columns, so that an automatic fit may read a
        table as it finds best.

    Examples
    --------
    >>> class AverageDerivative(grs.Problem):
    ...     def sampling(self, x):
    ...         return grs.S1(x)
    ...     def operator(self, f, x):
    ...         return f.derivative(x, 0)
    >>> x = np.random.default_rng(0).normal(size=(300, 2))
    >>> weights = grs.GRSSolver(AverageDerivative()).fit(x)
    >>> bool(np.corrcoef(weights(x), x[:, 0])[0, 1] > 0.9)
    True
    """

    same_columns: ClassVar[bool | None] = None
    allow_gaps: ClassVar[bool] = True
    any_encoding: ClassVar[bool] = False

    @classmethod
    def __subclasshook__(cls, other: type) -> bool:
        # A protocol's own test would ask for every later member, and refuses one with attributes.
        return (cls is Problem and all(hasattr(other, n) for n in _RELEASED)) or NotImplemented

    def b_hat(self, f: Function, /, *samples: Any, **_: Any) -> Floats:
        r"""Build :math:`\hat b`: return :math:`\langle \hat b, f\rangle` for each ``f``.

        That is the mean of :meth:`operator` over the observations. Override it when the mean has
        a closed form that reads ``f`` at fewer points. Weighted fits, leave-one-out and
        :math:`\hat D` need each observation's own term, so they use :meth:`operator`.
        """
        values = np.concatenate(by_kind(self.operator(f, *samples)), axis=-1)
        return np.asarray(values.mean(axis=-1))

    def measurement(self, f: Function, /, *samples: Any, **_: Any) -> Values:
        r"""Return :math:`A f` at each observation, if ``f`` is seen only through an operator.

        It is linear in ``f`` and shaped as :meth:`operator` is, or ``(..., m, n)`` if an
        observation has ``m`` components. Then :math:`L = E[A^* A]`, and the loss is the mean of
        :math:`\|A f\|^2 - 2 T f`; so :math:`T f = y \cdot A f` fits :math:`A f` to ``y``. The
        sampling points then only place the centres and set the scales, and their weights play
        no part. Without a :meth:`start`, the natural one is the constant that fits best.

        For several kinds of reading, such as sources inside a plate and values on its edge, return
        a tuple with an array for each kind, and a matching tuple from :meth:`operator`. Each kind
        has one observation for each row of some sample. The kinds are stacked in that order into
        one list of observations, in which all count equally unless they are weighted.

        By default :math:`A f` is ``f`` at the sampling points, weighted as they are in :math:`L`.
        """
        drawn = self.sampling(*samples)
        if isinstance(drawn, S1):
            points, weights = drawn.z, drawn.weights
        else:
            points, weights = pairs(drawn.x, drawn.u), np.outer(drawn.x_weights, drawn.u_weights)
        return np.asarray(f(points) * np.sqrt(weights.ravel() / weights.mean()))

    def resolve(self, *samples: Any, **_: Any) -> Self:
        """Return this problem with every setting that depends on the data filled in.

        It is called once per fit, and the estimate keeps the result. Past 20,000 rows it sees a
        random subsample, together with the rows that hold each column's extremes. Rows
        with weights are repeated in proportion, so that plain means are weighted ones.
        """
        return self

    def with_reference(self, fit: Callable[[Floats], Any], /, *samples: Any, **_: Any) -> Self:
        """Return this problem with a fitted reference density, if it has a use for one.

        It is called before :meth:`resolve`, in a fit whose kernel is left to be learned.
        ``fit(points)`` takes one point for each row of the first sample, and returns a mixture of
        normals with ``pdf(x)``, ``score(x)``, ``rvs(size)``, and ``rule(count)`` for quadrature
        nodes and weights. An automatic kernel then fades as that density does. The call is repeated
        without each validation fold, so that the kernel is judged on rows that neither has seen.
        """
        return self

    def output_shape(self, *samples: Any, **_: Any) -> tuple[int, ...]:
        """Return ``()`` for a scalar function, or ``(k,)`` for one with ``k`` components."""
        return ()

    def start(self, points: Floats, /) -> ArrayLike:
        r"""Return the natural :math:`f_0` at ``q`` points: a number, ``(q,)`` or ``(q, k)``."""
        return 0.0

    def project(self, f: Fitted, points: Floats, /) -> Floats:
        """Return the values of ``f`` at ``points`` made valid, for :meth:`Estimate.predict`."""
        return f(points)

    def __repr__(self) -> str:
        return settings(self)


def by_kind(values: Any) -> tuple[Any, ...]:
    """Return what an operator or a measurement gave, as one array for each kind of reading."""
    return values if isinstance(values, tuple) else (values,)


def call(problem: ProblemLike, method: str, *arguments: Any) -> Any:
    """Call a method. An error inside a plug-in keeps its type, and a note says where it arose."""
    try:
        return getattr(problem, method)(*arguments)
    except Exception as error:
        name = f"{type(problem).__name__}.{method}"
        built_in = type(problem).__module__.startswith("grsframework.")
        if not built_in and not str(error).startswith(name):
            rows = dict.fromkeys(str(len(a)) for a in arguments if isinstance(a, np.ndarray))
            error.add_note(
                f"{name} raised this when given {' and '.join(rows)} rows. It must accept any "
                "selection of rows, since the solver splits and repeats them. Pass whatever has an "
                "entry for each row, such as a forward matrix, as a sample, and compute whatever "
                "depends on all the rows in resolve."
            )
        raise


def optional(problem: ProblemLike, method: str, *arguments: Any) -> Any:
    """Call an optional method, with the protocol's default where the plug-in has none."""
    if hasattr(problem, method):
        return call(problem, method, *arguments)
    return getattr(Problem, method)(problem, *arguments)


def overrides(problem: ProblemLike, method: str) -> bool:
    """Tell whether the plug-in has its own version of an optional method."""
    default = getattr(Problem, method)
    return getattr(type(problem), method, default) is not default


def has_measurement(problem: ProblemLike) -> bool:
    """Tell whether the plug-in has a measurement of its own.

    One from before there were any may use the name for a setting, or for a method that cannot
    take ``f`` and a sample.
    """
    found = getattr(problem, "measurement", None)
    if not callable(found) or getattr(found, "__func__", found) is Problem.measurement:
        return False
    try:
        inspect.signature(found).bind_partial("f", "sample")
    except TypeError:
        return False
    return True


def takes_reference(problem: ProblemLike) -> bool:
    """Tell whether the plug-in has its own `with_reference`, taking ``fit`` and a sample."""
    if not overrides(problem, "with_reference"):
        return False
    try:
        inspect.signature(problem.with_reference).bind_partial("fit", "sample")  # type: ignore[attr-defined]
    except TypeError:  # One from before there was such a method may use the name for another.
        return False
    return True
