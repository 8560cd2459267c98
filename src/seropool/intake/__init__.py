"""From the bytes of a lab file to the canonical table.

The readers are imported on first use, so that `filetypes` and `options` load without pandas.
"""

from typing import TYPE_CHECKING

from seropool.lazy import exports

if TYPE_CHECKING:
    from seropool.intake.delivery import read_delivery, read_frame
    from seropool.intake.population import read_population
    from seropool.intake.problems import Problem
    from seropool.intake.table import Delivery

__all__ = ["Delivery", "Problem", "read_delivery", "read_frame", "read_population"]

_HOMES = {
    "Delivery": "table",
    "Problem": "problems",
    "read_delivery": "delivery",
    "read_frame": "delivery",
    "read_population": "population",
}
__getattr__ = exports(__name__, _HOMES)
