"""Results joined to registers, against the same data joined beforehand. All data are invented."""

import numpy as np
import pandas as pd
import pytest
from store.bench import Bench, expect, node, trees

import seropool
from seropool.errors import DataError
from seropool.intake.canonical import UNMATCHED
from seropool.intake.problems import describe_problems
from seropool.record.history import withdraw
from seropool.store.extract import export_record, recompute_round
from seropool.store.in_memory import load_files
from seropool.store.ingest import rebuild
from seropool.store.resolve import InvalidData

RESULTS = "vial,result | V1,neg | V2,pos | V3,neg"
REGISTER = "vial,pool_size,site,name | V1,5,A,Ada | V2,6,A,Ben | V3,7,B,Cy | V4,8,B,Di"


def configure(bench, on_invalid="stop", strata=("site",), join=None, **settings):
    joins = [{"files": "field/*", "by": "vial"} | (join or {})]
    bench.configure(on_invalid, strata=list(strata), input={"join": joins} | settings)


def load(bench, results=RESULTS, register=REGISTER):
    paths = [bench.put("lab.csv", results), bench.put("field/a.csv", register)]
    return load_files(paths, bench.config, bench.folder.root)


def problems(bench, *files):
    with pytest.raises(InvalidData) as error:
        load(bench, *files)
    return error.value.problems


def shares(quality):
    return {tuple(s.labels): (s.with_result, s.rows) for s in quality.joins[0].strata}


def test_pool_sizes_from_a_second_file(tmp_path):
    vials = [f"V{n}" for n in range(1, 11)]
    results = ["pos" if vial in ("V2", "V7") else "neg" for vial in vials]
    pd.DataFrame({"vial": vials, "result": results}).to_csv(tmp_path / "results.csv", index=False)
    pools = pd.DataFrame({"vial": vials, "pool_size": range(14, 51, 4)})
    pools.to_csv(tmp_path / "pools.csv", index=False)
    config = {
        "input": {"columns": {"pool_id": "vial"}, "join": [{"files": "pools.csv", "by": "vial"}]},
        "assays": {"test": {"sensitivity": 1, "specificity": 1}},
    }
    files = [tmp_path / "results.csv", tmp_path / "pools.csv"]
    row = seropool.estimate_prevalence(files, config).iloc[0]
    assert (row["pools"], row["specimens"], row["positive_pools"]) == (10, 320, 2)
    assert row["estimate"] == pytest.approx(0.006464, abs=5e-7)
    assert seropool.check_data(files, config).empty


@pytest.mark.parametrize("seed", range(3))
def test_joining_equals_the_files_joined_beforehand(bench, tmp_path, seed):
    rng, n = np.random.default_rng(seed), 300
    people = pd.DataFrame(
        {
            "id": [f"{i:04}" for i in range(n)],
            "round": rng.choice(["1", "2"], n),
            "sexe": rng.choice(["1", "2"], n),
            "age": rng.integers(0, 90, n),
            "psu": rng.integers(1, 9, n),
            "weight": rng.integers(1000, 9000, n) / 1000,
            "consent": rng.choice(["yes", "no"], n, p=[0.9, 0.1]),
        }
    )
    wells = pd.DataFrame({"well": [f"W{i}" for i in rng.permutation(n)], "tube": people["id"]})
    results = pd.DataFrame({"well": wells["well"], "result": rng.integers(0, 2000, n) / 1000})
    results = results.sample(250, random_state=seed)
    settings = {
        "columns": {"sex": "sexe"},
        "recode": {"sexe": {"1": "2", "2": "F"}},
        "constants": {"pool_size": 1},
        "cutoff": {"positive": ">= 1.1"},
        "keep": {"consent": ["yes"]},
        "bands": {"age_group": {"column": "age", "edges": [0, 18, 65]}},
    }
    joins = [{"files": "plates.csv", "by": "well"}, {"files": "field*", "by": {"tube": "id"}}]
    bench.configure(strata=["sex", "age_group"], input=settings | {"join": joins})
    inbox = bench.folder.inbox
    results.to_csv(inbox / "lab.csv", index=False, sep=";", decimal=",")
    wells.to_csv(inbox / "plates.csv", index=False)
    people[:100].to_csv(inbox / "field1.csv", index=False)
    people[100:280].to_excel(inbox / "field2.xlsx", index=False)
    bench.ingest()

    before = Bench(tmp_path / "before")
    before.configure(strata=["sex", "age_group"], input=settings)
    whole = results.merge(wells).merge(people[:280], left_on="tube", right_on="id")
    whole.to_csv(before.folder.inbox / "all.csv", index=False)
    before.ingest()
    for label in "12":
        pd.testing.assert_frame_equal(bench.patterns(label), before.patterns(label))
        listed = people[:280].query("round == @label and consent == 'yes'")
        account = bench.quality(label).joins[1]
        assert account.with_result == listed["id"].isin(whole["id"]).sum()
        assert account.with_result + account.without_result == len(listed)
        assert sum(stratum.rows for stratum in account.strata) == len(listed)
    unmatched = sum(bench.quality(label).account.excluded.get(UNMATCHED, 0) for label in "12")
    assert unmatched == len(results) - len(whole) > 0


def test_both_kinds_of_gap_are_counted(bench):
    configure(bench)
    quality = load(bench, f"{RESULTS} | v04,pos | V9,pos").quality("all")
    assert (quality.account.rows_read, quality.account.excluded) == (5, {UNMATCHED: 2})
    assert shares(quality) == {("A",): (2, 2), ("B",): (1, 2)}
    assert [(file.name, file.status, file.rows) for file in quality.files] == [
        ("lab.csv", "used", 5),
        ("field/a.csv", "joined", 4),
    ]
    (warning,) = quality.warnings
    assert "lines 5, 6" in warning
    assert "1 differ only in case" in warning


def test_a_key_that_matches_twice_is_an_error(bench):
    configure(bench)
    (problem,) = problems(bench, RESULTS, f"{REGISTER} | V2,9,B,Ed")
    assert (problem.file, problem.line, problem.value) == ("field/a.csv", 6, "V2")
    assert "field/a.csv, line 3" in problem.problem
    assert "`by`" in problem.remedy


def test_skipping_rows_trusts_neither_row_of_a_key(bench):
    configure(bench, "skip_rows")
    survey = load(bench, RESULTS, f"{REGISTER} | V2,9,B,Ed")
    assert trees(survey.patterns("all")) == expect(node(5, 0), node(7, 0))


def test_a_skipped_correction_leaves_the_earlier_register(bench):
    configure(bench, "skip_file")
    load(bench)
    bench.ingest()
    before = bench.patterns()
    bench.put("field/a.csv", f"{REGISTER} | V2,9,B,Ed")
    bench.ingest()
    pd.testing.assert_frame_equal(bench.patterns(), before)
    assert bench.query("SELECT count(*) FROM used_rows") == [(3,)]


def test_a_fault_in_a_register_names_its_line(bench):
    configure(bench)
    (problem,) = problems(bench, RESULTS, REGISTER.replace("V2,6", "V2,six"))
    assert (problem.file, problem.line, problem.value) == ("field/a.csv", 3, "six")
    (problem,) = problems(bench, RESULTS, REGISTER.replace("7,B", "7,"))
    assert "field/a.csv, line 4" in problem.problem
    (problem,) = problems(bench, RESULTS, REGISTER.replace("vial", "tube"))
    assert (problem.file, "`join.by`" in problem.problem) == ("field/a.csv", True)


def test_a_column_that_neither_file_has_is_asked_of_both(bench):
    configure(bench)
    (problem,) = problems(bench, RESULTS, REGISTER.replace("site", "place"))
    assert "if a joined file has it" in problem.remedy
    configure(bench, join={"columns": {"site": "place"}})
    assert load(bench, RESULTS, REGISTER.replace("site", "place")).rounds == ["all"]


def test_rows_that_describe_nothing_are_pointed_out(bench):
    configure(bench)
    register = REGISTER.replace(" | V1", " | ,-,-, | V1") + " | Source: field team,,,"
    (text,) = load(bench, RESULTS, register).quality("all").warnings
    assert "lines 2, 7" in text


def test_keep_applies_to_a_column_of_both_files(bench):
    configure(bench, columns={"site": "place"}, keep={"site": ["A"]})
    survey = load(bench, "vial,result,place | V1,neg,A | V3,pos,B")
    assert trees(survey.patterns("all")) == expect(node(5, 0))


def test_a_column_of_both_files_must_agree(bench):
    results = "vial,result,site | V1,neg,a | V2,pos,B"
    configure(bench)
    (problem,) = problems(bench, results)
    assert (problem.line, "field/a.csv, line 3" in problem.problem) == (3, True)
    configure(bench, columns={"site": None}, join={"columns": {"site": "site"}})
    assert set(load(bench, results).patterns("all")["stratum"]) == {'["A"]'}
    configure(bench, join={"columns": {"site": None}})
    assert set(load(bench, results).patterns("all")["stratum"]) == {'["a"]', '["B"]'}


def test_a_column_that_input_leaves_unread_is_not_joined(bench):
    configure(bench, columns={"weight": None})
    survey = load(bench, RESULTS, "vial,pool_size,site,weight | V1,5,A,81")
    assert survey.patterns("all")["weight"].isna().all()


def test_a_pool_is_never_made_smaller(bench):
    configure(bench)
    results = "vial,pool_id,pool_result | V1,P,pos | V9,P,pos | V3,Q,neg | V4,Q,neg"
    survey = load(bench, results, "vial,site | V1,A | V3,B | V4,B")
    assert trees(survey.patterns("all")) == expect(node(2, 0))
    assert survey.quality("all").account.excluded == {UNMATCHED: 2}


def test_retests_follow_their_pool(bench):
    configure(bench, columns={"pool_id": "vial"})
    results = "vial,parent_id,pool_size,result | V1,,2,pos | R1,V1,1,pos | V9,,2,pos | R2,V9,1,pos"
    survey = load(bench, results, "vial,site | V1,A")
    assert trees(survey.patterns("all")) == expect(node(2, 1, node(1, 1)))
    assert survey.quality("all").account.excluded == {UNMATCHED: 2}


def test_ids_that_recur_are_joined_within_their_round(bench, tmp_path):
    configure(bench, join={"by": ["round", "vial"], "from_path": "field/{round}.csv"})
    bench.put("lab.csv", "round,vial,result | 1,V1,pos | 2,V1,neg")
    bench.put("field/1.csv", "vial,pool_size,site | V1,5,A")
    bench.put("field/2.csv", "vial,pool_size,site | V1,9,A | V2,9,B")
    bench.ingest()
    assert trees(bench.patterns("2")) == expect(node(9, 0))
    assert shares(bench.quality("2")) == {("A",): (1, 1), ("B",): (0, 1)}
    export_record(bench.folder, "1", tmp_path / "record")
    again = recompute_round(tmp_path / "record", bench.config, None)
    assert (trees(again.patterns), again.account) == (
        expect(node(5, 1)),
        bench.quality("1").account,
    )


def test_a_late_a_corrected_and_a_withdrawn_register_give_what_a_rebuild_gives(bench):
    def gives(*pools):
        rows = "FROM delivered_rows ORDER BY file, line"
        ingested, stored = bench.ingest(), bench.query(rows)
        assert (trees(bench.patterns()) if ingested.rounds else {}) == expect(*pools)
        assert rebuild(bench.folder, bench.config).exports() == ingested.exports()
        assert bench.query(rows) == stored
        return ingested

    configure(bench)
    bench.put("lab.csv", RESULTS)
    assert any("wait for a file" in text for text in gives().warnings)
    bench.put("field/a.csv", "vial,pool_size,site | V1,5,A | V2,6,A")
    gives(node(5, 0), node(6, 1))
    bench.put("field/b.csv", "vial,pool_size,site | V3,7,B")
    assert not gives(node(5, 0), node(6, 1), node(7, 0)).warnings
    bench.put("field/a.csv", "vial,pool_size,site | V1,5,A | V2,60,A")
    gives(node(5, 0), node(60, 1), node(7, 0))
    assert [(r.kind, r.name) for r in bench.quality().revisions] == [("replaced", "field/a.csv")]
    bench.rename("field/b.csv", "field/c.csv")
    bench.put("field/copy.csv", "vial,pool_size,site | V1,5,A | V2,60,A")
    gives(node(5, 0), node(60, 1), node(7, 0))
    withdraw(bench.folder, "field/c.csv", "another survey's")
    gives(node(5, 0), node(60, 1))
    assert bench.quality().account.excluded == {UNMATCHED: 1}


def test_a_register_may_come_first_and_only_its_mapped_columns_are_read(bench):
    configure(bench)
    bench.put("field/a.csv", REGISTER.replace("Ben", "Quetzalcoatl"))
    assert any("No result matches" in text for text in bench.ingest().warnings)
    bench.put("lab.csv", RESULTS)
    assert not bench.ingest().warnings
    assert bench.query("SELECT status FROM deliveries ORDER BY name") == [("joined",), ("used",)]
    derived = [bench.folder.store / "survey.duckdb", *(bench.folder.store / "exports").iterdir()]
    assert not any(b"Quetzalcoatl" in path.read_bytes() for path in derived)


def test_results_that_wait_for_their_register_are_not_overwritten_in_silence(bench):
    configure(bench)
    bench.put("lab.csv", RESULTS)
    bench.ingest()
    bench.put("lab.csv", f"{RESULTS} | V4,neg")
    bench.ingest()
    bench.put("lab.csv", "vial,result | V4,neg | V5,pos")
    with pytest.raises(DataError, match="lacks 3 of the 4"):
        bench.ingest()


def test_a_row_that_several_results_match_is_pointed_out(bench):
    configure(bench)
    (text,) = load(bench, f"{RESULTS} | V2,pos").quality("all").warnings
    assert "1 result(s) have the vial of another" in text
    survey = load(bench, "round,vial,result | 1,V1,pos | 2,V1,neg | 2,V2,neg")
    assert [(w.code, w.round) for w in survey.warnings if "join" in w.code] == [
        ("joined-twice", "2")
    ]
    configure(bench, columns={"pool_id": "vial"})
    assert load(bench, f"{RESULTS} | V2,pos").quality("all").account.rows_used == 3


def test_without_a_join_the_record_has_no_trace_of_one(bench):
    assert "joins" not in bench.load("pool_size,result | 5,pos").quality("all").model_dump()


def test_controls_that_no_register_lists_are_named_with_their_setting(bench):
    configure(bench)
    survey = load(bench, RESULTS + " | NEG CTRL 1,neg")
    assert "controls: input: {drop: {vial: [" in survey.warnings[0].text
    assert "NEG CTRL *" in survey.warnings[0].text


def test_one_fault_on_many_rows_of_a_register_is_told_once(bench):
    bands = {"age_group": {"column": "age", "edges": [0, 18]}}
    configure(bench, strata=["age_group"], bands=bands)
    found = problems(bench, RESULTS, "vial,pool_size,age | V1,5, | V2,6,30 | V3,7,")
    [told] = describe_problems(found).splitlines()
    assert len(found) == 2
    assert "For the first, see " in told


@pytest.mark.parametrize(("columns", "notes"), [({}, 1), ({"cluster": "village"}, 0)])
@pytest.mark.parametrize(
    "files",
    [
        (RESULTS, "vial,pool_size,village | V1,5,A | V2,6,A | V3,7,B"),
        ("vial,result,village | V1,neg,A | V2,pos,B", REGISTER),
    ],
)
def test_a_village_that_is_not_read_as_the_cluster_is_noted(bench, files, columns, notes):
    configure(bench, strata=(), columns=columns)
    said = load(bench, *files).quality("all").notes
    assert sum("too narrow" in note for note in said) == notes
