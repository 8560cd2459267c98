"""Rounds that a slip of the hand may have made: `01` beside `1`, or 2052 for 2025."""

import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, date, datetime, timedelta
from itertools import pairwise

from seropool.common.labels import fold, list_names
from seropool.link.round import LinkSummary
from seropool.link.rows import RowSource
from seropool.results.data_warning import DataWarning

_TIME_ZONES = timedelta(days=1)
_YEAR = re.compile(r"(?<![0-9])(19|20|21)[0-9]{2}(?![0-9])")
# A stray round is small, and further from the rest than these, and than they are from each other.
MAX_SHARE = 0.1
MIN_GAP = timedelta(days=300)
MIN_GAP_RATIO = 3


def stray_rounds(
    rounds: Mapping[str, LinkSummary], sources: Sequence[RowSource]
) -> Iterator[DataWarning]:
    """Warn of rounds whose labels are nearly the same, or whose dates are out of place."""
    first: dict[tuple[str, ...], str] = {}
    for label, summary in rounds.items():
        parts = tuple(part.lstrip("0") for part in re.findall(r"[0-9]+|[^\W\d_]+", fold(label)))
        if parts and (other := first.setdefault(parts, label)) != label:
            warning = DataWarning.of(
                "rounds-alike",
                f"Rounds '{other}' and '{label}' ({list_names(summary.rows_by_file)}) count as "
                "two. If they are one, map one label to the other with `input.recode`.",
                [other, label],
            )
            yield from map(warning.shown_in, (other, label))
    today = datetime.now(UTC).date().isoformat()
    received = {s.version.name: (s.version.received or today)[:10] for s in sources}
    spans = {label: span for label, s in rounds.items() if (span := _span(label, s))}
    largest = max((summary.specimens_used for summary in rounds.values()), default=0)
    for label, (_, last) in spans.items():
        summary = rounds[label]
        arrived = date.fromisoformat(max(received[name] for name in summary.rows_by_file))
        if summary.last_date and last > arrived + _TIME_ZONES:
            cause = f"has a specimen dated {last}, which is after its delivery"
        elif summary.specimens_used <= MAX_SHARE * largest and _stands_apart(label, spans):
            cause = "is small, and far in time from every other round"
        else:
            continue
        text = (
            f"Round {label} ({list_names(summary.rows_by_file)}) {cause}. If a date or year was "
            "mistyped, correct the file."
        )
        yield DataWarning.of("stray-date", text, cause).about_round(label)


def _span(label: str, summary: LinkSummary) -> tuple[date, date] | None:
    if summary.first_date and summary.last_date:
        return date.fromisoformat(summary.first_date), date.fromisoformat(summary.last_date)
    year = _YEAR.search(label)
    return (date(int(year[0]), 1, 1), date(int(year[0]), 12, 31)) if year else None


def _stands_apart(label: str, spans: Mapping[str, tuple[date, date]]) -> bool:
    if len(spans) < 2:
        return False
    first, last = spans[label]
    others = sorted(span for other, span in spans.items() if other != label)
    gap = min(max(start - last, first - end) for start, end in others)
    steps = sorted(later[0] - earlier[0] for earlier, later in pairwise(others))
    return gap > max(MIN_GAP, MIN_GAP_RATIO * steps[len(steps) // 2] if steps else MIN_GAP)
