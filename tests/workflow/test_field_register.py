"""A simulated survey of three antigens, a field register and a wide census, up to its release."""

import zipfile

import numpy as np
import pandas as pd
import yaml

import seropool
from seropool.config import load_config
from seropool.release.freeze import make_release
from seropool.release.verify import verify_bundle
from seropool.store.ingest import ingest, rebuild

CUTOFFS = {"measles": 200, "rubella": 500, "tetanus": 700}
PEOPLE, TESTED, LISTED = 260, slice(0, 220), slice(10, None)
SHARED = {
    "strata": ["sex", "age_group"],
    "assays": {"elisa": {"sensitivity": 0.97, "specificity": 0.99}},
    "report": {"suppress_below": 5},
}
READING = {
    "constants": {"pool_size": 1},
    "columns": {"pool_id": "id"},
    "bands": {"age_group": {"column": "age", "edges": [0, 18]}},
}


def simulated():
    random = np.random.default_rng(3)
    ids = {"id": [f"S{number}" for number in range(PEOPLE)]}
    register = ids | {
        "round": 1,
        "sex": random.choice(["F", "M"], PEOPLE),
        "age": random.integers(0, 40, PEOPLE),
        "name": "Quetzalcoatl",
    }
    results = ids | {name: random.integers(1, 1000, PEOPLE) for name in CUTOFFS}
    return pd.DataFrame(results)[TESTED], pd.DataFrame(register)[LISTED]


def configure(survey):
    census = pd.DataFrame({"age": [*range(39), "39+"], "men": range(100, 140), "women": 150})
    census.to_csv(survey.root / "census.csv", index=False)
    targets = {
        name: {"input": {"columns": {"result": name}, "cutoff": {"positive": f">= {cutoff}"}}}
        for name, cutoff in CUTOFFS.items()
    }
    settings = SHARED | {
        "input": READING | {"join": [{"files": "field*.csv", "by": "id"}]},
        "population": {"file": "census.csv", "wide": {"sex": {"men": "M", "women": "F"}}},
        "targets": targets,
    }
    survey.folder.config.write_text(yaml.safe_dump(settings, sort_keys=False))


def joined_beforehand(survey, name, whole):
    """A survey of one target, one file and a census that is summed already."""
    counts = [sum(range(100, 118)), sum(range(118, 140)), 150 * 18, 150 * 22]
    census = {"sex": list("MMFF"), "age_group": ["0-17", "18+"] * 2, "count": counts}
    pd.DataFrame(census).to_csv(survey.root / "long.csv", index=False)
    whole.assign(result=whole[name] >= CUTOFFS[name]).to_csv(survey.root / "all.csv", index=False)
    settings = SHARED | {"input": READING, "population": {"file": str(survey.root / "long.csv")}}
    return seropool.estimate_prevalence(survey.root / "all.csv", settings)


def test_each_antigen_has_the_figures_of_files_joined_beforehand(survey):
    def ingested():
        config = load_config(survey.folder.config)
        found = ingest(survey.folder, config)
        assert rebuild(survey.folder, config).exports() == found.exports()
        return [round.patterns.sha256 for round in found.rounds]

    configure(survey)
    inbox, (results, register) = survey.folder.inbox, simulated()
    results.to_csv(inbox / "lab.csv", index=False)
    assert ingested() == []
    register.assign(sex="F").to_csv(inbox / "field.csv", index=False)
    late = ingested()
    register.to_csv(inbox / "field.csv", index=False)
    corrected = ingested()
    register[:10].assign(id=results["id"][:10].tolist()).to_csv(inbox / "field-2.csv", index=False)
    assert len({*late, *corrected, *ingested()}) == 3 * len(CUTOFFS)
    seropool.withdraw_delivery(survey.root, "field-2.csv", "another survey's")
    assert ingested() == corrected

    survey.advance()
    table = seropool.read_results(survey.root / "results/prevalence.csv")
    for name in CUTOFFS:
        expected = joined_beforehand(survey, name, results.merge(register))
        numbers = expected.select_dtypes("number").columns
        found = table.loc[table["target"] == name, numbers]
        np.testing.assert_allclose(found.astype(float), expected[numbers].astype(float))

    make_release(survey.root, "1", publishable=True)
    public, restricted = sorted(survey.folder.releases.glob("*.zip"))
    assert verify_bundle(restricted).faults == verify_bundle(public).faults == []
    for path, copies in ((public, 0), (restricted, 1)):
        with zipfile.ZipFile(path) as bundle:
            assert sum(b"Quetzalcoatl" in bundle.read(n) for n in bundle.namelist()) == copies

    seropool.erase_delivery(survey.root, "field.csv", "it holds names")
    assert ingested() == []
