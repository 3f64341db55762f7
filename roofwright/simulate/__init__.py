"""Training data without labelling: generated and imported buildings, scanned and occluded.

`roofwright simulate` makes a set, and `read_samples` reads it. See docs/training-data.md.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from roofwright.simulate.samples import Sample, read_samples

__all__ = ["Sample", "read_samples"]


def __getattr__(name: str) -> Any:
    """Imported on first use, because the command line's help reads this package's `recipe`."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("roofwright.simulate.samples"), name)
