"""Results, counts, ids, labels and dates."""

import pandas as pd
import pytest

from seropool.common.labels import label_key
from seropool.config import parse_config
from seropool.errors import ConfigError
from seropool.intake.formats import limits


def results(*words):
    return "pool_size;result\n" + "".join(f"5;{word}\n" for word in words)


WORDS = {
    "positive": "POSITIVE;Pos.;+;1;1.0;1,0;TRUE;yes;Detected;reactive;Confirmed;positivo;Reagente;"
    "détecté;Sí;260373001;10828004^Positive^SCT;260373001^^SCT;POS^Positive^L",
    "negative": "Negative;neg;0;0.0;false;No;Not detected;non-reactive;Nonreactive;NEGATIVO;"
    "não reagente;Négatif;non détecté;260415000;260385009^Negative^SCT",
    "unusable": "inconclusive;Invalid;indéterminé;419984006;42425007^Equivocal^SCT;NA;not tested",
    "pending": "Pending;en attente",
}


@pytest.mark.parametrize("meaning", WORDS)
def test_built_in_words(column, meaning):
    assert set(column("result", results(*WORDS[meaning].split(";")))) == {meaning}


@pytest.mark.parametrize(
    "word", ["maybe", "2", "-1", "+/-", "1,000", "nd", "260373001^Negative^SCT"]
)
def test_other_words_show_the_config_line_that_works(column, refusal, word):
    assert "input: {results: {unusable: [" in refusal(results(word))
    assert column("result", results(word), results={"negative": word}) == ["negative"]


def test_configured_words_overrule_built_in_ones(column):
    own = {"positive": ["2"], "negative": ["1", "BORDERLINE", ""]}
    found = column("result", results("2", "1", "borderline", ""), results=own)
    assert found == ["positive", "negative", "negative", "negative"]


def test_a_dash_is_negative_only_beside_a_plus(column, refusal):
    assert column("result", results("+", "-", "\u2212")) == ["positive", "negative", "negative"]
    assert "dash" in refusal("pool_id,pool_result,result\nA,pos,pos\nA,pos,neg\nB,neg,-\n")
    assert "dash" in refusal("pool_id,pool_result,result\nB,neg,-\nB,neg,-\n")


def test_a_configured_dash_can_mean_no_retest(column):
    content = "pool_id,pool_result,result\nA,pos,pos\nB,neg,-\nB,neg,NA\n"
    assert column("result", content, recode={"result": {"-": ""}}) == ["positive", None, None]


def test_optical_densities(column, refusal):
    cutoff = {"positive": ">= 1.1", "negative": "< 0.8"}
    readings = results("1,1", "0,8", "1", "0,79", "<0,15", "> 4", "1,250", "Undetermined", "pos")
    assert column("result", readings, cutoff=cutoff) == [
        *("positive", "unusable", "unusable", "negative", "negative"),
        *("positive", "positive", "unusable", "positive"),
    ]
    assert column("result", results(1), cutoff=cutoff | {"grey_zone": "negative"}) == ["negative"]
    assert "either side" in refusal(results("<0,9"), cutoff=cutoff)
    assert "decimal" in refusal(results("1,050"), cutoff=cutoff)
    assert "cut-off" in refusal(results("0,79"))


def test_cycle_thresholds(column, refusal):
    cutoff = {"positive": "< 38"}
    found = column(
        "result", results("37.9", "38", "Undetermined", ">40", "260373001"), cutoff=cutoff
    )
    assert found == ["positive", "negative", "negative", "negative", "positive"]
    assert "0 or less" in refusal(results("0"), cutoff=cutoff)


@pytest.mark.parametrize(
    "settings",
    [
        {"cutoff": {"positive": "1.1"}},
        {"cutoff": {"positive": ">= 1", "negative": "<= 1"}},
        {"results": {"positive": "x", "negative": "X"}},
        {"bands": {"age": {"column": "age", "edges": [18, 0]}}},
        {"encoding": "rot13"},
        {"delimiter": ";;"},
        {"from_path": "{round/*.csv"},
    ],
)
def test_impossible_settings_are_refused(settings):
    with pytest.raises(ConfigError, match=f"input.{next(iter(settings))}"):
        parse_config({"input": settings})


def test_every_problem_is_listed_even_with_pandera_switched_off(read):
    from pandera.config import config_context

    content = "pool_size,pools,positive_pools\n2.7,3,4\nx,-1,0\n5,2,\n2000000,1,1\n5,2,1\n"
    with config_context(validation_enabled=False):
        delivery = read(content)
    assert sorted((p.line, p.column) for p in delivery.problems) == [
        *((2, "pool_size"), (2, "positive_pools"), (3, "pool_size"), (3, "pools")),
        *((4, "positive_pools"), (5, "pool_size")),
    ]
    assert delivery.rejected["line"].tolist() == [2, 3, 4, 5]
    assert delivery.rows["line"].tolist() == [6]


def test_a_flood_of_problems_is_counted(read, monkeypatch):
    monkeypatch.setattr(limits, "LINES_LISTED", 3)
    delivery = read(results(*["maybe"] * 10))
    assert [p.line for p in delivery.problems] == [2, 3, 4, None]
    assert "7 more lines" in delivery.problems[-1].problem
    assert len(delivery.rejected) == 10


def test_placeholders_are_counted_unless_positive(read, refusal):
    delivery = read("round,pool_size,result\n1,0,\n2,0,neg\n2,5,neg\n")
    assert (delivery.problems, delivery.excluded) == ([], {"size 0": {"1": 1, "2": 1}})
    assert "no specimens" in refusal("pool_size,result\n0,pos\n")
    assert "no specimens" in refusal("pool_size,pools,positive_pools\n5,0,1\n")


def test_short_form_retests(column, refusal):
    header = "pool_size,result,positive_retests,retests\n"
    content = header + "5,pos,2,\n5,pos,0,\n5,pos,1,3\n5,pos,,\n5,neg,0,\n5,neg,0,5\n5,pos,0,0\n"
    assert column("retests", content) == [5, 5, 3, None, None, 5, None]
    assert column("positive_retests", content) == [2, 0, 1, None, None, 0, None]
    for row in ("5,pos,6,", "5,pos,3,2", "5,pos,1,6", "5,pos,,3", "5,neg,1,", "5,pos,1,0"):
        assert "retests" in refusal(header + row)


def test_ids_survive_pandas_r_and_excel(column, refusal):
    header = "pool_id,parent_id,pool_size,result\n"
    assert column("parent_id", header + "12,,2,+\n13,12.0,1,+\n") == [None, "12"]
    assert column("parent_id", header + "1.0,,2,+\n1.1,1.0,1,+\n") == [None, "1.0"]
    assert column("parent_id", header + "A,NA,2,+\nB,A,1,+\n") == [None, "A"]
    assert column("parent_id", header + "NA,,2,+\nB,NA,1,+\n") == [None, "NA"]
    assert column("pool_id", header + 'NA,,1,+\nNA,,1,+\n="007",,1,+\n') == [None, None, "007"]
    assert "rounded" in refusal(header + "1.23457E+11,,5,+\n")


def test_only_a_retest_may_leave_its_labels_empty(column, refusal):
    header = "round,region,pool_id,parent_id,pool_size,result\n1,North,A,,2,+\n"
    assert column("stratum_0", header + "NA,NA,B,A,1,+\n", strata=["region"]) == ["North", None]
    assert "no region" in refusal(header + "1,,B,,1,+\n", strata=["region"])
    assert "no round" in refusal(header + ",North,B,,1,+\n")
    assert "error value" in refusal(header + "#N/A,North,B,,1,+\n")


def test_label_matching():
    assert label_key(" LIÈGE ") == label_key("Liege")
    assert label_key("1.0") == label_key("1")
    assert label_key("0 – 17") == label_key("0-17")
    for one, other in [
        ("1 12", "11 2"),
        ("<18", ">18"),
        ("01", "1"),
        ("がん", "かん"),
        ("A+", "A-"),
    ]:
        assert label_key(one) != label_key(other)


def test_assays(column, refusal):
    content = "assay,pool_size,result\nELISA,5,+\n"
    assert column("assay", content, assays=["elisa", "blot"]) == ["elisa"]
    assert column("assay", content) == [""]
    assert column("assay", results("+"), assays=["pcr"]) == ["pcr"]
    assert "one of: pcr" in refusal(content, assays=["pcr"])
    assert "constants: {assay: elisa}" in refusal(results("+"), assays=["elisa", "blot"])


def test_status(column):
    content = "pool_size,result,status\n5,+,Corrected\n5,+,final\n5,+,\n"
    assert column("corrected", content) == [True, False, False]


def dated(*dates):
    return "date;pool_size;result\n" + "".join(f"{date};5;+\n" for date in dates)


@pytest.mark.parametrize(
    "spelling",
    [
        "2024-01-31",
        "2024/1/31",
        "20240131",
        "31/01/2024",
        "1/31/2024",
        "1/31/24",
        "31.01.2024",
        "31 Jan 2024",
        "31-JAN-24",
        "January 31st, 2024",
        "Wed, 31 Jan 2024",
        "31 de enero de 2024",
        "31 janv. 2024",
        "45322",
        "45322.5",
        "2024-01-31T23:30:00-05:00",
        "1/31/2024 9:05 PM",
        "2024-01-31 08:00:00.123Z",
    ],
)
def test_date_spellings(column, spelling):
    assert column("date", dated(spelling), round_from_date="year") == [pd.Timestamp("2024-01-31")]


def test_day_and_month_are_never_guessed(column, refusal):
    monthly = {"round_from_date": "month"}
    assert "date_order: dmy" in refusal(dated("01/02/2024"), **monthly)
    assert "date_order" in refusal(dated("24-01-15"), **monthly)
    assert "date_order" in refusal(dated("01/02/2024", "13/02/2024", "02/13/2024"), **monthly)
    assert column("round", dated("01/02/2024"), date_order="mdy", **monthly) == ["2024-01"]
    assert column("round", dated("01/02/2024", "13/03/2024"), **monthly) == ["2024-02", "2024-03"]
    assert column("date", dated("01/02/2024")) == [None]
    assert "not a date" in refusal(dated("2023-02-29"), **monthly)
    assert "is empty" in refusal(dated(""), **monthly)


@pytest.mark.parametrize(
    ("period", "label"),
    [("week", "2025-W01"), ("month", "2024-12"), ("quarter", "2024-Q4"), ("year", "2024")],
)
def test_rounds_from_dates(column, period, label):
    assert column("round", dated("2024-12-30"), round_from_date=period) == [label]


def test_dates_do_not_split_a_pool(refusal):
    content = "date,pool_id,pool_result\n2024-01-31,A,+\n2024-02-01,A,+\n"
    assert "different rounds" in refusal(content, round_from_date="month")


def test_bands(column, refusal):
    content = "Age,pool_size,result\n0,1,+\n17.9,1,+\n18,1,+\n65,1,+\n"
    bands = {"column": "age", "edges": [0, 18, 65]}
    settings = {"strata": ["age"], "bands": {"age": bands}}
    assert column("stratum_0", content, **settings) == ["0-17", "0-17", "18-64", "65+"]
    for age, cause in [("-1", "below the first band"), ("", "missing"), ("old", "not a number")]:
        assert cause in refusal(f"{content}{age},1,+\n", **settings)
    settings["bands"] = {"age": bands | {"labels": ["child", "adult", "senior"]}}
    assert column("stratum_0", content, **settings)[1:] == ["child", "adult", "senior"]


def test_a_year_that_was_formatted_as_an_amount_is_the_same_round(column):
    text = 'round,pool_size,result\n"2,024",5,neg\n2 024,5,neg\n1 12,5,neg\n'
    assert column("round", text) == ["2024", "2024", "1 12"]
