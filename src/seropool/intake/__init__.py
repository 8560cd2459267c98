"""From the bytes of a lab file to the canonical table.

The readers are imported on first use, so that `filetypes` and `options` load without pandas.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from seropool.intake.delivery import read_delivery, read_frame
    from seropool.intake.population import read_population
    from seropool.intake.problems import Problem
    from seropool.intake.table import Delivery

__all__ = ["Delivery", "Problem", "read_delivery", "read_frame", "read_population"]

_MODULES = {
    "Delivery": "table",
    "Problem": "problems",
    "read_delivery": "delivery",
    "read_frame": "delivery",
    "read_population": "population",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
