"""The response as the user gave it, checked against what they said of it."""

from numbers import Number
from typing import Any, Literal, NamedTuple

import numpy as np

from grsframework._base.arrays import Flags, Floats, columns
from grsframework._base.validation import as_floats, positive, refuse_any, refuse_masked, warn
from grsframework._conditional.responses.rows import FEWEST_ORDERED_ROWS, FEWEST_ROWS
from grsframework._protocols.distribution import ends
from grsframework._tables.encoding import Column, training_floats
from grsframework._tables.frames import Schema, is_frame
from grsframework._tables.opening import open_frame, refuse_oversized
from grsframework._tables.responses import as_numbers, is_temporal, response_columns
from grsframework._tables.sentinels import sentinel_message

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


class Ends(NamedTuple):
    """The ends of each response, of shape ``(n, k)``, with their names and how they were read."""

    low: Floats
    high: Floats
    names: Names
    columns: tuple[Column, ...]


def read_ends(y: Any, upper: Any) -> Ends:
    """Read the responses. Durations and dates become days."""
    names: Names = None
    read: tuple[Column, ...] = ()
    refuse_oversized(y, "y")
    if upper is not None:
        if np.ndim(y) == 2 and np.shape(y)[1] > 1:
            raise ValueError(
                f"upper= takes one response, but y has {np.shape(y)[1]} columns: censoring of "
                "several responses is not supported. Fit each of them alone."
            )
        if is_frame(y) and (header := next(iter(open_frame(y, "y")))):
            names = (header,)
        if is_temporal(y):
            read = response_columns(y)
            y, upper = as_numbers(read[0], y, "y"), as_numbers(read[0], upper, "upper")
        low, high = ends(y, upper)
        for end, name in ((low, "y"), (high, "upper")):
            training_floats(np.where(np.isinf(end), 0, end), name)
        return Ends(low[:, None], high[:, None], names, read)
    if is_frame(y):
        schema = Schema.learn(y, name="y")
        if schema.indicators.any():
            raise TypeError(
                "y holds text or categories, but a density needs a numeric response. For ordered "
                "levels, pass their codes with atoms='auto'."
            )
        y, names, read = schema.encode(y, "y"), schema.names, schema.columns
    elif is_temporal(y):
        read = response_columns(np.ravel(y)) * (np.shape(y)[1] if np.ndim(y) == 2 else 1)
        refuse_masked(y, "y")
        y = as_numbers(read[0], y, "y")
    table = columns(training_floats(y, "y"))
    if table.shape[1] > _MOST_RESPONSES:
        raise ValueError(
            f"y has {table.shape[1]} columns, and the limit for a joint law is {_MOST_RESPONSES}. "
            "Check that x and y are the right way round."
        )
    return Ends(table, table, names, read)


def read_responses(
    read: Ends,
    kept: Flags,
    support: Any,
    resolution: Any,
    atoms: Any,
    ordered: bool,
) -> list[Response]:
    """Return each response at the ``kept`` rows, refusing what cannot be fitted."""
    low, high, names, _ = read
    k, responses = low.shape[1], []
    for j, stated in enumerate(_supports(support, k)):
        column = read.columns[j] if read.columns else Column()
        bounds = _support(_in_unit(column, stated, "support"))
        step = _in_unit(
            Column(kind="duration") if column.kind == "date" else column, resolution, "resolution"
        )
        step = None if step is None else positive(step, "resolution")
        listed = _atoms(_in_unit(column, atoms, "atoms"), bounds)
        name = "y" if k == 1 else f"y column {names[j] if names else j!r}"
        outside = (high[:, j] < bounds[0]) | (low[:, j] > bounds[1])
        advice = f"Widen support={bounds}, or drop those rows."
        refuse_any(outside & kept, name, "out-of-support", advice=advice)
        own = np.clip([low[kept, j], high[kept, j]], *bounds)
        raised = low[kept, j] < bounds[0]
        responses.append(Response(own[0], own[1], raised, bounds, step, listed))
        _check_rows(responses[-1], name, ordered)
        # A bound or an atom that the user stated is known to be a real value.
        real = np.isin(own[0], [*bounds, *(listed if isinstance(listed, np.ndarray) else ())])
        if column.kind == "number" and (message := sentinel_message(own[0][~real], name)):
            warn(message)
    return responses


def _in_unit(column: Column, setting: Any, name: str) -> Any:
    """Return a setting with any durations or dates in it as days, if the response is in days."""
    if column.kind == "number" or setting is None or isinstance(setting, str):
        return setting
    if isinstance(setting, list | tuple | set | frozenset):
        return [_in_unit(column, item, name) for item in setting]
    return np.asarray(as_numbers(column, setting, name)).tolist()


def _supports(support: Any, k: int) -> list[Any]:
    if (
        k == 1
        or not isinstance(support, list | tuple | np.ndarray)
        or not any(map(np.ndim, support))
    ):
        return [support] * k
    if len(support) != k:
        raise ValueError(
            f"support must be one pair, or one for each of the {k} responses; got {len(support)}."
        )
    return list(support)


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
