"""Results beside the rows, through `connect_survey`."""

import re

import duckdb
import pytest

from seropool import BusyError, ConfigError, connect_survey, load_config, read_results
from seropool.store.ingest import ingest

OVERALL = "SELECT round, positive_pools FROM prevalence WHERE scope = 'overall' ORDER BY round"


def query(root, sql, **options):
    with connect_survey(root, **options) as db:
        return db.sql(sql).fetchall()


def test_the_tables_hold_the_results_and_the_database_is_not_written(two_rounds):
    database = two_rounds.folder.store / "survey.duckdb"
    before = database.read_bytes()
    with connect_survey(two_rounds.root) as db:
        for name, figure in [("prevalence", "upper"), ("change", "change"), ("design", "pools")]:
            written = read_results(two_rounds.folder.results / f"{name}.csv")
            table = db.sql(f"FROM {name}").df()
            assert list(table) == list(written) and len(table) == len(written) > 0
            assert table[figure].dropna().tolist() == written[figure].dropna().tolist()
        with pytest.raises(duckdb.CatalogException):
            db.sql("FROM multilevel")
    assert database.read_bytes() == before


def test_labels_stay_text_and_join_with_the_rows(survey):
    labels = ["01", "1e3", "NA", "=1+1", "'x", "true"]
    survey.folder.config.write_text(survey.folder.config.read_text().replace("site", "lab"))
    rows = [f"007,{label},5,40,{positive}" for positive, label in enumerate(labels, 1)]
    (survey.folder.inbox / "a.csv").write_text(
        "\n".join(["round,lab,pool_size,pools,positive_pools", *rows, ""])
    )
    survey.advance()
    joined = """
        SELECT round, stratum_lab, p.positive_pools, r.positive_pools
        FROM prevalence p JOIN used_rows r USING (round, stratum_lab) ORDER BY line
    """
    expected = [("007", label, n, n) for n, label in enumerate(labels, 1)]
    assert query(survey.root, joined) == expected
    assert query(survey.root, "FROM change WHERE scope = 'overall' AND stratum_lab = 'NA'") == []


@pytest.mark.parametrize("ingested", [False, True])
def test_stale_results_are_refused_or_come_with_a_warning(two_rounds, ingested):
    two_rounds.deliver("2", positive=7)
    if ingested:  # as by a run whose later jobs failed
        ingest(two_rounds.folder, load_config(two_rounds.folder.config))
    with pytest.raises(ConfigError, match="stale: the inbox"):
        connect_survey(two_rounds.root)
    with pytest.warns(UserWarning, match="stale: the inbox"):
        assert query(two_rounds.root, OVERALL, allow_stale=True) == [("10", 12), ("2", 12)]
    two_rounds.advance()
    assert query(two_rounds.root, OVERALL) == [("10", 12), ("2", 16)]


def test_an_edited_table_is_refused_even_where_stale_ones_are_allowed(two_rounds):
    (two_rounds.folder.results / "design.csv").write_text("round\n1\n")
    with pytest.warns(UserWarning), pytest.raises(ConfigError, match="puts it back"):
        connect_survey(two_rounds.root, allow_stale=True)


def test_a_survey_that_has_not_run_or_is_being_written_says_so(survey):
    with pytest.raises(ConfigError, match="no database"):
        connect_survey(survey.root)
    survey.deliver("1")
    ingest(survey.folder, load_config(survey.folder.config))
    with pytest.raises(ConfigError, match="no run has finished"):
        connect_survey(survey.root)
    with duckdb.connect(survey.folder.store / "survey.duckdb"), pytest.raises(BusyError):
        connect_survey(survey.root)


def test_the_manuals_examples_run_in_a_moved_folder(two_rounds, checkout, monkeypatch, capsys):
    monkeypatch.chdir(two_rounds.root.rename(two_rounds.root.with_name("it's moved")))
    page = (checkout / "docs/store.md").read_text()
    rows, results = re.findall(r"(?ms)^```python\n(.*?)^```", page)
    exec(rows, {})
    assert "used" in capsys.readouterr().out
    exec(results, {})
    estimate = read_results("results/prevalence.csv")["estimate"][0]
    assert str(estimate)[:8] in capsys.readouterr().out
