"""The count of a delivery's rows that are not used, by reason and round."""

from collections.abc import Mapping

import numpy as np

from seropool.intake.column import Column, Mask
from seropool.intake.table import UNKNOWN_ROUND


def count_by_round(
    rounds: Column, reasons: Mapping[str, Mask], without_round: Mapping[str, int]
) -> dict[str, dict[str, int]]:
    """A row that names no round is counted in the file's round, if it has just one."""
    labels = set(rounds.texts) - {""}
    fallback = labels.pop() if len(labels) == 1 else UNKNOWN_ROUND
    counts = {reason: {fallback: rows} for reason, rows in without_round.items() if rows}
    for reason, rows in reasons.items():
        for code, count in enumerate(np.bincount(rounds.codes[rows]).tolist()):
            if count:
                by_round, label = counts.setdefault(reason, {}), rounds.texts[code] or fallback
                by_round[label] = by_round.get(label, 0) + count
    return counts
