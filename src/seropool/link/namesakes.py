"""Rows that share an id, but may be two labs' tests, or two antigens'."""

import re
from pathlib import PurePosixPath

import numpy as np

from seropool.common.arrays import Ints
from seropool.common.labels import fold
from seropool.intake.problems import in_yaml, printable
from seropool.link.codes import first_position, group_codes
from seropool.link.disposition import RowDispositions
from seropool.link.rows import Rows

# A folder for each export says nothing of who sent it.
_PERIOD = re.compile(
    r"(?<!\d)(19|20)\d\d([-_. ]?[wq]?\d\d?){0,2}(?!\d)"
    r"|(?<![a-z])(w|wk|week|kw|day|month|round|wave|batch|export)[-_ ]?\d+"
)
_TARGET = re.compile(r"antigen|analyt|target|pathogen|virus|marker|gene\b|isotype|^test( ?name)?$")
_SENDER = re.compile(r"lab|site|facility|hospital|centre|center|plate|run|batch|instrument")


def warn_of_merged_folders(dispositions: RowDispositions, lost: Ints, kept: Ints) -> None:
    """Warn where rows of no stated lab gave way to rows with their ids from another folder."""
    rows = dispositions.rows
    senders: dict[str, int] = {}
    sender = np.array(
        [senders.setdefault(_sender(s.version.name), len(senders)) for s in rows.sources]
    )
    if len(senders) < 2:
        return
    apart = (sender[rows.file[lost]] != sender[rows.file[kept]]) & (rows.lab[lost] < 0)
    lost, kept = lost[apart], kept[apart]
    pair = group_codes(sender[rows.file[lost]], sender[rows.file[kept]])
    for at, count in zip(first_position(pair), np.bincount(pair), strict=True):
        row, other = lost[at], kept[at]
        unread = ", ".join(f"'{printable(header)}'" for header in _unread(rows, row, other)[:5])
        differ = f" They may differ in {unread}, which seropool does not read." * bool(unread)
        dispositions.warn(
            "ids-merged",
            f"{count:,} row(s) share their ids with rows from another folder and were counted "
            f"once, such as {rows.place(row)} and {rows.place(other)}.{differ} "
            + _name_the_labs(rows, row, other),
            sorted(_sender(rows.sources[rows.file[r]].version.name) for r in (row, other)),
        )


def remedy_if_namesakes(rows: Rows, row: int, other: int, column: str) -> str | None:
    """Advise on two rows that disagree, where `corrected` might erase a test that is sound."""
    names = [rows.sources[rows.file[r]].version.name for r in (row, other)]
    unread = _unread(rows, row, other)
    erases = "Marking one as corrected would erase the other."
    # A stratum that holds the antigen would pool them all in the overall row.
    strata = [
        header
        for name, header in rows.sources[rows.file[row]].summary.headers.items()
        if name in rows.stratum_names.values() and rows.stratum[row] != rows.stratum[other]
    ]
    if target := next((h for h in [*strata, *unread] if _TARGET.search(fold(h))), None):
        keep = f"input: {{keep: {{{in_yaml(target)}: VALUE}}}}"
        unstratify = " Take it out of `strata`." if target in strata else ""
        return (
            f"If they differ in '{printable(target)}', choose one: {keep}, or list them all: "
            f"targets: {{NAME: {{{keep}}}, ...}}.{unstratify} {erases}"
        )
    if column == "assay" or rows.assay[row] != rows.assay[other]:
        return (
            "A second assay's test needs an id of its own, with this one as its parent_id; or "
            f"choose one assay with `input.keep`. {erases}"
        )
    if rows.lab[row] < 0 and _sender(names[0]) != _sender(names[1]):
        return f"{erases} {_name_the_labs(rows, row, other)}"
    return None


def doubt_of_one_lab(rows: Rows, row: int, other: int) -> str:
    """Qualify the advice to correct a row, if nothing shows that both are one lab's."""
    if rows.lab[row] >= 0 or (rows.file[row] == rows.file[other] and not _unread(rows, row, other)):
        return ""
    return "If two labs use this id, give each row its `lab`: a correction would erase one's test. "


def _name_the_labs(rows: Rows, row: int, other: int) -> str:
    remedy = 'If they are two labs\' tests, name the labs: input: {from_path: "{lab}/*"}'
    header = next((h for h in _unread(rows, row, other) if _SENDER.search(fold(h))), None)
    return f"{remedy}, or input: {{columns: {{lab: {in_yaml(header)}}}}}" if header else remedy


def _sender(name: str) -> str:
    folders = (_PERIOD.sub("", fold(part)).strip("-_. ") for part in PurePosixPath(name).parts[:-1])
    return "/".join(filter(None, folders))


def _unread(rows: Rows, row: int, other: int) -> list[str]:
    ours, theirs = (rows.sources[rows.file[r]].summary.unread_headers for r in (row, other))
    return [header for header in ours if header in theirs]
