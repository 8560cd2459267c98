"""Population tables as statistical offices publish them."""

from math import inf

import pandas as pd
import pytest

from seropool.config import parse_config
from seropool.errors import DataError
from seropool.intake.census.age_ranges import parse_range
from seropool.intake.population import of_round, read_population

SINGLY = {"constants": {"pool_size": 1}}
BANDS = {"bands": {"group": {"column": "age", "edges": [1, 5]}}}
BY_SEX = {"wide": {"sex": {"men": "M", "women": "F"}}}
YEARS = "year,region,count\n2024,N,100\n2024,S,900\n2025,N,900\n2025,S,100\n"
ROUNDS = YEARS.replace("year", "round")
TESTED = "round,region,pool_size,pools,positive_pools\n" + "".join(
    f"{year},N,1,200,100\n{year},S,1,200,10\n" for year in (2024, 2025)
)


@pytest.fixture
def table(tmp_path):
    def table(content, name="census.csv"):
        (tmp_path / name).write_text(content, encoding="utf-8")
        return str(tmp_path / name)

    return table


@pytest.fixture
def census(table):
    def census(content, strata, reading=None, **settings):
        population = {"file": table(content), **settings}
        given = {"strata": strata, "input": reading, "population": population}
        return read_population(population["file"], parse_config(given))

    return census


def rows(population):
    return sorted(population.table.to_numpy().tolist())


def people(header, **positives):
    lines = (f"{who},{int(i < n)}" for who, n in positives.items() for i in range(6))
    return "\n".join([f"{header},result", *lines, ""]).replace("_", ",")


def test_sexes_in_columns(estimate, table, census):
    content = (
        "age,men,women,total\nyoung,3000,3200,6200\nold,1500,2300,3800\nTotal,4500,5500,10000\n"
    )
    tested = people("age,sex", young_M=1, young_F=2, old_M=3, old_F=0)
    population = {"file": table(content), "count": "total", **BY_SEX}
    found = estimate(tested, input=SINGLY, strata=["age", "sex"], population=population)
    assert found["estimate"][0] == pytest.approx((3000 / 6 + 3200 * 2 / 6 + 1500 / 2) / 10_000)
    assert rows(census(content, ["age"], **BY_SEX)) == [["old", 3800], ["young", 6200]]
    assert census(content, ["age"], **BY_SEX).warnings == []
    assert "do not add up" in census(content, ["sex"], wide={"sex": {"men": "M"}}).warnings[0]
    with pytest.raises(DataError, match="wide"):
        census(content, ["sex"], count="total")
    with pytest.raises(DataError, match="line 2, column 'women'"):
        census("age,men,women\nold,1,x\n", ["sex"], **BY_SEX)


def test_single_years_take_the_bands_of_lab_files(estimate, table):
    content = "age,count\n" + "".join(f"{age},{300 if age < 5 else 100}\n" for age in range(1, 9))
    tested = "age,result\n" + "".join(
        f"{age},{int(i < positive)}\n" for age, positive in [(2, 2), (7, 6)] for i in range(12)
    )
    population = {"file": table(content)}
    found = estimate(tested, input=SINGLY | BANDS, strata=["group"], population=population)
    assert found["estimate"][0] == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["7", "7.0", "7 years", "Y7", "Age 7", "7 años"], (7, 8)),
        (["<1", "Under 1 year", "Y_LT1", "menos de 1 año", "0"], (0, 1)),
        (["5-9", "5 – 9", "5 to 9 years", "Y5-9", "de 5 a 9 años"], (5, 10)),
        (
            ["90+", "90 and over", "90 years or older", "≥90", ">89", "Y_GE90", "90 y más"],
            (90, inf),
        ),
        (["6 months", "9-5", "-3", "05-Sep", "adults"], None),
    ],
)
def test_ages_as_written(texts, expected):
    assert list(map(parse_range, texts)) == [expected] * len(texts)


def test_ages_are_gathered_by_row_or_by_column(census):
    content = "age,men,women\n<1,9,9\n1,1,2\n2-4,10,20\n5,3,4\n90+,30,40\nAll ages,53,75\n"
    found = census(content, ["group", "sex"], BANDS, **BY_SEX)
    assert rows(found) == [["1-4", "F", 22], ["1-4", "M", 11], ["5+", "F", 44], ["5+", "M", 33]]
    assert "Ages below 1" in found.notes[0]
    wide = {"age": {"a1": 1, "a2": "2-4", "a5": "5+"}}
    assert rows(census("a1,a2,a5\n1,2,4\n", ["group"], BANDS, wide=wide)) == [["1-4", 3], ["5+", 4]]
    own = {"group": {"column": "edad", "edges": [0, 5], "missing": "drop"}}
    content = "edad,count\n0,1\n4,2\nunknown,8\n5,4\n"
    assert rows(census(content, ["group"], BANDS, bands=own)) == [["0-4", 3], ["5+", 4]]


def test_a_table_that_is_in_bands_already_is_left_so(census):
    assert rows(census("group,age,count\n0,3,1\nx,4,2\n", ["group"], BANDS)) == [["0", 1], ["x", 2]]
    alike = {"bands": {"age": {"column": "age", "edges": [1, 5]}}}
    assert len(rows(census("age,count\n0,1\n1-4,2\n5+,4\n", ["age"], alike))) == 3
    assert rows(census("age,count\n1,1\n2,2\n5+,4\n", ["age"], alike)) == [["1-4", 3], ["5+", 4]]


@pytest.mark.parametrize(
    ("ages", "cause"),
    [
        (["1-2", "3-6"], "line 3.*more than one band"),
        (["1", "3+"], "line 3.*more than one band"),
        (["1", "2", "1-3"], "overlap"),
        (["5", "85+", "90+"], "overlap"),
        (["1", "adults"], "line 3.*not an age"),
        (["1", "NA"], "missing: drop"),
        (["0", "5", "10"], "five-year groups"),
    ],
)
def test_ages_that_would_be_miscounted(census, ages, cause):
    bands = {"bands": {"group": {"column": "age", "edges": [0, 4]}}}
    with pytest.raises(DataError, match=cause):
        census(
            "age,count\n" + "".join(f"{a},{7 + i}\n" for i, a in enumerate(ages)), ["group"], bands
        )


def test_a_misspelt_row_does_not_shrink_its_stratum_in_silence(census):
    content = "region,age,count\nN,1,5\nN,2,6\nS,1,7\nS,2,9\n"
    assert census(content, ["region", "group"], BANDS).warnings == []
    (warning,) = census(content.replace("S,2", "Z,2"), ["region", "group"], BANDS).warnings
    assert "S / 1-4" in warning


def overall(found):
    return found.loc[found["scope"] == "overall", "estimate"].tolist()


@pytest.mark.parametrize(
    ("content", "settings", "expected"),
    [
        (ROUNDS, {}, [0.095, 0.455]),
        (YEARS, {"columns": {"round": "year"}}, [0.095, 0.455]),
        ("region,a,b\nN,1,9\nS,9,1\n", {"wide": {"round": {"a": 2024, "b": 2025}}}, [0.095, 0.455]),
        (YEARS, {"keep": {"year": 2024}}, [0.095, 0.095]),
        (ROUNDS, {"keep": {"round": 2025}}, [0.455, 0.455]),
    ],
)
def test_each_round_has_its_population(estimate, table, content, settings, expected):
    found = estimate(TESTED, strata=["region"], population={"file": table(content), **settings})
    assert overall(found) == pytest.approx(expected)


def test_margins_by_round(estimate, table):
    tested = TESTED.replace("round,", "sex,round,").replace("\n2", "\nF,2")
    margins = [table(ROUNDS), table("sex,count\nF,1000\n", "sex.csv")]
    found = estimate(tested, strata=["region", "sex"], population={"margins": margins})
    assert overall(found) == pytest.approx([0.095, 0.455])
    with pytest.raises(DataError, match="no rows for round '2026'"):
        estimate(
            tested.replace("2025", "2026"),
            strata=["region", "sex"],
            population={"margins": margins},
        )


@pytest.mark.parametrize("strata", [["region"], []])
def test_a_round_without_rows(estimate, table, strata):
    with pytest.raises(DataError, match=r"no rows for round '2026'.*2024, 2025"):
        estimate(TESTED.replace("2025", "2026"), strata=strata, population={"file": table(ROUNDS)})


def test_a_stratum_that_only_another_round_has(estimate, table):
    population = {"file": table(ROUNDS.replace("2025,S", "2025,W"))}
    with pytest.raises(DataError, match=r"line 5.*no such region"):
        estimate(TESTED, strata=["region"], population=population)


def test_no_table_is_summed_over_time_in_silence(census):
    for settings in ({}, {"keep": {"year": [2024, 2025]}}):
        with pytest.raises(DataError, match=r"\{columns: \{round: year\}\}"):
            census(YEARS, ["region"], **settings)
    with pytest.raises(DataError, match="no population"):
        census(YEARS.replace("year", "visit"), [], {"columns": {"round": "visit"}})
    assert "summed over 'jaar'" in census(YEARS.replace("year", "jaar"), ["region"]).warnings[0]
    assert "summed over" in census(ROUNDS, ["region"], columns={"round": None}).warnings[0]
    assert census("year,region,count\n2021,N,1\n2022,S,2\n", ["region"]).warnings == []


def test_a_sheet_for_each_year(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "census.xlsx") as writer:
        for year in (2024, 2025):
            frame = pd.DataFrame({"region": ["N", "S"], "count": [year, 5]})
            frame.to_excel(writer, sheet_name=str(year), index=False)

    def read(**settings):
        population = {"file": path.name, "sheet": "*", **settings}
        return read_population(path, parse_config({"strata": ["region"], "population": population}))

    assert of_round(read(sheet_column="round").table, "2025")["count"].tolist() == [2025, 5]
    for settings in ({}, {"sheet_column": "year"}):
        with pytest.raises(DataError, match="round"):
            read(**settings)
