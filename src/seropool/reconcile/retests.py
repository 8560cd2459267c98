"""Retests that name no pool, or whose pool may be another round's."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
import pyarrow as pa

from seropool.common.labels import label_key, list_names
from seropool.intake.problems import name_lines
from seropool.intake.values.observations import look_like_retests
from seropool.link.codes import positions
from seropool.link.disposition import RowDispositions
from seropool.link.round import LinkSummary
from seropool.link.rows import POSITIVE, TESTS, RowSource
from seropool.link.trees import PoolTrees
from seropool.results.data_warning import DataWarning


class PoolFinder:
    """Looks for ids in all the rounds, to say where a retest's pool may be."""

    def __init__(
        self,
        sources: Sequence[RowSource],
        rows_with: Callable[[Sequence[RowSource], pa.Array], pa.Table],
        ids: set[str],
        spell: Callable[[str, str], str],
    ) -> None:
        self._sources, self._spell = sources, spell
        self._rows: dict[str, list[dict]] = {}
        found = rows_with(sources, pa.array(sorted(ids), pa.string())).to_pylist() if ids else []
        for row in sorted(found, key=lambda row: (row["file"], row["line"])):
            self._rows.setdefault(row.get("pool_id") or "", []).append(row)

    def elsewhere(self, pool_id: str, label: str, positive: bool = False) -> str | None:
        """Name the round and line of the last such pool outside this round."""
        for row in reversed(self._rows.get(pool_id, [])):
            is_positive = POSITIVE in (row.get("result"), row.get("pool_result"))
            if label_key(row["round"]) != label_key(label) and (is_positive or not positive):
                name = self._sources[row["file"]].version.name
                place = f"{name}, {name_lines(name, [row['line']])}"
                return f"round {self._spell('round', row['round'])} ({place})"
        return None


def retests_of_negative_pools(
    rounds: Mapping[str, LinkSummary], finder: PoolFinder
) -> Iterator[DataWarning]:
    """Warn of negative pools that were split, unless it looks like a check of the assay.

    It does if the retests are negative and in the same file, and the id is positive in no round.
    """
    for label, summary in rounds.items():
        twins = [
            (pool, twin)
            for pool in summary.split_negatives
            if (twin := finder.elsewhere(pool.id, label, positive=True)) or pool.doubtful
        ]
        if twins:
            pool, twin = max(twins, key=lambda pair: pair[1] is not None)
            more = f" So do {list_names(p.id for p, _ in twins if p != pool)}." * (len(twins) > 1)
            remedy = (
                f"A pool with that id was positive in {twin}. If they are its retests, give them "
                "that round."
                if twin
                else "They count as its retests: check their parent_id, and the pool's result."
            )
            text = f"Pool '{pool.id}' ({pool.place}) was negative, but has retests.{more} {remedy}"
            subject = [pool.id for pool, _ in twins]
            yield DataWarning.of("negative-retested", text, subject).about_round(label)


def warn_of_unlinked_retests(dispositions: RowDispositions, trees: PoolTrees) -> None:
    """Warn if individual tests are about one for each member of other files' positive pools."""
    rows, roots = dispositions.rows, trees.stages[0]
    single = roots[trees.size[roots] == 1]
    single = single[(single < len(rows)) & (rows.layout[trees.row[single]] == TESTS)]
    if not len(single):
        return
    waiting = np.zeros(len(trees.row), bool)
    waiting[roots] = (trees.size[roots] > 1) & (trees.result[roots] == POSITIVE)
    retests = trees.retests()
    waiting[trees.parent[retests[trees.usable()[retests]]]] = False
    pools = positions(waiting & (rows.retests[trees.row] <= 0))
    if not len(pools):
        return
    pool_rows = trees.row[pools]
    # The retests may be all the round's, one lab's, or one file's of one other file's pools.
    groups = [(single, pools)]
    groups += [
        (single[rows.lab[single] == lab], pools[rows.lab[pool_rows] == lab])
        for lab in np.unique(rows.lab[single])
    ]
    for file in np.setdiff1d(rows.file[single], rows.file[trees.row[roots[trees.size[roots] > 1]]]):
        own, before = single[rows.file[single] == file], rows.file[pool_rows]
        groups += [(own, pools), (own, pools[before == before[before < file].max(initial=-1)])]
    for tests, of in groups:
        files, pool_files = (np.unique(rows.file[trees.row[at]]).tolist() for at in (tests, of))
        positives = int((trees.result[tests] == POSITIVE).sum())
        # Within one file, reading has warned of it.
        if len({*files, *pool_files}) > 1 and look_like_retests(
            len(tests), positives, len(of), int(trees.size[of].sum())
        ):
            names = [
                list_names(rows.sources[f].version.name for f in g) for g in (files, pool_files)
            ]
            dispositions.warn(
                "unlinked-retests",
                f"{names[0]}: there are about as many individual tests as members of the positive "
                f"pools in {names[1]}, and they count as further specimens. If they are retests, "
                "name the column that gives their pool: input: {columns: {parent_id: HEADER}}",
                names,
            )
            return
