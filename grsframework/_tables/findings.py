"""What is wrong with the tables of one call, told all at once."""

from collections.abc import Iterable
from typing import NamedTuple

from grsframework._base.validation import warn

_MOST_TOLD = 30  # A table of thousands of columns may have the same fault in each.


class Finding(NamedTuple):
    """A message, and the error that it calls for; with none, the fit goes on after a warning."""

    message: str
    error: type[Exception] | None = None


def report(findings: Iterable[Finding]) -> None:
    """Raise one error that lists every finding if any is fatal, or else give one warning."""
    found = list(dict.fromkeys(findings))
    if not found:
        return
    lines = [finding.message for finding in found[:_MOST_TOLD]]
    if len(found) > _MOST_TOLD:
        lines.append(f"And {len(found) - _MOST_TOLD} more.")
    message = "\n".join(lines)
    errors = {finding.error for finding in found if finding.error}
    if errors:
        raise (errors.pop() if len(errors) == 1 else ValueError)(message)
    warn(message)
