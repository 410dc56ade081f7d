"""The generic solver."""

from collections.abc import Callable, Iterable, Sequence
from numbers import Real
from typing import Any, Literal, final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from grsframework._base.arrays import Floats
from grsframework._base.blocks import BLOCK_BYTES
from grsframework._base.fields import check_count, check_seed
from grsframework._base.validation import count, positive, warn
from grsframework._protocols.capabilities import KernelLike
from grsframework._protocols.problem import ProblemLike
from grsframework._protocols.regulariser import Regulariser
from grsframework._regularisers import Tikhonov
from grsframework._routes.loss import start_loss
from grsframework._routes.restarts import restarts
from grsframework._solver.cross_fit import CrossFit, Folding, cross_fit
from grsframework._solver.estimate import Estimate, LeaveOneOut
from grsframework._solver.kernels import for_reader, usable
from grsframework._solver.results import as_estimates
from grsframework._solver.safeguards import warn_if_unguided
from grsframework._tables.sources import Chunks, Source, open_samples
from grsframework._tuning.automatic import is_ratio, on_table, reads_fields
from grsframework._tuning.choose import Choice, Validation, choose, is_open
from grsframework._tuning.regrowing import regrown
from grsframework._tuning.systems import ridge_of, solve
from grsframework._tuning.task import Rank, Settings, Task
from grsframework._tuning.trials import default_lams
from grsframework._tuning.validated import likelihood_lams
from grsframework._tuning.validators import left_out


def _plugin(*members: str) -> Callable[[object, Any, Any], None]:
    def check(_solver: object, field: Any, value: Any) -> None:
        if isinstance(value, type):
            raise TypeError(f"{field.name} is the class {value.__name__}; pass {value.__name__}()")
        missing = [
            name for name in members if not hasattr(type(value), name) and not hasattr(value, name)
        ]
        if missing:
            raise TypeError(f"{field.name} needs {' and '.join(missing)}, which {value!r} lacks")

    return check


def _rank(value: Rank) -> Rank:
    return value if value is None or value == "auto" else count(value, "rank (or 'auto' or None)")


def _start(_solver: object, _field: object, value: Any) -> None:
    named = isinstance(value, str) and value in ("auto", "natural", "zero")
    if not (named or callable(value) or (isinstance(value, Real) and np.isfinite(float(value)))):
        raise ValueError(
            f"start must be 'auto', 'natural', 'zero', a number or a function; got {value!r}"
        )


def _link(_solver: object, _field: object, value: Any) -> None:
    if not (isinstance(value, str) and value in ("auto", "identity", "log")):
        raise ValueError(f"link must be 'auto', 'identity' or 'log'; got {value!r}")


def _lams(values: ArrayLike | None) -> Floats | None:
    if values is None:
        return None
    if np.ndim(values) != 1 or not np.size(values):
        raise ValueError(f"lams must be a non-empty sequence of numbers; got {values!r}")
    return np.array([positive(lam, "lam") for lam in np.asarray(values).tolist()])


def _only(lam: float | None) -> Floats | None:
    return None if lam is None else np.array([positive(lam, "lam")])


@final
@attrs.frozen
class GRSSolver:
    r"""Computes :math:`f_0 + g_\lambda(\hat L)(\hat b - \hat L f_0)` for any three plug-ins.

    With the kernel and ``lam`` given, nothing is centred or scaled, and :math:`f_0 = 0` unless
    ``start`` asks for more. Whatever is left out is chosen from the data by held-out
    :math:`\hat D`.

    Parameters
    ----------
    problem : Problem
    kernel : Kernel, optional
        Whatever it leaves open is learned: a bandwidth per column, as in ``Matern(nu=1.5)``, trees,
        and the weights of a sum that has an open part. Leave it out for the automatic kernel. See
        :doc:`/choosing`.
    regulariser : Regulariser
    rank : "auto", None or int
        None is exact. An integer is at most that many Nyström centres; fewer are used if they
        already span the rest. ``"auto"`` is exact up to 2,000 sampling rows, then takes 1,000;
        a learned kernel takes as many as its degrees of freedom need.
    seed : int
        For folds, subsamples and centres.
    start : {"auto", "natural", "zero"}, float or callable
        :math:`f_0`: the problem's natural one, a constant, or a function of a table of points.
        ``"auto"`` is zero for a kernel given in full, and otherwise natural; but if the kernel and
        ``lam`` are both left out, it may be fitted to the data. With such an estimate's kernel,
        ``"auto"`` and ``"natural"`` fit that start again, to the new samples.
    link : {"auto", "identity", "log"}
        With ``"log"``, :math:`f = f_0 e^h` for :math:`h` in the kernel's space, so :math:`f > 0`.
        It serves any problem that reads only values of :math:`f`. The loss is that of logistic
        regression or, under a measurement, :math:`\hat D`; each Newton step is a reweighted solve
        under the filter. ``"auto"`` is ``"log"`` for a density ratio with no kernel, and for the
        kernel of such a fit, and otherwise ``"identity"``.
    block_bytes : int
        The memory for one block of kernel values, in fitting and in prediction. A few such
        arrays are alive at once.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> numerator, denominator = rng.normal(0.5, 1, size=300), rng.normal(size=400)
    >>> solver = grs.GRSSolver(grs.DensityRatio(), grs.Gaussian(0.8), grs.NuMethod(nu=2))
    >>> solver.fit(numerator, denominator, lam=1e-2)([-1.0, 0.0, 1.0]).shape
    (3,)
    """

    problem: ProblemLike = attrs.field(validator=_plugin("sampling", "operator"))
    kernel: KernelLike | None = attrs.field(
        default=None, validator=attrs.validators.optional(_plugin("__call__", "bound"))
    )
    regulariser: Regulariser = attrs.field(default=Tikhonov(), validator=_plugin("filter"))
    rank: int | Literal["auto"] | None = attrs.field(default="auto", kw_only=True, converter=_rank)
    seed: int = attrs.field(default=0, kw_only=True, validator=check_seed)
    start: Literal["auto", "natural", "zero"] | float | Callable[[Floats], ArrayLike] = attrs.field(
        default="auto", kw_only=True, validator=_start
    )
    link: Literal["auto", "identity", "log"] = attrs.field(
        default="auto", kw_only=True, validator=_link
    )
    block_bytes: int = attrs.field(
        default=BLOCK_BYTES, kw_only=True, repr=False, validator=check_count
    )

    def fit(
        self,
        *samples: ArrayLike,
        lam: float | None = None,
        sample_weight: Any = None,
        groups: Any = None,
    ) -> Estimate:
        r"""Return the estimate.

        Parameters
        ----------
        *samples : arrays or data frames, in memory or on Dask
            The problem's samples, with one row per observation.
        lam : float, optional
            :math:`\lambda > 0`.
        sample_weight : array, or a tuple with an array or None for each sample, optional
            Non-negative; only ratios matter.
        groups : labels, or a tuple with labels or None for each sample, optional
            Rows with one label, in any sample, are never split between training and validation.
        """
        lams = _only(lam)
        return self._fit(self._open(samples, sample_weight, groups), lams)

    def fit_chunks(self, chunks: Iterable[Sequence[Any]], lam: float | None = None) -> Estimate:
        """Fit on data larger than memory, with the result of :meth:`fit` on the joined rows.

        Parameters
        ----------
        chunks : collection of tuples of samples
            Read several times, so not a generator. The rows may come in any order, sorted ones too.
        lam : float, optional
        """
        lams = _only(lam)
        return self._fit(Chunks.open(self.problem, chunks, [for_reader(self.kernel)]), lams)

    def path(
        self,
        *samples: ArrayLike,
        lams: ArrayLike | None = None,
        sample_weight: Any = None,
        groups: Any = None,
    ) -> tuple[Estimate, ...]:
        """Return an estimate for each of ``lams``, from one decomposition or one iteration.

        By default ``lams`` is the decreasing grid that :meth:`fit` searches.
        """
        grid = _lams(lams)
        choice = self._space(self._open(samples, sample_weight, groups), grid)
        if grid is None:
            default = likelihood_lams if choice.task.link == "log" else default_lams
            grid = default(choice.task, choice.task.space(choice.kernel))
        return _estimates(choice, grid, stated=lams is not None)

    def select(
        self,
        *samples: ArrayLike,
        kernels: Iterable[KernelLike] | None = None,
        lams: ArrayLike | None = None,
        validation: Validation = None,
        caution: float = 1.0,
        sample_weight: Any = None,
        groups: Any = None,
    ) -> Estimate:
        r"""Choose the kernel and :math:`\lambda` by held-out :math:`\hat D`, then fit.

        It warns if the choice is at an end of a grid of three or more that you gave.

        Parameters
        ----------
        *samples, sample_weight, groups
            As in :meth:`fit`.
        kernels : sequence of Kernel, optional
            The candidates; by default the solver's kernel.
        lams : sequence of float, optional
        validation : int, "loo" or tuple of samples, optional
            A number of folds, exact leave-one-out (Tikhonov only), or a validation sample. The
            default is five folds, or leave-one-out for a regression where that is cheaper.
        caution : float
            How many standard errors are added to :math:`\hat D`, which is unbounded below and
            noisy at small :math:`\lambda`. Above zero, quadrature nodes are held out
            too. Zero gives the paper's plain minimiser.
        """
        given, grid = [self.kernel] if kernels is None else list(kernels), _lams(lams)
        if not given:
            raise ValueError("kernels is empty; give at least one, or leave it out")
        if groups is not None and isinstance(validation, str) and validation == "loo":
            raise ValueError("validation='loo' would split groups; give a number of folds")
        for kernel in given:
            attrs.evolve(self, kernel=kernel)  # For its validation.
        given = list(map(usable, given))
        read_as = list(map(for_reader, given))
        source = open_samples(self.problem, samples, sample_weight, read_as, groups)
        solver = self
        if self.link == "auto" and isinstance(validation, str | tuple | list):
            solver = attrs.evolve(self, link="identity")  # The log link is validated on folds only.
        task = solver._task(source, given, single=True)
        caution = caution and positive(caution, "caution")
        return _chosen(choose(task, given, grid, validation, caution))

    def cross_fit(
        self,
        *samples: ArrayLike,
        lam: float | None = None,
        folds: Folding = 5,
        groups: Any = None,
        sample_weight: Any = None,
        refit: bool = False,
    ) -> CrossFit:
        r"""Fit without each fold in turn, and predict every row by the fit that did not see it.

        Use it wherever a fitted value goes into another fit, which would otherwise learn the row's
        own noise. Each fold learns the kernel's open parts anew. In a regression, or under the log
        link, the held-out rows of all the folds choose the few numbers that need them: the weights
        of the terms, the number and scale of the trees, and :math:`\lambda`.

        Parameters
        ----------
        *samples, lam, groups, sample_weight
            As in :meth:`fit`, and held in memory. Copies of a row stay in one fold, as groups do.
        folds : int, or sequence of (train, test) pairs of row numbers
            Pairs apply to every sample, as from :func:`grsframework.timeseries.forward_splits`.
        refit : bool
            Whether each estimate is fitted again to its held-out rows too, with its fold's kernel.
            The held-out values stay as they are.

        Examples
        --------
        >>> rng = np.random.default_rng(0)
        >>> x, noise = rng.normal(size=(2, 200))
        >>> solver = grs.GRSSolver(grs.Regression(), grs.Gaussian(0.01))
        >>> found = solver.cross_fit(x, noise, lam=1e-6)
        >>> bool(np.std(noise - found(x)) < 1 < np.std(noise - found.held_out))
        True
        """
        return cross_fit(self, samples, _only(lam), folds, groups, sample_weight, bool(refit))

    def leave_one_out(
        self, *samples: ArrayLike, lam: float, sample_weight: Any = None
    ) -> LeaveOneOut:
        r"""Return the fit, and what it would be without each row, at the cost of about two fits.

        It is exact for :class:`Tikhonov` and any problem, with :math:`n\lambda` held fixed.
        Up to 5,000 rows, a natural start is resolved again without each row. Held as they are on
        all the rows are a learned kernel, the centres, and settings that reach :math:`\hat L` or
        :math:`\hat b`, such as a reference, with the start that comes from them. A sampling
        that does not give one point for each row has its points left out singly.
        """
        lams = np.array([positive(lam, "lam")])
        choice = self._space(self._open(samples, sample_weight), lams, linear=True)
        task = choice.task
        space, design = task.space(choice.kernel), task.whole_design
        system = choice.system or task.system(space)
        starts = restarts(task.stated, design)
        out = left_out(task, space, system, lams, np.ones(space.outputs), starts)
        loss = start_loss(design) + float(out.losses.mean()[0])
        (estimate,) = _estimates(choice._replace(system=system), lams, stated=True)
        return LeaveOneOut(estimate, out.fitted(design), out.leverage[:, 0], loss)

    def _regrown(
        self, kernel: KernelLike, *samples: Any, lam: float, sample_weight: Any
    ) -> KernelLike:
        """Return a ``kernel`` that this solver learned on fewer rows, with trees from these."""
        task = self._task(self._open(samples, sample_weight), [kernel])
        return regrown(task, kernel, self.kernel, ridge_of(task, kernel, np.array([lam])))

    def _open(self, samples: Sequence[Any], sample_weight: Any, groups: Any = None) -> Source:
        return open_samples(self.problem, samples, sample_weight, [for_reader(self.kernel)], groups)

    def _task(
        self,
        source: Source,
        kernels: Sequence[KernelLike | None],
        single: bool = False,
        linear: bool = False,
    ) -> Task:
        """Read the samples.

        Only for a ``single`` estimate may a start be fitted. A ``linear`` use needs the identity.
        """
        learned, learns = _learned(kernels), any(map(is_open, kernels))
        start = self.start
        if start == "auto":
            start = "natural" if learns or learned is not None else "zero"
        # Release 1.1.0 kept the mixture itself in the kernel, as its reference.
        had_mixture = any(getattr(learned, name, None) for name in ("with_mixture", "reference"))
        settings = Settings(
            self.regulariser,
            self.rank,
            start,
            self.seed,
            self.block_bytes,
            fits_start=single and self.start == "auto",
            fits_reference=learns or had_mixture,
        )
        task = Task.open(self.problem, source, settings)

        link = self._link_for(task, kernels, linear)
        precisions = getattr(learned, "precisions", None)
        if link != task.link or precisions is not None:
            layout = attrs.evolve(task.layout, precisions=precisions)
            task = attrs.evolve(task, link=link, layout=layout)
        if start != "natural":
            return task
        if had_mixture and not task.has_mixture:
            return task.with_fitted_start() or task
        if task.layout.start is not None:
            return task
        if link == "log":
            return task.starting_from(np.abs(task.design.best_constant()))
        # Trees have no intercept, so a regression that states no start is given its mean.
        automatic = learned is not None or (learns and all(map(_is_automatic, kernels)))
        if automatic and task.design.response is not None:
            return task.starting_from(task.design.best_constant())
        return task

    def _link_for(self, task: Task, kernels: Sequence[KernelLike | None], linear: bool) -> str:
        if linear:
            if self.link == "log":
                raise ValueError("leave-one-out is exact only for link='identity'; use cross_fit")
            return "identity"
        if self.link != "auto":
            return self.link
        if all(kernel is None for kernel in kernels) and is_ratio(task.design):
            return "log"
        return getattr(_learned(kernels), "link", "identity")

    def _space(self, source: Source, lams: Floats | None, linear: bool = False) -> Choice:
        """Read the samples, and learn whatever is left out of the kernel."""
        kernel = usable(self.kernel)
        task = self._task(source, [kernel], linear=linear)
        if kernel is None or is_open(kernel):
            return choose(task, [kernel], lams)
        return Choice(task, on_table(kernel, task))

    def _fit(self, source: Source, lams: Floats | None) -> Estimate:
        kernel = usable(self.kernel)
        if lams is None or kernel is not self.kernel:
            return _chosen(choose(self._task(source, [kernel], True), [kernel], None))
        return _estimates(self._space(source, lams), lams, stated=True)[0]


def _learned(kernels: Sequence[KernelLike | None]) -> KernelLike | None:
    """Return the only candidate, if it is the kernel of an automatic fit."""
    return kernels[0] if len(kernels) == 1 and hasattr(kernels[0], "encoded_width") else None


def _is_automatic(kernel: KernelLike | None) -> bool:
    return kernel is None or reads_fields(kernel)


def _chosen(choice: Choice) -> Estimate:
    assert choice.selection is not None, "a search records what it tried"
    best = choice.selection.best
    (estimate,) = _estimates(choice, best.lams[[best.index]], stated=False)
    warn_if_unguided(estimate, choice.task)
    return estimate


def _estimates(choice: Choice, lams: Floats, stated: bool) -> tuple[Estimate, ...]:
    """Solve for each λ; warn of too small a one if it is the user who ``stated`` it."""
    solved = solve(choice.task, choice.kernel, lams, choice.system)
    if stated and lams.min() < 1e-13 * solved.spectrum.bound:
        warn(
            f"lam={lams.min():g} is at the rounding error of the Gram matrix, which is "
            "ill-conditioned: the estimate may be mostly noise. Use a larger lam."
        )
    return as_estimates(choice, lams, solved)
