"""An estimate, described in a few lines."""

from typing import TYPE_CHECKING

import numpy as np

from grsframework._base.text import printable
from grsframework._protocols.mixture import MixtureDensity
from grsframework._routes.filters import has_filter, spectral
from grsframework._routes.starts import Slopes
from grsframework._tables.responses import unit_lines

if TYPE_CHECKING:
    from grsframework._solver.estimate import Estimate


def summarise(estimate: "Estimate") -> str:
    """Return the text of :meth:`Estimate.summary`."""
    route = f"by the {estimate.route} route"
    if estimate.rank:
        route += f" on {estimate.rank:,} centres"
    lines = {
        "Problem": f"{estimate.problem!r}, with the {estimate.link} link",
        "Kernel": repr(estimate.kernel),
        "Filter": f"{estimate.regulariser!r} at λ = {estimate.lam:.3g}, {route}",
        "Freedom": _freedom(estimate),
        "Loss": _loss(estimate),
        "Start": _start(estimate),
    }
    later = [column for schema in estimate._reader.schemas[1:] for column in schema.columns]
    if units := unit_lines(later):
        lines["Unit"] = "; ".join(units)
    return "\n".join(f"{name:10}{printable(text)}" for name, text in lines.items())


def _freedom(estimate: "Estimate") -> str:
    spectrum, regulariser = estimate._spectrum, estimate.regulariser
    if spectrum is None:
        return "effective degrees not recorded by the release that fitted it"
    sigma = np.minimum(spectrum.eigenvalues(estimate._space.outputs), spectrum.bound)
    if has_filter(regulariser, spectrum.bound):
        lams = np.array([estimate.lam / spectrum.curvature])
        passed = sigma * spectral(regulariser, sigma, lams, spectrum.bound)[0][:, 0]
    else:
        steps = np.zeros(0) if estimate.steps is None else estimate.steps
        with np.errstate(over="ignore", invalid="ignore"):
            passed = np.clip(np.nan_to_num(1 - np.prod(1 - sigma[:, None] * steps, axis=1)), 0, 1)
    return f"{'' if spectrum.complete else 'at least '}{passed.sum():,.1f} effective degrees"


def _loss(estimate: "Estimate") -> str:
    if estimate.selection is None:
        return "not measured, since the kernel and λ were given"
    best = estimate.selection.best
    index = int(np.abs(np.log(best.lams / estimate.lam)).argmin())
    if not np.isclose(best.lams[index], estimate.lam, atol=0):
        return "not measured at this λ"
    return f"held-out {best.losses[index]:.4g} ± {best.standard_errors[index]:.2g} ({best.method})"


def _start(estimate: "Estimate") -> str:
    if estimate._start is None:
        return "zero" if estimate.link == "identity" else "one"
    source, share = estimate._start.source, estimate._start_share
    if source is estimate.problem:
        mixtures = (getattr(source, "reference", None), *getattr(source, "__dict__", {}).values())
        fitted = next((own for own in mixtures if isinstance(own, MixtureDensity)), None)
        text = "the problem's natural start"
        if fitted is not None:
            text += f", from its reference, {fitted!r}"
    elif isinstance(source, Slopes):
        text = f"a fitted start, {source!r}"
    elif callable(source):
        text = getattr(source, "__name__", repr(source))
    else:
        text = f"the constant {np.array2string(np.asarray(source), precision=4)}"
    return text if share is None else f"{text}; it supplies {share:.1%} of the estimate"
