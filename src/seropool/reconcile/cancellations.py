"""Tests that one row cancels, while another row with their id still counts."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

import pyarrow as pa

from seropool.common.labels import label_key
from seropool.intake.problems import name_lines
from seropool.link.canonical_labels import CanonicalLabels
from seropool.link.rows import RowSource
from seropool.results.data_warning import DataWarning


def warn_of_cancellations(
    used: Sequence[RowSource],
    rows_with_ids: Callable[[Sequence[RowSource], pa.Array], pa.Table],
    canonical: CanonicalLabels,
) -> Iterator[DataWarning]:
    """Warn of each such row that was not delivered after its cancellation, as a rerun would be.

    It is not left out: the lab may as well have cancelled a second order for the same specimen.
    """
    cancelled = defaultdict(list)
    for source in used:
        for test in source.summary.cancelled:
            cancelled[test.column, test.id].append((test, source.version))
    if not cancelled:
        return
    lines: dict[tuple[str, str, str], dict[int, str]] = defaultdict(dict)
    for row in rows_with_ids(used, pa.array({id for _, id in cancelled})).to_pylist():
        version = used[row["file"]].version
        for column in ("specimen_id", "pool_id"):
            for test, by in cancelled.get((column, row.get(column)), ()):
                alike = _agree(test.round, row["round"]) and _agree(test.lab, row.get("lab"))
                if alike and version.batch <= by.batch:
                    label = canonical.spell("round", row["round"])
                    lines[label, version.name, by.name][row["line"]] = test.id
    for (label, name, by_name), ids in sorted(lines.items()):
        text = (
            f"{by_name} cancels tests whose ids still count in {name}, "
            f"{name_lines(name, sorted(ids))}. If those are the cancelled tests, deliver them "
            "again with the status `corrected` and the result `invalid`."
        )
        yield DataWarning.of("cancelled-test", text, sorted(set(ids.values()))).about_round(label)


def _agree(one: str, other: str | None) -> bool:
    return not one or not other or label_key(one) == label_key(other)
