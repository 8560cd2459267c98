"""A table that breaks its pandera model stops the run, and nothing is published."""

import pyarrow as pa
import pytest

from seropool.common.contracts import BrokenContract
from seropool.link import round as linking
from seropool.pipeline import round_outputs
from seropool.record.fingerprint import read_state


@pytest.mark.parametrize(
    ("file", "column"),
    [
        ("prevalence.csv", "estimate"),
        ("change.csv", "upper"),
        ("design.csv", "planning_prevalence"),
        ("bias_grid.csv", "estimate"),
    ],
)
def test_a_wrong_result_table_is_not_published(two_rounds, monkeypatch, file, column):
    before, write = two_rounds.published(), round_outputs.write_csv

    def write_wrongly(table, path):
        write(table.assign(**{column: 4.2}) if path.name == file else table, path)

    monkeypatch.setattr(round_outputs, "write_csv", write_wrongly)
    monkeypatch.setattr("seropool.report.pages.write_round_report", lambda *_: None)
    two_rounds.deliver("10", positive=7)
    with pytest.raises(BrokenContract, match=f"{file} .*{column}"):
        two_rounds.advance()
    assert two_rounds.published() == before


def test_a_wrong_pattern_table_is_not_recorded(survey, monkeypatch):
    count = linking.count_patterns

    def count_no_pools(*arguments):
        patterns = count(*arguments)
        return patterns.set_column(3, "pools", pa.array([0] * len(patterns)))

    monkeypatch.setattr(linking, "count_patterns", count_no_pools)
    survey.deliver("1")
    with pytest.raises(BrokenContract, match="PatternTable"):
        survey.advance()
    assert read_state(survey.folder.store).ingested is None
    assert not survey.published()
