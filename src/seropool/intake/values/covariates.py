"""The cells of a regression's terms. Linking decides which terms are numbers, round by round."""

import numpy as np

from seropool.config import Config
from seropool.config.input import ReadingOptions
from seropool.intake.canonical import covariate_column
from seropool.intake.table.cells import TextColumns
from seropool.intake.table.column import Column
from seropool.intake.values.derived_labels import DROP, cut_into_bands
from seropool.intake.values.label_columns import check_text
from seropool.intake.values.numbers import Numbers


def read_covariates(
    cells: TextColumns, options: ReadingOptions, config: Config, numbers: Numbers
) -> dict[str, Column]:
    """Return the terms that are not strata, by their canonical names. Any cell may be empty."""
    texts = {}
    for position, name in enumerate(config.covariates):
        if bands := options.bands.get(name):
            has_label = bands.missing not in (None, DROP)
            exempt = ~cells["parent_id"].empty if has_label else np.ones(len(cells), bool)
            texts[covariate_column(position)] = cut_into_bands(cells, bands, numbers, exempt)
        elif name in cells:
            check_text(cells, name)
            texts[covariate_column(position)] = numbers.with_points(name)
    return texts
