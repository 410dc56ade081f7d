"""What a search for the kernel and λ tried."""

from typing import final

import attrs

from grsframework._base.arrays import Floats, frozen
from grsframework._protocols.capabilities import KernelLike


@final
@attrs.frozen(eq=False, repr=False)
class Trial:
    r"""The held-out loss of one kernel along a path of :math:`\lambda`.

    Attributes
    ----------
    kernel : Kernel
    method : str
        How the loss was measured. Losses compare only between trials with the same method.
    lams : ndarray, shape (L,)
    losses : ndarray, shape (L,)
        :math:`\hat D` at each :math:`\lambda`. Where a bandwidth is learned for several outputs,
        the change from :math:`\hat D(f_0)` weights each by its own scale.
    standard_errors : ndarray, shape (L,)
        Of the change from :math:`\hat D(f_0)`.
    index : int
        Where the :math:`\lambda` picked for this kernel is.

    Examples
    --------
    >>> x = np.linspace(0, 3, 50)
    >>> estimate = grs.GRSSolver(grs.Regression(), grs.Gaussian(1.0)).fit(x, np.sin(9 * x))
    >>> trial = estimate.selection.best
    >>> bool(trial.lams[trial.index] == estimate.lam)
    True
    """

    kernel: KernelLike
    method: str
    lams: Floats = attrs.field(converter=frozen)
    losses: Floats = attrs.field(converter=frozen)
    standard_errors: Floats = attrs.field(converter=frozen)
    index: int

    def __repr__(self) -> str:
        i = self.index
        return (
            f"Trial({self.kernel!r}, {self.method}, lam={self.lams[i]:.3g}, "
            f"loss={self.losses[i]:.6g} ± {self.standard_errors[i]:.2g})"
        )


@final
@attrs.frozen(eq=False, repr=False)
class Selection:
    """Every kernel that a search tried, in order; ``print`` it for a table.

    Attributes
    ----------
    trials : tuple of Trial
    index : int
        Where the chosen one is.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=100)
    >>> kernels = [grs.Gaussian(1.0), grs.Gaussian(100.0)]
    >>> selection = grs.GRSSolver(grs.Density()).select(x, kernels=kernels).selection
    >>> len(selection.trials), selection.best.method
    (2, '5-fold')
    """

    trials: tuple[Trial, ...]
    index: int

    @property
    def best(self) -> Trial:
        """The chosen trial."""
        return self.trials[self.index]

    def __repr__(self) -> str:
        return f"Selection({len(self.trials)} trials, best={self.best!r})"

    def __str__(self) -> str:
        lines = [f"  {'loss':>12} {'s.e.':>9} {'lam':>9}  kernel; method"]
        for place, t in enumerate(self.trials):
            i = t.index
            lines.append(
                f"{'*' if place == self.index else ' '} {t.losses[i]:12.6g} "
                f"{t.standard_errors[i]:9.2g} {t.lams[i]:9.2g}  {t.kernel!r}; {t.method}"
            )
        return "\n".join(lines)
