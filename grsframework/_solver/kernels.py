"""What the solver makes of a kernel before it reads the samples."""

from grsframework._kernels import expression
from grsframework._protocols.capabilities import KernelLike
from grsframework._tuning.automatic import reads_fields


def usable(kernel: KernelLike | None) -> KernelLike | None:
    """Return the kernel, or None for a stored one that left the work to a start of its own.

    Release 1.1.0 made those. Neither they nor their λ mean anything without that start.
    """
    return None if getattr(kernel, "superseded", False) else kernel


def for_reader(kernel: KernelLike | None) -> KernelLike | None:
    """Return what decides the encoding: a learned part, or None if the kernel suits any."""
    kernel = usable(kernel)
    if kernel is None:
        return None
    for part in expression.parts(kernel):
        if hasattr(part, "encoded_width"):
            return part
    return None if reads_fields(kernel) else kernel
