"""Differences and ratios against R's survey, published intervals and worked cases."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from seropool import ConfigError, estimate_comparisons, estimate_prevalence
from seropool.cli import app
from seropool.config import parse_config

REFERENCE = Path(__file__).parents[1] / "reference"
PERFECT = {"test": {"sensitivity": 1, "specificity": 1}}
KNOWN = {"sensitivity": [1, 1], "specificity": [1, 1]}


def groups(positive, pools, size=1, **columns):
    labels = list("abcdef"[: len(positive)])
    counts = {"pool_size": size, "pools": pools, "positive_pools": positive}
    return pd.DataFrame({"group": labels, **counts, **columns})


def compared(data, assays=PERFECT, **config):
    settings = {"strata": ["group"], "compare": {"group": "a"}, "assays": assays} | config
    return estimate_comparisons(data, settings)


@pytest.mark.parametrize("design", ["design", "fpc", "poststrat", "calibrate_raking"])
def test_estimates_and_standard_errors_equal_rs(design):
    joint = pd.read_csv(REFERENCE / "survey_population_joint.csv")
    strata = ["stratum", "age_group", "sex"][design != "calibrate_raking" :]
    margins = [joint.groupby(name, as_index=False)["count"].sum() for name in strata]
    cells = joint.groupby(strata, as_index=False)["count"].sum()
    config = {
        "strata": strata,
        "sampling": {
            "strata": ["stratum"],
            "population_clusters": "fpc" * (design == "fpc") or None,
        },
        "assays": PERFECT,
        "bias": KNOWN,
        "compare": {"sex": "F", "age_group": "0-17"},
    }
    population = {"poststrat": cells, "calibrate_raking": margins}.get(design)
    people = pd.read_csv(REFERENCE / "survey_input.csv")
    ours = estimate_comparisons(people, config, population=population).set_index("level")
    theirs = pd.read_csv(REFERENCE / "survey_contrasts.csv")
    theirs = theirs[(theirs["design"] == design) & (theirs["contrast"] != "log_ratio")]
    assert len(theirs) == 4
    for row in theirs.itertuples():
        own = ours.loc[row.a]
        assert own[row.contrast] == pytest.approx(row.estimate, rel=1e-6)
        assert own[f"{row.contrast}_standard_error"] == pytest.approx(row.se, rel=1e-6)
        if row.contrast == "difference":
            limits = own[["difference_lower", "difference_upper"]].tolist()
            assert limits == pytest.approx([row.lower, row.upper], abs=0.25 * row.se)


@pytest.mark.parametrize(("positive", "pools"), [((48, 56), (80, 70)), ((3, 14), (300, 280))])
def test_limits_are_near_those_of_the_two_sample_score_test(positive, pools):
    """Found here by brute force, from the likelihood under each null."""
    (x0, x1), (n0, n1) = positive, pools
    p0 = np.linspace(1e-5, 1 - 1e-5, 4001)

    def kept(u, shift):
        p1 = np.clip(u * p0 + shift, 1e-9, 1 - 1e-9)
        fit = sum(
            x * np.log(p) + (n - x) * np.log1p(-p) for x, n, p in ((x0, n0, p0), (x1, n1, p1))
        )
        a, b = p0[fit.argmax()], p1[fit.argmax()]
        variance = b * (1 - b) / n1 + u**2 * a * (1 - a) / n0
        return (x1 / n1 - u * x0 / n0 - shift) ** 2 < 1.96**2 * variance

    row = compared(groups(positive, pools), bias=KNOWN).iloc[0]
    differences = [d for d in np.linspace(-0.1, 0.5, 601) if kept(1, d)]
    ratios = [r for r in np.geomspace(0.5, 40, 601) if kept(r, 0)]
    ours = row[["difference_lower", "difference_upper"]].tolist()
    assert ours == pytest.approx([differences[0], differences[-1]], abs=0.04 * np.ptp(differences))
    ours = np.log(row[["ratio_lower", "ratio_upper"]].tolist())
    assert ours == pytest.approx(np.log([ratios[0], ratios[-1]]), abs=0.1 * np.ptp(np.log(ratios)))


def test_villages_that_both_groups_share_cancel():
    found = np.add.outer([2, 4, 7, 11, 15, 20, 25, 30, 36, 42, 50, 55], [0, 7])
    found[:, 1] += [3, -3] * 6
    data = pd.concat([groups(x, 100, cluster=f"V{at}") for at, x in enumerate(found)])
    assert compared(data)["verdict"][0] == "higher"
    apart = compared(data.assign(cluster=data["cluster"] + data["group"])).iloc[0]
    assert apart["verdict"] == "unclear"
    error = np.sqrt((found / 100).var(axis=0, ddof=1).sum() / 12)
    assert apart["difference_standard_error"] == pytest.approx(
        error * (22 / 23) ** 0.5
    )  # 24 clusters, not 2 × 12


def test_a_poorly_known_specificity_blurs_the_ratio_but_not_the_difference():
    data, assays = groups([800, 1000], 20_000), {"a": {"sensitivity": 1, "specificity": "98/100"}}
    rows = estimate_prevalence(data, {"assays": assays}, by="group")
    assert rows["upper"][1] > rows["estimate"][2]
    row = compared(data, assays).iloc[0]
    known = compared(data, {"a": {"sensitivity": 1, "specificity": 0.98}}).iloc[0]
    assert row["difference_lower"] == pytest.approx(known["difference_lower"], rel=0.02)
    assert row["verdict"] == "higher" and known["ratio_upper"] < 2
    assert not row["ratio_upper"] < 5


def test_a_difference_that_pool_sizes_could_explain_does_not_survive_the_bias_ranges():
    """With a specificity of 0.96, both groups would be at 0.5%."""
    data = groups([353, 180], 4000, size=[10, 1]).iloc[::-1].assign(group=["b", "a"])
    row = compared(data, bias={"specificity": [0.96, 1]}).iloc[0]
    assert (row["verdict"], row["robust_verdict"]) == ("higher", "unclear")
    narrow = compared(data, bias={"specificity": [0.99, 1]}).iloc[0]
    assert narrow["robust_verdict"] == "higher"
    at_the_end = compared(data, {"a": {"sensitivity": 1, "specificity": 0.99}}).iloc[0]
    assert narrow["difference_robust_lower"] == pytest.approx(at_the_end["difference_lower"])


def test_with_no_positives_in_the_reference_the_ratio_has_only_a_lower_limit():
    table = compared(groups([0, 12, 0], 200, size=5)).set_index("level")
    assert table["ratio"].isna().all() and table["ratio_upper"].isna().all()
    assert table["ratio_lower"]["b"] > 1 and table["ratio_lower"]["c"] == 0
    assert table["verdict"].tolist() == ["higher", "unclear"]


def test_a_reference_is_found_however_it_is_spelt_and_a_wrong_one_is_refused(caplog):
    data = groups([5, 9], 100)
    assert compared(data, compare={"group": " A"})["reference"].tolist() == ["a"]
    with pytest.raises(ConfigError, match=r"No specimen has group 'z'.*one of: a, b"):
        compared(data, compare={"group": "z"})
    with pytest.raises(ConfigError, match="'sex' is not in `strata`"):
        compared(data, compare={"sex": "F"})
    table = compared(
        pd.concat([data.assign(round=1), data[1:].assign(round=2), data[:1].assign(round=3)])
    )
    assert table["flags"].tolist() == ["", "no_reference"] and np.isnan(table["difference"][1])
    assert "round 2: No specimen has group 'a'" in caplog.text


def test_a_target_has_its_own_references_and_threshold():
    shared = {"strata": ["age", "sex"], "compare": {"age": "old"}, "threshold": {"below": 0.1}}
    targets = {"a": {"compare": {"sex": "F"}, "threshold": {"above": 0.9}}, "b": {"compare": None}}
    a, b = (target.config for target in parse_config(shared | {"targets": targets}).each_target())
    assert (a.compare, a.threshold.direction) == ({"sex": "F"}, "above")
    assert (b.compare, b.threshold.direction) == (None, "below")


def test_the_command_prints_differences_as_percentages_and_ratios_as_they_are(tmp_path):
    groups([10, 25], 100, sex="F").to_csv(lab := tmp_path / "lab.csv", index=False)
    (config := tmp_path / "c.yaml").write_text("strata: [group, sex]\ncompare: {group: a, sex: F}")
    options = ["--config", str(config), "--by", "group", "--show", "comparisons"]
    done = CliRunner().invoke(app, ["estimate", str(lab), *options])
    row = dict(zip(*map(str.split, done.stdout.splitlines()), strict=False))
    assert (row["difference"], row["ratio"], row["verdict"]) == ("15%", "2.5", "higher")
