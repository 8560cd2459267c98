"""Noticing cumulative exports that ids do not reveal. By the rules their rows count again."""

from itertools import pairwise

import numpy as np

from seropool.link.codes import group_codes, positions
from seropool.link.disposition import RowDispositions

MIN_ROWS = 3
MAX_CHANCE = 1e-4
"""Warn only of a match that is this unlikely between any two unrelated files of the round."""


def warn_of_ids_without_lab(dispositions: RowDispositions) -> None:
    """Warn of rows with no lab whose id a lab also uses, since both count."""
    rows = dispositions.rows
    twins = rows.unlabelled_twins
    if len(twins := twins[dispositions.included[twins]]):
        dispositions.warn(
            "id-without-lab",
            f"{len(twins):,} row(s) name no lab but have an id that a lab also uses, the first at "
            f"{rows.place(twins[0])}. They count as other pools. If they are the same, give "
            "that file its lab, as with `constants` under `input.sources`.",
        )


def warn_of_repeated_files(dispositions: RowDispositions) -> None:
    """Warn where one file starts or ends with all of another's rows, in the same order."""
    rows = dispositions.rows
    if len(rows.sources) < 2:
        return
    at = positions(dispositions.included & (rows.pool_id < 0) & (rows.parent_id < 0))
    files, starts = np.unique(rows.file[at], return_index=True)
    if len(files) < 2:
        return
    columns = (rows.lab, rows.stratum, rows.cluster, rows.assay, rows.day, rows.size, rows.result)
    kind = group_codes(
        *(c[at] for c in (*columns, rows.pools, rows.positive_pools, rows.sampling_stratum))
    )
    surprise = -np.log(np.bincount(kind) / len(kind))
    contents = dict(zip(files.tolist(), np.split(kind, starts[1:]), strict=True))
    telling = [
        file
        for file, kinds in contents.items()
        if len(kinds) >= MIN_ROWS
        and surprise[kinds[1:][kinds[1:] != kinds[:-1]]].sum()
        > np.log(len(files) ** 2 / MAX_CHANCE)
    ]
    found: dict[int, int] = {}
    for step in (1, -1):
        # Sorted as text, a file stands just before one that starts with it, if any does.
        listed = sorted((contents[file][::step].tobytes(), file) for file in telling)
        for (part, file), (whole, other) in pairwise(listed):
            if whole.startswith(part):
                found.setdefault(file, other)
    for file, other in sorted(found.items()):
        name, other_name = (rows.sources[i].version.name for i in (file, other))
        dispositions.warn(
            "same-rows",
            f"{other_name} repeats all {len(contents[file]):,} rows that {name} has in this round. "
            "They have no ids, so both files count. If they are the same tests, they are counted "
            f"twice: withdraw {name}, or have the lab add a pool_id.",
        )
