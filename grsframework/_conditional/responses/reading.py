"""The response as the user gave it, checked against what they said of it."""

from numbers import Number
from typing import Any, Literal, NamedTuple

import narwhals as nw
import numpy as np
from narwhals.dependencies import is_into_series

from grsframework._base.arrays import Flags, Floats, columns
from grsframework._base.validation import as_floats, positive, refuse_any
from grsframework._conditional.responses.rows import FEWEST_ORDERED_ROWS, FEWEST_ROWS
from grsframework._protocols.distribution import ends
from grsframework._tables.encoding import training_floats
from grsframework._tables.frames import Schema, is_frame

# Each response is a whole fit on more columns than the last.
_MOST_RESPONSES = 30

Support = tuple[float | None, float | None]
Names = tuple[str, ...] | None


class Response(NamedTuple):
    """The ends between which each row's response lies, and what the user said of it."""

    low: Floats
    high: Floats
    from_below: Flags  # The rows whose lower end was raised to the support.
    support: tuple[float, float]
    resolution: float | None
    atoms: Literal["auto"] | Floats | None

    @property
    def exact(self) -> Flags:
        """Which rows are not censored."""
        return np.asarray(self.low == self.high)

    def take(self, kept: Flags) -> "Response":
        """Return some rows."""
        return self._replace(
            low=self.low[kept], high=self.high[kept], from_below=self.from_below[kept]
        )


def read_ends(y: Any, upper: Any) -> tuple[Floats, Floats, Names]:
    """Return the lower and the upper ends, each of shape ``(n, k)``, and the responses' names."""
    names: Names = None
    if upper is not None:
        if np.ndim(y) == 2 and np.shape(y)[1] > 1:
            raise ValueError(
                f"upper= takes one response, but y has {np.shape(y)[1]} columns: censoring of "
                "several responses is not supported. Fit each of them alone."
            )
        if is_frame(y):
            own = (
                [nw.from_native(y, series_only=True).name]
                if is_into_series(y)
                else nw.from_native(y).columns
            )
            names = None if own[0] in (None, "") else (str(own[0]),)
        low, high = ends(y, upper)
        for end, name in ((low, "y"), (high, "upper")):
            training_floats(np.where(np.isinf(end), 0, end), name)
        return low[:, None], high[:, None], names
    if is_frame(y):
        schema = Schema.learn(y, name="y")
        if schema.indicators.any():
            raise TypeError(
                "y holds text or categories, but a density needs a numeric response. For ordered "
                "levels, pass their codes with atoms='auto'."
            )
        y, names = schema.encode(y, "y"), schema.names
    table = columns(training_floats(y, "y"))
    if table.shape[1] > _MOST_RESPONSES:
        raise ValueError(
            f"y has {table.shape[1]} columns, and the limit for a joint law is {_MOST_RESPONSES}. "
            "Check that x and y are the right way round."
        )
    return table, table, names


def read_responses(
    low: Floats,
    high: Floats,
    kept: Flags,
    names: Names,
    support: Any,
    resolution: Any,
    atoms: Any,
    ordered: bool,
) -> list[Response]:
    """Return each response at the ``kept`` rows, refusing what cannot be fitted."""
    k, responses = low.shape[1], []
    step = None if resolution is None else positive(resolution, "resolution")
    for j, bounds in enumerate(_supports(support, k)):
        name = "y" if k == 1 else f"y column {names[j] if names else j!r}"
        outside = (high[:, j] < bounds[0]) | (low[:, j] > bounds[1])
        advice = f"Widen support={bounds}, or drop those rows."
        refuse_any(outside & kept, name, "out-of-support", advice=advice)
        own = np.clip([low[kept, j], high[kept, j]], *bounds)
        raised = low[kept, j] < bounds[0]
        responses.append(Response(own[0], own[1], raised, bounds, step, _atoms(atoms, bounds)))
        _check_rows(responses[-1], name, ordered)
    return responses


def _supports(support: Any, k: int) -> list[tuple[float, float]]:
    if (
        k == 1
        or not isinstance(support, list | tuple | np.ndarray)
        or not any(map(np.ndim, support))
    ):
        return [_support(support)] * k
    if len(support) != k:
        raise ValueError(
            f"support must be one pair, or one for each of the {k} responses; got {len(support)}."
        )
    return list(map(_support, support))


def _support(support: Any) -> tuple[float, float]:
    try:
        low, high = (None, None) if support is None else support
        bounds = (-np.inf if low is None else float(low), np.inf if high is None else float(high))
    except (TypeError, ValueError):
        raise TypeError(
            f"support must be a pair (low, high), such as (0, None); got {support!r}."
        ) from None
    if not bounds[0] < bounds[1]:
        raise ValueError(f"support must have low < high; got {support!r}.")
    return bounds


def _atoms(atoms: Any, bounds: tuple[float, float]) -> Literal["auto"] | Floats | None:
    if atoms is None:
        return None
    if isinstance(atoms, str | bool | np.bool_ | dict):
        if atoms == "auto":
            return "auto"
        raise ValueError(f"atoms must be 'auto' or a list of values, such as [0]; got {atoms!r}.")
    if isinstance(atoms, set | frozenset):
        atoms = list(atoms)
    if isinstance(atoms, list | tuple) and not all(isinstance(a, Number) for a in atoms):
        raise ValueError(
            "atoms must be 'auto' or one flat list of values, and applies to every response; "
            f"got {atoms!r}."
        )
    listed = np.atleast_1d(atoms)
    values = as_floats(listed, "atoms") if listed.size else np.empty(0)
    if values.ndim > 1:
        raise ValueError(f"atoms must be one flat list of values, but has shape {values.shape}.")
    if (outside := values[(values < bounds[0]) | (values > bounds[1])]).size:
        raise ValueError(
            f"atoms has {outside[0]:g}, which is outside support={bounds}. Widen the support, or "
            "drop that atom."
        )
    return np.unique(values)


def _check_rows(y: Response, name: str, ordered: bool) -> None:
    fewest, n = FEWEST_ORDERED_ROWS if ordered else FEWEST_ROWS, len(y.low)
    if n < fewest:
        raise ValueError(
            f"x and y have too few rows: {n} sample{'s' * (n > 1)} of positive weight, "
            f"where validation needs at least {fewest}."
        )
    if y.exact.all() and np.ptp(y.low) == 0:
        raise ValueError(
            f"{name} is constant (every value is {y.low[0]:g}), so it has no density. Check that "
            "the right column was passed."
        )
    for side, ends_there, bound in (("right", y.high, y.support[1]), ("left", y.low, y.support[0])):
        if np.all((ends_there == bound) & ~y.exact):
            raise ValueError(
                f"Every row is censored on the {side}, so nothing shows where the response lies. "
                "An exact observation has upper equal to y."
            )
    if y.low.max() <= y.high.min() and not y.exact.all():
        raise ValueError(
            f"Every row could have the one response {y.high.min():g}, given y and upper: too much "
            "is censored to show a distribution."
        )
