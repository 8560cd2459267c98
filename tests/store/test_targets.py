"""Several targets from the same files, without a store. All data are invented."""

import io

import pandas as pd
import pytest

import seropool
from seropool.config import parse_config
from seropool.config.load import all_settings
from seropool.errors import ConfigError, DataError
from seropool.store.in_memory import load_targets

PERFECT = {"test": {"sensitivity": 1, "specificity": 1}}
HEADER = "vial,pool_size,target,result\n"
SCREEN = "".join(f"P{i},25,genus,{'Positive' if i <= 3 else 'Negative'}\n" for i in range(1, 21))
CONFIRM = "P1,25,virus A,Positive\nP2,25,virus A,Positive\nP3,25,virus A,Negative\n"
BASE = {"input": {"columns": {"pool_id": "vial"}}, "assays": PERFECT}


def keeping(value, **more):
    return {"input": {"keep": {"target": [value]}}, **more}


def column(header, **more):
    return {"input": {"columns": {"result": header}}, **more}


CONFIRMED = BASE | {"targets": {"genus": keeping("genus"), "A": keeping("virus A", after="genus")}}


def frame(text):
    return pd.read_csv(io.StringIO(text), dtype=str)


def load(tmp_path, settings, *texts):
    paths = [tmp_path / f"{number}.csv" for number in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text)
    return load_targets(paths, parse_config(settings).each_target(), tmp_path, {})


def pools(survey):
    patterns = survey.patterns("all")
    positive = patterns["tree"].str.contains('", ?1,')
    return patterns.loc[positive, "pools"].sum(), patterns["pools"].sum()


def codes(survey):
    return [warning.code for warning in survey.warnings]


def test_several_pathogens_in_rows():
    rows = [f"P{i},10,virus A,{int(i == 1)}\nP{i},10,virus B,{int(i <= 4)}\n" for i in range(1, 11)]
    data = frame(HEADER + "".join(rows))
    with pytest.raises(DataError, match=r"keep: \{target: VALUE.*targets:.*out of `strata`"):
        seropool.estimate_prevalence(data, BASE | {"strata": ["target"]})

    config = BASE | {"targets": {"A": keeping("virus A"), "B": keeping("virus B")}}
    table = seropool.estimate_prevalence(data, config)
    assert table[["target", "specimens"]].to_numpy().tolist() == [["A", 100], ["B", 100]]
    assert table["estimate"].tolist() == pytest.approx([0.01001, 0.04711], rel=1e-3)
    assert seropool.estimate_prevalence(data, config, target="B")["target"].tolist() == ["B"]
    assert seropool.check_data(data, config).empty
    with pytest.raises(ConfigError, match="one target at a time"):
        seropool.analyse_rounds(data, config)


def test_a_target_tested_only_after_a_screen(caplog):
    data = frame(HEADER + SCREEN + CONFIRM)
    table = seropool.estimate_prevalence(data, CONFIRMED).set_index("target")
    assert table.loc["A", ["pools", "positive_pools"]].tolist() == [20, 2]
    assert table.loc["A", "estimate"] == pytest.approx(0.004102, rel=1e-3)
    assert "leaves only pools" not in caplog.text

    alone = {"input": BASE["input"] | keeping("virus A")["input"], "assays": PERFECT}
    seropool.estimate_prevalence(data, alone)
    assert "positive for 'genus' in 'target', and leaves out 17 that were negative" in caplog.text


def test_keep_warns_only_of_a_screen(tmp_path):
    everyone = SCREEN.replace("genus", "virus A")
    settings = BASE | {"targets": {"A": keeping("virus A")}}
    assert codes(load(tmp_path, settings, HEADER + SCREEN + everyone)["A"]) == []
    by_column = BASE | {"targets": {"A": {"input": {"keep": {"first": ["Positive"]}}}}}
    text = "vial,pool_size,first,result\nP1,5,Positive,1\nP2,5,Negative,\n"
    assert "positive in 'first'" in load(tmp_path, by_column, text)["A"].warnings[0].text


@pytest.mark.parametrize("order", [1, -1])
def test_the_screen_and_its_confirmation_may_come_in_different_files(tmp_path, order):
    own = load(tmp_path, CONFIRMED, *[HEADER + SCREEN, HEADER + CONFIRM][::order])
    assert (pools(own["A"]), pools(own["genus"])) == ((2, 20), (3, 20))
    assert own["A"].quality("all").account.excluded == {"replaced by a final result": 3}
    assert codes(own["A"]) == codes(own["genus"]) == []


def test_either_half_alone_draws_a_warning(tmp_path):
    assert codes(load(tmp_path, CONFIRMED, HEADER + SCREEN)["A"]) == ["unconfirmed"]
    assert codes(load(tmp_path, CONFIRMED, HEADER + CONFIRM)["A"]) == ["unscreened"]


def test_a_corrected_screen_reopens_the_pool(tmp_path):
    later = f"{HEADER[:-1]},status\nP4,25,genus,Positive,corrected\nP4,25,virus A,Positive,\n"
    assert pools(load(tmp_path, CONFIRMED, HEADER + SCREEN + CONFIRM, later)["A"]) == (3, 20)


def test_a_screened_pool_with_a_register_counts_as_tested(tmp_path):
    settings = CONFIRMED | {"input": BASE["input"] | {"join": [{"files": "*1.csv", "by": "vial"}]}}
    results = (HEADER + SCREEN + CONFIRM).replace(",25", "").replace(",pool_size", "")
    register = "vial,pool_size\n" + "".join(f"P{i},25\n" for i in range(1, 22))
    own = load(tmp_path, settings, results, register)["A"]
    (join,) = own.quality("all").joins
    assert (pools(own), join.with_result, join.without_result) == ((2, 20), 20, 1)


def test_a_screen_in_a_column(tmp_path):
    settings = BASE | {"targets": {"genus": column("first"), "A": column("second", after="genus")}}
    text = "vial,pool_size,first,second\nP1,5,1,1\nP2,5,1,0\nP3,5,0,\nP4,5,0,NA\nP5,5,1,\n"
    own = load(tmp_path, settings, text, "vial,pool_size,first\nP6,5,0\n")["A"]
    assert pools(own) == (1, 5)
    assert own.quality("all").account.excluded == {"pending result": 1}
    assert codes(own) == ["unconfirmed"]


def test_a_screen_of_pools_that_list_their_specimens(tmp_path):
    targets = {name: {"input": {"columns": {"pool_result": name}}} for name in ("genus", "A")}
    targets["A"]["after"] = "genus"
    text = "vial,genus,A\nP1,1,1\nP1,1,1\nP2,0,\nP2,0,\nP3,1,0\n"
    own = load(tmp_path, BASE | {"targets": targets}, text)["A"]
    assert (pools(own), own.quality("all").account.specimens_used) == ((1, 3), 5)


def test_a_confirmation_written_as_a_retest_is_not_lost_in_silence(tmp_path):
    text = f"{HEADER[:-1]},parent_id\nP1,25,genus,1,\nP2,25,genus,0,\nC1,25,virus A,1,P1\n"
    assert "not as parent_id" in load(tmp_path, CONFIRMED, text)["A"].warnings[0].text
    settings = BASE | {"targets": {"genus": column("first"), "A": column("second", after="genus")}}
    text = "vial,pool_size,first,second,parent_id\nP1,5,1,,\nP2,5,0,,\nC1,5,1,1,P1\n"
    with pytest.raises(DataError, match=r"line 4: For A: .*give it the pool's own id"):
        load(tmp_path, settings, text)


def test_a_screen_in_counts_is_refused(tmp_path):
    text = "target,pool_size,pools,positive_pools\ngenus,5,20,3\nvirus A,5,3,2\n"
    with pytest.raises(DataError, match="For A: A has `after`, which needs one test a row"):
        load(tmp_path, CONFIRMED | {"input": {}}, text)


def test_a_file_or_a_row_may_lack_one_target(tmp_path):
    settings = BASE | {"targets": {"measles": column("mv"), "rubella": column("rv")}}
    both = "vial,pool_size,mv,rv\nP1,1,1,0\nP2,1,0,not tested\nP3,1,1,1\n"
    own = load(tmp_path, settings, both, "vial,pool_size,mv\nP4,1,1\n")
    assert (pools(own["measles"]), pools(own["rubella"])) == ((3, 4), (1, 2))
    account = own["rubella"].quality("all").account
    assert account.excluded == {"no column for this target": 1, "unusable result": 1}
    assert (codes(own["measles"]), codes(own["rubella"])) == ([], ["no-column"])
    with pytest.raises(DataError, match=r"For measles: .*mv"):
        load(tmp_path, settings, "vial,pool_size,other\nP4,1,1\n")
    with pytest.raises(DataError, match=r"^1 problem.*\n.*For rubella: This is not a known"):
        load(tmp_path, settings, both.replace("not tested", "what"))


def test_a_targets_keys_lie_over_the_config():
    reading = {"cutoff": {"positive": ">= 1.1", "negative": "< 0.8"}, "columns": {"pool_id": "v"}}
    targets = {
        "a": {
            "input": {"cutoff": {"positive": ">= 200"}},
            "assays": {"test": {"sensitivity": 0.5}},
        },
        "b": column("b", assays={"new": PERFECT["test"]}, outcome="b IgG"),
    }
    config = parse_config({"input": reading, "assays": PERFECT, "targets": targets})
    for same in (config, parse_config(all_settings(config))):
        a, b = (target.config for target in same.each_target())
        assert (a.input.cutoff.negative, list(a.assays), a.survey.outcome) == (None, ["test"], "a")
        assert a.assays["test"].specificity == config.assays["test"].specificity
        assert a.assays["test"].sensitivity != config.assays["test"].sensitivity
        assert b.input.columns == {"pool_id": "v", "result": "b"}
        assert (list(b.assays), b.survey.outcome) == (["new"], "b IgG")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"strata": ["Target"], "targets": {"a": {}}}, "one of seropool's own columns"),
        ({"targets": {"a": {}, "b": {}}}, "repeat the figures of a"),
        ({"targets": {"a": {"after": "b"}}}, "which is no target"),
        ({"targets": {"a": {"after": "b"}, "b": {"after": "a"}}}, "circle"),
        ({"targets": {"a": {"input": {"on_invalid": "skip_rows"}}}}, "share the files"),
        ({"targets": {"a": {"input": {"colums": {}}}}}, "targets.a.input: unknown key 'colums'"),
        (
            {
                "input": {"sources": [{"files": "b/*", "columns": {"result": "r"}}]},
                "targets": {"a": column("a")},
            },
            "overrules its columns.result",
        ),
        (
            {"targets": {"s": {}, "a": {"input": {"keep": {"t": "a", "sex": "F"}}, "after": "s"}}},
            "may differ only",
        ),
    ],
)
def test_settings_that_would_mislead_are_refused(settings, message):
    with pytest.raises(ConfigError, match=message):
        parse_config(settings)


def test_without_targets_a_stratum_may_be_called_target():
    data = frame("target,pool_size,result\nx,1,1\ny,1,0\n")
    table = seropool.estimate_prevalence(data, {"strata": ["target"], "assays": PERFECT})
    assert list(table.columns[:3]) == ["round", "scope", "target"]
