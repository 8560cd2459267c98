"""Which round and stratum each row of a register is in, whether or not it has a result."""

import numpy as np

from seropool.config import Config
from seropool.intake.joins.lookup import Lookup
from seropool.intake.table.cells import TextColumns, named_in_config
from seropool.intake.table.column import Column
from seropool.intake.values.derived_labels import cut_into_bands, rounds_from_dates
from seropool.intake.values.label_columns import tidy_label
from seropool.intake.values.numbers import Numbers


def register_labels(lookup: Lookup, config: Config) -> dict[str, Column]:
    """Label the rows with `round` and each of the `strata`, as far as the registers give them."""
    options, nobody = config.input, np.zeros(lookup.rows, bool)
    lines = np.zeros(lookup.rows, np.int32)
    cells = TextColumns("", "", lines, lookup.recoded | lookup.plain, {}, "", set(), {})
    cells.included[:] = False  # a fault matters only in a row with a result, and is reported there
    labels = {}
    for name in ["round", *config.strata]:
        if name == "round" and options.round_from_date:
            if "date" in cells:
                labels[name] = rounds_from_dates(
                    cells, cells["date"], options.round_from_date, "tests"
                )
        elif name in options.bands:
            if named_in_config(options.bands[name].column) in cells:
                numbers = Numbers(cells, [], ".")
                labels[name] = cut_into_bands(cells, options.bands[name], numbers, nobody)
        elif name in cells:
            tidy_label(cells, name, nobody)
            labels[name] = cells[name]
    return labels
