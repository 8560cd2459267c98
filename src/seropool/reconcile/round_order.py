"""The order of rounds in time. A wrong one would turn a rise into a fall."""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise

from seropool.common.folder import natural_key
from seropool.common.labels import label_key
from seropool.intake.canonical import ONLY_ROUND

Span = tuple[str | None, str | None]
"""A round's first and last date, in ISO form."""

_NUMBER = re.compile("[0-9]{1,18}")
_YEARS = range(1900, 2200)
_REMEDY = "List them in the config, earliest first: survey: {rounds: [FIRST, SECOND, ...]}"


def order_rounds(spans: Mapping[str, Span], listed: Sequence[str]) -> tuple[list[str], str | None]:
    """The rounds, earliest first, and a warning if that order is in doubt.

    The config's list comes first, then numbered labels, then dates.
    """
    labels = sorted(spans, key=natural_key)
    if listed:
        place = {label_key(label): index for index, label in enumerate(listed)}
        labels.sort(key=lambda label: place.get(label_key(label), len(listed)))
        if missing := [label for label in labels if label_key(label) not in place]:
            return labels, f"`survey.rounds` lacks {', '.join(missing)}, taken as latest. Add it."
        return labels, None
    if numbered := _by_their_numbers(labels):
        for earlier, later in pairwise(numbered):
            began, ended = spans[earlier][0], spans[later][1]
            if began and ended and ended < began:
                doubt = f"Round {later} is taken to follow {earlier}, but its dates are earlier."
                return numbered, f"{doubt} {_REMEDY}"
        return numbered, None
    if len({first for first, _ in spans.values() if first}) == len(labels):
        return sorted(labels, key=lambda label: spans[label][0] or ""), None
    return labels, (
        "Neither labels nor dates give the order of the rounds, so it is alphabetical and changes "
        f"between rounds may be backwards. {_REMEDY}"
    )


def _by_their_numbers(labels: list[str]) -> list[str] | None:
    """The order of labels that differ only in numbers, unless those could be day and month."""
    named = [label for label in labels if label != ONLY_ROUND]  # that has its own warning
    if len(named) < 2:
        return labels
    if len({label_key(_NUMBER.sub("0", label)) for label in named}) > 1:
        return None
    numbers = {label: [int(n) for n in _NUMBER.findall(label)] for label in named}
    columns = [set(column) for column in zip(*numbers.values(), strict=True)]
    years = [all(n in _YEARS for n in column) for column in columns]
    if len(columns) == 2 and years == [False, True]:  # 01/2026, Q1 2026
        return sorted(labels, key=lambda label: numbers.get(label, [])[::-1])
    if len(columns) == 3 and not years[0]:
        return None
    return labels
