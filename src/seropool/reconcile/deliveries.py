"""The checks of a round's deliveries against each other, once its rows are linked."""

from seropool.link.disposition import RowDispositions
from seropool.link.trees import PoolTrees
from seropool.reconcile.near_ids import warn_of_ids_without_lab, warn_of_near_ids
from seropool.reconcile.retests import warn_of_unlinked_retests
from seropool.reconcile.same_rows import warn_of_same_rows


def compare_deliveries(dispositions: RowDispositions, trees: PoolTrees) -> None:
    """Warn of rows that may count twice. Nothing is left out: each could be a test of its own."""
    if len(dispositions.rows.sources) < 2:
        return
    told = warn_of_ids_without_lab(dispositions) | warn_of_near_ids(dispositions)
    warn_of_same_rows(dispositions, told)
    warn_of_unlinked_retests(dispositions, trees)
