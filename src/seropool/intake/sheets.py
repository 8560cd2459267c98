"""Several sheets of a workbook, each read by itself, as one delivery."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace

import pandas as pd

from seropool.common.labels import list_names
from seropool.intake.canonical import Delivery
from seropool.intake.problems import Unreadable, on_sheet, printable


def join_sheets(sheets: Mapping[str, Delivery]) -> Delivery:
    """Put the sheets' rows one below the other. Problems keep their sheet's own line."""
    (first_name, first), parts = next(iter(sheets.items())), list(sheets.values())
    if len(sheets) == 1:
        return first
    problems = [on_sheet(p, name) for name, part in sheets.items() for p in part.problems]
    if unread := next((part for part in parts if part.layout is None), None):
        return replace(unread, problems=problems)
    for name, part in sheets.items():
        if part.layout != first.layout:
            raise Unreadable(
                f"Sheet '{printable(first_name)}' has the {first.layout} layout, and "
                f"'{printable(name)}' the {part.layout} layout.",
                "Save them as separate files, or list the sheets to read under `input.sheet`.",
            )
    offsets, last = {}, 0
    excluded: dict[str, Counter[str]] = defaultdict(Counter)
    matched: dict[str, dict[str, list[str]]] = {}
    for name, part in sheets.items():
        for register, rounds in part.matched.items():
            merged = matched.setdefault(register, {})
            merged |= {label: merged.get(label, []) + sets for label, sets in rounds.items()}
        offsets[name] = last
        last += max(int(t["line"].to_numpy().max(initial=0)) for t in (part.rows, part.rejected))
        for reason, by_round in part.excluded.items():
            excluded[reason].update(by_round)
    return Delivery(
        first.name,
        first.layout,
        rows=_stacked([part.rows for part in parts], offsets.values()),
        rejected=_stacked([part.rejected for part in parts], offsets.values()),
        rows_read=sum(part.rows_read for part in parts),
        excluded={reason: dict(by_round) for reason, by_round in excluded.items()},
        cancelled=[test for part in parts for test in part.cancelled],
        problems=problems,
        notes=[
            f"{len(sheets):,} sheets were read: {list_names(map(printable, sheets))}.",
            *by_sheet({name: part.notes for name, part in sheets.items()}),
        ],
        warnings=[
            *by_sheet({name: part.warnings for name, part in sheets.items()}),
            *_uneven_columns(sheets),
        ],
        headers={name: header for part in parts for name, header in part.headers.items()},
        unread_headers=list(dict.fromkeys(h for part in parts for h in part.unread_headers)),
        sheets=offsets,
        matched=matched,
        unmatched=[keys for part in parts for keys in part.unmatched],
    )


def by_sheet(messages: Mapping[str, Iterable[str]]) -> list[str]:
    """Give each message once, with the sheets that it is about unless those are all."""
    about: dict[str, list[str]] = defaultdict(list)
    for sheet, texts in messages.items():
        for text in dict.fromkeys(texts):
            about[text].append(f"'{printable(sheet)}'")
    return [
        text if len(names) == len(messages) else f"Sheet {list_names(names)}: {text}"
        for text, names in about.items()
    ]


def _uneven_columns(sheets: Mapping[str, Delivery]) -> list[str]:
    """A slip in one sheet's header must not pass for a column that it does not need."""
    read = dict.fromkeys(name for part in sheets.values() for name in part.headers)
    return by_sheet(
        {
            sheet: [f"There is no column for {n}, which other sheets have." for n in lacking]
            for sheet, part in sheets.items()
            for lacking in [[name for name in read if name not in part.headers]]
        }
    )


def _stacked(tables: list[pd.DataFrame], offsets: Iterable[int]) -> pd.DataFrame:
    moved = [t.assign(line=t["line"] + by) for t, by in zip(tables, offsets, strict=True) if len(t)]
    if not moved:
        return tables[0]
    labels = moved[0].select_dtypes("category").columns
    return pd.concat(moved, ignore_index=True).astype(dict.fromkeys(labels, "category"))
