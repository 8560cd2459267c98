"""Self-contained HTML pages and their tables, drawn only from a round's stored results."""

from typing import TYPE_CHECKING

from seropool.lazy import exports

if TYPE_CHECKING:
    from seropool.report.pages import write_index, write_round_report

__all__ = ["write_index", "write_round_report"]
__getattr__ = exports(__name__, dict.fromkeys(__all__, "pages"))
